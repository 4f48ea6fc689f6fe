// The sandbox phone and the inbox, while a bot thinks and humans step in.
import { once } from "node:events";
import { createServer } from "node:http";
import { launchOptions } from "./chromium.js";
import { KEY, Relay } from "./relay.js";
import { CUSTOMER, bubble, choose, expect, expectAccessible, press, submit, test as base, write } from "./support.js";

const MARKUP = '<img src="/planted">';
const VOICE_NOTE = { name: "note.opus", mimeType: "application/octet-stream", buffer: Buffer.from("OggS, and so on") };

const test = base.extend({
  /** A bot's socket, in a page of its own. The test decides what it says. */
  bot: async ({ relay, context }, use) => {
    const page = await context.newPage();
    await page.goto(`${relay.url}/healthz`);
    await page.evaluate(
      (url) => {
        window.received = [];
        window.socket = new WebSocket(url);
        window.socket.onmessage = ({ data }) => window.received.push(JSON.parse(data));
        return new Promise((done) => (window.socket.onopen = () => done()));
      },
      `${relay.url.replace("http", "ws")}/ws?events=messages,control&apiKey=${KEY}`,
    );
    const take = (type) => {
      const index = window.received.findIndex((frame) => frame.type === type);
      return index >= 0 && window.received.splice(index, 1)[0];
    };
    const next = async (type) => {
      const frame = await page.waitForFunction(take, type, { polling: 50 });
      return (await frame.jsonValue()).data;
    };
    const say = (type, data) => page.evaluate((frame) => window.socket.send(frame), JSON.stringify({ type, data }));
    const answer = ({ conversationId, seq }, text) =>
      say("whatsapp_reply", { conversationId, text, ifLatest: seq, ifBotInCharge: true });
    await use({ next, say, answer });
  },
});

test.use({
  launchOptions: { ...launchOptions, args: [...launchOptions.args, "--use-fake-device-for-media-stream"] },
});

const inCharge = (page) => page.getByRole("region", { name: "In charge" }).getByRole("status");
const frames = (page, type) => page.locator(".frames summary").filter({ has: page.getByText(type, { exact: true }) });

test("the phone shows typing until the answer, and a run of working frames takes one row", async ({
  page,
  open,
  bot,
}) => {
  await open("phone");
  await write(page, "Message", "Hello");
  const message = await bot.next("whatsapp_message");
  for (let count = 0; count < 5; count++) await bot.say("working", { seq: message.seq, typing: true });
  const status = page.getByRole("region", { name: "The customer's phone" }).getByRole("status");
  await expect(status).toHaveText("Your business is typing…");
  await expect(page.locator(".typing")).toBeInViewport();
  await expectAccessible(page);

  await bot.answer(message, "Done");
  await expect(bubble(page, "Done")).toBeVisible();
  await expect(status).toBeEmpty();
  await expect(page.locator(".typing")).toBeHidden();
  await expect(page.locator(".frames code")).toHaveText([
    "whatsapp_message",
    "working",
    "whatsapp_reply",
    "reply_status",
  ]);
  await expect(frames(page, "working")).toContainText(`seq ${message.seq}, typing5 times`);
});

test("an edit or a deletion changes the bubble, and makes the bot's answer stale", async ({ page, open, bot }) => {
  await open("phone");
  await write(page, "Message", "Cancel it");
  const original = await bot.next("whatsapp_message");
  await choose(page, bubble(page, "Cancel it"), "Edit…");
  await submit(page, "Save", { "New text": "No, keep it" });
  const edit = await bot.next("whatsapp_message");
  expect(edit.edit.original_message_id).toBe(original.messageId);
  await expect(page.locator(".bubble")).toHaveText([/^No, keep itEdited/]);
  await bot.answer(original, "Cancelled");
  await expect(page.locator(".frames .fault")).toHaveText(["SUPERSEDED"]);

  await choose(page, bubble(page, "No, keep it"), "Delete for everyone");
  expect((await bot.next("whatsapp_message")).revoke.original_message_id).toBe(original.messageId);
  await bot.answer(edit, "Kept");
  await expect(page.locator(".frames .fault")).toHaveText(["SUPERSEDED", "SUPERSEDED"]);
  await expect(page.locator(".bubble")).toHaveText([/^Deleted a message/]);
});

