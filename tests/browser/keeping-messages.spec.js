// The ways in which the inbox could lose a message, or send it to the wrong place.
import { CUSTOMER, OTHER, PNG, bubble, choose, expect, hold, press, test, texts, write } from "./support.js";

const SEND = "**/v1/messages/send";
const reply = (page) => page.getByRole("textbox", { name: "Reply" });
const row = (page, phone) => page.locator(".rows a").filter({ hasText: phone });
const unread = async (relay) => (await relay.get(`/api/v1/chats/${CUSTOMER}/`, await relay.signIn())).new_messages;
const warnsOnLeaving = (page) =>
  page.evaluate(() => !window.dispatchEvent(new Event("beforeunload", { cancelable: true })));

async function switchTo(page, phone) {
  await row(page, phone).click();
  await expect(page.getByRole("heading", { name: phone })).toBeVisible();
}

test("a reply that is refused after a switch of chats is reported, and can be edited", async ({
  page,
  relay,
  open,
}) => {
  await relay.says(OTHER, "Hi");
  await open(`inbox/${(await relay.says(CUSTOMER, "Hello")).conversationId}`);
  const release = await hold(page, SEND);
  await choose(page, bubble(page, "Hello"), "Reply to this");
  await page.locator("input[type=file]").setInputFiles({ name: "label.png", mimeType: "image/png", buffer: PNG });
  await write(page, "Reply", "x".repeat(1025));
  await switchTo(page, OTHER);
  expect(await warnsOnLeaving(page)).toBe(true);
  release();
  await expect(page.locator(".toast")).toContainText(/Not sent to .*15550123456.*1024/);
  await expect(row(page, CUSTOMER)).toContainText("Not sent");
  expect(await warnsOnLeaving(page)).toBe(false);

  await switchTo(page, CUSTOMER);
  await press(page, "Edit");
  await expect(reply(page)).toHaveValue("x".repeat(1025));
  await expect(page.locator(".extras p")).toHaveText([/Replying to Hello/, /label\.png/]);
  await expect(row(page, CUSTOMER)).not.toContainText("Not sent");
  await write(page, "Reply", "Shorter");
  await expect(bubble(page, "Shorter").getByLabel("Delivered")).toBeVisible();
  expect(await relay.onPhone(CUSTOMER)).toMatchObject([{ type: "image", text: "Shorter" }]);
});

for (const isOpen of [true, false]) {
  test(`a late message in ${isOpen ? "an open" : "a closed"} chat is shown before it counts as read`, async ({
    page,
    relay,
    open,
  }) => {
    const start = Date.now() / 1000 - 1000;
    await relay.saysMany(Array.from({ length: 70 }, (_, index) => [CUSTOMER, `Line ${index}`, start + index]));
    await open("inbox");
    await switchTo(page, CUSTOMER);
    await expect.poll(() => unread(relay)).toBe(0);
    await expect(texts(page)).toHaveCount(50);
    if (!isOpen) await open("inbox");
    await relay.saysMany([[CUSTOMER, "Late", start - 100]]);
    if (!isOpen) await switchTo(page, CUSTOMER);
    await expect(texts(page)).toHaveCount(71);
    expect(await unread(relay)).toBe(1);
    await press(page, "A message came late. Show it");
    await expect(bubble(page, "Late")).toBeInViewport();
    await page.getByRole("log").press("End");
    await expect.poll(() => unread(relay)).toBe(0);
  });
}

test("a link to a message in a short chat leaves the chat at its end", async ({ page, relay, open }) => {
  await open(`message/${(await relay.says(CUSTOMER, "Hello")).messageId}`);
  await expect(page.locator(".found")).toContainText("Hello");
  await expect.poll(() => unread(relay)).toBe(0);
});

test("a chat that is opened during an outage loads when the relay is back", async ({ page, relay, open }) => {
  await relay.says(CUSTOMER, "Hello");
  await open("inbox");
  await expect(row(page, CUSTOMER)).toBeVisible();
  await relay.kill();
  await row(page, CUSTOMER).click();
  await expect(page.getByRole("alert")).toContainText("The relay cannot be reached.");
  await relay.start();
  await expect(bubble(page, "Hello")).toBeVisible();
});

