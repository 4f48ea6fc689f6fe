/** The relay's HTTP API. */

import { randomUUID } from "node:crypto";

import { Address, withQuery } from "./address.js";
import { type Content, type Members, membersOf } from "./content.js";
import { errorFromResponse, RelayError, UNREACHABLE } from "./errors.js";
import { type InCharge, type Message, readMessage } from "./messages.js";
import { DEFAULT_LOGGER, type Logger } from "./options.js";
import { backoff, now, sleep, toMilliseconds } from "./timing.js";

/** A download may wait a minute for a file that is still on its way to the relay. */
const TIMEOUT = 70;

export interface ClientOptions {
  /** The default is `REPLYLINE_URL`, or else `ws://127.0.0.1:8080/ws`. */
  url?: string;
  /** The default is `REPLYLINE_KEY`. */
  key?: string;
  /** For how many seconds a request that meets a temporary fault is repeated. The default is 60. */
  retryFor?: number;
  logger?: Logger;
}

/** A send that the relay has recorded. */
export interface SendResult {
  sendId: string;
  conversationId: string;
  /** The provider's ids, one for each part. There are none while the send is pending. */
  messageIds: string[];
  /** A pending send is on the relay's disk, and goes out when the provider takes messages again. */
  isPending: boolean;
  raw: Record<string, unknown>;
}

/** Part of a conversation's history. */
export interface Page {
  /** The newest message comes first. */
  messages: Message[];
  /** These sends have no outcome yet. The oldest comes first. */
  pending: Message[];
  nextCursor?: string;
}

export interface ConversationInfo {
  conversationId: string;
  inCharge: InCharge;
  windowOpen: boolean;
  [member: string]: unknown;
}

export interface Abortable {
  signal?: AbortSignal;
}

export interface SendOptions extends Abortable {
  idempotencyKey?: string;
  waitSeconds?: number;
}

export interface HandOffOptions {
  reason?: string;
  /** A team's name or id. */
  team?: string | number;
}

export interface RequestOptions extends Abortable {
  body?: Members;
  query?: Record<string, string | number | undefined>;
  /** Pass `false` if a repeat could do harm. */
  retry?: boolean;
}

/** Sends and reads outside a turn. A refusal that is not temporary throws `RelayError` at once. */
export class Client {
  readonly #address: Address;
  readonly #retryFor: number;
  readonly #logger: Logger;

  constructor(options: ClientOptions = {}) {
    this.#address = new Address(options.url, options.key);
    this.#retryFor = options.retryFor ?? 60;
    this.#logger = options.logger ?? DEFAULT_LOGGER;
  }

  /** Sends to a conversation. However often a key is used there, one message goes out. */
  send(conversationId: string, content: Content, options: SendOptions = {}): Promise<SendResult> {
    return this.#send({ conversationId }, content, options);
  }

  /** Sends to a phone number or a BSUID. `number` is the `poolNumberId`, if the account has several. */
  sendTo(phone: string, content: Content, options: SendOptions & { number?: string } = {}): Promise<SendResult> {
    return this.#send({ to: phone, poolNumberId: options.number }, content, options);
  }

  conversation(conversationId: string, { signal }: Abortable = {}): Promise<ConversationInfo> {
    return this.request("GET", conversationPath(conversationId), { signal });
  }

  /** Returns the latest messages, or with a page's `nextCursor`, those before that page. */
  async messages(conversationId: string, options: Abortable & { limit?: number; cursor?: string } = {}): Promise<Page> {
    const { limit = 50, cursor, signal } = options;
    const path = `${conversationPath(conversationId)}/messages`;
    type Answer = { messages: Members[]; pending: Members[]; nextCursor: string | null };
    const page = await this.request<Answer>("GET", path, { query: { limit, cursor }, signal });
    return {
      messages: page.messages.map(readMessage),
      pending: page.pending.map(readMessage),
      nextCursor: page.nextCursor ?? undefined,
    };
  }

