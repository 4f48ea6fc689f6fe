// The widget on a second origin: the example's page and its token server.
import { gzipSync } from "node:zlib";
import { KEY, ROOT, launch } from "./relay.js";
import {
  CUSTOMER,
  OTHER,
  PHOTO,
  bubble,
  expect,
  expectAccessible,
  hold,
  press,
  test as base,
  texts,
  write,
} from "./support.js";

const test = base.extend({
  host: async ({ page, relay }, use) => {
    let server;
    await use(async (TOKEN_SECONDS = "900") => {
      const env = { ...process.env, REPLYLINE_HTTP_URL: relay.url, REPLYLINE_KEY: KEY, PORT: "0", TOKEN_SECONDS };
      server = await launch(process.execPath, ["examples/widget/server.js"], { cwd: ROOT, env }, "Open");
      await page.goto(server.output.match(/http:\S+/)[0].replace("127.0.0.1", "localhost"));
    });
    server?.kill();
  },
});

const token = (page) => page.locator("replyline-chat").getAttribute("token");

test("it loads history, stays live and replies, in under 15 KB and apart from the page's styles", async ({
  page,
  relay,
  host,
}) => {
  await relay.saysMany(Array.from({ length: 60 }, (_, index) => [CUSTOMER, `Line ${index}`]));
  await relay.says(CUSTOMER, { media: PHOTO, name: "First customer" });
  const files = [];
  const requests = [];
  page.on("request", (request) => requests.push(request.url() + JSON.stringify(request.headers())));
  page.on("response", (response) => response.ok() && /\.(js|css)$/.test(response.url()) && files.push(response.body()));
  await host();
  await page.addStyleTag({ content: "* { color: red; letter-spacing: 9px; } p.words, textarea { display: none; }" });
  await expect(page.getByAltText("Photo")).toHaveJSProperty("naturalWidth", 1);
  await expect(page.locator(".message")).toHaveCount(50);
  await press(page, "Earlier messages");
  await expect(page.locator(".message")).toHaveCount(61);
  await relay.says(CUSTOMER, "Still there?");
  await write(page, "Reply", "Yes");
  await expect(bubble(page, "Yes").getByLabel("Delivered")).toBeVisible();
  await expect(bubble(page, "Still there?").locator(".words")).toHaveCSS("letter-spacing", "normal");
  await expect(page.getByRole("heading")).toHaveCSS("font-family", /Georgia/);

  const bytes = (await Promise.all(files)).reduce((sum, file) => sum + gzipSync(file).length, 0);
  console.log(`The widget is ${bytes} bytes, with each of its ${files.length} files gzipped alone.`);
  expect(bytes).toBeLessThan(15_000);
  expect(requests.join() + (await page.content())).not.toContain(KEY);
  await page.reload();
  await expect(bubble(page, "Yes")).toBeVisible();
  await expectAccessible(page);
});

test("it gets a fresh token, and resumes across a crash with nothing missing or doubled", async ({
  page,
  relay,
  host,
}) => {
  await relay.says(CUSTOMER, "One");
  const sockets = [];
  page.on("websocket", (socket) => sockets.push(new URL(socket.url()).searchParams.get("after")));
  await host("3");
  await expect(texts(page)).toHaveText(["One"]);
  const first = await token(page);
  await expect.poll(() => token(page)).not.toBe(first);
  await relay.says(CUSTOMER, "Two");
  await expect(texts(page)).toHaveText(["One", "Two"]);

  await relay.kill();
  await expect(page.getByText("Reconnecting…")).toBeVisible();
  await write(page, "Reply", "While down");
  await page.context().setOffline(true);
  await relay.start();
  await relay.says(CUSTOMER, "Three");
  await page.context().setOffline(false);
  await expect(bubble(page, "While down").getByLabel("Delivered")).toBeVisible();
  await expect(texts(page)).toHaveText(["One", "Two", "Three", "While down"]);
  expect(await relay.onPhone(CUSTOMER)).toHaveLength(1);
  expect(sockets).toContain("2");
});

test("it gives a slow token server five seconds, and then opens one socket", async ({ page, relay, host }) => {
  await relay.says(CUSTOMER, "Hello");
  const sockets = [];
  page.on("websocket", (socket) => sockets.push(socket));
  await page.addInitScript(() => {
    window.counts = { events: 0, fetches: 0 };
    document.addEventListener("token-request", () => window.counts.events++);
    const { fetch } = window;
    window.fetch = (url, options) => {
      if (url === "/token") window.counts.fetches++;
      return fetch(url, options);
    };
  });
  const counts = () => page.evaluate(() => window.counts);
  const release = await hold(page, "**/token");
  await page.clock.install({ time: Date.now() - 3_600_000 });
  await page.clock.pauseAt(Date.now());
  await host();
  await expect.poll(counts).toEqual({ events: 1, fetches: 1 });

  await page.clock.runFor(4999);
  expect(await counts()).toEqual({ events: 1, fetches: 1 });
  // The widget asks again, and the example's page goes on waiting for its first answer.
  await page.clock.runFor(1);
  expect(await counts()).toEqual({ events: 2, fetches: 1 });

  release();
  await page.clock.resume();
  await expect(texts(page)).toHaveText(["Hello"]);
  await relay.says(CUSTOMER, "Live");
  await expect(texts(page)).toHaveText(["Hello", "Live"]);
  expect(sockets).toHaveLength(1);
});

