import { DIRECT_PHONE, refusal, sendFromDirect, test as testWithMeta } from "./meta.js";
import { CUSTOMER, bubble, expect, expectAccessible, hold, press, test } from "./support.js";

/** The sandbox leaves a message to this number at `sent`, so that a test can play its other statuses. */
const SILENT = "15550408408";
const PHONE_SCREEN = { width: 360, height: 740 };

const row = (within, text) => within.getByRole("row").filter({ hasText: text });
const cells = (within, text) => row(within, text).getByRole("cell");
const go = (page, name) => page.getByRole("link", { name, exact: true }).click();
const totals = (page) => page.locator(".totals div");
const budget = (page, number = "support") => page.getByRole("group", { name: number, exact: true });

/** Returns the start of last month in UTC, plus some days. */
function lastMonth(days = 0) {
  const now = new Date();
  return new Date(Date.UTC(now.getUTCFullYear(), now.getUTCMonth() - 1, 1 + days));
}

const chooseLastMonth = (page) => page.getByLabel("Month", { exact: true }).selectOption({ index: 1 });

/** Plays the delivery of `count` messages, as if another program had sent them. */
function deliver(relay, count, category, type, time = new Date()) {
  const statuses = Array.from({ length: count }, () => ({
    id: `wamid.${crypto.randomUUID()}`,
    recipient_id: CUSTOMER,
    status: "delivered",
    timestamp: String(Math.floor(time / 1000)),
    pricing: category && { category, type },
  }));
  return relay.post("/v1/sandbox/changes", { field: "messages", value: { statuses }, poolNumberId: "support" });
}

/** Sends replies, and waits until the relay has counted the sandbox's deliveries of them. */
async function reply(relay, conversationId, count) {
  const counted = async () => (await relay.get("/v1/usage")).usage.reduce((sum, row) => sum + row.messages, 0);
  const before = await counted();
  for (let sent = 0; sent < count; sent++) await relay.replies(conversationId, "Hi");
  await expect.poll(counted).toBe(before + count);
}

test.describe("west of Greenwich", () => {
  test.use({ timezoneId: "America/Los_Angeles" });

  test("a month is shown by UTC day, and by category and type", async ({ page, relay, open }) => {
    await deliver(relay, 3, "service", "free_customer_service", lastMonth());
    await deliver(relay, 5, "marketing", "regular", lastMonth());
    await deliver(relay, 2, "marketing", "regular", lastMonth(9));
    await deliver(relay, 1, "<b>new</b>", "constructor", lastMonth(9));
    await deliver(relay, 1, undefined, undefined, lastMonth(9));
    await open("operations/usage");
    await expect(page.getByText(/^Nothing was delivered in/)).toBeVisible();
    await expect(page.getByText("Money is shown only as Meta gives it")).toBeVisible();
    await expect(budget(page).getByRole("definition")).toHaveText([
      "0 of 1,000 used",
      "None is set. The setting is monthly_message_limit.",
      "None is set. The setting is bot_replies_per_hour.",
    ]);
    await expectAccessible(page);

    await chooseLastMonth(page);
    await expect(totals(page)).toHaveText(["Charged7", "Free3", "Price not known2"]);
    await expect(page.getByRole("img", { name: /^Messages per day \(UTC\): at most 8, at 1 / })).toBeVisible();
    await expect(page.locator("rect.charged").first()).toHaveCSS("fill-opacity", "1");
    await expect(page.locator("rect.free").first()).toHaveCSS("fill-opacity", "0.1");
    await page.getByText("Show the days as a table").click();
    const days = page.locator(".by-day");
    await expect(days.getByRole("cell")).toHaveText([/^1 /, "5", "3", "0", /^10 /, "2", "0", "2"]);
    const prices = page.locator(".by-price");
    await expect(cells(prices, "marketing")).toHaveText(["marketing", "Chargedregular", "7"]);
    await expect(cells(prices, "service")).toHaveText(["service", /^Free, within the allowance/, "3"]);
    await expect(cells(prices, "new")).toHaveText(["<b>new</b>", "Price not knownconstructor", "1"]);
    await expect(cells(prices, "unknown")).toHaveText(["unknown", /^No status gave a price/, "1"]);
    await expect(page.getByRole("meter", { name: "Free allowance of support" })).toHaveAttribute("aria-valuenow", "3");
    await expectAccessible(page);
    await page.setViewportSize(PHONE_SCREEN);
    await expectAccessible(page);
  });
});

