import { refusal, sendFromDirect, test as testWithMeta } from "./meta.js";
import { CUSTOMER, bubble, choose, expect, expectAccessible, press, submit, test, write } from "./support.js";

const restrictions = (page) => page.locator(".restrictions");
const replyBox = (page) => page.getByRole("textbox", { name: "Reply", exact: true });
const isBlocked = async (relay, id) => (await relay.get(`/v1/conversations/${id}`)).blocked;

test.describe("with an hourly cap", () => {
  test.use({ relayOptions: { more: "bot_replies_per_hour = 1\n" } });

  test("an open chat shows why its bot stopped, and a teammate still writes", async ({ page, relay, open }) => {
    const { conversationId } = await relay.says(CUSTOMER, "Hello");
    await relay.replies(conversationId, "One");
    await open(`inbox/${conversationId}`);
    await expect(bubble(page, "One")).toBeVisible();
    await expect(restrictions(page)).toBeEmpty();

    await expect(relay.replies(conversationId, "Two")).rejects.toThrow("BUDGET_EXCEEDED");
    await expect(restrictions(page)).toContainText("cap of 1 an hour on bots' replies (bot_replies_per_hour)");
    const { until } = (await relay.get(`/api/v1/chats/${CUSTOMER}/`)).bot_capped;
    const time = await page.evaluate((until) => new Date(until).toLocaleTimeString(), until);
    await expect(restrictions(page).locator("strong")).toHaveText(new RegExp(`^The bot is stopped until .*${time}$`));
    await write(page, "Reply", "A human here");
    await expect(bubble(page, "A human here").getByRole("img", { name: "Delivered" })).toBeVisible();
    await expectAccessible(page);
  });
});

test.describe("with a monthly limit", () => {
  test.use({ relayOptions: { more: "monthly_message_limit = 1\n" } });

  test("a reply beyond it is refused once, and its text is kept", async ({ page, relay, open }) => {
    const { conversationId } = await relay.says(CUSTOMER, "Hello");
    await relay.replies(conversationId, "One");
    await expect(relay.replies(conversationId, "Two")).rejects.toThrow("BUDGET_EXCEEDED");
    await open(`inbox/${conversationId}`);
    await expect(restrictions(page)).toContainText("limit of 1 (monthly_message_limit). Teammates cannot write");

    let sends = 0;
    page.on("request", (request) => request.url().endsWith("/v1/messages/send") && sends++);
    await write(page, "Reply", "Keep these words");
    await expect(bubble(page, "Keep these words")).toContainText("This number has reached its monthly limit.");
    await expectAccessible(page);
    await page.reload();
    await press(bubble(page, "Keep these words"), "Edit");
    await expect(replyBox(page)).toHaveValue("Keep these words");
    expect(sends).toBe(1);
  });
});

test("an opt-out is shown, and a refused marketing template can go once it ends", async ({ page, relay, open }) => {
  const prefer = (value, timestamp) => {
    const user_preferences = [{ wa_id: CUSTOMER, category: "marketing_messages", value, timestamp }];
    return relay.post("/v1/sandbox/changes", { field: "user_preferences", value: { user_preferences } });
  };
  const now = Math.floor(Date.now() / 1000);
  const body = { type: "BODY", text: "Today {{1}} is on sale.", example: { body_text: [["tea"]] } };
  const template = { name: "sale", language: "en", category: "MARKETING", components: [body] };
  await relay.post("/v1/pool-numbers/support/templates", template);
  await open(`inbox/${(await relay.says(CUSTOMER, "Hello")).conversationId}`);
  await replyBox(page).fill("A draft");
  await prefer("stop", now - 10);
  await expect(restrictions(page)).toContainText("Opted out of marketing");

  await press(page, "Send a template");
  await submit(page, "Send template", { Template: "sale (en)", "Body {{1}}": "coffee" });
  const sale = bubble(page, "Today coffee is on sale.");
  await expect(sale).toContainText("This person has stopped marketing messages");
  await expect(replyBox(page)).toHaveValue("A draft");
  await page.setViewportSize({ width: 360, height: 740 });
  await expectAccessible(page);

  await prefer("resume", now);
  await expect(restrictions(page)).toBeEmpty();
  await press(sale, "Try again");
  await expect(sale.getByRole("img", { name: "Delivered" })).toBeVisible();
});

test("a teammate blocks a person after confirming, and unblocks them", async ({ page, relay, open }) => {
  await relay.addUser("clerk");
  const { conversationId } = await relay.says(CUSTOMER, "Spam");
  await open(`inbox/${conversationId}`, "clerk");
  await press(page, "Take over");
  await replyBox(page).fill("A draft");
  await choose(page, "Chat actions", "Block…");
  await expectAccessible(page);
  await press(page, "Close");
  expect(await isBlocked(relay, conversationId)).toBe(false);

  await choose(page, "Chat actions", "Block…");
  await submit(page, "Block");
  await expect(page.getByText("Blocked in the relay only.")).toBeVisible();
  await expect(page.locator(".barrier")).toContainText("This person is blocked.");
  await expect(page.locator(".facts")).toContainText("Blocked");
  await expect(page.locator(".rows .labels")).toContainText("Blocked");
  await expect(replyBox(page)).toBeHidden();
  expect(await isBlocked(relay, conversationId)).toBe(true);
  await relay.says(CUSTOMER, "More spam");
  await expect(bubble(page, "More spam")).toBeVisible();
  await expectAccessible(page);

  await press(page, "Unblock");
  await expect(replyBox(page)).toHaveValue("A draft");
  await expect(replyBox(page)).toBeVisible();
  expect(await isBlocked(relay, conversationId)).toBe(false);
});

test("a block through the API reaches the open chat", async ({ page, relay, open }) => {
  const { conversationId } = await relay.says(CUSTOMER, "Spam");
  await open(`inbox/${conversationId}`);
  await expect(replyBox(page)).toBeVisible();
  await relay.post(`/v1/conversations/${conversationId}/block`);
  await expect(page.locator(".barrier")).toContainText("This person is blocked.");
  await expect(page.getByRole("button", { name: "Take over" })).toHaveCount(0);
  await choose(page, "Chat actions", "Unblock");
  await expect(replyBox(page)).toBeVisible();
});

testWithMeta("a provider that refuses a block or its end can be asked again", async ({ page, relay, open, meta }) => {
  const { conversationId } = await sendFromDirect(relay, CUSTOMER);
  await open(`inbox/${conversationId}`);
  meta.answers.block_users = refusal(139101, "The <b>list</b> is full");
  await choose(page, "Chat actions", "Block…");
  await submit(page, "Block");
  const dialog = page.getByRole("dialog", { name: "The provider did not take the block" });
  await expect(dialog).toContainText(/blocked in the relay.*The <b>list<\/b> is full/);
  expect(await isBlocked(relay, conversationId)).toBe(true);
  await press(dialog, "Ask again");
  await expect(dialog.getByRole("alert")).toHaveText("That failed too.");
  await expectAccessible(page);
  meta.answers.block_users = { json: { block_users: { added_users: [{ input: CUSTOMER }] } } };
  await submit(page, "Ask again");
  await expect(page.getByText("Blocked.", { exact: true })).toBeVisible();

  meta.answers.block_users = refusal(139103, "Internal error");
  await press(page, "Unblock");
  await expect(page.getByRole("dialog", { name: "The provider did not lift the block" })).toBeVisible();
  meta.answers.block_users = { json: { block_users: { removed_users: [{ input: CUSTOMER }] } } };
  await submit(page, "Ask again");
  await expect(page.getByText("Unblocked.", { exact: true })).toBeVisible();
});
