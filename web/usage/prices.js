// Meta's categories and pricing types. Meta adds new ones, so any other name is kept and shown as it is.
import { twoLines } from "../operations/parts.js";

/** @import { Json } from "../shared/dom.js" */
/** @typedef {"charged" | "free" | "unpriced"} Billing */

const MEANINGS = new Map([
  ["regular", "Charged"],
  ["free_customer_service", "Free, within the allowance"],
  ["free_group_customer_service", "Free, within the allowance"],
  ["free_entry_point", "Free, after an ad"],
  ["unknown", "No status gave a price"],
]);

/** @param {string} type @returns {Billing} */
export function billingOf(type) {
  if (type === "regular") return "charged";
  return type.startsWith("free_") ? "free" : "unpriced";
}

/** Shows what a pricing type means, above Meta's name for it. @param {string} type */
export function typeCell(type) {
  const fallback = billingOf(type) === "free" ? "Free" : "Price not known";
  return twoLines(MEANINGS.get(type) ?? fallback, type);
}

/** @param {Json[]} rows */
export const messagesIn = (rows) => rows.reduce((sum, row) => sum + row.messages, 0);

/**
 * Groups rows by their category and type. The group with the most messages comes first.
 * @param {Json[]} rows
 * @returns {{ category: string, type: string, rows: Json[] }[]}
 */
export function byPrice(rows) {
  const groups = Map.groupBy(rows, (row) => JSON.stringify([row.category, row.type]));
  const prices = [...groups.values()].map((own) => ({ category: own[0].category, type: own[0].type, rows: own }));
  return prices.sort((first, second) => messagesIn(second.rows) - messagesIn(first.rows));
}
