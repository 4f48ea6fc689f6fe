// The console with 100,000 chats, in Chromium: how soon it shows them, and how evenly it draws.
// `load-tests/run console` runs it on a release build.
import { chromium } from "../tests/browser/node_modules/@playwright/test/index.mjs";
import { launchOptions } from "../tests/browser/chromium.js";
import { Relay } from "../tests/browser/relay.js";

const CHATS = 100_000;
const BATCH = 1000;

/** @param {number} chat */
const phone = (chat) => String(15_551_000_000 + chat);

/** Runs in the page: scrolls for five seconds, and gives each frame's length and whether it had rows in sight. */
async function scroll() {
  const rows = /** @type {HTMLElement} */ (document.querySelector(".rows"));
  const frames = [];
  for (let last = await new Promise(requestAnimationFrame), end = last + 5000; last < end;) {
    rows.scrollTop += 40;
    const now = await new Promise(requestAnimationFrame);
    const { left, bottom } = rows.getBoundingClientRect();
    frames.push({
      length: now - last,
      isFilled: Boolean(document.elementFromPoint(left + 50, bottom - 10)?.closest("li")),
    });
    last = now;
  }
  return frames;
}

/** @param {string} what @param {() => Promise<unknown>} work */
async function time(what, work) {
  const start = performance.now();
  await work();
  console.log(`| ${what} | ${Math.round(performance.now() - start)} ms |`);
}

const relay = await new Relay().start();
const browser = await chromium.launch(launchOptions);
try {
  for (let first = 0; first < CHATS; first += BATCH) {
    const texts = Array.from({ length: BATCH }, (_, index) => [phone(first + index), `Message ${first + index}`]);
    await relay.saysMany(texts);
  }
  const page = await browser.newPage();
  const token = await relay.signIn();
  /** @param {string} text */
  const shown = (text) =>
    page.waitForFunction(
      (text) => [...document.querySelectorAll(".gist")].some((gist) => gist.textContent === text),
      text,
    );
  await relay.get("/api/v1/chats/");
  // The search index is built meanwhile, and would take one of two cores.
  await page.waitForTimeout(25_000);

  console.log("\n## The console with 100,000 chats\n\n| | Time |\n|---|---|");
  await time("Loading the inbox", () =>
    page.goto(`${relay.url}/#/inbox?token=${token}`).then(() => shown(`Message ${CHATS - 1}`)),
  );
  await time("A new message, from its webhook to the list", () => relay.says(phone(5), "New").then(() => shown("New")));
  await time("Opening a chat", () =>
    page
      .locator(".rows a")
      .nth(3)
      .click()
      .then(() => page.waitForSelector(".message")),
  );
  await time("Jumping to the last chat", () =>
    page
      .locator(".rows")
      .evaluate((rows) => (rows.scrollTop = rows.scrollHeight))
      .then(() => shown("Message 0")),
  );
  await page.locator(".rows").evaluate((rows) => (rows.scrollTop = 0));
  await shown("New");
  let sent = 0;
  const traffic = setInterval(() => relay.says(phone(sent++), "Meanwhile"), 50);
  const frames = await page.evaluate(scroll).finally(() => clearInterval(traffic));
  const lengths = frames.map(({ length }) => length).sort((a, b) => a - b);
  const [p50, p95] = [0.5, 0.95].map((share) => lengths[Math.floor(lengths.length * share)].toFixed(1));
  console.log(`| A frame while scrolling, with 20 messages a second arriving | p50 ${p50} ms, p95 ${p95} ms |`);
  console.log(`\n- ${frames.filter(({ isFilled }) => !isFilled).length} of ${frames.length} frames waited for rows`);
  await page.waitForTimeout(500);
} finally {
  await Promise.all([browser.close(), relay.remove()]);
}
