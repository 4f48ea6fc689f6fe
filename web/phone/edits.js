// The history keeps an edit or a deletion as a message of its own. A phone changes the original instead.

/** @import { Message } from "../shared/types.js" */

/**
 * Applies the customer's edits and deletions. One whose original is not in the list stays a message of its own.
 * @param {Message[]} messages Oldest first.
 */
export function withEditsApplied(messages) {
  /** @type {Map<string, Message>} */
  const shown = new Map();
  for (const message of messages) {
    const isChange = message.type === "edit" || message.type === "revoke";
    const original = isChange && shown.get(message.members[message.type]?.original_message_id);
    if (!original || original.isOutbound !== message.isOutbound) {
      shown.set(message.id, message);
    } else if (message.type === "revoke") {
      const { id, isOutbound, time } = original;
      shown.set(id, { id, isOutbound, time, type: "revoke", text: "", members: {} });
    } else if (original.type !== "revoke") {
      shown.set(original.id, { ...original, text: message.text, isEdited: true });
    }
  }
  return [...shown.values()];
}
