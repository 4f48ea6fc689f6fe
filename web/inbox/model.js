// The inbox API's chats and messages, as the views need them.
import { nameOf, session, withQuery } from "../console/api.js";
import { withPaymentAdvice } from "../console/payment-fault.js";

/** @import { Json } from "../shared/dom.js" */
/** @import { Message } from "../shared/types.js" */

const MAX_LINKS = 5000;
const DAY = 86_400_000;

/** The label for each `author` of an outbound message. @type {Record<string, string>} */
const AUTHORS = {
  bot: "Bot or API",
  teammate: "Teammate",
  widget: "Widget",
  business_app: "Business app",
  other_responder: "Another responder",
};

/**
 * The first link seen for each file. The relay gives a different link on each read, and using the new one would fetch
 * the file again.
 * @type {Map<string, string>}
 */
const links = new Map();

/**
 * Returns a file's link on this page's origin, whatever the relay believes its own address to be.
 * @param {string} id
 * @param {string} link
 */
function stableLink(id, link) {
  if (links.size > MAX_LINKS) links.clear();
  if (!links.has(id)) links.set(id, new URL(`api/v1/media/${id}/${new URL(link).search}`, location.href).href);
  return links.get(id);
}

/** @param {string} waId */
export const address = (waId) => (/^\d+$/.test(waId) ? `+${waId}` : waId);

/** @param {Json} person @returns {string} */
export const personName = (person) => person.waba_payload.profile?.name || address(person.wa_id);

/** Returns the milliseconds until the window closes, which are 0 or less once it has closed. @param {Json} chat */
export const windowLeft = (chat) => Math.min((chat.contact.last_message_timestamp ?? 0) * 1000 + DAY - Date.now(), DAY);

/** @param {Json} chat @param {string} path */
export const onNumber = (chat, path) => withQuery(`api/v1/${path}/`, { number: chat.number });

/** @param {Json} chat */
export const isMine = (chat) => session.user !== null && chat.assigned_to_user?.id === session.user.id;

/** @param {Json} payload A message of the Cloud API. @returns {string} */
function wordsOf(payload) {
  const part = payload[payload.type] ?? {};
  const edited = part.message && wordsOf(part.message);
  const found = [part.body, part.body?.text, part.caption, part.text, part[part.type]?.title, edited];
  return found.find((words) => typeof words === "string") ?? "";
}

/** Says who wrote an outbound message, by name if a teammate or an agent did. @param {Json} view */
function authorOf({ author, sender }) {
  if (sender && author === "teammate") return nameOf(sender);
  if (sender && author === "bot") return `${nameOf(sender)} (bot)`;
  return AUTHORS[author];
}

/** @param {Json} view @returns {Message} */
export function fromInbox(view) {
  const { waba_payload: payload, media } = view;
  const { link, ...part } = (media && payload[payload.type]) || {};
  return {
    id: view.id,
    isOutbound: view.from_us,
    time: Number(payload.timestamp) * 1000,
    type: payload.type,
    text: wordsOf(payload),
    transcript: view.transcript,
    members: media ? { ...payload, [payload.type]: part } : payload,
    file: media ? { ...media, url: media.mediaId && link && stableLink(media.mediaId, link) } : undefined,
    quoted: view.context ? fromInbox(view.context) : undefined,
    sender: authorOf(view),
    status: view.status ?? undefined,
    error: view.failure ? withPaymentAdvice(view.failure) : undefined,
  };
}
