// Writes screenshots of the console, with sample chats, into a folder:
//
//   node tests/browser/screenshots.js FOLDER
import { chromium } from "@playwright/test";
import { launchOptions } from "./chromium.js";
import { KEY, Relay } from "./relay.js";

const SIZES = { desktop: { width: 1280, height: 760 }, phone: { width: 390, height: 800 } };
const SECTIONS = ["traffic", "usage", "bots", "numbers", "webhooks", "keys", "team", "rules", "templates", "profile"];
const ago = (minutes) => Math.floor(Date.now() / 1000 - minutes * 60);

async function fill(relay, admin) {
  const chats = [
    ["Corner Bakery", "Do you deliver on Sundays?", 1700],
    ["متجر الزهور", "مرحبا، متى يصل طلبي؟", 190],
    ["Harbour Hotel", "Could you send the invoice again?", 95],
    ["Librería Central", "Ya llegó, ¡gracias!", 41],
    [undefined, "Is the blue one back in stock?", 12],
  ];
  for (const [index, [name, text, minutes]] of chats.entries())
    await relay.says(`1555012000${index}`, { name, text, timestamp: ago(minutes) });
  const says = (content) => relay.says("15550123456", { name: "Bike Workshop", ...content });
  const { conversationId, messageId } = await says({
    text: "Hello, order 1042 came with a bent wheel.",
    timestamp: ago(2),
  });
  const buttons = ["A replacement", "A refund"].map((title) => ({ type: "reply", reply: { id: title, title } }));
  const question = { type: "button", body: { text: "Sorry about that. What would you like?" }, action: { buttons } };
  const asked = await relay.replies(conversationId, { type: "interactive", interactive: question });
  await says({
    type: "interactive",
    interactive: { type: "button_reply", button_reply: buttons[0].reply },
    replyTo: asked.messageId,
  });
  await says({ type: "location", location: { name: "The workshop", latitude: 38.7223, longitude: -9.1393 } });
  const { id } = await relay.get("/api/v1/users/current/", admin);
  await relay.call("PUT", "/api/v1/chat_assignment/15550123456/", { assigned_to_user: id }, admin);
  const sent = await relay.post(
    "/v1/messages/send",
    { conversationId, text: "A new wheel leaves today, and reaches you on Tuesday." },
    admin,
  );
  await says({ type: "reaction", reaction: { message_id: sent.messageId, emoji: "👍" } });
  for (const [name, web_inbox_color, chat] of [
    ["Return", "#e08a1e", "15550123456"],
    ["Billing", "#2f8fdd", "15550120002"],
  ]) {
    await relay.post("/api/v1/chat_tagging/", {
      tag: (await relay.post("/api/v1/tags/", { name, web_inbox_color })).id,
      chat,
    });
  }
  await relay.post("/api/v1/webhooks/", { name: "CRM", url: `${relay.url}/no-receiver`, events: ["message.received"] });
  await relay.says("15550120004", "Or the green one?");
  return { inbox: `inbox/${conversationId}`, chats: "inbox", trail: `operations/trail/${messageId}` };
}

let customers = 0;

/** Runs in the page. It connects a bot that types until the script calls `answer` with the index of a message. */
function connectBot(key) {
  const socket = new WebSocket(`ws://${location.host}/ws?after=now&apiKey=${key}`);
  const say = (type, data) => socket.send(JSON.stringify({ type, data }));
  window.messages = [];
  socket.onmessage = (event) => {
    const { type, data } = JSON.parse(event.data);
    if (type !== "whatsapp_message") return;
    window.messages.push(data);
    for (let count = 0; count < 3; count++) say("working", { seq: data.seq, typing: true });
  };
  window.answer = (index, text) => {
    const { conversationId, seq } = window.messages[index];
    say("whatsapp_reply", { conversationId, text, format: "markdown", ifLatest: seq });
  };
  return new Promise((done) => (socket.onopen = () => done()));
}

/** Plays a new customer each time, who changes their mind while the bot thinks. */
async function talkToBot(page) {
  const customer = JSON.stringify({ from: `+1555012300${customers++}`, name: "Sandbox customer" });
  await page.evaluate((customer) => localStorage.setItem("replyline.customer", customer), customer);
  await page.reload();
  await page.getByRole("heading", { name: "Connect a bot" }).click();
  await page.evaluate(connectBot, KEY);
  const write = async (text) => {
    await page.getByRole("textbox").fill(text);
    await page.keyboard.press("Enter");
    await page.waitForFunction((text) => window.messages.at(-1)?.text === text, text);
  };
  const answer = (index, text) => page.evaluate((what) => window.answer(...what), [index, text]);
  await write("Cancel order 1042");
  await write("No, keep it");
  await answer(0, "It is cancelled.");
  await page.getByText("SUPERSEDED", { exact: true }).waitFor();
  await answer(
    1,
    "We will **keep** order `1042`:\n\n- One wheel\n- Two tyres\n\n[Track it](https://shop.example/t/1042)",
  );
  await page.locator(".bubble a").waitFor();
  await write("When does it arrive?");
  await page.locator(".typing").waitFor();
}

const relay = await new Relay().start();
const browser = await chromium.launch(launchOptions);
try {
  const admin = await relay.signIn();
  const routes = {
    ...(await fill(relay, admin)),
    sandbox: "phone",
    ...Object.fromEntries(SECTIONS.map((name) => [name, `operations/${name}`])),
  };
  for (const [size, colorScheme] of [
    ["desktop", "light"],
    ["desktop", "dark"],
    ["phone", "light"],
  ]) {
    const page = await browser.newPage({
      viewport: SIZES[size],
      colorScheme,
      locale: "en-GB",
      hasTouch: size === "phone",
    });
    await page.goto(`${relay.url}/#/inbox?token=${admin}&key=${KEY}`);
    await page.locator(".rail").waitFor();
    for (const [name, route] of Object.entries(routes)) {
      await page.goto(`${relay.url}/#/${route}`);
      if (name === "sandbox") await talkToBot(page);
      await page.mouse.move(0, 0);
      await page.waitForTimeout(700);
      await page.screenshot({ path: `${process.argv[2]}/${name}-${size}-${colorScheme}.png` });
    }
    await page.close();
  }
} finally {
  await Promise.all([browser.close(), relay.remove()]);
}
