import { CUSTOMER, OTHER, bubble, expect, press, test, texts, write } from "./support.js";

const numbered = (from, to) => Array.from({ length: to - from }, (_, index) => `Line ${from + index}`);

test("across a crash of the relay nothing is missing or doubled, and the draft stays", async ({
  page,
  relay,
  open,
}) => {
  const { conversationId } = await relay.says(CUSTOMER, "Before");
  await open(`inbox/${conversationId}`);
  await expect(bubble(page, "Before")).toBeVisible();
  await relay.kill();
  await expect(page.getByText("Reconnecting…")).toBeVisible();
  await write(page, "Reply", "First while down");
  await write(page, "Reply", "Second while down");
  await expect(page.getByLabel("Sending")).toHaveCount(2);
  await page.getByRole("textbox", { name: "Reply" }).fill("Half a thought");

  await page.context().setOffline(true);
  await relay.start();
  await relay.saysMany(numbered(0, 70).map((text) => [CUSTOMER, text]));
  await relay.says(OTHER, "New chat");
  await page.context().setOffline(false);
  await expect(page.getByLabel("Delivered")).toHaveCount(2);
  await expect(texts(page)).toHaveText(["Before", ...numbered(0, 70), "First while down", "Second while down"]);
  await expect(page.locator(".rows li")).toHaveCount(2);
  await expect(page.getByText("Reconnecting…")).toHaveCount(0);
  expect((await relay.onPhone(CUSTOMER)).map(({ text }) => text)).toEqual(["First while down", "Second while down"]);

  await page.reload();
  await expect(page.getByRole("textbox", { name: "Reply" })).toHaveValue("Half a thought");
});

test("a reply whose answer is lost is sent once", async ({ page, relay, open }) => {
  await open(`inbox/${(await relay.says(CUSTOMER, "Hello")).conversationId}`);
  await page.route("**/v1/messages/send", (route) => route.fetch().then(() => route.abort()), { times: 1 });
  const repeated = page.waitForResponse("**/v1/messages/send");
  await write(page, "Reply", "Once");
  await repeated;
  await expect(texts(page)).toHaveText(["Hello", "Once"]);
  expect(await relay.onPhone(CUSTOMER)).toHaveLength(1);
});

test("a search leads to an old message, from which history pages both ways without a hole", async ({
  page,
  relay,
  open,
}) => {
  const start = Date.now() / 1000 - 1000;
  await relay.saysMany(numbered(0, 300).map((text, index) => [CUSTOMER, text, start + Math.floor(index / 3)]));
  await open("inbox");
  await page.getByRole("searchbox").fill("line 120");
  await page.getByLabel("Search in").selectOption("messages");
  await page.getByRole("link", { name: "Line 120" }).click();
  await page.reload();
  await expect(page.locator(".found")).toContainText("Line 120");
  await expect(page.locator(".found")).toBeInViewport();
  for (const name of ["Earlier messages", "Later messages"]) {
    while (await page.getByRole("button", { name }).isVisible()) {
      await press(page, name);
      await expect(page.locator(".busy")).toHaveCount(0);
    }
  }
  await expect(texts(page)).toHaveText(numbered(0, 300));
});

test("a long list draws only the rows in sight, down to its last", async ({ page, relay, open }) => {
  await relay.saysMany(numbered(0, 2000).map((text, index) => [String(15551000000 + index), text]));
  await open("inbox");
  await expect(page.locator(".rows .gist").first()).toHaveText("Line 1999");
  await page.locator(".rows").evaluate((rows) => (rows.scrollTop = rows.scrollHeight));
  await expect(page.getByText("Line 0", { exact: true })).toBeInViewport();
  expect(await page.locator(".rows li").count()).toBeLessThan(30);
  await page.getByRole("searchbox").fill("15551000777");
  await expect(page.locator(".rows .gist")).toHaveText(["Line 777"]);
});
