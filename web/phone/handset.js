// The customer's phone.
import { call, get } from "../console/api.js";
import { formDialog } from "../console/forms.js";
import { loadTemplates, withTemplate } from "../console/template.js";
import { coalesced, every } from "../console/timing.js";
import { attempt, button, dataUrl, filePicker, iconButton, menu } from "../console/ui.js";
import { summary } from "../shared/content.js";
import { Conversation } from "../shared/conversation.js";
import { fill, h, isSendKey, isolated } from "../shared/dom.js";
import { Thread } from "../shared/thread.js";
import { withEditsApplied } from "./edits.js";
import { Frames } from "./frames.js";
import { askForVoiceNote } from "./voice.js";

/** @import { Json } from "../shared/dom.js" */
/** @import { Message } from "../shared/types.js" */

const REACTIONS = ["👍", "❤️", "😂"];
/** The statuses of messages that have reached the phone. */
const ARRIVED = ["delivered", "read", "played"];
/** A transcript that misses the relay's deadline makes no event, so the phone asks for it during this long. */
const TRANSCRIPT_WITHIN = 180_000;

/** @param {Message} message One that the business sent. */
function hasArrived({ type, status = "", error, members }) {
  // WhatsApp reports no delivery of a reaction, or of a message from the Business app.
  if (type === "reaction" || members.source === "echo") return !error;
  return ARRIVED.includes(status);
}

