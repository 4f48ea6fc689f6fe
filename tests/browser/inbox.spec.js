import { KEY, PASSWORD } from "./relay.js";
import {
  CUSTOMER,
  OTHER,
  PNG,
  bubble,
  choose,
  expect,
  expectAccessible,
  press,
  submit,
  test,
  write,
} from "./support.js";

const chats = (page) => page.locator(".rows .name");

test("signing in explains a wrong password, keeps a deep link, and signing out ends the token", async ({
  page,
  relay,
}) => {
  const { conversationId } = await relay.says(CUSTOMER, "Hello");
  await page.goto(`${relay.url}/#/inbox/${conversationId}`);
  await page.getByLabel("Username").fill("admin");
  await write(page, "Password", "wrong");
  await expect(page.getByRole("alert")).toContainText("wrong");
  await expectAccessible(page);
  await write(page, "Password", PASSWORD);
  await expect(bubble(page, "Hello")).toBeVisible();
  const token = await page.evaluate(() => JSON.parse(localStorage["replyline.token"]));
  await choose(page, "Account: admin", "Sign out");
  await press(page, "Use an API key");
  await expect(relay.get("/api/v1/chats/", token)).rejects.toThrow("401");
  await write(page, "API key", KEY);
  await expect(chats(page)).toHaveText([`+${CUSTOMER}`]);
});

test("a chat arrives, is read, and is answered with text, a quote, a file and a saved response", async ({
  page,
  relay,
  open,
}) => {
  await relay.post("/api/v1/saved_responses/", { text: "It is on its way." });
  await open("inbox");
  await expect(page.getByText("No chats yet")).toBeVisible();
  await expectAccessible(page);
  await relay.says(CUSTOMER, { text: "Hello", name: "First customer" });
  await relay.says(CUSTOMER, "Where is my parcel?");
  await expect(page.locator(".count")).toHaveText("2 unread");
  await expectAccessible(page);

  await page.getByRole("link", { name: "First customer" }).press("Enter");
  await expect(page.locator(".count")).toHaveCount(0);
  await expect(page.getByText(/23 h 59 min to reply/)).toBeVisible();
  await choose(page, bubble(page, "Where is my parcel?"), "Reply to this");
  await write(page, "Reply", "Let me look.");
  await expect(bubble(page, "Let me look.")).toContainText(/Where is my parcel.*admin/);
  await expect(bubble(page, "Let me look.").getByLabel("Delivered")).toBeVisible();
  await choose(page, "Saved responses", "It is on its way.");
  await page.locator("input[type=file]").setInputFiles({ name: "label.png", mimeType: "image/png", buffer: PNG });
  await press(page, "Send");
  await expect(bubble(page, "It is on its way.").getByAltText("Photo")).toHaveJSProperty("naturalWidth", 1);

  const sent = await relay.onPhone(CUSTOMER);
  expect(sent.map(({ type, text }) => [type, text])).toEqual([
    ["text", "Let me look."],
    ["image", "It is on its way."],
  ]);
  await relay.post("/v1/sandbox/statuses", { messageId: sent[0].messageId, status: "read" });
  await expect(bubble(page, "Let me look.").getByLabel("Read")).toBeVisible();
  await expectAccessible(page);
});

test("a failure says why, and a refused reply can be discarded", async ({ page, relay, open }) => {
  await open(`inbox/${(await relay.says("15550404404", "Hello")).conversationId}`);
  await write(page, "Reply", "Anyone?");
  await expect(bubble(page, "Anyone?")).toContainText("Message undeliverable");
  await write(page, "Reply", "x".repeat(4097));
  await expect(page.locator(".failure").last()).toContainText("4096");
  await press(page, "Discard");
  await expect(page.locator(".message")).toHaveCount(2);
});

test("once the window closes, a template is filled in, previewed and sent", async ({ page, relay, open }) => {
  const components = [
    { type: "HEADER", format: "TEXT", text: "Order {{1}}" },
    { type: "BODY", text: "It comes on {{2}} at {{1}}." },
    { type: "BUTTONS", buttons: [{ type: "QUICK_REPLY", text: "Thanks" }] },
  ];
  await relay.post("/api/v1/templates/", { name: "delivery", language: "en", category: "UTILITY", components });
  const { conversationId } = await relay.says(CUSTOMER, {
    text: "Hello",
    timestamp: Math.floor(Date.now() / 1000) - 86_396,
  });
  await open(`inbox/${conversationId}`);
  await press(page, "Choose a template");
  await expect(page.getByRole("textbox", { name: "Reply" })).toBeHidden();
  await page.getByLabel("Template", { exact: true }).selectOption("delivery (en)");
  await page.getByLabel("Body {{2}}").fill("Friday");
  await expect(page.getByLabel("Preview")).toContainText("It comes on Friday at {{1}}.");
  await expectAccessible(page);
  await submit(page, "Send template", { "Header {{1}}": "7", "Body {{1}}": "noon" });
  await expect(bubble(page, "It comes on Friday at noon.").getByLabel("Delivered")).toBeVisible();
  await open("phone");
  await press(page, "Thanks");
  await open(`inbox/${conversationId}`);
  await expect(page.getByRole("textbox", { name: "Reply" })).toBeVisible();
});

