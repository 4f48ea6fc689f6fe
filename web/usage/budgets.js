// How much of a number's free allowance and monthly limit is used, and which caps it has.
import { badge, figure } from "../console/ui.js";
import { h } from "../shared/dom.js";

/** @import { Child, Json } from "../shared/dom.js" */

/** The relay warns at this share of the monthly limit. */
const NEAR = 0.8;

/**
 * Draws a bar. The caller says the same in words, so that nothing depends on its colour.
 * @param {string} label @param {number} used @param {number} most
 */
function meter(label, used, most, tone = "") {
  const shown = Math.min(used, most);
  const bar = h("div", { class: tone });
  bar.style.width = `${(100 * shown) / most}%`;
  const range = { "aria-valuemin": 0, "aria-valuemax": most, "aria-valuenow": shown };
  return h("div", { class: "meter", role: "meter", "aria-label": label, ...range }, bar);
}

/** @param {string} setting */
const notSet = (setting) => h("p", {}, "None is set. The setting is ", h("code", {}, setting), ".");

/** @param {string} setting */
const setBy = (setting) => h("p", { class: "detail" }, "Set by ", h("code", {}, setting), ".");

/** @param {Json} budget @returns {Child[]} */
function allowance({ poolNumberId, freeMessages, freeAllowance }) {
  const isUsedUp = freeMessages >= freeAllowance;
  const words = `${figure(freeMessages)} of ${figure(freeAllowance)} used `;
  return [
    h("p", {}, words, isUsedUp && badge("Used up: replies are charged", "warn")),
    meter(`Free allowance of ${poolNumberId}`, freeMessages, freeAllowance, isUsedUp ? "warn" : ""),
  ];
}

/** @param {Json} budget @returns {Child[]} */
function monthlyLimit({ poolNumberId, monthlyMessageLimit: limit, messagesAgainstLimit: used }) {
  const setting = "monthly_message_limit";
  if (limit === null) return [notSet(setting)];
  if (used === null) {
    return [h("p", {}, `Now ${figure(limit)}. How much was used is known only for this month.`), setBy(setting)];
  }
  let state;
  if (used >= limit) state = { words: "Reached: nothing is sent", tone: "bad" };
  else if (used >= limit * NEAR) state = { words: "Nearly reached", tone: "warn" };
  return [
    h("p", {}, `${figure(used)} of ${figure(limit)} used `, state && badge(state.words, state.tone)),
    meter(`Monthly limit of ${poolNumberId}`, used, limit, state?.tone),
    setBy(setting),
  ];
}

/** @param {Json} budget @returns {Child[]} */
function hourlyCap({ botRepliesPerHour: cap }) {
  const setting = "bot_replies_per_hour";
  if (cap === null) return [notSet(setting)];
  return [h("p", {}, `${figure(cap)} an hour in each chat`), setBy(setting)];
}

/** @param {string} name @param {Child[]} contents */
const fact = (name, contents) => h("div", {}, h("dt", {}, name), h("dd", {}, contents));

/** @param {Json} budget One of the `numbers` of `/v1/usage`. */
export function budgetCard(budget) {
  const facts = [
    fact("Free replies", allowance(budget)),
    fact("Monthly limit", monthlyLimit(budget)),
    fact("Cap on bots' replies", hourlyCap(budget)),
  ];
  const attributes = { class: "budget", role: "group", "aria-label": budget.poolNumberId };
  return h("div", attributes, h("h4", {}, budget.poolNumberId), h("dl", {}, facts));
}
