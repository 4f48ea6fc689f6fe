// What the Node.js peer keeps in Redis for whole turns: each conversation's messages, its sends' statuses,
// idempotency keys, and one log of events. Each write is one atomic script call.
import { randomUUID } from "node:crypto";

const SCRIPTS = {
  // KEYS: the repeat key, the conversation's messages, the log. ARGV: the message.
  addMessage: `
    if not redis.call('SET', KEYS[1], 1, 'NX', 'EX', 691200) then return 0 end
    redis.call('LPUSH', KEYS[2], ARGV[1])
    redis.call('XADD', KEYS[3], '*', 'message', ARGV[1])
    return 1`,
  // KEYS: the repeat key, the conversation's statuses, the log. ARGV: the send, its status, the event.
  addStatus: `
    if not redis.call('SET', KEYS[1], 1, 'NX', 'EX', 691200) then return 0 end
    redis.call('HSET', KEYS[2], ARGV[1], ARGV[2])
    redis.call('XADD', KEYS[3], '*', 'status', ARGV[3])
    return 1`,
};

export class History {
  /**
   * @param {import("ioredis").Redis} redis
   * @param {string} addMessageHash
   * @param {string} addStatusHash
   */
  constructor(redis, addMessageHash, addStatusHash) {
    this.redis = redis;
    this.addMessageHash = addMessageHash;
    this.addStatusHash = addStatusHash;
  }

  /** @param {import("ioredis").Redis} redis */
  static async load(redis) {
    const addMessageHash = await redis.script("LOAD", SCRIPTS.addMessage);
    const addStatusHash = await redis.script("LOAD", SCRIPTS.addStatus);
    return new History(redis, String(addMessageHash), String(addStatusHash));
  }

  /**
   * Stores a customer's message, and resolves to whether it is new.
   * @param {string} conversationId
   * @param {string} messageId
   * @param {string} json
   */
  addReceived(conversationId, messageId, json) {
    return this.#addMessage(`seen:${messageId}`, conversationId, json);
  }

  /**
   * Records a send, and resolves to its id. It resolves to nothing when the key has been used.
   * @param {string} conversationId
   * @param {string} idempotencyKey
   * @param {string} text
   */
  async addSend(conversationId, idempotencyKey, text) {
    const sendId = randomUUID();
    const timestamp = new Date().toISOString();
    const json = JSON.stringify({ sendId, conversationId, direction: "outbound", type: "text", text, timestamp });
    const isNew = await this.#addMessage(`key:${conversationId}:${idempotencyKey}`, conversationId, json);
    return isNew ? sendId : undefined;
  }

  /**
   * @param {string} conversationId
   * @param {string} sendId
   * @param {string} messageId The provider's id for the send.
   */
  addOutcome(conversationId, sendId, messageId) {
    return this.addStatus(conversationId, { id: messageId, status: "accepted", biz_opaque_callback_data: sendId });
  }

  /**
   * @param {string} conversationId
   * @param {{id: string, status: string, biz_opaque_callback_data: string}} status
   */
  addStatus(conversationId, status) {
    const keys = [`seen:${status.id}:${status.status}`, `statuses:${conversationId}`, "events"];
    const values = [status.biz_opaque_callback_data, status.status, JSON.stringify(status)];
    return this.redis.evalsha(this.addStatusHash, keys.length, ...keys, ...values);
  }

  /**
   * Resolves to a conversation's newest messages, each send with its status.
   * @param {string} conversationId
   * @param {number} limit
   */
  async latest(conversationId, limit) {
    const [stored, statuses] = await Promise.all([
      this.redis.lrange(`messages:${conversationId}`, 0, limit - 1),
      this.redis.hgetall(`statuses:${conversationId}`),
    ]);
    return stored.map((json) => {
      const message = JSON.parse(json);
      if (message.sendId) message.status = statuses[message.sendId] ?? "queued";
      return message;
    });
  }

  /**
   * @param {string} repeatKey
   * @param {string} conversationId
   * @param {string} json
   */
  #addMessage(repeatKey, conversationId, json) {
    return this.redis.evalsha(this.addMessageHash, 3, repeatKey, `messages:${conversationId}`, "events", json);
  }
}
