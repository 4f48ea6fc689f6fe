// What is written in a chat and not yet sent. Its words are shared by all tabs; its file stays in this page.
import { session } from "../console/api.js";
import { persistent } from "../console/saved.js";

/** @typedef {{ id: string, gist: string }} Quote */
/** @typedef {{ text: string, quote?: Quote, file?: File }} Draft */

/** @type {Map<string, File>} */
const files = new Map();

/** @param {string} conversationId */
const place = (conversationId) => `draft.${session.user?.id}.${conversationId}`;

/** @param {string} conversationId @returns {Draft} */
export const draftOf = (conversationId) => ({
  text: "",
  ...persistent.get(place(conversationId)),
  file: files.get(conversationId),
});

/** @param {string} conversationId @param {Draft} draft */
export function saveDraft(conversationId, { text, quote, file }) {
  persistent.set(place(conversationId), text || quote ? { text, quote } : null);
  if (file) files.set(conversationId, file);
  else files.delete(conversationId);
}

/**
 * Calls the listener when another tab changes or sends the draft.
 * @param {string} conversationId
 * @param {() => void} listener
 * @param {AbortSignal} signal
 */
export const watchDraft = (conversationId, listener, signal) =>
  persistent.watch(place(conversationId), listener, signal);
