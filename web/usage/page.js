// Usage, at #/operations/usage: what a month's messages count as, and what Meta says that they cost.
import { get, session } from "../console/api.js";
import { paymentFaultNotice } from "../console/payment-fault.js";
import { button, notice, select } from "../console/ui.js";
import { panel } from "../operations/parts.js";
import { fill, h } from "../shared/dom.js";
import { budgetCard } from "./budgets.js";
import { monthName, recentMonths } from "./calendar.js";
import { chargesPanels } from "./charges.js";
import { deliveredMessages } from "./counts.js";

/** @import { Json } from "../shared/dom.js" */

/** @param {string} month @param {string} number A number's id, or "" for all of them. */
async function loadUsage(month, number) {
  const answer = await get("v1/usage", { month });
  /** @param {Json} row */
  const isChosen = (row) => !number || row.poolNumberId === number;
  /** @type {Json[]} */
  const budgets = answer.numbers.filter(isChosen);
  const faulty = budgets.filter((budget) => budget.paymentFaultAt);
  return [
    ...faulty.map((budget) => paymentFaultNotice(budget.poolNumberId, budget.paymentFaultAt)),
    !answer.isComplete &&
      notice("Still counting", "The relay has not counted all of its log yet, so these figures may be low.", "warn"),
    ...deliveredMessages(month, answer.days.filter(isChosen)),
    budgets.length > 0 && h("h3", { class: "part" }, "Free allowance and caps"),
    budgets.length > 0 && h("div", { class: "pair" }, budgets.map(budgetCard)),
  ];
}

/** @type {import("../operations/parts.js").Section} */
export function usage(signal) {
  const months = recentMonths();
  let month = months[0];
  let number = "";
  const slot = h("div", { class: "stack" });

  // Each choice gets new panels, so that a slow answer for an earlier choice cannot appear under this one.
  function draw() {
    const counts = panel("Delivered messages", () => loadUsage(month, number), {
      signal,
      actions: (reload) => button("Refresh", reload, "small"),
    });
    const chosen = session.numbers.filter(({ id }) => !number || id === number);
    fill(slot, counts, chargesPanels(month, chosen, signal));
  }

  /** @type {[string, string][]} */
  const monthOptions = months.map((one) => [one, monthName(one)]);
  const monthChoice = select("Month", monthOptions, (chosen) => {
    month = chosen;
    draw();
  });
  /** @type {[string, string][]} */
  const numberOptions = session.numbers.map(({ id, phoneNumber }) => [id, `${id} (${phoneNumber})`]);
  const numberChoice = select("Number", [["", "All numbers"], ...numberOptions], (chosen) => {
    number = chosen;
    draw();
  });
  draw();
  return [h("div", { class: "usage-choices" }, monthChoice, session.numbers.length > 1 && numberChoice), slot];
}
