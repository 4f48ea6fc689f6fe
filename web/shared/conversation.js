// One conversation through a widget token: its history, then its socket, resumed with `after`.
import { randomKey } from "./dom.js";
import { STATUSES } from "./thread.js";

/** @import { Json } from "./dom.js" */
/** @import { Message } from "./types.js" */

const RELAY = new URL("../../", import.meta.url);
/** A reply's status is awaited for longer than the relay waits for the provider. */
const ANSWER_WITHIN = 30_000;
/** The time that the page has to supply a token. Asking sooner would bring two tokens, and a socket for each. */
const TOKEN_WITHIN = 5000;
const ERASED = 4504;

export class Conversation {
  /** The answer of `/v1/conversations/current`. @type {Json | undefined} */
  about;
  /** @type {string | undefined} */
  cursor;
  isLive = false;
  /** The relay has said that `about` is the present token's conversation. */
  isConfirmed = false;
  /** The person was erased. Only another token opens it again. */
  isEnded = false;
  #needsHistory = true;
  /** @type {Map<number, Json>} */
  #stored = new Map();
  /** @type {Map<string, { text: string, time: number, error?: string }>} */
  #unsent = new Map();
  #seq = 0;
  /** @type {WebSocket | undefined} */
  #socket;
  #token = "";
  #run = 0;
  #timer = 0;
  #delay = 250;
  #hooks;

  /** @param {{ onChange: () => void, needToken: () => void }} hooks */
  constructor(hooks) {
    this.#hooks = hooks;
  }