test("a free allowance that is used up says so", async ({ page, relay, open }) => {
  await deliver(relay, 1000, "service", "free_customer_service");
  await open("operations/usage");
  await expect(budget(page)).toContainText("1,000 of 1,000 used Used up: replies are charged");
});

test("usage says when it is loading, incomplete or out of reach", async ({ page, relay, open }) => {
  await open("operations/keys");
  const release = await hold(page, "**/v1/usage*");
  await go(page, "Usage");
  await expect(page.getByText("Loading…")).toBeVisible();
  release();
  await expect(budget(page)).toBeVisible();
  await expect(page.getByText("Still counting")).toHaveCount(0);

  // Only a very long log takes the relay that long to count, so this route fakes the result.
  const json = { ...(await relay.get("/v1/usage")), isComplete: false };
  await page.route("**/v1/usage*", (route) => route.fulfill({ json }), { times: 1 });
  await press(page, "Refresh");
  await expect(page.getByText("Still counting")).toBeVisible();

  await relay.kill();
  await press(page, "Refresh");
  await expect(page.getByRole("alert")).toContainText("The relay cannot be reached.");
  await relay.start();
  await press(page, "Try again");
  await expect(budget(page)).toBeVisible();
});

test.describe("with caps", () => {
  test.use({ relayOptions: { more: "bot_replies_per_hour = 4\nmonthly_message_limit = 5\n" } });

  test("the caps are shown with their use, and their events read as sentences", async ({ page, relay, open }) => {
    const { conversationId } = await relay.says(CUSTOMER, "Hello");
    await reply(relay, conversationId, 4);
    await expect(relay.replies(conversationId, "Too many")).rejects.toThrow("BUDGET_EXCEEDED");
    await open("operations/usage");
    await expect(totals(page)).toHaveText(["Charged0", "Free4"]);
    await expect(budget(page).getByRole("definition")).toHaveText([
      "4 of 1,000 used",
      /^4 of 5 used Nearly reached/,
      /^4 an hour in each chat/,
    ]);

    const other = (await relay.says("15550120001", "Hello")).conversationId;
    await reply(relay, other, 1);
    await expect(relay.replies(other, "Too many")).rejects.toThrow("BUDGET_EXCEEDED");
    await press(page, "Refresh");
    await expect(budget(page)).toContainText("5 of 5 used Reached: nothing is sent");
    await expectAccessible(page);
    await chooseLastMonth(page);
    await expect(budget(page)).toContainText("Now 5. How much was used is known only for this month.");

    await go(page, "Numbers");
    await expect(page.getByText("The number has used 4 of its monthly limit of 5.")).toBeVisible();
    await expect(page.getByText("The number reached its monthly limit of 5,")).toBeVisible();
    const capped = row(page, /A chat's bot reached its cap of 4 an hour, and was stopped until \d/);
    await expectAccessible(page);
    await go(capped, "Open the chat");
    await expect(page.locator(".who")).toContainText(CUSTOMER);
  });
});

test("a suspected loop reads as a sentence", async ({ page, relay, open }) => {
  await reply(relay, (await relay.says(CUSTOMER, "Hello")).conversationId, 63);
  await open("operations/numbers");
  await expect(row(page, "A chat looks like two bots that answer each other.")).toContainText("Open the chat");
});

test("a payment fault is named, with its remedy, wherever it shows", async ({ page, relay, open }) => {
  const remedy = /[Pp]ayment fault.*Add or mend the business account's payment method/;
  const { conversationId } = await relay.says(SILENT, "Hello");
  const { messageId } = await relay.replies(conversationId, "Unpaid");
  const errors = [{ code: 131042, title: "Business eligibility payment issue" }];
  await relay.post("/v1/sandbox/statuses", { messageId, status: "failed", errors });

  await open("operations/usage");
  await expect(page.locator(".callout")).toContainText(remedy);
  await expect(page.locator(".callout")).toContainText("131042");
  await expectAccessible(page);
  await go(page, "Numbers");
  await expect(row(page, "+15550100000")).toContainText(remedy);
  await expect(page.getByLabel("Latest account events")).toContainText(remedy);
  await page.setViewportSize(PHONE_SCREEN);
  await expectAccessible(page);
  await open(`operations/trail/${messageId}`);
  await expect(page.locator(".steps")).toContainText(remedy);
  await go(page, "Show it in the inbox");
  await expect(bubble(page, "Unpaid")).toContainText(remedy);
});

testWithMeta("a payment fault in Meta's health status or refusal is named too", async ({ page, relay, open, meta }) => {
  const errors = [{ error_code: 141006, error_description: "There is an error with the payment method." }];
  const entities = [{ entity_type: "WABA", id: "900", can_send_message: "BLOCKED", errors }];
  meta.answers.health = { json: { health_status: { can_send_message: "BLOCKED", entities } } };
  await open("operations/numbers");
  await expect(row(page, DIRECT_PHONE)).toContainText("Payment fault on direct");
  await expect(row(page, "+15550100000")).not.toContainText("Payment fault");

  meta.answers.messages = refusal(131042, "Business eligibility payment issue");
  await expect(sendFromDirect(relay, CUSTOMER)).rejects.toThrow("131042");
  await go(page, "Usage");
  await expect(page.locator(".callout")).toContainText("Payment fault on direct");
  await go(page, "Inbox");
  await page.locator(".rows a").click();
  await expect(page.locator(".failure")).toContainText(/payment fault.*Add or mend/);
});

testWithMeta("money is shown only as Meta gives it, for the chosen number", async ({ page, relay, open, meta }) => {
  await deliver(relay, 2, "utility", "regular");
  await open("operations/usage");
  const charges = page.getByRole("region", { name: "Meta's charges for direct" });
  await expect(charges).toContainText("Meta lists no charges for");
  await expect(totals(page)).toHaveText(["Charged2", "Free0"]);

  meta.answers.charges = refusal(200, "Permissions error");
  await page.getByLabel("Number", { exact: true }).selectOption("direct");
  await expect(page.getByText(/^Nothing was delivered in/)).toBeVisible();
  await expect(page.locator(".budget h4")).toHaveText(["direct"]);
  await expect(charges.getByRole("alert")).toContainText("Permissions error");

  const point = (pricing_category, volume, cost) => ({
    start: Math.floor(Date.now() / 1000),
    phone_number: DIRECT_PHONE,
    pricing_category,
    pricing_type: "REGULAR",
    volume,
    cost,
  });
  const points = [point("SERVICE", 2, 0.1), point("SERVICE", 3, 0.2014), point("MARKETING", 4)];
  meta.answers.charges = { json: { currency: "EUR", pricing_analytics: { data: [{ data_points: points }] } } };
  await press(charges, "Try again");
  await expect(cells(charges, "service")).toHaveText(["service", "Chargedregular", "5", "0.3014 EUR"]);
  await expect(cells(charges, "marketing")).toHaveText(["marketing", "Chargedregular", "4", "Not given by Meta"]);
  await expect(charges).toContainText("Total: 0.3014 EUR, without 4 of the messages");
  await page.setViewportSize(PHONE_SCREEN);
  await expectAccessible(page);

  await page.getByLabel("Number", { exact: true }).selectOption("support");
  await expect(totals(page)).toHaveText(["Charged2", "Free0"]);
  await expect(charges).toHaveCount(0);
});
