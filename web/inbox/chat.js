// One open chat: its heading, thread and composer, kept equal to what the relay has.
import { ApiError, call, get, session } from "../console/api.js";
import { onEvent } from "../console/live.js";
import { loadTemplates, withTemplate } from "../console/template.js";
import { coalesced, every } from "../console/timing.js";
import { attempt, button, copy, menu } from "../console/ui.js";
import { summary } from "../shared/content.js";
import { fill, h } from "../shared/dom.js";
import { Thread } from "../shared/thread.js";
import { Composer } from "./composer.js";
import { Heading } from "./heading.js";
import { History } from "./history.js";
import { fromInbox, isMine, onNumber } from "./model.js";
import { forget, outbox, repliesTo, retry, send } from "./outbox.js";
import { Restrictions } from "./restrictions.js";

/** @import { Json } from "../shared/dom.js" */
/** @import { Message } from "../shared/types.js" */
/** @import { Reply } from "./outbox.js" */
/** @typedef {{ onRead: () => void, onLost: () => void }} Hooks */

const REACTIONS = ["👍", "❤️", "🙏"];
/** The inbox's socket does not report changes to these members of a chat, so an open chat asks for them. */
const POLLED = ["in_charge", "handoff_reason", "bot_capped", "opted_out_at", "is_blocked"];
const CONTROL_POLL = 5000;

/** @param {Reply} reply @returns {Message} */
function unsent({ key, content, file, time, error }) {
  const text = [file?.name ?? (content.media && "File"), content.text].filter(Boolean).join("\n");
  const status = error ? "failed" : "queued";
  return {
    id: key,
    isOutbound: true,
    isLocal: true,
    // After a reload, the page no longer has an uploaded file.
    isEditable: !content.type && Boolean(file || !content.media),
    time,
    type: content.type ?? "text",
    text,
    members: content,
    status,
    error,
  };
}

/** @param {Json} payload @returns {unknown[]} Each `wa_id` or message id that it is about. */
function subjects(payload) {
  const view = (payload.incoming_messages ?? payload.outgoing_messages)?.[0];
  const status = payload.statuses?.[0];
  return [
    view?.customer_wa_id,
    status?.id,
    status?.recipient_id,
    payload.chat_assignment?.wa_id,
    payload.chat_tagging?.chat,
  ];
}

