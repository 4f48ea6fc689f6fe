/** One conversation's unacknowledged messages, and the turns that answer them. */

import type { Client } from "./client.js";
import type { Connection } from "./connection.js";
import { RelayError } from "./errors.js";
import { readHistory } from "./history.js";
import type { Identity } from "./identity.js";
import type { Message } from "./messages.js";
import type { Options } from "./options.js";
import { type Plan, planTurn } from "./planning.js";
import { findLeftover, latestWritten, repliesCovering } from "./progress.js";
import { runHandler } from "./runner.js";
import type { Semaphore } from "./semaphore.js";
import { type Ending, Sender } from "./sender.js";
import { Flag, now, sleep, toMilliseconds } from "./timing.js";
import { type Handler, Turn } from "./turn.js";

/** A quick answer shows no typing, since the indicator could reach the phone after it. All times are in seconds. */
const TYPING_DELAY = 0.5;
/** A turn waits this long for a held message or a send in flight to show in the history. */
const SETTLE_TIMEOUT = 30;
const SETTLE_INTERVAL = 0.5;
/** The relay says nothing when it parks a failed message or gives it to another worker, so it is forgotten in time. */
const FORGET_FAILED_AFTER = 3600;

/** What a bot's conversations share. */
export interface Context {
  options: Options;
  client: Client;
  identity: Identity;
  connection: Connection;
  handler: Handler;
  isPerMessage: boolean;
  slots: Semaphore;
  /** This is aborted when the bot gives up the work in hand. */
  shutdown: AbortSignal;
  /** This is told of each message that a turn has dealt with, but whose frame has not come. */
  onHandledEarly(seq: number): void;
}

/** Runs one turn at a time, for as long as it holds messages. */
export class Conversation {
  /** After a failure the messages are not kept alive, so that the relay delivers them again or parks them. */
  hasFailed = false;
  /** The connections that were lost with the present turn's messages in hand. */
  lostLinks = 0;

  readonly #id: string;
  readonly #context: Context;
  readonly #options: Options;
  /** The messages that the relay has delivered on this connection, and that have had no `ack`. */
  readonly #held = new Map<number, Message>();
  readonly #changed = new Flag();
  #quietAt = 0;
  #isHurrying = false;
  #sender?: Sender;
  /** This leaves out the restarts that the turn inherits from a dropped reply. */
  #restarts = 0;
  #supersededAfter?: number;

  constructor(conversationId: string, context: Context) {
    this.#id = conversationId;
    this.#context = context;
    this.#options = context.options;
  }

  get holdsMessages(): boolean {
    return this.#held.size > 0;
  }

  add(message: Message): void {
    // When a message comes again, those that were held with it either follow it or have been parked.
    if (this.#held.has(message.seq)) {
      this.#held.clear();
    }
    this.#held.set(message.seq, message);
    this.#changed.set();
    if (this.#options.ignore.includes(message.type)) {
      return;
    }
    const isRedelivery = (message.attempt ?? 1) > 1;
    if (!isRedelivery) {
      this.#quietAt = now() + this.#options.quiet;
    }

    const sender = this.#sender;
    if (!sender || sender.hasBegun || sender.plan.ifLatest === undefined) {
      return;
    }
    if (message.seq > sender.plan.lastSeq) {
      sender.end("stale");
    }
  }

  /** Drops what was written before the event `seq`, which says that someone else is in charge. */
  loseControl(seq: number): void {
    this.#acknowledgeThrough(seq);
    this.#changed.set();
    const sender = this.#sender;
    if (sender && sender.plan.firstSeq < seq && !sender.isHandingOff) {
      sender.end("stale");
    }
  }

  /** Forgets a message that is no longer this worker's. */
  release(seq: number): void {
    if (this.#held.delete(seq)) {
      this.#changed.set();
      this.keepAlive();
    }
  }

  /**
   * Forgets the messages of a lost connection.
   *
   * A running turn goes on, since its replies go over HTTP and are keyed. Its messages then need only an `ack`
   * when they come again.
   */
  releaseAll(): void {
    if (this.holdsMessages) {
      this.lostLinks += 1;
    }
    this.#held.clear();
    this.#changed.set();
  }

  /** Stops waiting for quiet, since the bot is stopping. */
  hurry(): void {
    if (!this.#isHurrying && !this.hasFailed) {
      this.#changed.set();
    }
    this.#isHurrying = true;
  }

  keepAlive(): void {
    if (this.hasFailed || !this.holdsMessages) {
      return;
    }
    const isThinking = this.#sender !== undefined && this.#sender.ending === undefined && !this.#sender.isSending;
    this.#context.connection.working(this.#firstHeld(), this.#options.typing && isThinking);
  }

  /** Gathers the held messages, and runs the handler on them once. */
  async step(): Promise<void> {
    await this.#gather();
    let ending: Ending;
    try {
      ending = await this.#context.slots.run(() => this.#takeTurn());
    } catch (error) {
      if (!this.#context.shutdown.aborted) {
        this.#options.logger.error(`A turn in ${this.#id} could not start.`, error);
      }
      this.#changed.clear();
      ending = "failed";
    }
    if (ending === "failed") {
      await this.#waitAfterFailure();
    }
  }

  #firstHeld(): number {
    return Math.min(...this.#held.keys());
  }

  async #gather(): Promise<void> {
    if (this.#context.isPerMessage) {
      return;
    }
    const ceiling = now() + this.#options.maxGather;
    while (this.holdsMessages && !this.#isHurrying) {
      const remaining = Math.min(this.#quietAt, ceiling) - now();
      if (remaining <= 0) {
        return;
      }
      this.#changed.clear();
      await this.#changed.wait(remaining);
    }
  }

