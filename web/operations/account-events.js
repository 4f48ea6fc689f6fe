// The latest account events: the provider's news, and the relay's own about caps and payment.
import { get } from "../console/api.js";
import { PAYMENT_ADVICE } from "../console/payment-fault.js";
import { figure, moment } from "../console/ui.js";
import { h } from "../shared/dom.js";
import { expandable, table } from "./parts.js";

/** @import { Json } from "../shared/dom.js" */

/**
 * Returns a sentence for a `budget` event, or nothing for one that is not known here.
 * @param {string} event @param {Json} value
 */
function budgetSentence(event, { limit, messages, until }) {
  switch (event) {
    case "BOT_REPLIES_CAPPED":
      return `A chat's bot reached its cap of ${figure(limit)} an hour, and was stopped until ${moment(until)}.`;
    case "MONTHLY_LIMIT_NEAR":
      return `The number has used ${figure(messages)} of its monthly limit of ${figure(limit)}.`;
    case "MONTHLY_LIMIT_REACHED":
      return `The number reached its monthly limit of ${figure(limit)}, and sends beyond it are refused.`;
    case "LOOP_SUSPECTED":
      return "A chat looks like two bots that answer each other. Setting bot_replies_per_hour would end that.";
    case "PAYMENT_FAULT":
      return `Payment fault: Meta failed a message with error 131042. ${PAYMENT_ADVICE}`;
    default:
      return undefined;
  }
}

/** @param {Json} accountEvent */
function eventCell({ type, event, value }) {
  const sentence = type === "budget" && budgetSentence(event, value);
  if (!sentence) return expandable([type.replaceAll("_", " "), event].filter(Boolean).join(": "), value);
  const chat = value.conversationId;
  return [
    expandable(sentence, value),
    chat && h("a", { href: `#/inbox/${encodeURIComponent(chat)}` }, "Open the chat"),
  ];
}

export const accountEvents = async () =>
  table(
    (await get("v1/account-events")).events,
    {
      Event: eventCell,
      Number: (event) => event.poolNumberId,
      Time: (event) => moment(event.timestamp),
    },
    "News of templates, quality, limits, reviews, caps and payment appears here.",
  );
