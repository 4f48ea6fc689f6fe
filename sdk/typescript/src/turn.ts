/** What a handler is given. */

import type { Client, HandOffOptions, SendResult } from "./client.js";
import type { Content } from "./content.js";
import { type ChatMessage, toChat } from "./history.js";
import { describe, type Message } from "./messages.js";
import type { Sender } from "./sender.js";

/** A handler returns Markdown, or nothing to say no more. Returning what `Turn.send` gave says no more either. */
export type Handler = (turn: Turn) => Answer | Promise<Answer>;

type Answer = string | SendResult | null | undefined | void;

/** What a customer has written since the last answer, and the ways to answer it. */
export class Turn {
  /** There is always at least one message. The oldest comes first. */
  readonly messages: Message[];
  /** The latest of them. */
  readonly message: Message;
  readonly conversationId: string;
  /** This has each message on a line of its own. A voice note is its transcript, and a picture is `[image]`. */
  readonly text: string;
  /** This is aborted when the turn goes stale or is over. Pass it to whatever takes time. */
  readonly signal: AbortSignal;

  readonly #client: Client;
  readonly #sender: Sender;
  readonly #readHistory: () => Promise<Message[]>;

  constructor(client: Client, sender: Sender, readHistory: () => Promise<Message[]>) {
    this.#client = client;
    this.#sender = sender;
    this.#readHistory = readHistory;
    this.messages = [...sender.plan.messages];
    this.message = this.messages.at(-1) as Message;
    this.conversationId = sender.conversationId;
    this.text = this.messages.map(describe).join("\n");
    this.signal = sender.signal;
  }

  /** Returns the conversation as roles and content for a model. It ends with this turn's messages. */
  async history(): Promise<ChatMessage[]> {
    return toChat(await this.#readHistory(), this.#sender.plan.messages);
  }

  /** Returns a message's file, or by default the latest message's. */
  download(message: Message = this.message): Promise<Uint8Array> {
    return this.#client.download(message, { signal: this.signal });
  }

  /** Sends a part of the answer now. From then on, a new message waits for the next turn. */
  send(content: Content): Promise<SendResult> {
    return this.#sender.send(content);
  }

  /** Sends something like "One moment". It is no answer, so a new message still restarts the turn. */
  sendInterim(content: Content): Promise<SendResult> {
    return this.#sender.sendInterim(content);
  }

  /** Reacts to a message, or by default to the latest. A reaction is no answer either. */
  react(emoji: string, message: Message = this.message): Promise<SendResult> {
    return this.#sender.sendInterim({ type: "reaction", reaction: { message_id: message.messageId, emoji } });
  }

  /** Sends the goodbye, and gives the conversation to the people in the inbox. */
  handOff({ goodbye, reason, team }: HandOffOptions & { goodbye?: Content } = {}): Promise<void> {
    return this.#sender.handOff(goodbye, { reason, team });
  }
}
