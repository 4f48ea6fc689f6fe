// Replies that the relay does not have yet. Each has an idempotency key, so trying again sends it once.
import { ApiError, call, session } from "../console/api.js";
import { inTab } from "../console/saved.js";
import { pause } from "../console/timing.js";
import { toast } from "../console/ui.js";
import { randomKey } from "../shared/dom.js";
import { personName } from "./model.js";
import { refusalOf } from "./restrictions.js";

/** @import { Json } from "../shared/dom.js" */
/**
 * @typedef {object} Reply
 * @property {string} key
 * @property {string} conversationId
 * @property {string} to The customer's name.
 * @property {Json} content The members of a send.
 * @property {number} time
 * @property {File} [file] Only in memory. Once it is uploaded, `content.media` names it.
 * @property {string} [error]
 * @property {boolean} [isRecorded]
 */

const RETRY_AFTER = 1000;
/**
 * This is longer than the relay waits for the provider. After it the outcome is unknown, and a request with the same
 * idempotency key asks for the outcome again.
 */
const ANSWER_WITHIN = 45_000;

/** @type {Reply[]} */
let replies = [];
/** @type {Set<string>} */
const sending = new Set();

/**
 * Fires `change`, and `failure` with a conversation id. A listener cancels `failure` if the user can already see it.
 */
export const outbox = new EventTarget();

const place = () => `outbox.${session.user?.id}`;

/** @param {Reply} reply */
const needsUpload = (reply) => reply.file && !reply.content.media;

/** @param {Reply} reply */
const isWaiting = (reply) => !reply.isRecorded && !reply.error;

function changed() {
  inTab.set(
    place(),
    replies.filter((reply) => !reply.isRecorded && !needsUpload(reply)).map((reply) => ({ ...reply, file: undefined })),
  );
  outbox.dispatchEvent(new Event("change"));
}

/** @param {Reply} reply */
async function post(reply) {
  if (reply.file && needsUpload(reply)) {
    const form = new FormData();
    form.set("file", reply.file);
    reply.content.media = (await call("POST", "v1/media/upload", form)).mediaId;
    changed();
  }
  const { key, conversationId, content } = reply;
  const body = { ...content, conversationId, idempotencyKey: key, biz_opaque_callback_data: key };
  await call("POST", "v1/messages/send", body, undefined, ANSWER_WITHIN);
}

/** @param {Reply} reply @param {unknown} error */
function fail(reply, error) {
  // A reply that has a send id was recorded, so the thread shows it with its failure.
  if (error instanceof ApiError && error.answer.sendId) reply.isRecorded = true;
  else reply.error = refusalOf(error);
  const isUnseen = outbox.dispatchEvent(new CustomEvent("failure", { detail: reply.conversationId, cancelable: true }));
  const outcome = error instanceof ApiError && error.status === 504 ? "Perhaps not sent" : "Not sent";
  if (isUnseen) toast(`${outcome} to \u2068${reply.to}\u2069: ${refusalOf(error)}`, "bad");
}

/** Sends a conversation's replies one at a time, which keeps their order. @param {string} conversationId */
async function drain(conversationId) {
  if (sending.has(conversationId)) return;
  sending.add(conversationId);
  for (let next; (next = repliesTo(conversationId).find(isWaiting));) {
    try {
      await post(next);
      next.isRecorded = true;
    } catch (error) {
      if (error instanceof ApiError && error.isTemporary && !error.answer.sendId) await pause(RETRY_AFTER);
      else fail(next, error);
    }
    changed();
  }
  sending.delete(conversationId);
}

/** @param {string} conversationId */
export const repliesTo = (conversationId) => replies.filter((reply) => reply.conversationId === conversationId);

/** @param {Json} chat @param {Json} content @param {File} [file] */
export function send({ conversation_id: conversationId, contact }, content, file) {
  replies.push({ key: randomKey(), conversationId, to: personName(contact), content, file, time: Date.now() });
  changed();
  drain(conversationId);
}

/** @param {string} key */
export function retry(key) {
  const reply = replies.find((reply) => reply.key === key);
  if (!reply) return;
  delete reply.error;
  changed();
  drain(reply.conversationId);
}

/** @param {string[]} keys */
export function forget(keys) {
  if (!keys.length) return;
  replies = replies.filter((reply) => !keys.includes(reply.key));
  changed();
}

export function resumeOutbox() {
  replies = inTab.get(place()) ?? [];
  for (const { conversationId } of replies) drain(conversationId);
  // Only waiting replies cause a warning. The user has already been told of a refused one, and it may be in a chat that
  // they can no longer open.
  addEventListener("beforeunload", (event) => replies.some(isWaiting) && event.preventDefault());
}