  /** Waits for a redelivery. A new message ends the wait too, and the failed ones are then tried with it. */
  async #waitAfterFailure(): Promise<void> {
    if (!this.holdsMessages) {
      return;
    }
    this.hasFailed = true;
    const hasChanged = await this.#changed.wait(FORGET_FAILED_AFTER);
    if (!hasChanged) {
      this.#held.clear();
    }
    this.hasFailed = false;
    this.keepAlive();
  }

  async #takeTurn(): Promise<Ending> {
    const first = this.#held.get(this.#firstHeld());
    if (!first) {
      return "done";
    }
    if (this.#context.isPerMessage) {
      const { seq } = first;
      return this.#run({ messages: [first], seqs: [seq], firstSeq: seq, lastSeq: seq, restarts: 0 });
    }

    const lastHeld = Math.max(...this.#held.keys());
    let history: Message[];
    try {
      history = await this.#readSettledHistory(first);
    } catch (error) {
      if (!(error instanceof RelayError) || !["FORBIDDEN", "NOT_FOUND"].includes(error.code)) {
        throw error;
      }
      this.#options.logger.info(`${this.#id} is no longer this bot's to answer. ${error.message}`);
      this.#acknowledgeThrough(lastHeld);
      return "done";
    }
    if (!this.holdsMessages) {
      return "done";
    }

    const held = [...this.#held.values()].sort((a, b) => a.seq - b.seq);
    const plan = planTurn(held, history, this.#options.ignore);
    if ("settledThrough" in plan) {
      this.#acknowledgeThrough(plan.settledThrough);
      return "done";
    }
    plan.restarts += this.#restarts;
    if (plan.restarts >= this.#options.maxRestarts) {
      plan.ifLatest = undefined;
    }
    return this.#run(plan, history);
  }

  async #run(plan: Plan, history?: Message[]): Promise<Ending> {
    const { client, identity, handler, isPerMessage, shutdown } = this.#context;
    const sender = new Sender(client, identity, this.#options, this.#id, plan, isPerMessage);
    const turn = new Turn(client, sender, async () => history ?? this.#readHistory(plan.firstSeq));
    this.#changed.clear();
    this.#sender = sender;
    const typingTimer = setTimeout(() => this.keepAlive(), toMilliseconds(TYPING_DELAY));
    const ending = await runHandler(handler, turn, sender, this.#options, shutdown);
    clearTimeout(typingTimer);
    this.#sender = undefined;

    if (ending === "done") {
      this.#finish(plan);
    }
    if (ending === "superseded") {
      this.#supersededAfter = plan.ifLatest;
    }
    if (ending === "stale" || ending === "superseded") {
      this.#restarts += 1;
    }
    return ending;
  }

  #readHistory(backTo: number): Promise<Message[]> {
    const { client, shutdown } = this.#context;
    return readHistory(client, this.#id, { limit: this.#options.historyLimit, backTo, signal: shutdown });
  }

  /** Reads far enough back to have the messages that the turn inherits from a dropped reply. */
  async #readTurnHistory(firstSeq: number): Promise<Message[]> {
    let backTo = firstSeq;
    while (true) {
      // The reply that the first message has dropped may be just before it.
      const history = await this.#readHistory(backTo - 1);
      const { fromSeq } = findLeftover(history, firstSeq);
      const oldestSeq = history[0]?.seq ?? 0;
      if (fromSeq >= backTo || oldestSeq <= fromSeq) {
        return history;
      }
      backTo = fromSeq;
    }
  }

  /**
   * Reads the history, and waits a while for two things that a plan depends on.
   *
   * One is the message that superseded the last run, which the relay may still hold for its file or transcript.
   * Its frame may not come before the next `ack`, so it is looked for here. The other is the outcome of an
   * earlier attempt's reply, which may be on its way to the provider.
   */
  async #readSettledHistory(first: Message): Promise<Message[]> {
    const supersededAfter = this.#supersededAfter;
    this.#supersededAfter = undefined;
    const deadline = now() + SETTLE_TIMEOUT;
    while (true) {
      const history = await this.#readTurnHistory(first.seq);
      const lacksMessage = supersededAfter !== undefined && latestWritten(history) <= supersededAfter;
      const lacksOutcome = repliesCovering(history, first).some((reply) => reply.status === "queued");
      if (!lacksMessage && !lacksOutcome) {
        return history;
      }
      if (!this.holdsMessages || now() >= deadline) {
        return history;
      }
      await sleep(SETTLE_INTERVAL, this.#context.shutdown);
    }
  }

  #finish(plan: Plan): void {
    for (const seq of plan.seqs) {
      if (!this.#held.has(seq)) {
        this.#context.onHandledEarly(seq);
      }
    }
    this.#acknowledgeThrough(plan.lastSeq, plan.firstSeq);
  }

  #acknowledgeThrough(lastSeq: number, firstSeq = 0): void {
    // The first message gets its `ack` last. If only some arrive, the turn still begins at the same message.
    const newestFirst = [...this.#held.keys()].sort((a, b) => b - a);
    for (const seq of newestFirst) {
      if (firstSeq <= seq && seq <= lastSeq) {
        this.#held.delete(seq);
        this.#context.connection.ack(seq);
      }
    }
    this.#restarts = 0;
    this.lostLinks = 0;
  }
}
