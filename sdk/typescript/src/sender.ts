/** One run's sends: their idempotency keys, their conditions, and what a refusal means for the run. */

import { type Client, type HandOffOptions, readSendResult, type SendResult } from "./client.js";
import { type Content, type Members, membersOf } from "./content.js";
import { RelayError } from "./errors.js";
import type { Identity } from "./identity.js";
import { CONVERSATION, END_OF_TURN, FROM_SEQ, NEVER_STALE, RESTARTS } from "./notes.js";
import type { Options } from "./options.js";
import type { Plan } from "./planning.js";
import { Semaphore } from "./semaphore.js";

/** Why a run of the handler is over. */
export type Ending =
  /** Its messages need nothing more from this bot. */
  | "done"
  /** The conversation has changed, so the turn must be planned again. */
  | "stale"
  /** The same, but the relay has said so, and the newer message may not be in the history yet. */
  | "superseded"
  /** The handler has failed or run out of time, or the bot is stopping. */
  | "failed";

/** Sends one thing at a time, in the order of the calls. */
export class Sender {
  readonly conversationId: string;
  readonly plan: Plan;
  ending?: Ending;
  /** The latest refusal that a repeat would meet too. */
  refusal?: RelayError;
  /** Once an answer has begun, only the relay can say whether it is stale. */
  hasBegun: boolean;
  isHandingOff = false;

  readonly #client: Client;
  readonly #identity: Identity;
  readonly #options: Options;
  readonly #isPerMessage: boolean;
  readonly #keyPrefix: string;
  readonly #controller = new AbortController();
  readonly #lock = new Semaphore(1);
  #sends = 0;
  #interimSends = 0;
  #ifLatest?: number;
  #hasRecorded = false;
  #hasHandedOff = false;

  constructor(
    client: Client,
    identity: Identity,
    options: Options,
    conversationId: string,
    plan: Plan,
    isPerMessage: boolean,
  ) {
    this.conversationId = conversationId;
    this.plan = plan;
    this.hasBegun = plan.earlierReply !== undefined;
    this.#client = client;
    this.#identity = identity;
    this.#options = options;
    this.#isPerMessage = isPerMessage;
    this.#keyPrefix = isPerMessage ? `message:${options.group}` : "turn";
    this.#ifLatest = plan.ifLatest;
    if (plan.earlierReply) {
      this.#noteRecorded(readSendResult(plan.earlierReply));
    }
  }

  /** This is aborted when the run ends. */
  get signal(): AbortSignal {
    return this.#controller.signal;
  }

  get isSending(): boolean {
    return this.#lock.isFull;
  }

  /** Ends the run, after which nothing more is sent. The first reason stands. */
  end(ending: Ending): void {
    if (this.ending === undefined) {
      this.ending = ending;
      this.#controller.abort(new DOMException(`This turn is over (${ending}).`, "AbortError"));
    }
  }

  send(content: Content): Promise<SendResult> {
    return this.#inOrder(() => this.#sendNext(membersOf(content), { ifBotInCharge: true }));
  }

