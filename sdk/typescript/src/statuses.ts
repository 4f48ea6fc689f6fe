/** Gives statuses to their handler, one at a time. */

import type { Address } from "./address.js";
import { Connection, type FrameData } from "./connection.js";
import type { Status } from "./messages.js";
import type { Logger, Options } from "./options.js";

export type StatusHandler = (status: Status) => unknown;

/**
 * Statuses have a group of their own.
 *
 * A group's events are fixed when it is made, so this lets a bot gain a status handler later. It also keeps
 * statuses from taking the room of messages.
 */
export class StatusWorker {
  readonly connection: Connection;
  isIdle = true;

  readonly #handler: StatusHandler;
  readonly #logger: Logger;
  /** It is keyed by `seq`, since a status that has timed out in the queue is delivered again. */
  readonly #queue = new Map<number, Status>();

  constructor(address: Address, options: Options, handler: StatusHandler) {
    this.#handler = handler;
    this.#logger = options.logger;
    this.connection = new Connection(address, options, {
      group: `${options.group}-statuses`,
      events: "statuses",
      onFrame: (type, data) => this.#takeFrame(type, data),
      onDisconnect: () => this.#queue.clear(),
    });
  }

  /** Works until the signal is aborted or the relay refuses it. */
  run(signal: AbortSignal): Promise<void> {
    return this.connection.run(signal);
  }

  #takeFrame(type: string, data: FrameData): void {
    if (type === "message_status") {
      this.#add(data as Status);
    } else if ("attempt" in data) {
      this.connection.ack(data.seq);
    }
  }

  #add(status: Status): void {
    this.#queue.set(status.seq, status);
    if (this.isIdle) {
      void this.#handleQueue();
    }
  }

  async #handleQueue(): Promise<void> {
    this.isIdle = false;
    // A map's iterator also reaches the entries that are added while it runs.
    for (const [seq, status] of this.#queue) {
      this.#queue.delete(seq);
      try {
        await this.#handler(status);
        this.connection.ack(seq);
      } catch (error) {
        this.#logger.error(`The status handler for ${status.messageId} failed.`, error);
      }
    }
    this.isIdle = true;
  }
}
