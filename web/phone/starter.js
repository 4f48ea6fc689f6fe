// The key, and a bot to paste. Each bot hears only the sandbox number, so it never answers a real customer.
import { call, session } from "../console/api.js";
import { inTab, persistent } from "../console/saved.js";
import { button, copyable } from "../console/ui.js";
import { fill, h } from "../shared/dom.js";

/** @import { Child } from "../shared/dom.js" */
/**
 * @typedef {object} BotSettings
 * @property {string} url
 * @property {string} key
 * @property {string} number
 * @property {string} group A group keeps its first member's number, so this bot must not use the SDKs' usual one.
 */
/** @typedef {{ name: string, how: () => Child[], source: (settings: BotSettings) => string }} StarterBot */

const MAX_GROUP_CHARS = 64;

/** @param {string} text */
const code = (text) => h("code", {}, text);

/** @type {StarterBot[]} */
const BOTS = [
  {
    name: "Plain socket",
    how: () => [
      "Save this as ",
      code("bot.mjs"),
      " and run it with Node.js 22 or later, or paste it into this tab's developer console. ",
      "For a bot that calls a model, choose an SDK: it shows typing, and drops an answer that has gone stale.",
    ],
    source: ({ url, key, number }) => `const relay = "${url}?poolNumberId=${number}";
const key = "${key}";
const socket = new WebSocket(relay + "&apiKey=" + key);
socket.onmessage = (event) => {
  const { type, data } = JSON.parse(event.data);
  if (type !== "whatsapp_message") return;
  const { conversationId, text } = data;
  const reply = { conversationId, text: "I got " + text };
  socket.send(JSON.stringify({ type: "whatsapp_reply", data: reply }));
};`,
  },
  {
    name: "Python SDK",
    how: () => [
      "The package is not published yet. In your clone of Replyline, run ",
      code("pip install ./sdk/python"),
      ". Save this as ",
      code("bot.py"),
      " and run it with Python 3.10 or later.",
    ],
    source: ({ url, key, number, group }) => `import asyncio
from replyline import Bot

bot = Bot(url="${url}", number="${number}",
          key="${key}", group="${group}")

@bot.on_turn
async def answer(turn):
    await asyncio.sleep(3)  # Call your model here.
    return f"**You said:** {turn.text}"

bot.run()`,
  },
  {
    name: "TypeScript SDK",
    how: () => [
      "The package is not published yet. In your clone of Replyline, run ",
      code("npm ci --prefix sdk/typescript && npm pack ./sdk/typescript"),
      ", and ",
      code("npm install"),
      " the tarball in your project. Save this as ",
      code("bot.mjs"),
      " and run it with Node.js 20 or later.",
    ],
    source: ({ url, key, number, group }) => `import { setTimeout } from "node:timers/promises";
import { Bot } from "replyline";

const bot = new Bot({
  url: "${url}", number: "${number}",
  key: "${key}", group: "${group}",
});
bot.onTurn(async (turn) => {
  await setTimeout(3000, null, { signal: turn.signal }); // Call your model here.
  return "**You said:** " + turn.text;
});
await bot.run();`,
  },
];

/** @param {string} number */
export function starter(number) {
  let chosen = BOTS.find(({ name }) => name === persistent.get("starter")) ?? BOTS[0];
  const keyLine = h("div");
  const instructions = h("div", { class: "guide" });
  const choices = BOTS.map((bot) => button(bot.name, () => choose(bot), "small"));
  const details = h(
    "details",
    { open: !inTab.get("starterIsFolded") },
    h("summary", {}, h("h2", {}, "Connect a bot")),
    h(
      "div",
      { class: "guide" },
      keyLine,
      h("div", { class: "plays", role: "group", "aria-label": "Kind of bot" }, choices),
      instructions,
    ),
  );
  details.addEventListener("toggle", () => inTab.set("starterIsFolded", !details.open));

  /** @param {StarterBot} bot */
  function choose(bot) {
    chosen = bot;
    persistent.set("starter", bot.name);
    draw();
  }

  async function makeKey() {
    inTab.set("key", (await call("POST", "v1/keys", { name: "Sandbox bot" })).key);
    draw();
  }

  function draw() {
    const key = inTab.get("key") ?? (session.user ? null : session.token);
    if (key) {
      fill(keyLine, copyable(key, "key"));
    } else {
      const offer = button("Make a key", makeKey, "primary");
      fill(keyLine, h("div", { class: "line" }, h("p", {}, "A key is shown only when it is made."), offer));
    }
    for (const choice of choices) choice.ariaPressed = String(choice.textContent === chosen.name);
    const url = new URL("ws", location.href).href.replace("http", "ws");
    const group = `sandbox-${number}`.slice(0, MAX_GROUP_CHARS);
    const source = chosen.source({ url, key: key ?? "YOUR_KEY", number, group });
    fill(instructions, h("p", { class: "detail" }, chosen.how()), copyable(source, "bot"));
  }

  draw();
  return h("section", { class: "panel starter", "aria-label": "Connect a bot" }, details);
}
