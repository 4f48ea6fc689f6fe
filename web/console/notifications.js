// Desktop notifications, and the count in the tab's title.
import { fromInbox, personName } from "../inbox/model.js";
import { summary } from "../shared/content.js";
import { onEvent } from "./live.js";
import { persistent } from "./saved.js";

/** The shortest time between two notifications for one conversation, in milliseconds. */
const LEAST_GAP = 1000;

export const areNotificationsOn = () =>
  persistent.get("notifications") === true && globalThis.Notification?.permission === "granted";

/** @param {boolean} isWanted */
export async function switchNotifications(isWanted) {
  if (isWanted && (await globalThis.Notification?.requestPermission()) !== "granted") {
    throw new Error("The browser does not allow notifications from this site. They need HTTPS, or localhost.");
  }
  persistent.set("notifications", isWanted);
}

export function notifyOfMessages() {
  let unseen = 0;
  /** @type {Set<string>} */
  const justNotified = new Set();
  const retitle = () => (document.title = document.title.replace(/^(\(\d+\) )?/, unseen ? `(${unseen}) ` : ""));
  addEventListener("focus", () => {
    unseen = 0;
    retitle();
  });
  onEvent((payload) => {
    const view = payload?.incoming_messages?.[0];
    const isInSight = document.hasFocus() && /^#\/(inbox|message|phone)/.test(location.hash);
    if (!view || view.received || isInSight) return;
    unseen += Number(!document.hasFocus());
    retitle();
    const chat = `${view.number} ${view.customer_wa_id}`;
    if (!areNotificationsOn() || justNotified.has(chat)) return;
    justNotified.add(chat);
    setTimeout(() => justNotified.delete(chat), LEAST_GAP);
    // The tag makes several open tabs show one notification rather than one each.
    const shown = new Notification(personName(view.contact), {
      body: summary(fromInbox(view)).slice(0, 200),
      tag: view.id,
    });
    shown.onclick = () => {
      focus();
      location.hash = `#/message/${encodeURIComponent(view.id)}`;
    };
  });
}