  /** Sends something that answers nothing. Its key is the same when the turn is run again with more messages. */
  sendInterim(content: Content): Promise<SendResult> {
    return this.#inOrder(() => {
      const key = `${this.#keyPrefix}:${this.plan.firstSeq}:interim:${this.#interimSends}`;
      this.#interimSends += 1;
      return this.#post({ ...membersOf(content), ifBotInCharge: !this.#hasHandedOff }, key);
    });
  }

  /** Sends the handler's return value. */
  async sendLast(text: string): Promise<void> {
    await this.#inOrder(() => {
      let key = this.#key(this.#sends);
      if (this.#sends > 0 || this.plan.earlierReply) {
        key = `${this.#keyPrefix}:${this.plan.lastSeq}:last`;
      }
      return this.#sendAnswer(membersOf(text), key, { ifBotInCharge: true, isLast: true });
    });
  }

  /** Waits for the sends that a handler has started without waiting for them. */
  async flush(): Promise<void> {
    await this.#lock.run(async () => {});
  }

  handOff(goodbye: Content | undefined, options: HandOffOptions): Promise<void> {
    return this.#inOrder(async () => {
      this.hasBegun = true;
      if (!this.#hasHandedOff && !(await this.#isInCharge())) {
        this.#abort("done");
      }
      if (goodbye !== undefined) {
        await this.#sayGoodbye(goodbye);
      }
      this.isHandingOff = true;
      await this.#client.handOff(this.conversationId, { ...options, signal: this.signal });
      this.#hasHandedOff = true;
      this.#ifLatest = undefined;
    });
  }

  #inOrder<T>(job: () => Promise<T>): Promise<T> {
    const result = this.#lock.run(job);
    // A handler may leave a send unawaited. Its failure must not end the process as an unhandled rejection.
    result.catch((error) => {
      if (!this.signal.aborted) {
        this.#options.logger.warn(`A send in ${this.conversationId} failed. ${error.message}`);
      }
    });
    return result;
  }

  async #isInCharge(): Promise<boolean> {
    try {
      const conversation = await this.#client.conversation(this.conversationId, { signal: this.signal });
      return await this.#identity.isInCharge(conversation, this.signal);
    } catch (error) {
      // An agent cannot read a conversation that it has lost.
      if (error instanceof RelayError && ["FORBIDDEN", "NOT_FOUND"].includes(error.code)) {
        return false;
      }
      throw error;
    }
  }

  async #sayGoodbye(goodbye: Content): Promise<void> {
    // A goodbye that waits for the provider would be dropped by the hand-off that follows it, if it had
    // `ifBotInCharge`. So `handOff` has checked that condition instead.
    try {
      await this.#sendNext(membersOf(goodbye), { ifBotInCharge: false });
    } catch (error) {
      if (!(error instanceof RelayError) || error.isTemporary) {
        throw error;
      }
      const { logger } = this.#options;
      logger.error(`The goodbye in ${this.conversationId} was refused, and the hand-off goes on. ${error.message}`);
    }
  }

  /**
   * Returns the key for the run's send with this index.
   *
   * Attempts at a turn may end at different messages, but they begin at the same one. So the first send is keyed
   * by that, and only one attempt's is recorded. It fixes where the turn ends, which keys the others.
   */
  #key(index: number): string {
    if (index === 0) {
      return `${this.#keyPrefix}:${this.plan.firstSeq}`;
    }
    return `${this.#keyPrefix}:${this.plan.lastSeq}:${index}`;
  }

  async #sendNext(members: Members, { ifBotInCharge }: { ifBotInCharge: boolean }): Promise<SendResult> {
    const index = this.#sends;
    this.#sends += 1;
    if (index === 0 && this.plan.earlierReply) {
      return readSendResult(this.plan.earlierReply);
    }
    return this.#sendAnswer(members, this.#key(index), { ifBotInCharge, isLast: false });
  }

  async #sendAnswer(
    members: Members,
    key: string,
    { ifBotInCharge, isLast }: { ifBotInCharge: boolean; isLast: boolean },
  ): Promise<SendResult> {
    this.hasBegun = true;
    members.ifBotInCharge = ifBotInCharge && !this.#hasHandedOff;
    members.ifLatest = this.#ifLatest;
    members.waitSeconds ??= this.#options.waitSeconds;
    if (!this.#isPerMessage) {
      members.inAnswerTo = this.plan.lastSeq;
      members.biz_opaque_callback_data ??= this.#notes(isLast);
    }
    const result = await this.#post(members, key);
    this.#noteRecorded(result);
    return result;
  }

  #notes(isLast: boolean): string {
    const notes = [
      `${CONVERSATION}${this.conversationId}`,
      `${FROM_SEQ}${this.plan.messages[0]?.seq}`,
      `${RESTARTS}${this.plan.restarts}`,
    ];
    if (isLast) {
      notes.push(END_OF_TURN);
    }
    if (this.plan.ifLatest === undefined) {
      notes.push(NEVER_STALE);
    }
    return notes.join(" ");
  }

  #noteRecorded(result: SendResult): void {
    this.#hasRecorded = true;
    // Once the customer has a part of the answer, the rest follows whatever they write.
    if (!result.isPending) {
      this.#ifLatest = undefined;
    }
  }

  async #post(members: Members, key: string): Promise<SendResult> {
    let result: SendResult;
    try {
      result = await this.#client.send(this.conversationId, members, { idempotencyKey: key, signal: this.signal });
    } catch (error) {
      if (error instanceof RelayError) {
        this.#checkSameTurn(error.details);
        this.#takeRefusal(error);
      }
      throw error;
    }
    this.#checkSameTurn(result.raw);
    return result;
  }

  /** Ends the run if another attempt, which reached another message, has used the key first. */
  #checkSameTurn(answer: Record<string, unknown>): void {
    if (typeof answer.inAnswerTo === "number" && answer.inAnswerTo !== this.plan.lastSeq) {
      this.#abort("stale");
    }
  }

  #takeRefusal(error: RelayError): void {
    if (error.code === "TAKEN_OVER") {
      this.#abort("done");
    }
    if (error.code === "SUPERSEDED" && this.#hasRecorded) {
      // The earlier parts still wait, and will be dropped too. The next turn gets their messages.
      this.#abort("done");
    }
    if (error.code === "SUPERSEDED") {
      this.#abort("superseded");
    }
    // A revoked key says nothing about the reply, which a worker with another key may still send.
    if (!error.isTemporary && error.code !== "UNAUTHORIZED") {
      this.refusal = error;
    }
  }

  #abort(ending: Ending): never {
    this.end(ending);
    throw this.signal.reason;
  }
}