test("a user takes a chat from the bot, tags it, filters, hands it back, and loses it to an admin", async ({
  page,
  relay,
  open,
}) => {
  await relay.addUser("clerk");
  const { conversationId } = await relay.says(CUSTOMER, "Hello");
  await relay.says(OTHER, "Hi");
  const audience = async () =>
    (await relay.get(`/v1/messages/${(await relay.says(CUSTOMER, "Who is there?")).messageId}/trail`)).routedTo;
  await open(`inbox/${conversationId}`, "clerk");
  await expect(page.getByRole("link", { name: "Operations" })).toHaveCount(0);
  await expect(page.getByText("The bot answers")).toBeVisible();
  await press(page, "Take over");
  await write(page, "Reply", "A person here.");
  await expect(bubble(page, "A person here.").getByLabel("Delivered")).toBeVisible();
  expect(await audience()).toBe("nobody");
  await choose(page, "Add a tag", "New tag…");
  await submit(page, "Add", { Name: "Refund" });

  const filter = async (owner, tag, expected) => {
    await page.getByLabel("Whose chats").selectOption({ label: owner });
    await page.getByLabel("Tag", { exact: true }).selectOption({ label: tag });
    await expect(chats(page)).toHaveText(expected.map((phone) => `+${phone}`));
  };
  await filter("Unassigned", "Any tag", [OTHER]);
  await filter("Mine", "Any tag", [CUSTOMER]);
  await filter("All chats", "Refund", [CUSTOMER]);
  await press(page, "Remove the tag Refund");
  await expect(page.getByText("Nothing matches")).toBeVisible();
  await press(page, "Hand back");
  await expect(page.getByText("The bot answers")).toBeVisible();
  expect(await audience()).toBe("bots");
  await choose(page, "Chat actions", "Assign…");
  await submit(page, "Assign", { Group: "Regular user" });
  await filter("My group: Regular user", "Any tag", [CUSTOMER]);

  const admin = await relay.signIn();
  const { id } = await relay.get("/api/v1/users/current/", admin);
  await relay.call("PUT", `/api/v1/chat_assignment/${CUSTOMER}/`, { assigned_to_user: id }, admin);
  await expect(page.getByText("This chat is not available")).toBeVisible();
  await expect(page.locator(".message")).toHaveCount(0);
});

test("a message that comes while one looks elsewhere makes a notification that leads to it", async ({
  page,
  relay,
  open,
}) => {
  // A headless browser has no desktop to show a notification on.
  await page.addInitScript(() => {
    window.Notification = class {
      static permission = "granted";
      static requestPermission = async () => "granted";
      constructor(title, { body }) {
        window.notified = Object.assign(this, { title, body });
      }
    };
  });
  await open("operations");
  await choose(page, "Account: admin", "Turn notifications on");
  await expect(async () => {
    await relay.says(CUSTOMER, { text: "Hello", name: "First customer" });
    await page.waitForFunction(() => window.notified, null, { timeout: 2000 });
  }).toPass();
  expect(await page.evaluate(() => [window.notified.title, window.notified.body])).toEqual(["First customer", "Hello"]);
  await page.evaluate(() => window.notified.onclick());
  await expect(page.locator(".found")).toContainText("Hello");
});

test("on a phone, the list and the chat take turns", async ({ page, relay, open }) => {
  await page.setViewportSize({ width: 360, height: 740 });
  await relay.says(CUSTOMER, { text: "Hello", name: "W".repeat(80) });
  await open("inbox");
  await expect(chats(page)).toBeVisible();
  await expectAccessible(page);
  await chats(page).click();
  await expect(page.getByRole("textbox", { name: "Reply" })).toBeInViewport();
  await expect(chats(page)).toBeHidden();
  await expectAccessible(page);
  await page.getByRole("link", { name: "Back to the chats" }).click();
  await expect(chats(page)).toBeVisible();
});
