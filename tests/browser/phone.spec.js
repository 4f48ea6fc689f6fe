import { PNG, bubble, choose, expect, expectAccessible, press, submit, test, write, CUSTOMER } from "./support.js";

test.describe("the demo", () => {
  test.use({ relayOptions: { isDemo: true } });

  test("its link opens the phone signed in, and the pasted bot takes the echo bot's place", async ({
    page,
    relay,
    context,
  }) => {
    await page.goto(relay.process.output.match(/http:\S+#\S+/)[0]);
    await expect(bubble(page, "You said: Hello, Replyline!")).toBeVisible();
    expect(page.url()).not.toContain("pk_");
    await expect(page.locator(".frames code")).toHaveText(["whatsapp_message", "whatsapp_reply", "reply_status"]);
    await expect(page.locator(".starter pre").first()).toHaveText(relay.process.output.match(/API key +(\S+)/)[1]);
    await write(page, "Message", "One");
    await expect(bubble(page, "You said: One")).toBeVisible();
    await expectAccessible(page);

    const bot = await context.newPage();
    await bot.goto(`${relay.url}/healthz`);
    const code = await page.locator(".starter pre").last().textContent();
    await bot.evaluate(`${code}; new Promise((done) => (socket.onopen = () => done()))`);
    for (const words of ["Two", "Three"]) {
      await write(page, "Message", words);
      await expect(bubble(page, `I got ${words}`)).toBeVisible();
    }
    await expect(bubble(page, "You said: Two")).toHaveCount(0);
  });
});

test("the phone sends each kind, taps buttons and lists, and shows ticks", async ({ page, relay, open }) => {
  await open("phone");
  await write(page, "Message", "Hello");
  await expect(bubble(page, "Hello").getByLabel("Delivered")).toBeVisible();
  const [{ conversationId }] = (await relay.get("/v1/conversations")).conversations;
  await relay.replies(conversationId, { status: "read" });
  await expect(bubble(page, "Hello").getByLabel("Read")).toBeVisible();

  await choose(page, "Send a sample", "Reply buttons");
  await press(page, "Tomorrow");
  await choose(page, "Send a sample", "A list");
  await page.getByText("See the sizes").click();
  await press(page, "Medium");
  await page.locator("input[type=file]").setInputFiles({ name: "dot.png", mimeType: "image/png", buffer: PNG });
  await expect(page.getByAltText("Photo")).toHaveJSProperty("naturalWidth", 1);
  await press(page, "Send a location");
  await submit(page, "Send");
  await choose(page, bubble(page, "Shall we deliver today?"), "React with 👍");
  await expect(bubble(page, "Shall we deliver today?").locator(".reactions")).toHaveText("👍");

  const history = async () => (await relay.history(conversationId)).reverse();
  await expect.poll(history).toHaveLength(8);
  const received = (await history()).filter(({ direction }) => direction === "inbound");
  expect(received.map(({ type }) => type)).toEqual([
    "text",
    "interactive",
    "interactive",
    "image",
    "location",
    "reaction",
  ]);
  expect([received[1].interactive.button_reply.id, received[2].interactive.list_reply.id]).toEqual([
    "tomorrow",
    "medium",
  ]);
  await expect.poll(async () => (await history()).flatMap(({ status }) => status ?? [])).toEqual(["read", "read"]);
  await page.setViewportSize({ width: 360, height: 740 });
  await expectAccessible(page);
});

test("ageing the conversation closes the window, and the frames show the bot's refusal", async ({
  page,
  relay,
  open,
}) => {
  const { conversationId } = await relay.says(CUSTOMER, "Hello");
  await open("phone");
  await press(page, "Make a key");
  await expect(page.locator(".starter pre").first()).toHaveText(/^pk_/);
  const key = await page.locator(".starter pre").first().textContent();
  await page.evaluate(
    ([url, conversationId]) => {
      const socket = new WebSocket(url);
      const reply = JSON.stringify({ type: "whatsapp_reply", data: { conversationId, text: "Too late" } });
      socket.onmessage = ({ data }) => JSON.parse(data).type === "window_closed" && socket.send(reply);
      return new Promise((done) => (socket.onopen = () => done()));
    },
    [`${relay.url.replace("http", "ws")}/ws?events=window&apiKey=${key}`, conversationId],
  );
  await choose(page, "Age the conversation", "Leave one hour");
  await expect(page.getByText(/Window closes in 59 min/)).toBeVisible();
  await choose(page, "Age the conversation", "Close the window now");
  await expect(page.getByText("Window closed")).toBeVisible();
  await expect(page.locator(".frames code")).toHaveText([
    "window_expiring",
    "window_closed",
    "whatsapp_reply",
    "reply_status",
  ]);
  await expect(page.locator(".frames .fault")).toHaveText("SERVICE_WINDOW_EXPIRED");
  await write(page, "Message", "Back again");
  await expect(page.getByText(/Window closes in 23 h/)).toBeVisible();
});