/** Fires `conversation` when its `conversationId` has changed. */
export class Handset extends EventTarget {
  conversation = new Conversation({ onChange: () => this.#draw(), needToken: () => this.#attach().catch(() => {}) });
  frames = new Frames();
  #thread = new Thread({
    isCustomers: true,
    fileUrl: this.conversation.fileUrl,
    onChoice: (answer, { id }) => attempt(() => this.#say({ ...answer, replyTo: id })),
    onMenu: (message, anchor) => this.#offerActions(message, anchor),
  });
  #input = h("textarea", { rows: 1, dir: "auto", "aria-label": "Message", placeholder: "Message" });
  #quote = h("div", { class: "extras" });
  #earlier = button("Earlier messages", () => this.conversation.earlier(), "plain");
  #hint = h("p", {}, "You are the customer. Write something.");
  #typingStatus = h("span", { class: "typing-status", role: "status" });
  #typingDots = h("div", { class: "typing", hidden: true, "aria-hidden": "true" }, h("i"), h("i"), h("i"));
  /**
   * Stand-ins for messages that the relay has accepted but holds back. It holds a voice note until its transcript is
   * ready, and whatever the customer writes after it.
   * @type {Map<string, Message>}
   */
  #held = new Map();
  /** Transcripts that came after their messages, by message id. @type {Map<string, string>} */
  #lateTranscripts = new Map();
  /** @type {Message | undefined} */
  #quoted;
  /** @type {Json} */
  #state = {};
  /** Sends that have been reported as read, and templates that have been asked for. @type {Set<string>} */
  #handled = new Set();
  /** @type {Promise<unknown>} */
  #turn = Promise.resolve();
  #who;
  #signal;
  poll;
  element;

  /** @param {Json} number @param {{ from: string, name: string }} customer @param {AbortSignal} signal */
  constructor(number, customer, signal) {
    super();
    this.#who = { ...customer, poolNumberId: number.id };
    this.#signal = signal;
    // Errors are ignored here: the console already shows when the relay is away, and the next poll tries again.
    this.poll = coalesced(() => this.#read().catch(() => {}), signal);
    every(1000, this.poll, signal);
    const readTranscripts = coalesced(() => this.#readLateTranscripts().catch(() => {}), signal);
    every(2000, readTranscripts, signal);
    signal.addEventListener("abort", () => this.conversation.close());
    this.#input.addEventListener("keydown", (event) => {
      if (!isSendKey(event)) return;
      event.preventDefault();
      attempt(() => this.#submit());
    });
    const picker = filePicker(async (file) => this.#submit({ media: await dataUrl(file), fileName: file.name }));
    const tools = [
      iconButton("attach", "Send a file", () => picker.click()),
      iconButton("place", "Send a location", () => this.#askPlace()),
      iconButton("microphone", "Send a voice note", () => askForVoiceNote((audio) => this.#sayAloud(audio))),
    ];
    const line = h(
      "div",
      { class: "line" },
      tools,
      picker,
      this.#input,
      iconButton("send", "Send", () => this.#submit(), "primary"),
    );
    fill(this.#thread.header, this.#earlier, this.#hint);
    fill(this.#thread.footer, this.#typingDots);
    this.element = h(
      "section",
      { class: "handset", "aria-label": "The customer's phone" },
      h(
        "div",
        { class: "top" },
        h("img", { src: "web/console/logo.svg", alt: "", width: 32, height: 32 }),
        h("div", {}, h("h2", {}, "Your business"), h("p", { class: "detail" }, number.phoneNumber, this.#typingStatus)),
      ),
      this.#thread.element,
      h("div", { class: "composer" }, this.#quote, line),
    );
    this.#draw();
  }

  /** The phone has no conversation until its first message. @returns {string | undefined} */
  get conversationId() {
    return this.#state.conversationId ?? undefined;
  }

  async #read() {
    const { from, poolNumberId } = this.#who;
    const before = this.#state;
    const state = await get("v1/sandbox/phone", { from, poolNumberId, after: this.frames.after });
    this.#state = state;
    this.frames.add(state.frames);
    if (state.isTyping !== before.isTyping) this.#showTyping(state.isTyping);
    if (state.conversationId !== before.conversationId) this.dispatchEvent(new Event("conversation"));
    if (state.conversationId && state.conversationId !== this.conversation.about?.conversationId) await this.#attach();
    if (state.readThrough !== before.readThrough) this.#draw();
  }

  /** @param {boolean} isTyping */
  #showTyping(isTyping) {
    fill(this.#typingStatus, isTyping && [h("span", { class: "unseen" }, "Your business is "), "typing…"]);
    this.#typingDots.hidden = !isTyping;
    if (this.#thread.isAtEnd) this.#thread.toEnd();
  }

  async #readLateTranscripts() {
    for (const { id, time, transcript, members } of this.conversation.messages()) {
      const isAwaited = members.audio?.voice && !transcript && !this.#lateTranscripts.has(id);
      if (!isAwaited || Date.now() - time > TRANSCRIPT_WITHIN) continue;
      const stored = await get(`v1/messages/${encodeURIComponent(id)}`);
      if (!stored.transcript) continue;
      this.#lateTranscripts.set(id, stored.transcript);
      this.#draw();
    }
  }

  async #attach() {
    const { token } = await call("POST", `v1/conversations/${this.#state.conversationId}/token`);
    if (!this.#signal.aborted) await this.conversation.open(token);
  }

  #draw() {
    const { poolNumberId } = this.#who;
    const all = this.conversation.messages();
    const lastRead = all.findIndex((message) => message.id === this.#state.readThrough);
    const shown = all.flatMap((message, index) => {
      if (message.isOutbound) {
        return hasArrived(message) ? withTemplate({ ...message, status: undefined }, poolNumberId) : [];
      }
      const transcript = message.transcript ?? this.#lateTranscripts.get(message.id);
      return { ...message, transcript, status: index <= lastRead ? "read" : "delivered" };
    });
    for (const { id } of all) this.#held.delete(id);
    if (this.conversation.isEnded) this.#held.clear();
    shown.push(...this.#held.values());
    this.#earlier.hidden = !this.conversation.cursor;
    this.#hint.hidden = shown.length > 0;
    this.#thread.show(withEditsApplied(shown));
    /** @param {string} id @param {() => Promise<unknown>} work */
    const once = (id, work) =>
      this.#handled.has(id) || (this.#handled.add(id) && work().catch(() => this.#handled.delete(id)));
    for (const { id, status, members } of all.filter((message) => message.isOutbound)) {
      if (status === "delivered")
        once(id, () => call("POST", "v1/sandbox/statuses", { messageId: id, status: "read", poolNumberId }));
      if (members.template) once(members.template.name, () => loadTemplates(poolNumberId).then(() => this.#draw()));
    }
    this.poll();
  }

  /** Sends a message as the customer. Messages are sent in the order of the calls. @param {Json} content */
  async #say(content) {
    const post = () => call("POST", "v1/sandbox/messages", { ...this.#who, ...content });
    const posting = this.#turn.then(post, post);
    this.#turn = posting;
    const { messageId: id } = await posting;
    if (content.voice || (this.#held.size && content.text)) {
      const text = content.voice ? "_Voice note on its way…_" : content.text;
      const time = Date.now();
      this.#held.set(id, {
        id,
        isOutbound: false,
        isLocal: true,
        time,
        type: "text",
        text,
        members: {},
        status: "sent",
      });
      this.#draw();
    }
    this.#thread.toEnd();
    this.poll();
  }

  /** @param {Blob} audio */
  async #sayAloud(audio) {
    await this.#say({ type: "audio", voice: true, media: await dataUrl(audio), replyTo: this.#quoted?.id });
    this.#setQuote(undefined);
  }

  /** @param {Json} [file] */
  async #submit(file) {
    const text = this.#input.value.trim();
    const replyTo = this.#quoted?.id;
    if (!text && !file) return;
    this.#input.value = "";
    this.#setQuote(undefined);
    await this.#say({ ...file, text: text || undefined, replyTo }).catch((error) => {
      this.#input.value ||= text;
      throw error;
    });
  }

  /** @param {Message | undefined} message */
  #setQuote(message) {
    this.#quoted = message;
    const remove = iconButton("close", "Remove the quote", () => this.#setQuote(undefined));
    fill(this.#quote, message && h("div", {}, h("p", {}, isolated(summary(message))), remove));
    this.#input.focus();
  }

  #askPlace() {
    /** @param {string} name @param {string} label @param {number} value @param {number} max */
    const degrees = (name, label, value, max) => ({
      name,
      label,
      value,
      type: "number",
      attributes: { step: "any", min: -max, max },
    });
    const fields = [
      { name: "name", label: "Place", value: "Lisbon", isOptional: true },
      degrees("latitude", "Latitude", 38.7223, 90),
      degrees("longitude", "Longitude", -9.1393, 180),
    ];
    formDialog("Send a location", fields, "Send", ({ name, latitude, longitude }) =>
      this.#say({
        type: "location",
        location: { name: name || undefined, latitude: Number(latitude), longitude: Number(longitude) },
      }),
    );
  }

  /** @param {Message} message */
  #askForEdit({ id, text }) {
    const field = { name: "body", label: "New text", type: "textarea", value: text, attributes: { maxlength: 4096 } };
    formDialog("Edit your message", [field], "Save", ({ body }) =>
      this.#say({ type: "edit", edit: { original_message_id: id, message: { type: "text", text: { body } } } }),
    );
  }

  /** @param {Message} message @param {HTMLElement} anchor */
  #offerActions(message, anchor) {
    /** @param {string} [emoji] */
    const react = (emoji) => this.#say({ type: "reaction", reaction: { message_id: message.id, emoji } });
    /** @type {[string, () => unknown][]} */
    const reactions = REACTIONS.map((emoji) => [`React with ${emoji}`, () => react(emoji)]);
    const revoke = () => this.#say({ type: "revoke", revoke: { original_message_id: message.id } });
    const isOwn = !message.isOutbound;
    menu(anchor, [
      ["Reply to this", () => this.#setQuote(message)],
      isOwn && message.type === "text" && ["Edit…", () => this.#askForEdit(message)],
      isOwn && message.type !== "revoke" && ["Delete for everyone", revoke],
      ...reactions,
      ["Remove my reaction", () => react()],
    ]);
  }
}
