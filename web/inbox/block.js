// Blocking and unblocking a chat's person. The relay's own block holds whatever the provider answers.
import { call } from "../console/api.js";
import { confirmDialog, formDialog } from "../console/forms.js";
import { announce } from "../console/live.js";
import { toast } from "../console/ui.js";
import { h } from "../shared/dom.js";
import { address } from "./model.js";

/** @import { Json } from "../shared/dom.js" */
/**
 * @typedef {object} Change
 * @property {string} method
 * @property {string} done What to say when the provider has made the change too.
 * @property {string} unsupported What to say when the provider keeps no blocks for this number.
 * @property {string} failedTitle
 * @property {string} failed What holds while the provider has not made the change.
 */

/** @type {Change} */
const BLOCK = {
  method: "POST",
  done: "Blocked.",
  unsupported: "Blocked in the relay only. Their messages still arrive here, and reach no bot.",
  failedTitle: "The provider did not take the block",
  failed: "The person is blocked in the relay. Their messages still arrive here, and reach no bot.",
};

/** @type {Change} */
const UNBLOCK = {
  method: "DELETE",
  done: "Unblocked.",
  unsupported: "Unblocked.",
  failedTitle: "The provider did not lift the block",
  failed: "The person is unblocked in the relay, but WhatsApp may still stop messages in both directions.",
};

/** Makes the change, and returns what became of it at the provider. @param {Json} chat @param {Change} change */
async function request(chat, change) {
  const { provider } = await call(change.method, `v1/conversations/${chat.conversation_id}/block`);
  announce(null);
  if (provider.result === "done") toast(change.done);
  if (provider.result === "unsupported") toast(change.unsupported, "long");
  return provider;
}

/** A provider's failure stays on the screen, with a way to ask it again. @param {Json} chat @param {Change} change */
async function apply(chat, change) {
  const provider = await request(chat, change);
  if (provider.result !== "failed") return;
  const reason = h("p", { class: "detail" }, provider.error);
  const askAgain = async () => {
    const again = await request(chat, change);
    if (again.result !== "failed") return;
    reason.textContent = again.error;
    throw new Error("That failed too.");
  };
  formDialog(change.failedTitle, [], "Ask again", askAgain, h("p", {}, change.failed), reason);
}

/** @param {Json} chat */
export function blockPerson(chat) {
  const consequence =
    `Nothing can be sent to ${address(chat.wa_id)} from ${chat.number}, and nothing that they write reaches a bot. ` +
    "They are blocked at WhatsApp too, where the provider allows it. You can unblock them later.";
  confirmDialog("Block", "this person", consequence, () => apply(chat, BLOCK));
}

/** @param {Json} chat */
export const unblockPerson = (chat) => apply(chat, UNBLOCK);
