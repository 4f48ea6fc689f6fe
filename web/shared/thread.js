// The one renderer of messages, for the inbox, the sandbox phone and the widget.
import { content, summary } from "./content.js";
import { arrange, h, isolated } from "./dom.js";
import { clock, day } from "./format.js";

/** @import { Message, Options } from "./types.js" */

/** The statuses of a sent message, from the earliest to the latest. @type {Record<string, string[]>} */
export const STATUSES = {
  queued: ["◷", "Sending"],
  unknown: ["?", "Outcome unknown"],
  held_for_quality_assessment: ["◷", "Held by WhatsApp"],
  accepted: ["✓", "Accepted"],
  sent: ["✓", "Sent"],
  failed: ["!", "Failed"],
  delivered: ["✓✓", "Delivered"],
  read: ["✓✓", "Read"],
  played: ["✓✓", "Played"],
};

/** @param {Message} message @returns {string | undefined} */
const target = ({ type, members }) =>
  members[type]?.message_id ?? members[type]?.original_message_id ?? members.context?.id ?? members.context?.message_id;

export class Thread {
  /** @type {Map<string, { signature: string, node: HTMLElement }>} */
  #rows = new Map();
  #list = h("div", { class: "messages" });
  #options;
  header = h("div", { class: "edge" });
  footer = h("div", { class: "edge" });
  element = h(
    "div",
    { class: "thread", role: "log", "aria-label": "Messages", tabindex: 0 },
    this.header,
    this.#list,
    this.footer,
  );
  isAtEnd = true;

  /** @param {Options} options */
  constructor(options) {
    this.#options = options;
    const { element } = this;
    let top = 0;
    element.addEventListener("scroll", () => {
      // Growing content moves the end away, but the thread stops following the end only when the reader scrolls up.
      this.isAtEnd = this.#isNearEnd || (this.isAtEnd && element.scrollTop >= top);
      top = element.scrollTop;
    });
    const follow = new ResizeObserver(() => this.isAtEnd && this.toEnd());
    for (const part of [element, this.#list]) follow.observe(part);
  }

  get #isNearEnd() {
    const { scrollHeight, scrollTop, clientHeight } = this.element;
    return scrollHeight - scrollTop - clientHeight < 40;
  }

  toEnd() {
    this.isAtEnd = true;
    this.element.scrollTop = this.element.scrollHeight;
  }

  /** @param {string} id */
  reveal(id) {
    const node = this.#rows.get(id)?.node;
    if (!node) return false;
    this.#list.querySelector(".found")?.classList.remove("found");
    node.classList.add("found");
    node.scrollIntoView({ block: "center" });
    this.isAtEnd = this.#isNearEnd;
    return true;
  }

  /** @param {Message[]} messages Oldest first. */
  show(messages) {
    const byId = new Map(messages.map((message) => [message.id, message]));
    /** @type {Map<string, string>} */
    const reactions = new Map();
    const shown = messages.filter((message) => {
      const isFolded = message.type === "reaction" && !message.error && byId.has(target(message) ?? "");
      if (isFolded) reactions.set(`${message.isOutbound} ${target(message)}`, message.members.reaction?.emoji);
      return !isFolded;
    });
    const old = this.#rows;
    const anchor = this.#list.querySelector(".message");
    const top = anchor?.getBoundingClientRect().top ?? 0;
    this.#rows = new Map();
    /** @param {string} id @param {unknown} state @param {() => HTMLElement} make */
    const keep = (id, state, make) => {
      const known = old.get(id);
      const signature = JSON.stringify(state);
      this.#rows.set(id, known?.signature === signature ? known : { signature, node: make() });
    };
    let today = "";
    for (const message of shown) {
      const date = day(message.time);
      if (date !== today) keep(`day ${(today = date)}`, date, () => h("p", { class: "day" }, date));
      const emojis = [false, true].map((side) => reactions.get(`${side} ${message.id}`)).join("");
      const quoted = byId.get(target(message) ?? "") ?? message.quoted;
      const quote = quoted ? summary(quoted) : target(message) && "An earlier message";
      keep(message.id, [message, emojis, quote], () => this.#bubble(message, emojis, quote));
    }
    arrange(
      this.#list,
      [...this.#rows.values()].map((row) => row.node),
    );
    if (this.isAtEnd) this.toEnd();
    else if (anchor?.isConnected) this.element.scrollTop += anchor.getBoundingClientRect().top - top;
  }

  /** @param {Message} message @param {string} emojis @param {string} [quote] */
  #bubble(message, emojis, quote) {
    const { isCustomers = false, onMenu, onRetry, onEdit, onDiscard } = this.#options;
    const { status = "", error, sender, isLocal } = message;
    const [tick, meaning] = STATUSES[status] ?? [];
    const side = message.isOutbound === isCustomers ? "theirs" : "own";
    const menu = h(
      "button",
      { class: "more", "aria-label": "Message actions", onclick: () => onMenu?.(message, menu) },
      "⋯",
    );
    const again = isLocal && [
      h("button", { onclick: () => onRetry?.(message) }, "Try again"),
      message.isEditable && h("button", { onclick: () => onEdit?.(message) }, "Edit"),
      h("button", { onclick: () => onDiscard?.(message) }, "Discard"),
    ];
    const bubble = h(
      "div",
      { class: "bubble" },
      quote && h("button", { class: "quote", dir: "auto", onclick: () => this.reveal(target(message) ?? "") }, quote),
      content(message, this.#options),
      error && h("p", { class: "failure" }, error, again || []),
      h(
        "p",
        { class: "meta" },
        sender && isolated(sender),
        message.isEdited && h("span", {}, "Edited"),
        h("time", { datetime: new Date(message.time).toISOString() }, clock(message.time)),
        tick && h("span", { class: `tick ${status}`, role: "img", "aria-label": meaning, title: meaning }, tick),
      ),
      emojis && h("span", { class: "reactions" }, emojis),
    );
    return h("div", { class: `message ${side}` }, bubble, onMenu && !isLocal && menu);
  }
}
