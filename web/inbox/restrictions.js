// Explaining what stops messages in a chat: a cap that has been reached, or the person's opt-out from marketing.
import { ApiError, reason } from "../console/api.js";
import { figure, moment, notice } from "../console/ui.js";
import { fill, h } from "../shared/dom.js";

/** @import { Json } from "../shared/dom.js" */

/** @param {Json} cap A chat's `bot_capped`. */
function capNotice({ setting, limit, until }) {
  const title = `The bot is stopped until ${moment(until)}`;
  if (setting === "monthly_message_limit") {
    const cause = `This number has reached its monthly limit of ${figure(limit)} (${setting}).`;
    return notice(title, `${cause} Teammates cannot write either.`, "bad");
  }
  const cause = `This chat has reached its cap of ${figure(limit)} an hour on bots' replies (${setting}).`;
  return notice(title, `${cause} Teammates can still write.`, "warn");
}

/** @param {string} since */
function optOutNotice(since) {
  const words = `Since ${moment(since)}, marketing templates are refused. Only the customer can change that.`;
  return notice("Opted out of marketing", words);
}

/**
 * Says why a reply was refused. The relay's own words for the monthly limit are written for programmers.
 * @param {unknown} error
 */
export function refusalOf(error) {
  const code = error instanceof ApiError ? error.answer.code : undefined;
  // A console that is signed in with a key writes as a bot, so it may meet the hourly cap too.
  if (code === "BUDGET_EXCEEDED" && reason(error).includes("monthly_message_limit")) {
    return (
      "This number has reached its monthly limit. " +
      "Nothing can be sent before next month, unless monthly_message_limit is raised."
    );
  }
  return reason(error);
}

export class Restrictions {
  element = h("div", { class: "restrictions", role: "status" });
  #shown = "";

  /** Draws only after a change, since a screen reader reads out whatever is drawn here. @param {Json} chat */
  show({ bot_capped: cap, opted_out_at: optedOutAt }) {
    const signature = JSON.stringify([cap, optedOutAt]);
    if (signature === this.#shown) return;
    this.#shown = signature;
    fill(this.element, cap && capNotice(cap), optedOutAt && optOutNotice(optedOutAt));
  }
}