test("a send that is never answered is repeated with its key, and goes out once", async ({ page, relay, open }) => {
  await page.addInitScript(() => {
    const { timeout } = AbortSignal;
    AbortSignal.timeout = (time) => timeout.call(AbortSignal, time === 45_000 ? 1500 : time);
  });
  await open(`inbox/${(await relay.says(CUSTOMER, "Hello")).conversationId}`);
  await page.route(SEND, (route) => route.fetch(), { times: 1 });
  await write(page, "Reply", "First");
  await write(page, "Reply", "Second");
  await expect(page.getByLabel("Delivered")).toHaveCount(2);
  expect((await relay.onPhone(CUSTOMER)).map(({ text }) => text)).toEqual(["First", "Second"]);
});

test("a draft keeps its file across chats, and the words for an audio file go apart", async ({ page, relay, open }) => {
  await relay.says(OTHER, "Hi");
  await open(`inbox/${(await relay.says(CUSTOMER, "Hello")).conversationId}`);
  await page
    .locator("input[type=file]")
    .setInputFiles({ name: "note.mp3", mimeType: "audio/mpeg", buffer: Buffer.from("ID3\x03\0\0\0\0\0\0") });
  await reply(page).fill("Listen");
  await switchTo(page, OTHER);
  await expect(page.locator(".extras p")).toHaveCount(0);
  await switchTo(page, CUSTOMER);
  await press(page, "Send");
  await expect(page.getByLabel("Delivered")).toHaveCount(2);
  expect(await relay.onPhone(CUSTOMER)).toMatchObject([{ type: "audio" }, { type: "text", text: "Listen" }]);
});

test("a draft that is sent in one tab leaves the other", async ({ page, relay, open }) => {
  await open(`inbox/${(await relay.says(CUSTOMER, "Hello")).conversationId}`);
  await reply(page).fill("Once");
  const second = await page.context().newPage();
  await second.goto(page.url());
  await expect(reply(second)).toHaveValue("Once");
  await press(page, "Send");
  await expect(reply(second)).toHaveValue("");
});

test("the composer gets the focus, and neither a load nor a redraw takes it away", async ({ page, relay, open }) => {
  await relay.says(OTHER, "Hi");
  await open(`inbox/${(await relay.says(CUSTOMER, "Hello")).conversationId}`);
  await expect(reply(page)).toBeFocused();
  const release = await hold(page, "**/api/v1/messages/*");
  await row(page, OTHER).click();
  await page.getByRole("searchbox").focus();
  release();
  await expect(bubble(page, "Hi")).toBeVisible();
  await expect(page.getByRole("searchbox")).toBeFocused();

  await page.getByRole("button", { name: "Chat actions" }).focus();
  const { id } = await relay.addUser("clerk");
  await relay.call("PUT", `/api/v1/chat_assignment/${OTHER}/`, { assigned_to_user: id });
  await expect(page.getByText("Assigned to clerk")).toBeVisible();
  await expect(page.getByRole("button", { name: "Chat actions" })).toBeFocused();
  await press(page, "Take over");
  await expect(page.getByRole("dialog")).toContainText("clerk has it");
  await press(page, "Take");
  await expect(page.getByText("Assigned to admin")).toBeVisible();
});

test("a link with a wrong token changes nothing, and one for another user asks first", async ({
  page,
  relay,
  open,
}) => {
  await relay.addUser("clerk");
  await open("inbox");
  const account = (name) => page.getByRole("button", { name: `Account: ${name}` });
  for (const isNewPage of [false, true]) {
    const follow = async (token) => {
      if (isNewPage) await page.goto("about:blank");
      await page.goto(`${relay.url}/#/inbox?token=${token}`);
    };
    await follow("junk");
    await expect(page.locator(".toast")).toContainText("wrong, or has ended");
    await expect(account("admin")).toBeVisible();
    await follow(await relay.signIn("clerk"));
    await expect(page.getByRole("dialog")).toContainText("signs you in as clerk");
    await press(page, isNewPage ? "Switch" : "Close");
    await expect(account(isNewPage ? "clerk" : "admin")).toBeVisible();
    expect(page.url()).not.toContain("token");
  }
});

test("a trail does not take a failed reply for an answer", async ({ page, relay, open }) => {
  const { conversationId, messageId } = await relay.says("15550404404", "Hello");
  await relay.replies(conversationId, "Anyone?").catch(() => {});
  await open(`operations/trail/${messageId}`);
  await expect(page.locator(".steps")).toContainText(/not shown exactly.*Reply failed/);
  await expect(page.getByText("Answered", { exact: true })).toHaveCount(0);
});
