import { readFileSync } from "node:fs";
import { CUSTOMER, OTHER, PHOTO, bubble, choose, expect, expectAccessible, press, submit, test } from "./support.js";

test("an operator exports a person's data and erases it", async ({ page, relay, open }) => {
  await relay.says(OTHER, "Hi");
  const { conversationId } = await relay.says(CUSTOMER, "Forget me");
  await open(`inbox/${conversationId}`);
  await page.getByRole("textbox", { name: "Reply" }).fill("A draft");
  const [download] = await Promise.all([page.waitForEvent("download"), choose(page, "Chat actions", "Export data")]);
  expect(download.suggestedFilename()).toBe(`person-${CUSTOMER}.tar`);
  expect(readFileSync(await download.path(), "utf8")).toMatch(/^person\.json.*Forget me/s);

  await choose(page, "Chat actions", "Erase person");
  await expect(page.getByRole("dialog")).toContainText("It cannot be undone.");
  await expectAccessible(page);
  const busy = { status: 503, json: { error: "A message is on its way." } };
  await page.route("**/v1/people/*", (route) => route.fulfill(busy), { times: 1 });
  await press(page, "Erase");
  await expect(page.getByRole("alert")).toHaveText("A message is on its way.");
  await submit(page, "Erase");
  await expect(page.getByText("Erased 1 chat and 1 message.")).toBeVisible();
  await expect(page.locator(".rows .name")).toHaveText([`+${OTHER}`]);
  await expect(page.getByText("Choose a chat")).toBeVisible();
  expect(await page.evaluate(() => JSON.stringify(localStorage))).not.toContain("A draft");
  await expect(relay.history(conversationId)).rejects.toThrow(/40[34]/);
});

test("other users are offered neither", async ({ page, relay, open }) => {
  await relay.addUser("clerk");
  await open(`inbox/${(await relay.says(CUSTOMER, "Hello")).conversationId}`, "clerk");
  await press(page, "Chat actions");
  await expect(page.getByRole("menuitem")).toHaveText(["Assign…", "Copy a link to this chat", "Block…"]);
});

test("a file that retention deletes turns unavailable in the open thread", async ({ page, relay, open }) => {
  await open(`inbox/${(await relay.says(CUSTOMER, { media: PHOTO, text: "A photo" })).conversationId}`);
  await expect(page.getByAltText("Photo")).toBeVisible();
  // The shortest retention is a day, so this route fakes its result.
  await page.route("**/api/v1/messages/*", async (route) => {
    const json = await (await route.fetch()).json();
    for (const view of json.results) view.media &&= { mimeType: "image/png", byteSize: 70, unavailable: true };
    await route.fulfill({ json });
  });
  await relay.says(CUSTOMER, "Later");
  await expect(bubble(page, "A photo")).toContainText("The file is not available.");
  await page.unrouteAll({ behavior: "ignoreErrors" });
});
