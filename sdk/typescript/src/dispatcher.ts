/** Takes a group's messages, and gives each to its conversation. */

import { setMaxListeners } from "node:events";

import type { Address } from "./address.js";
import type { Client } from "./client.js";
import { Connection, type FrameData } from "./connection.js";
import { type Context, Conversation } from "./conversation.js";
import { Identity } from "./identity.js";
import { type Message, readMessage } from "./messages.js";
import type { Options } from "./options.js";
import { supersedes } from "./progress.js";
import { Semaphore } from "./semaphore.js";
import { now, sleep } from "./timing.js";
import type { Handler } from "./turn.js";

/** Past this many, the oldest is forgotten. Its turn then runs again, unless the history shows its answer. */
const MAX_HANDLED_EARLY = 10_000;
/** The event loop is reported as blocked when it wakes this many seconds late. */
const BLOCKED_AFTER = 2;
const MAX_LOST_LINKS = 2;

export class Dispatcher {
  readonly connection: Connection;

  readonly #context: Context;
  readonly #shutdown = new AbortController();
  readonly #conversations = new Map<string, Conversation>();
  readonly #handledEarly = new Set<number>();

  constructor(address: Address, options: Options, client: Client, handler: Handler, isPerMessage: boolean) {
    this.connection = new Connection(address, options, {
      group: options.group,
      events: "messages,control",
      onFrame: (type, data) => this.#takeFrame(type, data),
      onDisconnect: () => this.#releaseAll(),
      mayReconnect: () => this.#mayReconnect(),
    });
    // Every running turn listens to this signal, which Node.js would take for a leak.
    setMaxListeners(Infinity, this.#shutdown.signal);
    this.#context = {
      options,
      client,
      identity: new Identity(client),
      connection: this.connection,
      handler,
      isPerMessage,
      slots: new Semaphore(options.concurrency),
      shutdown: this.#shutdown.signal,
      onHandledEarly: (seq) => this.#noteHandledEarly(seq),
    };
  }

  get isIdle(): boolean {
    return [...this.#conversations.values()].every((conversation) => conversation.hasFailed);
  }

  hurry(): void {
    for (const conversation of this.#conversations.values()) {
      conversation.hurry();
    }
  }

  /** Works until the signal is aborted or the relay refuses it, and then aborts the turns that still run. */
  async run(signal: AbortSignal): Promise<void> {
    void this.#keepAlive();
    try {
      await this.connection.run(signal);
    } finally {
      this.#shutdown.abort();
    }
  }

  async #keepAlive(): Promise<void> {
    const { shutdown, options } = this.#context;
    await this.connection.joined.wait();
    while (!shutdown.aborted) {
      const due = now() + this.connection.keepAliveInterval;
      await sleep(this.connection.keepAliveInterval, shutdown);
      const delay = now() - due;
      if (delay > BLOCKED_AFTER) {
        const seconds = Math.round(delay);
        options.logger.warn(`The event loop was blocked for ${seconds} seconds or more, so no turn was kept alive.`);
      }
      for (const conversation of this.#conversations.values()) {
        conversation.keepAlive();
      }
    }
  }

  #takeFrame(type: string, data: FrameData): void {
    if (type === "whatsapp_message") {
      this.#takeMessage(readMessage(data));
    } else if (type === "control_changed") {
      this.#takeControlChange(data);
    } else if (type === "error") {
      for (const conversation of this.#conversations.values()) {
        conversation.release(data.seq);
      }
    } else if ("attempt" in data) {
      // Every event in a group needs an `ack`, also one of a type that is newer than this SDK.
      this.connection.ack(data.seq);
    }
  }

  #takeMessage(message: Message): void {
    if (this.#handledEarly.has(message.seq) || this.#needsOnlyAck(message)) {
      this.connection.ack(message.seq);
      return;
    }

    const running = this.#conversations.get(message.conversationId);
    if (running) {
      running.add(message);
      return;
    }
    const conversation = new Conversation(message.conversationId, this.#context);
    conversation.add(message);
    void this.#runConversation(message.conversationId, conversation);
  }

  #needsOnlyAck(message: Message): boolean {
    if (!this.#context.options.ignore.includes(message.type)) {
      return false;
    }
    // An ignored message can still make the relay drop a waiting reply, whose turn must then run again.
    return this.#context.isPerMessage || !supersedes(message);
  }

  #takeControlChange(data: FrameData): void {
    const conversation = this.#conversations.get(data.conversationId as string);
    // A per-message handler sees every message that it was given. The relay refuses its replies if need be.
    if (conversation && !this.#context.isPerMessage) {
      if (data.inCharge === "bot") {
        void this.#yieldToOtherBot(conversation, data);
      } else {
        conversation.loseControl(data.seq);
      }
    }
    this.connection.ack(data.seq);
  }

  /** Drops the conversation's messages, unless the bot that the event names is this one. */
  async #yieldToOtherBot(conversation: Conversation, data: FrameData): Promise<void> {
    const { identity, options, shutdown } = this.#context;
    try {
      if (!(await identity.isInCharge(data, shutdown))) {
        conversation.loseControl(data.seq);
      }
    } catch (error) {
      if (!shutdown.aborted) {
        const reason = (error as Error).message;
        options.logger.warn(`The turn in ${data.conversationId} goes on, though another bot may have it. ${reason}`);
      }
    }
  }

  async #runConversation(conversationId: string, conversation: Conversation): Promise<void> {
    this.#conversations.set(conversationId, conversation);
    while (conversation.holdsMessages) {
      await conversation.step();
    }
    this.#conversations.delete(conversationId);
  }

  #releaseAll(): void {
    for (const conversation of this.#conversations.values()) {
      conversation.releaseAll();
    }
  }

  /** A turn that has lost two links is finished offline, since further losses would get its message parked. */
  #mayReconnect(): boolean {
    return [...this.#conversations.values()].every((conversation) => conversation.lostLinks < MAX_LOST_LINKS);
  }

  #noteHandledEarly(seq: number): void {
    this.#handledEarly.add(seq);
    if (this.#handledEarly.size > MAX_HANDLED_EARLY) {
      const [oldest] = this.#handledEarly;
      this.#handledEarly.delete(oldest as number);
    }
  }
}