test("it shows a failed reply and the closed window", async ({ page, relay, host }) => {
  await relay.says("15550404404", "Hello");
  await host();
  await write(page, "Reply", "Anyone?");
  await expect(bubble(page, "Anyone?")).toContainText("Message undeliverable");
  await relay.post("/v1/sandbox/window", { from: "15550404404" });
  await expect(page.getByRole("status")).toContainText("window is closed");
  await expect(page.getByRole("textbox")).toBeDisabled();
  await relay.says("15550404404", "Back");
  await expect(page.getByRole("textbox")).toBeEnabled();
});

test("its token reaches no other conversation, a draft does not follow it, and it refuses a key", async ({
  page,
  relay,
  host,
}) => {
  const { conversationId } = await relay.says(OTHER, { media: PHOTO, text: "Private" });
  await expect.poll(() => relay.history(conversationId)).toHaveLength(1);
  const [{ media }] = await relay.history(conversationId);
  await relay.says(CUSTOMER, "Hello");
  await host();
  await expect(texts(page)).toHaveText(["Hello"]);
  await expect(relay.get(media.downloadUrl, await token(page))).rejects.toThrow("404");
  await expect(relay.get(`/v1/conversations/${conversationId}/messages`, await token(page))).rejects.toThrow("403");

  const give = (token) => page.locator("replyline-chat").evaluate((chat, token) => (chat.token = token), token);
  await page.getByRole("textbox").fill("For the first");
  await give((await relay.post(`/v1/conversations/${conversationId}/token`)).token);
  await expect(texts(page)).toHaveText(["Private"]);
  await expect(page.getByRole("textbox")).toHaveValue("");
  const requests = [];
  page.on("request", (request) => requests.push(request.url()));
  await give(KEY);
  await expect(page.getByRole("status")).toContainText("Never put an API key in a page");
  expect(requests.join()).not.toContain(KEY);
});

test("it shows nothing and sends nothing until the relay has confirmed a new token", async ({ page, relay, host }) => {
  const other = await relay.says(OTHER, "Hi");
  const { conversationId } = await relay.says(CUSTOMER, "Hello");
  await host();
  await expect(texts(page)).toHaveText(["Hello"]);
  await page.evaluate(() => document.addEventListener("token-request", (event) => event.stopPropagation(), true));
  const input = page.getByRole("textbox");
  const send = page.getByRole("button", { name: "Send" });
  const give = async (id) => {
    const token = id ? (await relay.post(`/v1/conversations/${id}/token`)).token : "";
    await page.locator("replyline-chat").evaluate((chat, token) => (chat.token = token), token);
  };

  await input.fill("For the first");
  await give(conversationId);
  await expect(send).toBeEnabled();
  await expect(input).toHaveValue("For the first");
  await expect(input).toBeFocused();

  await page.route("**/v1/conversations/current?*", (route) => route.abort());
  await give(other.conversationId);
  await write(page, "Reply", "For the second");
  await expect(texts(page)).toHaveCount(0);
  await expect(send).toBeDisabled();
  await page.unrouteAll();
  await expect(texts(page)).toHaveText(["Hi"]);

  await input.fill("Private");
  await give(null);
  await expect(texts(page)).toHaveCount(0);
  await expect(page.getByText(OTHER)).toHaveCount(0);
  await expect(input).toHaveValue("");
  await expect(send).toBeDisabled();
  expect([await relay.onPhone(CUSTOMER), await relay.onPhone(OTHER)]).toEqual([[], []]);
});

test("after a gap it reads the latest history, and resumes past the gap", async ({ page, relay, host }) => {
  await relay.says(CUSTOMER, "One");
  const sockets = [];
  await page.routeWebSocket(/\/ws\?/, (socket) => sockets.push(socket) > 1 && socket.connectToServer());
  await host();
  await expect.poll(() => sockets.length).toBe(1);
  const missed = Array.from({ length: 60 }, (_, index) => `Line ${index}`);
  await relay.saysMany(missed.map((text) => [CUSTOMER, text]));
  const { conversationId } = await relay.says(OTHER, "Hi");
  const [{ seq }] = await relay.history(conversationId);
  sockets[0].send(JSON.stringify({ type: "gap", data: { from: 2, to: seq, seq } }));
  await expect(texts(page)).toHaveText(missed.slice(10));
  await relay.says(CUSTOMER, "Live");
  await press(page, "Earlier messages");
  await expect(texts(page)).toHaveText(["One", ...missed, "Live"]);
  expect(sockets.slice(1).map((socket) => new URL(socket.url()).searchParams.get("after"))).toEqual([String(seq)]);
});

test("it ends when the person is erased, and does not reconnect", async ({ page, relay, host }) => {
  await relay.says(CUSTOMER, "Hello");
  await page.clock.install();
  await host();
  await expect(texts(page)).toHaveText(["Hello"]);
  await expect(page.getByRole("status", { includeHidden: true })).toHaveText("");
  const requests = [];
  page.on("request", (request) => requests.push(request.url()));
  await relay.call("DELETE", `/v1/people/${CUSTOMER}`);
  await expect(page.getByRole("status")).toContainText("This conversation has ended");
  await page.evaluate(() => window.dispatchEvent(new Event("online")));
  await page.clock.runFor(60_000);
  await expect(texts(page)).toHaveCount(0);
  await expect(page.getByRole("textbox")).toBeDisabled();
  expect(requests).toEqual([]);
});
