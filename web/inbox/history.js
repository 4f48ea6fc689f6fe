// A range of one chat's messages. The range is always read whole, so no message can be missing or doubled.
import { get } from "../console/api.js";

/** @import { Json } from "../shared/dom.js" */

const PAGE = 50;
/** When the range holds more messages than this, it drops those at the end further from the reader. */
const MAX_MESSAGES = 400;
/** How many messages before the range are searched for an unread one. */
const LOOK_BACK = 1000;

/** @param {Json} view */
const second = (view) => Number(view.waba_payload.timestamp);

export class History {
  /** The range's messages, oldest first. @type {Json[]} */
  views = [];
  /**
   * An unread message that arrived with a timestamp before the range's start. The range extends back to include it
   * until this is cleared.
   * @type {Json | undefined}
   */
  late;
  /** Unread messages that have come since the last read began. @type {Json[]} */
  #arrived = [];
  /** The range's first second, which is 0 when the range reaches the chat's start. @type {number | undefined} */
  #since;
  /**
   * The second after the range's last. It is undefined while the range follows the chat's end.
   * @type {number | undefined}
   */
  #before;
  /** @type {Promise<unknown>} */
  #turn = Promise.resolve();
  #chat;

  /** @param {Json} chat */
  constructor({ wa_id, number }) {
    this.#chat = { wa_id, number };
  }

  get hasEarlier() {
    return Boolean(this.#since);
  }

  get hasLater() {
    return this.#before !== undefined;
  }

  /** @param {Json} query */
  #page(query) {
    return get("api/v1/messages/", { ...this.#chat, limit: PAGE, ...query });
  }

  /**
   * Waits for any earlier read, lets `move` change the range's ends, and then reads the range.
   * @param {() => Promise<void>} move
   */
  #read(move) {
    const work = async () => {
      await move();
      for (const view of this.#arrived.splice(0)) this.#reachTo(view);
      if (this.late) this.#reachTo(this.late);
      const page = await this.#page({ since_time: this.#since, before_time: this.#before, limit: 0 });
      this.views = page.results.reverse();
    };
    return (this.#turn = this.#turn.then(work, work));
  }

  /** @param {Json} view */
  #reachTo(view) {
    if (!this.#since || second(view) >= this.#since) return;
    this.#since = second(view);
    if (!this.late || second(view) < second(this.late)) this.late = view;
  }

  /** Makes the next read include a message, however old its timestamp is. @param {Json} view From the socket. */
  expect(view) {
    if (!view.received && view.customer_wa_id === this.#chat.wa_id && view.number === this.#chat.number)
      this.#arrived.push(view);
  }

  /**
   * Finds unread messages that arrived with old timestamps while the socket was not connected.
   * @param {number} unread The chat's count.
   */
  async findLate(unread) {
    const incoming = this.views.filter((view) => !view.from_us);
    const unseen = incoming.filter((view) => !view.received).length;
    // If the range's first message is unread, the other unread ones are an ordinary backlog and not late arrivals.
    const isBacklog = incoming.length > 0 && !incoming[0].received;
    if (unread <= unseen || isBacklog || !this.hasEarlier || this.hasLater) return;
    await this.#read(async () => {
      const { results } = await this.#page({ before_time: this.#since, limit: LOOK_BACK });
      const oldest = results.findLast((/** @type {Json} */ view) => !view.received);
      if (oldest) this.#reachTo(oldest);
    });
  }

  /** @param {number} [from] */
  async #reachBack(from) {
    const { results, next } = await this.#page({ before_time: from });
    this.#since = next ? second(results.at(-1)) : 0;
  }

  /** @param {number} from */
  async #reachOn(from) {
    const { count } = await this.#page({ since_time: from, limit: 1 });
    const last = count > PAGE && (await this.#page({ since_time: from, limit: 1, offset: count - PAGE })).results[0];
    this.#before = last ? second(last) + 1 : undefined;
  }

  #trimStart() {
    const first = this.views.at(-MAX_MESSAGES);
    if (first && first !== this.views[0]) this.#since = second(first);
  }

  /** @param {boolean} mayTrim The reader is at the end, and would not miss the start. */
  refresh(mayTrim) {
    return this.#read(async () => {
      if (this.#since === undefined) await this.#reachBack();
      else if (mayTrim) this.#trimStart();
    });
  }

  latest() {
    return this.#read(async () => {
      await this.#reachBack();
      this.#before = undefined;
    });
  }

  earlier() {
    return this.#read(async () => {
      await this.#reachBack(this.#since);
      if (this.views.length > MAX_MESSAGES) this.#before = second(this.views[MAX_MESSAGES - 1]) + 1;
    });
  }

  later() {
    return this.#read(async () => {
      if (this.#before !== undefined) await this.#reachOn(this.#before);
      this.#trimStart();
    });
  }

  /** @param {number} time In milliseconds. */
  around(time) {
    const middle = Math.floor(time / 1000);
    return this.#read(async () => void (await Promise.all([this.#reachBack(middle + 1), this.#reachOn(middle)])));
  }
}