test("the page plays a takeover, and shows a bot's hand-off with its reason", async ({ page, relay, open, bot }) => {
  await open("phone");
  await expect(inCharge(page)).toHaveText("No conversation yet");
  await write(page, "Message", "Hello");
  const message = await bot.next("whatsapp_message");
  await expect(inCharge(page)).toHaveText("The bot");
  await press(page, "Take over");
  await expect(inCharge(page)).toHaveText("A human");
  await bot.answer(message, "Too late");
  await expect(page.locator(".frames .fault")).toHaveText("TAKEN_OVER");
  await press(page, "Hand back");
  await expect(inCharge(page)).toHaveText("The bot");

  const reason = MARKUP + "W".repeat(400);
  await relay.post(`/v1/conversations/${message.conversationId}/handoff`, { reason });
  await expect(inCharge(page)).toHaveText(`A human Reason: ${reason}`);
  await expect(frames(page, "control_changed").locator(".gist")).toHaveText(["human", "bot", /^human: <img/]);
  await page.setViewportSize({ width: 360, height: 740 });
  await expectAccessible(page);
});

test.describe("with pause_after_echo", () => {
  test.use({ relayOptions: { more: 'pause_after_echo = "20m"' } });

  test("a reply from the Business app reaches the phone and pauses the bot, also for a hidden phone", async ({
    page,
    open,
  }) => {
    await open("phone");
    for (const from of [`+${CUSTOMER}`, "US.123"]) {
      await page.getByRole("button", { name: "Playing:" }).click();
      await submit(page, "Switch", { "Phone number": from });
      await write(page, "Message", "Hello");
      await expect(inCharge(page)).toHaveText("The bot");
      await press(page, "Reply from the Business app");
      await submit(page, "Send", { Reply: `For ${from}` });
      await expect(bubble(page, `For ${from}`)).toBeVisible();
      await expect(inCharge(page)).toHaveText("A human");
    }
  });
});

test("the inbox follows a hand-off through the API, hands back, and says who wrote what", async ({
  page,
  relay,
  open,
}) => {
  const { conversationId } = await relay.says(CUSTOMER, "Hello");
  const path = `/v1/conversations/${conversationId}`;
  await relay.replies(conversationId, "From a bot");
  await relay.post("/v1/messages/send", { conversationId, text: "From a teammate" }, await relay.signIn());
  const echo = { id: "wamid.echo", from: "15550100000", to: CUSTOMER, type: "text", text: { body: "From the app" } };
  await relay.post("/v1/sandbox/changes", { field: "smb_message_echoes", value: { message_echoes: [echo] } });
  await open(`inbox/${conversationId}`);
  await expect(bubble(page, "From a bot").locator(".meta bdi")).toHaveText("Bot or API");
  await expect(bubble(page, "From a teammate").locator(".meta bdi")).toHaveText("admin");
  await expect(bubble(page, "From the app").locator(".meta bdi")).toHaveText("Business app");

  const heading = page.locator(".chat-heading");
  const cases = [
    [`${path}/handoff`, { reason: MARKUP }, ["Handed off", `Reason: ${MARKUP}`]],
    [`${path}/handoff`, { team: "Regular user" }, ["Assigned to Regular user"]],
    [`/api/v1/conversations/${conversationId}/takeover/`, {}, ["Taken over"]],
  ];
  for (const [route, body, shown] of cases) {
    await relay.post(route, body);
    for (const words of shown) await expect(heading).toContainText(words);
    if (body.reason) await expectAccessible(page);
    await press(page, "Hand back");
    await expect(heading).toContainText("The bot answers");
    await expect(heading).not.toContainText("Reason");
    expect((await relay.get(path)).inCharge).toBe("bot");
  }
});

test("the starter offers the SDKs' bots, narrowed to the sandbox number", async ({ page, open }) => {
  await open("phone");
  await page.setViewportSize({ width: 360, height: 740 });
  for (const [name, folder] of [
    ["Python SDK", "./sdk/python"],
    ["TypeScript SDK", "./sdk/typescript"],
  ]) {
    await press(page, name);
    await expect(page.getByRole("button", { name, pressed: true })).toBeFocused();
    await expect(page.locator(".starter .detail")).toContainText(folder);
    await expect(page.locator(".starter pre")).toContainText(/number[=:] ?"support"/);
  }
  await expectAccessible(page);
});

