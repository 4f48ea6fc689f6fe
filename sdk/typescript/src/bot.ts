/** A bot: its handlers, its start and its stop. */

import { Address } from "./address.js";
import { Client } from "./client.js";
import { Dispatcher } from "./dispatcher.js";
import { RelayError } from "./errors.js";
import { type BotOptions, type Options, readOptions } from "./options.js";
import { type StatusHandler, StatusWorker } from "./statuses.js";
import { Flag, now, sleep } from "./timing.js";
import type { Handler } from "./turn.js";

const IDLE_CHECK_INTERVAL = 0.05;
const STOP_SIGNALS = ["SIGTERM", "SIGINT"];

type Worker = Dispatcher | StatusWorker;

/** Answers customers through a relay. */
export class Bot {
  /** This sends and reads outside a turn, with the bot's key. */
  readonly client: Client;

  readonly #address: Address;
  readonly #options: Options;
  #handler?: Handler;
  #isPerMessage = false;
  #statusHandler?: StatusHandler;
  #serving?: Promise<void>;
  #isRunning = false;
  #stopping = new Flag();

  constructor(options: BotOptions = {}) {
    this.#address = new Address(options.url, options.key);
    if (this.#address.key.startsWith("ak_")) {
      throw new TypeError("A key that begins `ak_` gets frames in another shape. Give the bot a `pk_` key.");
    }
    this.#options = readOptions(options);
    const { turnTimeout, logger } = this.#options;
    this.client = new Client({ url: options.url, key: options.key, retryFor: turnTimeout, logger });
  }

  /** Sets the handler that answers all that a customer has written since the last answer. */
  onTurn(handler: Handler): void {
    this.#setHandler(handler, false);
  }

  /** Sets a handler that gets each message at once, as a turn of its own that never goes stale. */
  onMessage(handler: Handler): void {
    this.#setHandler(handler, true);
  }

  /** Sets the handler for the statuses of sent messages. */
  onStatus(handler: StatusHandler): void {
    this.#checkNewHandler(handler);
    if (this.#statusHandler) {
      throw new Error("A bot has one `onStatus` handler.");
    }
    this.#statusHandler = handler;
  }

  /** Runs until SIGTERM or SIGINT. If the relay refuses the bot, the program exits with the relay's reason. */
  async run(): Promise<void> {
    const stopListening = () => {
      for (const signal of STOP_SIGNALS) {
        process.off(signal, stopOnSignal);
      }
    };
    const stopOnSignal = () => {
      // A second signal ends the program at once.
      stopListening();
      this.#stopping.set();
    };
    for (const signal of STOP_SIGNALS) {
      process.on(signal, stopOnSignal);
    }

    try {
      await this.start();
      await this.wait();
    } catch (error) {
      if (!(error instanceof RelayError)) {
        throw error;
      }
      process.exit(1);
    } finally {
      stopListening();
    }
  }

  /** Starts the bot, and returns once it is connected. It leaves signals alone. */
  async start(): Promise<void> {
    if (this.#isRunning) {
      throw new Error("The bot is already running.");
    }
    const workers = this.#makeWorkers();
    this.#isRunning = true;
    this.#stopping = new Flag();
    this.#serving = this.#serve(workers);

    const joined = Promise.all(workers.map((worker) => worker.connection.joined.wait()));
    await Promise.race([joined, this.#serving]);
  }

  /** Returns when the bot has stopped. It throws `RelayError` if the relay has refused the bot. */
  async wait(): Promise<void> {
    await this.#serving;
  }

  /** Finishes the work in hand, for at most `stopTimeout`, and disconnects. */
  async stop(): Promise<void> {
    this.#stopping.set();
    await this.wait();
  }

  #setHandler(handler: Handler, isPerMessage: boolean): void {
    this.#checkNewHandler(handler);
    if (this.#handler) {
      throw new Error("A bot has one `onTurn` or `onMessage` handler.");
    }
    this.#handler = handler;
    this.#isPerMessage = isPerMessage;
  }

  #checkNewHandler(handler: unknown): void {
    if (this.#serving) {
      throw new Error("Set the handlers before the bot starts.");
    }
    if (typeof handler !== "function") {
      throw new TypeError("A handler must be a function.");
    }
  }

  #makeWorkers(): Worker[] {
    const workers: Worker[] = [];
    if (this.#handler) {
      workers.push(new Dispatcher(this.#address, this.#options, this.client, this.#handler, this.#isPerMessage));
    }
    if (this.#statusHandler) {
      workers.push(new StatusWorker(this.#address, this.#options, this.#statusHandler));
    }
    if (workers.length === 0) {
      throw new Error("The bot has no handler. Set one with `onTurn`, `onMessage` or `onStatus`.");
    }
    return workers;
  }

  async #serve(workers: Worker[]): Promise<void> {
    const disconnect = new AbortController();
    const runs = workers.map((worker) => worker.run(disconnect.signal));
    try {
      await Promise.race([...runs, this.#stopping.wait()]);
      await Promise.race([...runs, this.#drain(workers, disconnect.signal)]);
    } catch (error) {
      // It is logged here, since a program that has called `start` may not be waiting for the bot.
      this.#options.logger.error((error as Error).message);
      throw error;
    } finally {
      disconnect.abort();
      await Promise.allSettled(runs);
      this.#isRunning = false;
    }
  }

  /**
   * Returns once nothing is in hand, or the stop's time is up.
   *
   * Messages that arrive during the stop are answered too, so that the bot leaves at a moment when it holds none
   * and no handler's work is thrown away.
   */
  async #drain(workers: Worker[], disconnected: AbortSignal): Promise<void> {
    const { logger, stopTimeout } = this.#options;
    logger.info("Stopping.");
    const deadline = now() + stopTimeout;
    while (!disconnected.aborted && !workers.every((worker) => worker.isIdle)) {
      if (now() >= deadline) {
        logger.warn("The stop's time is up. The relay will deliver the unfinished work again.");
        return;
      }
      for (const worker of workers) {
        if (worker instanceof Dispatcher) {
          worker.hurry();
        }
      }
      await sleep(IDLE_CHECK_INTERVAL);
    }
  }
}