  /** @param {string} path @param {Json} [query] */
  #url(path, query) {
    return new URL(`${path}?${new URLSearchParams({ token: this.#token, ...query })}`, RELAY).href;
  }

  /** @param {string} id */
  fileUrl = (id) => this.#url(`v1/media/download/${id}`);

  /** @param {string} path @param {Json} [query] @returns {Promise<Json>} */
  async #get(path, query) {
    const run = this.#run;
    const url = this.#url(`v1/conversations/current${path}`, query);
    const response = await fetch(url, { credentials: "omit", signal: AbortSignal.timeout(15_000) });
    const answer = await response.json();
    if (run !== this.#run || !response.ok) throw new Error(answer.error, { cause: response.status });
    return answer;
  }

  close() {
    this.#run++;
    clearTimeout(this.#timer);
    this.#socket?.close();
    this.#socket = undefined;
    this.isLive = false;
  }

  #clear() {
    this.#stored = new Map();
    this.#unsent = new Map();
    this.#seq = 0;
    this.#needsHistory = true;
    this.about = this.cursor = undefined;
  }

  async open(token = this.#token) {
    if (token !== this.#token) this.isConfirmed = this.isEnded = false;
    if (this.isEnded) return;
    this.close();
    this.#token = token;
    const run = this.#run;
    this.#hooks.onChange();
    try {
      if (!token) throw new Error("no token", { cause: 401 });
      const about = await this.#get("");
      if (about.conversationId !== this.about?.conversationId) this.#clear();
      this.about = about;
      this.isConfirmed = true;
      if (this.#needsHistory) {
        const page = await this.#get("/messages");
        // There may be a gap between the stored messages and this page, so they are dropped.
        this.#stored.clear();
        this.#seq = Math.max(this.#seq, page.messages[0]?.seq ?? 0);
        this.#needsHistory = false;
        this.#addPage(page);
      }
      this.#hooks.onChange();
      this.#connect(run);
    } catch (error) {
      if (run !== this.#run) return;
      if (error instanceof Error && error.cause === 401) this.#askForToken();
      else this.#retry();
    }
  }

  async earlier() {
    if (this.cursor) this.#addPage(await this.#get("/messages", { cursor: this.cursor }));
    this.#hooks.onChange();
  }

  /** @param {Json} page */
  #addPage(page) {
    for (const message of page.messages) this.#store(message);
    this.cursor = page.nextCursor;
  }

  #end() {
    this.close();
    this.#clear();
    this.isEnded = true;
    this.#hooks.onChange();
  }

  #askForToken() {
    this.#reopenAfter(TOKEN_WITHIN);
    this.#hooks.needToken();
  }

  #retry() {
    this.#reopenAfter(this.#delay * (1 + Math.random()));
    this.#delay = Math.min(this.#delay * 2, 8000);
  }

  /** @param {number} milliseconds */
  #reopenAfter(milliseconds) {
    this.close();
    this.#timer = setTimeout(() => this.open(), milliseconds);
    this.#hooks.onChange();
  }

  /** @param {number} run */
  #connect(run) {
    const url = this.#url("ws", { after: this.#seq, events: "messages,outgoing,statuses,window" });
    const socket = (this.#socket = new WebSocket(url.replace("http", "ws")));
    socket.onmessage = ({ data }) => run === this.#run && this.#take(JSON.parse(data));
    socket.onclose = ({ code }) => run === this.#run && (code === ERASED ? this.#end() : this.#retry());
  }

  /** @param {Json} message */
  #store(message) {
    this.#stored.set(message.seq, message);
    this.#unsent.delete(message.biz_opaque_callback_data);
  }

  /** @param {Json} frame */
  #take({ type, data = {} }) {
    this.#seq = Math.max(this.#seq, data.seq ?? 0);
    if (this.about && data.windowExpiresAt) this.about.windowExpiresAt = data.windowExpiresAt;
    if (type === "caught_up") {
      this.isLive = true;
      this.#delay = 250;
      for (const [key, { error }] of this.#unsent) if (!error) this.#write(key);
    } else if (type === "gap") {
      // The frame's `seq` is the gap's end, so the next socket starts past the gap.
      this.#needsHistory = true;
      this.open();
    } else if (type === "whatsapp_message" || type === "outgoing_message") {
      this.#store(data);
    } else if (type === "message_status") {
      const sent = [...this.#stored.values()].findLast((message) => data.sendId && message.sendId === data.sendId);
      const order = Object.keys(STATUSES);
      if (sent && order.indexOf(data.status) > order.indexOf(sent.status)) {
        Object.assign(sent, { status: data.status, messageId: data.messageId, errors: data.errors, error: undefined });
      }
    } else if (type === "reply_status") {
      clearTimeout(this.#timer);
      const unsent = this.#unsent.get(data.requestId);
      if (unsent && !data.sendId) unsent.error = data.error;
    }
    this.#hooks.onChange();
  }

  /**
   * Sends a reply. A repeat is harmless, since the idempotency key makes the relay send it once.
   * @param {string} key
   */
  #write(key) {
    if (!this.isLive) return;
    const data = { conversationId: this.about?.conversationId, text: this.#unsent.get(key)?.text };
    const keys = { requestId: key, idempotencyKey: key, biz_opaque_callback_data: key };
    this.#socket?.send(JSON.stringify({ type: "whatsapp_reply", data: { ...data, ...keys } }));
    clearTimeout(this.#timer);
    this.#timer = setTimeout(() => this.open(), ANSWER_WITHIN);
  }

  /** @param {string} text */
  send(text, key = randomKey()) {
    this.#unsent.set(key, { text, time: Date.now() });
    this.#write(key);
    this.#hooks.onChange();
  }

  /** @param {string} key */
  discard(key) {
    this.#unsent.delete(key);
    this.#hooks.onChange();
  }

  /** Returns the messages, oldest first. @returns {Message[]} */
  messages() {
    const stored = [...this.#stored.values()].sort((a, b) => a.seq - b.seq);
    /** @type {Message[]} */
    const all = stored.map((data) => ({
      id: data.messageId ?? data.sendId,
      isOutbound: data.direction === "outbound",
      time: Date.parse(data.timestamp),
      type: data.type,
      text: data.body,
      transcript: data.transcript,
      members: data,
      file: data.media && { ...data.media, url: data.media.mediaId && this.fileUrl(data.media.mediaId) },
      status: data.status,
      error: data.error ?? (data.status === "failed" ? (data.errors?.[0]?.title ?? "Not delivered") : undefined),
    }));
    for (const [id, unsent] of this.#unsent) {
      const status = unsent.error ? "failed" : "queued";
      all.push({ id, isOutbound: true, isLocal: true, type: "text", members: {}, status, ...unsent });
    }
    return all;
  }
}
