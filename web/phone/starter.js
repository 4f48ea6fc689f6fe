// The key, and a bot to paste.
import { call, session } from "../console/api.js";
import { inTab } from "../console/saved.js";
import { button, copyable } from "../console/ui.js";
import { fill, h } from "../shared/dom.js";

/**
 * Returns a bot's source. The bot hears only the sandbox number, so it never answers a real customer.
 * @param {string} key
 * @param {string} number
 */
function bot(key, number) {
  return `const relay = "${new URL("ws", location.href).href.replace("http", "ws")}?poolNumberId=${number}";
const key = "${key}";
const socket = new WebSocket(relay + "&apiKey=" + key);
socket.onmessage = (event) => {
  const { type, data } = JSON.parse(event.data);
  if (type !== "whatsapp_message") return;
  const { conversationId, text } = data;
  const reply = { conversationId, text: "I got " + text };
  socket.send(JSON.stringify({ type: "whatsapp_reply", data: reply }));
};`;
}

/** @param {string} number */
export function starter(number) {
  const element = h("section", { class: "panel starter", "aria-label": "Connect a bot" });

  async function makeKey() {
    inTab.set("key", (await call("POST", "v1/keys", { name: "Sandbox bot" })).key);
    draw();
  }

  function draw() {
    const key = inTab.get("key") ?? (session.user ? null : session.token);
    const how = [
      "Save this as ",
      h("code", {}, "bot.mjs"),
      " and run it with Node.js 22 or later, or paste it into this tab's developer console.",
    ];
    fill(
      element,
      h("h2", {}, "Connect a bot"),
      key
        ? copyable(key, "key")
        : h(
            "div",
            { class: "line" },
            h("p", {}, "A key is shown only when it is made."),
            button("Make a key", makeKey, "primary"),
          ),
      h("p", { class: "detail" }, how),
      copyable(bot(key ?? "YOUR_KEY", number), "bot"),
    );
  }

  draw();
  return element;
}
