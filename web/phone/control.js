// Who is in charge of the phone's conversation, and the business's ways of changing that.
import { call, get } from "../console/api.js";
import { formDialog } from "../console/forms.js";
import { coalesced, every } from "../console/timing.js";
import { badge, button } from "../console/ui.js";
import { fill, h, isolated, randomKey } from "../shared/dom.js";

/** @import { Json } from "../shared/dom.js" */
/** @import { Handset } from "./handset.js" */

/** The words and the badge's tone for each value of `inCharge`. @type {Record<string, [string, string]>} */
const IN_CHARGE = {
  bot: ["The bot", "good"],
  human: ["A human", "warn"],
  webhook: ["A webhook", ""],
  nobody: ["Nobody", "bad"],
};

export class ControlPanel {
  #status = h("p", { class: "in-charge", role: "status" }, badge("No conversation yet"));
  #handOver = button("Take over", () => this.#takeOverOrHandBack(), "small");
  #actions = h(
    "div",
    { class: "plays", hidden: true },
    this.#handOver,
    button("Reply from the Business app", () => this.#askForEcho(), "small"),
  );
  element = h(
    "section",
    { class: "panel control", "aria-label": "In charge" },
    h("h2", {}, "In charge"),
    this.#status,
    this.#actions,
  );
  /** The answer of `/v1/conversations/{id}`. @type {Json} */
  #conversation = {};
  #handset;
  #refresh;

  /** @param {Handset} handset @param {AbortSignal} signal */
  constructor(handset, signal) {
    this.#handset = handset;
    // The relay is asked, since the phone's own socket has a widget token, which gets no control events.
    this.#refresh = coalesced(() => this.#read().catch(() => {}), signal);
    every(1000, this.#refresh, signal);
    handset.addEventListener("conversation", this.#refresh, { signal });
  }

  async #read() {
    const id = this.#handset.conversationId;
    const before = this.#conversation;
    const now = id ? await get(`v1/conversations/${id}`) : {};
    this.#conversation = now;
    // A screen reader announces each redraw of the status.
    if (now.inCharge !== before.inCharge || now.handoffReason !== before.handoffReason) this.#draw();
  }

  #draw() {
    const { inCharge, handoffReason } = this.#conversation;
    const [words, tone] = IN_CHARGE[inCharge] ?? ["No conversation yet", ""];
    const reason = handoffReason && h("span", { class: "detail" }, " Reason: ", isolated(handoffReason));
    fill(this.#status, badge(words, tone), reason);
    this.#handOver.textContent = inCharge === "human" ? "Hand back" : "Take over";
    this.#actions.hidden = !inCharge;
  }

  async #takeOverOrHandBack() {
    const { conversationId, inCharge } = this.#conversation;
    const action = inCharge === "human" ? "handback" : "handoff";
    await call("POST", `v1/conversations/${conversationId}/${action}`, {});
    this.#refresh();
  }

  #askForEcho() {
    const field = {
      name: "text",
      label: "Reply",
      value: "Hello, I will take it from here.",
      hint: "If the number has pause_after_echo in the settings, this reply pauses the bot for that long.",
      attributes: { maxlength: 4096 },
    };
    formDialog("Reply from the Business app", [field], "Send", ({ text }) => this.#playEcho(text));
  }

  /** Plays the webhook by which Meta reports a message from the WhatsApp Business app. @param {string} text */
  async #playEcho(text) {
    const { poolNumberId, poolNumberPhoneNumber, fromNumber, userId } = this.#conversation;
    // For a customer with a hidden phone, `fromNumber` is the BSUID.
    const recipient = fromNumber === userId ? { to_user_id: userId } : { to: fromNumber.replace("+", "") };
    const echo = {
      id: `wamid.echo-${randomKey()}`,
      from: poolNumberPhoneNumber.replace("+", ""),
      ...recipient,
      timestamp: String(Math.floor(Date.now() / 1000)),
      type: "text",
      text: { body: text },
    };
    const value = { message_echoes: [echo] };
    await call("POST", "v1/sandbox/changes", { poolNumberId, field: "smb_message_echoes", value });
    this.#refresh();
  }
}