const voiceTest = test.extend({
  /** A speech-to-text server. It keeps each call open until the test gives the words. */
  // eslint-disable-next-line no-empty-pattern -- Playwright requires the pattern.
  listener: async ({}, use) => {
    const calls = [];
    const server = createServer((request, response) => request.resume().on("end", () => calls.push(response)));
    await once(server.listen(0, "127.0.0.1"), "listening");
    const hear = async (text) => {
      await expect.poll(() => calls.length).toBeGreaterThan(0);
      calls.shift().setHeader("Content-Type", "application/json").end(JSON.stringify({ text }));
    };
    await use({ url: `http://127.0.0.1:${server.address().port}/v1`, hear });
    server.closeAllConnections();
    server.close();
  },
  deadline: ["2m", { option: true }],
  relay: async ({ listener, deadline }, use) => {
    const more = `[transcription]\nbase_url = "${listener.url}"\nmodel = "test"\ndeadline = "${deadline}"`;
    const relay = await new Relay({ more }).start();
    await use(relay);
    await relay.remove();
  },
});

voiceTest("a file goes as a voice note, which waits for its transcript", async ({ page, open, bot, listener }) => {
  await open("phone");
  await press(page, "Send a voice note");
  const picker = page.locator("dialog input[type=file]");
  await picker.setInputFiles({ name: "note.txt", mimeType: "text/plain", buffer: Buffer.from("Hello") });
  await expect(page.getByRole("alert")).toHaveText("That is not an audio file.");
  await expectAccessible(page);
  await picker.setInputFiles(VOICE_NOTE);
  await expect(page.getByRole("dialog")).toHaveCount(0);
  await write(page, "Message", "And this");
  await expect(page.locator(".bubble")).toHaveText([/^Voice note on its way/, /^And this/]);

  await listener.hear(MARKUP);
  await expect(page.locator(".bubble")).toHaveText([/^Transcript<img src="\/planted">/, /^And this/]);
  const message = await bot.next("whatsapp_message");
  expect(message).toMatchObject({ transcript: MARKUP, audio: { voice: true, mime_type: "audio/ogg" } });
  await open(`inbox/${message.conversationId}`);
  await expect(page.locator(".bubble .box")).toHaveText(`Transcript${MARKUP}`);
});

voiceTest.describe("with no wait for transcripts", () => {
  voiceTest.use({ deadline: "0s", permissions: ["microphone"] });

  voiceTest(
    "a recording is sent only if asked, and gets its late transcript",
    async ({ page, relay, open, listener }) => {
      await page.addInitScript(() => {
        const { start } = MediaRecorder.prototype;
        MediaRecorder.prototype.start = function () {
          window.recorder = this;
          start.call(this);
        };
      });
      const record = async () => {
        await press(page, "Send a voice note");
        await press(page, "Record");
        await expect(page.getByText("Recording…")).toBeVisible();
      };
      const microphone = () => page.evaluate(() => window.recorder.stream.getTracks()[0].readyState);
      await open("phone");
      await record();
      await press(page, "Close");
      await expect.poll(microphone).toBe("ended");

      await record();
      await page.evaluate(() =>
        window.recorder.addEventListener("dataavailable", ({ data }) => (window.heard ||= data.size)),
      );
      await page.waitForFunction(() => window.recorder.requestData() ?? window.heard > 1000, null, { polling: 100 });
      await press(page, "Stop and send");
      await expect(page.locator(".bubble audio")).toHaveCount(1);
      expect(await microphone()).toBe("ended");
      await page.locator(".bubble audio").evaluate((audio) => audio.play());
      await listener.hear("Where is my order?");
      await expect(page.locator(".bubble .box")).toHaveText("TranscriptWhere is my order?");
      const [{ conversationId }] = (await relay.get("/v1/conversations")).conversations;
      expect(await relay.history(conversationId)).toMatchObject([{ audio: { voice: true, mime_type: "audio/webm" } }]);
    },
  );
});