  /** Returns a message's file. */
  async download(message: Message, { signal }: Abortable = {}): Promise<Uint8Array> {
    if (!message.media?.downloadUrl) {
      throw new RelayError("NOT_FOUND", "This message has no file, or the provider has refused it.");
    }
    return this.#fetchWithRetries("GET", message.media.downloadUrl, { signal });
  }

  /** Gives a conversation to the people in the inbox. */
  async handOff(conversationId: string, { reason, team, signal }: HandOffOptions & Abortable = {}): Promise<void> {
    await this.request("POST", `${conversationPath(conversationId)}/handoff`, { body: { reason, team }, signal });
  }

  /** Gives a conversation back to the bot. An agent's key may not do this. */
  async handBack(conversationId: string, { signal }: Abortable = {}): Promise<void> {
    await this.request("POST", `${conversationPath(conversationId)}/handback`, { body: {}, signal });
  }

  /** Calls any route that answers with a JSON object. */
  async request<T = Record<string, unknown>>(method: string, path: string, options: RequestOptions = {}): Promise<T> {
    const body = await this.#fetchWithRetries(method, path, options);
    return JSON.parse(body.toString() || "{}");
  }

  async #send(recipient: Members, content: Content, options: SendOptions): Promise<SendResult> {
    const body = { ...membersOf(content), ...recipient };
    body.waitSeconds = options.waitSeconds ?? body.waitSeconds;
    // Every send has a key, so that a repeat after a lost answer sends nothing twice.
    body.idempotencyKey = options.idempotencyKey ?? body.idempotencyKey ?? randomUUID();
    return readSendResult(await this.request("POST", "/v1/messages/send", { body, signal: options.signal }));
  }

  async #fetchWithRetries(method: string, path: string, options: RequestOptions): Promise<Buffer> {
    const deadline = now() + this.#retryFor;
    for (let failures = 0; ; failures += 1) {
      const delay = backoff(failures);
      try {
        return await this.#fetch(method, path, options);
      } catch (error) {
        const mayPass = error instanceof RelayError && error.isTemporary;
        if (!mayPass || options.retry === false || now() + delay > deadline) {
          throw error;
        }
        this.#logger.warn(`${method} ${path} will be tried again. ${error.message}`);
      }
      await sleep(delay, options.signal);
    }
  }

  async #fetch(method: string, path: string, { body, query = {}, signal }: RequestOptions): Promise<Buffer> {
    if (!path.startsWith("/")) {
      throw new TypeError("A path must begin with a slash.");
    }
    signal?.throwIfAborted();
    const url = withQuery(this.#address.httpUrl + path, query);
    const headers = { ...this.#address.headers, "Content-Type": "application/json" };
    const json = JSON.stringify(body);

    // The request ends when its time is up, or when the caller aborts it.
    const request = new AbortController();
    const abort = () => request.abort();
    const timer = setTimeout(abort, toMilliseconds(TIMEOUT));
    signal?.addEventListener("abort", abort);
    let response: Response;
    let answer: Buffer;
    try {
      response = await fetch(url, { method, headers, body: json, redirect: "manual", signal: request.signal });
      answer = Buffer.from(await response.arrayBuffer());
    } catch (error) {
      signal?.throwIfAborted();
      const cause = (error as Error).cause ?? error;
      throw new RelayError(UNREACHABLE, `No answer from ${this.#address.httpUrl}: ${cause}`);
    } finally {
      clearTimeout(timer);
      signal?.removeEventListener("abort", abort);
    }

    if (!response.ok) {
      throw errorFromResponse(response.status, answer.toString());
    }
    return answer;
  }
}

/** Reads the answer to a send, or a sent message in the history. */
export function readSendResult(data: Record<string, unknown>): SendResult {
  let messageIds = (data.messageIds ?? []) as string[];
  if (messageIds.length === 0 && data.messageId) {
    messageIds = [data.messageId as string];
  }
  return {
    sendId: (data.sendId ?? "") as string,
    conversationId: data.conversationId as string,
    messageIds,
    isPending: data.code === "SEND_PENDING" || data.status === "queued",
    raw: data,
  };
}

function conversationPath(conversationId: string): string {
  return `/v1/conversations/${encodeURIComponent(conversationId)}`;
}
