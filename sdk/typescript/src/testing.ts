/** Plays a customer on a sandbox number, so that a bot can be tested with no WhatsApp account. */

import { randomInt } from "node:crypto";

import { Client } from "./client.js";
import type { Members } from "./content.js";
import { type InCharge, type Message, readMessage } from "./messages.js";
import { now, sleep } from "./timing.js";

const POLL_INTERVAL = 0.05;

export interface CustomerOptions {
  /** By default the customer has a new phone number. */
  phone?: string;
  name?: string;
  /** The sandbox's `poolNumberId`, if the account has several. */
  number?: string;
  url?: string;
  key?: string;
}

/** One customer's phone. It needs an account's key. Each way to write returns the message's id. */
export class Customer {
  readonly phone: string;
  /** This is known once the customer has written. */
  conversationId?: string;

  readonly #name?: string;
  readonly #identity: { from: string; poolNumberId?: string };
  readonly #client: Client;
  /** Replies up to this `seq` have been returned, or are from before the customer first wrote. */
  #readThrough?: number;

  constructor({ phone, name, number, url, key }: CustomerOptions = {}) {
    // The sandbox fails deliveries to some endings, none of which is a zero.
    this.phone = phone ?? `+1555${String(randomInt(10 ** 8)).padStart(8, "0")}0`;
    this.#name = name;
    this.#identity = { from: this.phone, poolNumberId: number };
    this.#client = new Client({ url, key, retryFor: 5 });
  }

  say(text: string): Promise<string> {
    return this.send({ text });
  }

  /** Taps a reply button. */
  tap(id: string, title: string): Promise<string> {
    return this.send({ type: "interactive", interactive: { type: "button_reply", button_reply: { id, title } } });
  }

  /** Writes anything that the sandbox takes, such as a location or the result of `file`. */
  async send(content: Members): Promise<string> {
    if (this.#readThrough === undefined) {
      const earlier = await this.replies();
      this.#readThrough = earlier.at(-1)?.seq ?? 0;
    }
    const body = { ...content, ...this.#identity, name: this.#name };
    type Answer = { conversationId: string; messageId: string };
    const answer = await this.#client.request<Answer>("POST", "/v1/sandbox/messages", { body, retry: false });
    this.conversationId = answer.conversationId;
    return answer.messageId;
  }

  /** Says something, and returns the next reply. */
  async ask(text: string, options: { timeout?: number } = {}): Promise<Message> {
    await this.say(text);
    return this.nextReply(options);
  }

  /** Returns each reply once, in order. It throws if none comes within `timeout` seconds. */
  async nextReply({ timeout = 10 }: { timeout?: number } = {}): Promise<Message> {
    const deadline = now() + timeout;
    while (true) {
      for (const reply of await this.replies()) {
        if (reply.seq > (this.#readThrough ?? 0)) {
          this.#readThrough = reply.seq;
          return reply;
        }
      }
      if (now() >= deadline) {
        throw new Error(`${this.phone} got no reply in ${timeout} seconds.`);
      }
      await sleep(POLL_INTERVAL);
    }
  }

  /** Returns the latest 1,000 messages that the phone has received, oldest first. */
  async replies(): Promise<Message[]> {
    const query = { ...this.#identity, limit: 1000 };
    const page = await this.#client.request<{ messages: Members[] }>("GET", "/v1/sandbox/messages", { query });
    return page.messages.map(readMessage);
  }

  async seesTyping(): Promise<boolean> {
    const phone = await this.#client.request("GET", "/v1/sandbox/phone", { query: this.#identity });
    return phone.isTyping === true;
  }

  /** Returns who answers this customer now. */
  async inCharge(): Promise<InCharge> {
    if (this.conversationId === undefined) {
      throw new Error("The customer has not written yet.");
    }
    const conversation = await this.#client.conversation(this.conversationId);
    return conversation.inCharge;
  }
}
