// Every test fails on a script error, a breach of the page's policy, or a request beyond loopback.
import AxeBuilder from "@axe-core/playwright";
import { test as base, expect } from "@playwright/test";
import { Relay } from "./relay.js";

export { expect };

export const CUSTOMER = "15550123456";
export const OTHER = "15550129999";
export const PNG = Buffer.from(
  "iVBORw0KGgoAAAANSUhEUgAAAAEAAAABCAYAAAAfFcSJAAAADUlEQVR42mNk+M9QDwADhgGAWjR9awAAAABJRU5ErkJggg==",
  "base64",
);
export const PHOTO = `data:image/png;base64,${PNG.toString("base64")}`;

export const test = base.extend({
  relayOptions: [{}, { option: true }],
  relay: async ({ relayOptions }, use) => {
    const relay = await new Relay(relayOptions).start();
    await use(relay);
    await relay.remove();
  },
  page: async ({ page }, use) => {
    const faults = [];
    page.on("pageerror", (error) => faults.push(error.stack));
    page.on("console", (line) => /Content Security Policy|Trusted/.test(line.text()) && faults.push(line.text()));
    page.on(
      "request",
      (request) =>
        /^(blob:|data:|http:\/\/(127\.0\.0\.1|localhost):)/.test(request.url()) || faults.push(request.url()),
    );
    await use(page);
    expect(faults).toEqual([]);
  },
  /** Opens the console at a route, signed in. */
  open: async ({ page, relay }, use) => {
    await use(async (route, username) => {
      await page.goto("about:blank");
      await page.goto(`${relay.url}/#/${route}?token=${await relay.signIn(username)}`);
      await expect(page.locator(".rail")).toBeAttached();
    });
  },
});

/** Checks accessibility in both themes, and that nothing is wider than the screen. */
export async function expectAccessible(page) {
  for (const colorScheme of ["dark", "light"]) {
    await page.emulateMedia({ colorScheme });
    const { violations } = await new AxeBuilder({ page }).setLegacyMode().analyze();
    expect(
      violations.flatMap(({ id, nodes }) => nodes.map((node) => `${id}: ${node.html} ${node.failureSummary}`)),
    ).toEqual([]);
  }
  const overflowing = (all) => all.filter((one) => one.scrollWidth > one.clientWidth + 1).map((one) => one.className);
  expect(await page.locator("html, main, .sheet, .thread, dialog").evaluateAll(overflowing)).toEqual([]);
}

export const press = (within, name) => within.getByRole("button", { name, exact: true }).click();
export const bubble = (page, text) =>
  page.locator(".message").filter({ has: page.getByText(text, { exact: true }).and(page.locator(":not(.quote)")) });
export const texts = (page) => page.locator(".message .words");

/** Holds the matching requests until the function that it returns is called. */
export async function hold(page, pattern) {
  let release;
  const released = new Promise((resolve) => (release = resolve));
  await page.route(pattern, (route) => released.then(() => route.continue()));
  return release;
}

export async function choose(page, opener, item) {
  await (typeof opener === "string"
    ? press(page, opener)
    : opener.getByRole("button", { name: "Message actions" }).click());
  await page.getByRole("menuitem", { name: item }).click();
}

export async function write(page, label, text) {
  await page.getByRole("textbox", { name: label, exact: true }).fill(text);
  await page.keyboard.press("Enter");
}

/** Fills the open dialog's controls by their labels, submits it, and waits until it has gone. */
export async function submit(page, verb, values = {}) {
  const dialog = page.getByRole("dialog").filter({ has: page.getByRole("button", { name: verb, exact: true }) });
  for (const [label, value] of Object.entries(values)) {
    const control = dialog.getByLabel(label, { exact: true });
    if (typeof value === "boolean") await control.setChecked(value);
    else if (await control.evaluate((element) => element.tagName === "SELECT"))
      await control.selectOption({ label: value });
    else await control.fill(value);
  }
  await press(dialog, verb);
  await expect(dialog).toHaveCount(0);
}
