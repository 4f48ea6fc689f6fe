import { Conversation } from "../shared/conversation.js";
import { fill, h, isSendKey, isolated } from "../shared/dom.js";
import { countdown } from "../shared/format.js";
import { Thread } from "../shared/thread.js";

const NOT_A_TOKEN = "This needs a widget token. Never put an API key in a page.";
const ENDED = "This conversation has ended, and its messages were erased.";

class ReplylineChat extends HTMLElement {
  static observedAttributes = ["token"];

  #conversation = new Conversation({
    onChange: () => (this.#frame ||= requestAnimationFrame(() => this.#draw())),
    needToken: () => this.dispatchEvent(new Event("token-request", { bubbles: true, composed: true })),
  });
  #thread = new Thread({
    fileUrl: this.#conversation.fileUrl,
    onRetry: ({ text, id }) => this.#conversation.send(text, id),
    onDiscard: ({ id }) => this.#conversation.discard(id),
  });
  #name = h("strong");
  #window = h("span");
  #notice = h("p", { class: "notice", role: "status" });
  #earlier = h("button", { onclick: () => this.#conversation.earlier().catch(() => this.#open()) }, "Earlier messages");
  #empty = h("p", {}, "No messages yet.");
  #input = h("textarea", {
    rows: 1,
    dir: "auto",
    maxlength: 4096,
    "aria-label": "Reply",
    placeholder: "Write a reply",
  });
  #send = h("button", { onclick: () => this.#submit() }, "Send");
  #shown = "";
  #frame = 0;
  #timer = 0;

  constructor() {
    super();
    this.#input.onkeydown = (event) => {
      if (isSendKey(event)) this.#submit(event);
    };
    fill(this.#thread.header, this.#earlier, this.#empty);
    fill(
      this.attachShadow({ mode: "open" }),
      ["../shared/thread.css", "element.css"].map((path) =>
        h("link", { rel: "stylesheet", href: new URL(path, import.meta.url) }),
      ),
      h(
        "div",
        { class: "chat" },
        h("div", { class: "bar" }, this.#name, this.#window),
        this.#thread.element,
        this.#notice,
        h("div", { class: "bar" }, this.#input, this.#send),
      ),
    );
  }

  get token() {
    return this.getAttribute("token") ?? "";
  }

  set token(token) {
    this.setAttribute("token", token);
  }

  get #isRefused() {
    return this.token !== "" && !this.token.startsWith("wt_");
  }

  /** The conversation's details, or undefined while the token may belong to another conversation. */
  get #about() {
    return this.#conversation.isConfirmed && !this.#isRefused ? this.#conversation.about : undefined;
  }

  #open = () => {
    if (this.#isRefused) this.#conversation.close();
    else this.#conversation.open(this.token);
    this.#draw();
  };

  connectedCallback() {
    // A value that was set before this class was defined hides the accessor.
    const { token } = this;
    if (Reflect.deleteProperty(this, "token") && token) this.token = token;
    this.#timer = setInterval(() => this.#drawState(), 1000);
    addEventListener("online", this.#open);
    this.#open();
  }

  disconnectedCallback() {
    clearInterval(this.#timer);
    this.#timer = 0;
    removeEventListener("online", this.#open);
    this.#conversation.close();
  }

  /** @param {string} _name @param {string | null} before @param {string | null} after */
  attributeChangedCallback(_name, before, after) {
    if (this.#timer && before !== after) this.#open();
  }

  /** @param {Event} [event] */
  #submit(event) {
    event?.preventDefault();
    if (this.#send.disabled || !this.#input.value.trim()) return;
    this.#conversation.send(this.#input.value);
    this.#input.value = "";
    this.#thread.toEnd();
  }

  #draw() {
    this.#frame = 0;
    const about = this.#about;
    const { cursor, isLive, isEnded } = this.#conversation;
    const messages = about ? this.#conversation.messages() : [];
    // A fresh token is usually for the same conversation, so the draft waits for the answer.
    const id = isEnded || !this.token.startsWith("wt_") ? "" : (about?.conversationId ?? this.#shown);
    // What was written for one customer must not go to the next.
    if (id !== this.#shown) {
      this.#shown = id;
      this.#input.value = "";
    }
    if (!messages.length) this.#thread.isAtEnd = true;
    fill(this.#name, isolated(about?.fromName ?? about?.fromNumber ?? "WhatsApp"));
    this.#earlier.hidden = !about || !cursor;
    this.#empty.hidden = !isLive || messages.length > 0;
    this.#thread.show(messages);
    this.#drawState();
  }

  #drawState() {
    const about = this.#about;
    const { isLive, isEnded } = this.#conversation;
    const left = Date.parse(about?.windowExpiresAt) - Date.now();
    const closed = "The 24-hour window is closed. You can reply once the customer writes again.";
    const offline = about ? "Reconnecting…" : "Connecting…";
    const notice = this.#isRefused ? NOT_A_TOKEN : isEnded ? ENDED : !isLive ? offline : left > 0 ? "" : closed;
    if (this.#notice.textContent !== notice) this.#notice.textContent = notice;
    this.#window.textContent = left > 0 ? `${countdown(left)} to reply` : "";
    this.#send.disabled = !(left > 0) || about?.conversationId !== this.#shown;
    // Disabling it for a fresh token would take the focus from someone who is typing.
    this.#input.disabled = about ? this.#send.disabled : !this.#shown;
  }
}

if (!customElements.get("replyline-chat")) customElements.define("replyline-chat", ReplylineChat);
