// An operator's answers to a customer who asks for their data, or for its erasure.
import { call, request } from "../console/api.js";
import { confirmDialog } from "../console/forms.js";
import { announce } from "../console/live.js";
import { toast } from "../console/ui.js";
import { h } from "../shared/dom.js";
import { saveDraft } from "./drafts.js";
import { address } from "./model.js";
import { forget, repliesTo } from "./outbox.js";

/** @import { Json } from "../shared/dom.js" */

/** The archive stays in memory long enough for the browser to have begun saving it. */
const KEEP_ARCHIVE = 60_000;

/** @param {Json} chat */
const pathOf = (chat) => `v1/people/${encodeURIComponent(chat.wa_id)}`;

/** @param {number} count @param {string} noun */
const counted = (count, noun) => `${count} ${noun}${count === 1 ? "" : "s"}`;

/**
 * Saves a person's data. The archive is read whole first, so one that was cut short never looks complete.
 * @param {Json} chat
 */
export async function exportPerson(chat) {
  toast("Preparing the export…");
  const response = await request("GET", `${pathOf(chat)}/export`, undefined, undefined, 0);
  const archive = await response.blob().catch(() => Promise.reject(new Error("The export was cut short. Try again.")));
  const href = URL.createObjectURL(archive);
  h("a", { href, download: `person-${chat.wa_id}.tar` }).click();
  setTimeout(() => URL.revokeObjectURL(href), KEEP_ARCHIVE);
}

/** @param {Json} chat */
export function erasePerson(chat) {
  const consequence =
    `This deletes every chat, message and file of ${address(chat.wa_id)}, on all of your numbers. ` +
    "It cannot be undone.";
  confirmDialog("Erase", "this person", consequence, async () => {
    const { conversations, messages } = await call("DELETE", pathOf(chat));
    saveDraft(chat.conversation_id, { text: "" });
    forget(repliesTo(chat.conversation_id).map((reply) => reply.key));
    location.replace("#/inbox");
    announce(null);
    toast(`Erased ${counted(conversations, "chat")} and ${counted(messages, "message")}.`);
  });
}
