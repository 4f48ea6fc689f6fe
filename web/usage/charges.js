// What Meta says that a month has cost. Meta's daily figures are added up here, and nothing is estimated.
import { ApiError, get } from "../console/api.js";
import { figure } from "../console/ui.js";
import { panel, table } from "../operations/parts.js";
import { h, isolated } from "../shared/dom.js";
import { monthName } from "./calendar.js";
import { byPrice, messagesIn, typeCell } from "./prices.js";

/** @import { Json } from "../shared/dom.js" */

/** One message may cost less than a cent, so amounts keep four decimal places. */
const AMOUNT = new Intl.NumberFormat(undefined, { minimumFractionDigits: 2, maximumFractionDigits: 4 });

/** @param {string} text */
const plainly = (text) => h("p", { class: "none" }, text);

/**
 * Says what these charges cost. A cost that Meta left out is never taken for zero.
 * @param {Json[]} rows @param {string | null} currency
 */
function costOf(rows, currency) {
  const withCost = rows.filter((row) => row.cost !== null);
  const withoutCost = rows.filter((row) => row.cost === null);
  if (!withCost.length) return "Not given by Meta";
  const sum = withCost.reduce((total, row) => total + row.cost, 0);
  const amount = `${AMOUNT.format(sum)} ${currency ?? "(currency not given)"}`;
  if (!withoutCost.length) return amount;
  return `${amount}, without ${figure(messagesIn(withoutCost))} of the messages`;
}

/** @param {string} month @param {string} number */
async function loadCharges(month, number) {
  let answer;
  try {
    answer = await get(`v1/pool-numbers/${number}/charges`, { month });
  } catch (error) {
    // The number lacks a setting, or is another account's. Trying again would not help, and the relay says which.
    if (error instanceof ApiError && [400, 403].includes(error.status)) return plainly(error.message);
    throw error;
  }
  /** @type {Json[]} */
  const charges = answer.charges;
  if (!charges.length) return plainly(`Meta lists no charges for ${monthName(month)}.`);
  const prices = table(
    byPrice(charges),
    {
      Category: (price) => isolated(price.category),
      Type: (price) => typeCell(price.type),
      Messages: (price) => figure(messagesIn(price.rows)),
      Cost: (price) => costOf(price.rows, answer.currency),
    },
    null,
  );
  const isCostMissing = charges.some((row) => row.cost === null);
  return [
    h("p", {}, h("strong", {}, "Total: "), costOf(charges, answer.currency)),
    prices,
    isCostMissing &&
      h("p", {}, "Meta gave no cost for some messages. It withholds costs when a partner's credit line pays them."),
    h("p", { class: "detail" }, "These are Meta's own approximate figures, and may differ from its invoice."),
  ];
}

/**
 * Makes a panel for each of these numbers that is connected directly to Meta, since no other provider tells charges.
 * @param {string} month @param {Json[]} numbers @param {AbortSignal} signal
 */
export function chargesPanels(month, numbers, signal) {
  const atMeta = numbers.filter((number) => number.provider === "meta");
  if (!atMeta.length) {
    const words = "Money is shown only as Meta gives it, which is for numbers that are connected directly to Meta.";
    return [h("p", { class: "none panel" }, words)];
  }
  return atMeta.map(({ id }) => panel(`Meta's charges for ${id}`, () => loadCharges(month, id), { signal }));
}