export class Chat {
  #heading = new Heading();
  #restrictions = new Restrictions();
  #thread = new Thread({
    onMenu: (message, anchor) => this.#offerActions(message, anchor),
    onRetry: ({ id }) => retry(id),
    onEdit: ({ id }) => attempt(() => this.#edit(id)),
    onDiscard: ({ id }) => forget([id]),
  });
  #earlier = button("Earlier messages", () => this.#move(this.#history.earlier()), "plain");
  #later = button("Later messages", () => this.#move(this.#history.later(), false), "plain");
  #latest = button("Go to the latest", () => this.#move(this.#history.latest(), true), "plain");
  #late = button("A message came late. Show it", () => this.#showLate(), "plain");
  #wantsTemplates = true;
  #chat;
  #history;
  #composer;
  #hooks;
  #refresh;
  element;

  /** @param {Json} chat @param {Hooks} hooks @param {AbortSignal} signal */
  constructor(chat, hooks, signal) {
    this.#chat = chat;
    this.#hooks = hooks;
    this.#history = new History(chat);
    this.#composer = new Composer(chat, (content, file) => this.#send(content, file), signal);
    this.element = h(
      "div",
      { class: "chat" },
      this.#heading.element,
      this.#restrictions.element,
      this.#thread.element,
      this.#composer.element,
    );
    fill(this.#thread.header, this.#earlier);
    fill(this.#thread.footer, this.#later, this.#latest, this.#late);
    for (const control of [this.#earlier, this.#later, this.#latest, this.#late]) control.hidden = true;

    /** @param {unknown} error Other errors are temporary: the next event, or the timer, reads the chat again. */
    const onFault = (error) =>
      error instanceof ApiError && [403, 404].includes(error.status) && !signal.aborted && hooks.onLost();
    this.#refresh = coalesced(() => this.load().catch(onFault), signal);
    onEvent((payload) => {
      for (const view of payload?.incoming_messages ?? []) this.#history.expect(view);
      const own = [chat.wa_id, ...this.#history.views.map((view) => view.id)];
      if (!payload || subjects(payload).some((subject) => own.includes(subject))) this.#refresh();
    }, signal);
    const onOutbox = () => {
      this.#draw();
      if (repliesTo(chat.conversation_id).some((reply) => reply.isRecorded)) this.#refresh();
    };
    outbox.addEventListener("change", onOutbox, { signal });
    /** @param {Event} event The thread shows it. */
    const onFailure = (event) =>
      event instanceof CustomEvent &&
      event.detail === chat.conversation_id &&
      !this.#history.hasLater &&
      event.preventDefault();
    outbox.addEventListener("failure", onFailure, { signal });
    this.#thread.element.addEventListener("scrollend", () => this.#markRead());
    addEventListener("focus", this.#refresh, { signal });
    every(30_000, this.#refresh, signal);
    const checkControl = coalesced(() => this.#checkControl().catch(onFault), signal);
    every(CONTROL_POLL, checkControl, signal);
    every(1000, () => [this.#heading.tick(this.#chat), this.#composer.show(this.#chat)], signal);
  }

  /** @param {Json} [wanted] A message to show, as `/v1/messages/{id}` gives it. */
  async load(wanted) {
    const { wa_id, conversation_id: id } = this.#chat;
    const recorded = repliesTo(id).filter((reply) => reply.isRecorded);
    const [chat, route] = await Promise.all([
      call("GET", onNumber(this.#chat, `chats/${wa_id}`)),
      get(`api/v1/conversations/${id}/`),
      wanted
        ? this.#history.around(Date.parse(wanted.timestamp))
        : this.#history.refresh(this.#thread.isAtEnd && !this.#history.hasLater),
    ]);
    await this.#history.findLate(chat.new_messages);
    this.#chat = chat;
    this.#heading.show(chat, route);
    this.#restrictions.show(chat);
    this.#composer.show(chat);
    forget(recorded.map((reply) => reply.key));
    this.#draw();
    if (wanted) this.#thread.reveal(wanted.messageId ?? wanted.sendId);
    this.#markRead();
  }

  async #checkControl() {
    const chat = await call("GET", onNumber(this.#chat, `chats/${this.#chat.wa_id}`));
    const hasChanged = POLLED.some((member) => JSON.stringify(chat[member]) !== JSON.stringify(this.#chat[member]));
    if (hasChanged) this.#refresh();
  }

  /** Focuses the composer. Returns false when nothing can be typed. */
  focus() {
    return this.#composer.focus();
  }

  #showLate() {
    this.#late.hidden = true;
    this.#thread.reveal(this.#history.late?.id);
    this.#thread.element.focus({ preventScroll: true });
    this.#history.late = undefined;
    this.#markRead();
  }

  /** @param {string} key A refused reply's. */
  #edit(key) {
    const reply = repliesTo(this.#chat.conversation_id).find((reply) => reply.key === key);
    if (!reply) return;
    const { text = "", replyTo: id } = reply.content;
    const quoted = this.#history.views.find((view) => view.id === id);
    const gist = quoted ? summary(fromInbox(quoted)).slice(0, 120) : "An earlier message";
    this.#composer.restore({ text, quote: id && { id, gist }, file: reply.file });
    forget([key]);
  }

  #draw() {
    const { views, hasEarlier, hasLater } = this.#history;
    const stored = new Set(views.map((view) => view.waba_payload.biz_opaque_callback_data));
    const waiting = repliesTo(this.#chat.conversation_id).filter((reply) => !hasLater && !stored.has(reply.key));
    const messages = [...views.map(fromInbox), ...waiting.map(unsent)];
    this.#earlier.hidden = !hasEarlier;
    this.#later.hidden = !hasLater;
    this.#latest.hidden = !hasLater;
    this.#late.hidden = !this.#history.late;
    this.#thread.show(messages.map((message) => withTemplate(message, this.#chat.number)));
    if (this.#wantsTemplates && messages.some((message) => message.type === "template")) {
      this.#wantsTemplates = false;
      // If the templates cannot be loaded, a sent template is shown by its name and values.
      loadTemplates(this.#chat.number).then(
        () => this.#draw(),
        () => {},
      );
    }
  }

  /** @param {Promise<unknown>} moving */
  async #move(moving, toEnd = false) {
    await moving;
    this.#thread.isAtEnd = toEnd;
    this.#draw();
  }

  async #markRead() {
    const { views, hasLater, late } = this.#history;
    const latest = views.findLast((view) => !view.received);
    const isSeen = this.element.isConnected && document.hasFocus() && this.#thread.isAtEnd && !hasLater;
    if (!latest || !isSeen || late) return;
    const mark = { customer_wa_id: this.#chat.wa_id, timestamp: Number(latest.waba_payload.timestamp) };
    try {
      await call("POST", onNumber(this.#chat, "mark_as_received"), mark);
      views.forEach((view) => (view.received = true));
      this.#hooks.onRead();
      // Only the chat's owner turns the customer's ticks blue.
      if (isMine(this.#chat)) await call("POST", `api/v1/conversations/${this.#chat.conversation_id}/read/`);
    } catch {
      // The chat stays unread, which the list shows.
    }
  }

  /** @param {Json} content @param {File} [file] */
  #send(content, file) {
    send(this.#chat, content, file);
    if (this.#history.hasLater) attempt(() => this.#move(this.#history.latest(), true));
    else this.#thread.toEnd();
  }

  /** @param {Message} message @param {HTMLElement} anchor */
  #offerActions(message, anchor) {
    const id = encodeURIComponent(message.id);
    /** @type {[string, () => unknown][]} */
    const reactions = REACTIONS.map((emoji) => [
      `React with ${emoji}`,
      () => send(this.#chat, { type: "reaction", reaction: { message_id: message.id, emoji } }),
    ]);
    menu(anchor, [
      !message.error && ["Reply to this", () => this.#composer.quote(message)],
      ...(message.isOutbound ? [] : reactions),
      ["Copy a link to this message", () => copy(new URL(`#/message/${id}`, location.href).href)],
      session.isOperator && ["Show its trail", () => (location.hash = `#/operations/trail/${id}`)],
    ]);
  }
}
