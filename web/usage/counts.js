// A month's delivered messages: in all, by day, and by category and type.
import { empty, figure } from "../console/ui.js";
import { table } from "../operations/parts.js";
import { plot } from "../operations/plot.js";
import { h, isolated } from "../shared/dom.js";
import { dayName, daysOf, monthName } from "./calendar.js";
import { billingOf, byPrice, messagesIn, typeCell } from "./prices.js";

/** @import { Child, Json } from "../shared/dom.js" */
/** @import { Billing } from "./prices.js" */
/** @typedef {{ name: string, billing: Billing, rows: Json[] }} Share */

/** @type {[Billing, string][]} */
const SHARES = [
  ["charged", "Charged"],
  ["free", "Free"],
  ["unpriced", "Price not known"],
];

/**
 * Divides the rows by how they are billed. The share with no known price is left out when it is empty.
 * @param {Json[]} rows
 * @returns {Share[]}
 */
function sharesOf(rows) {
  const shares = SHARES.map(([billing, name]) => ({
    name,
    billing,
    rows: rows.filter((row) => billingOf(row.type) === billing),
  }));
  return shares.filter((share) => share.billing !== "unpriced" || share.rows.length > 0);
}

/** @param {Share} share @param {string} day */
const messagesOn = (share, day) => messagesIn(share.rows.filter((row) => row.day === day));

/** @param {Share[]} shares */
function totals(shares) {
  const items = shares.map(({ name, rows }) => h("div", {}, h("dt", {}, name), h("dd", {}, figure(messagesIn(rows)))));
  return h("dl", { class: "totals" }, items);
}

/** @param {string[]} days @param {Share[]} shares */
function chart(days, shares) {
  const series = shares.map((share) => ({
    name: share.name,
    tone: share.billing,
    values: days.map((day) => messagesOn(share, day)),
  }));
  return plot({ title: "Messages per day (UTC)", kind: "bars", times: days.map(dayName), series, format: figure });
}

/**
 * Gives the chart's figures as a table, without the days on which nothing was delivered.
 * @param {string[]} days @param {Share[]} shares
 */
function dayTable(days, shares) {
  const busyDays = days.filter((day) => shares.some((share) => messagesOn(share, day) > 0));
  /** @type {Record<string, (item: Json) => Child>} */
  const columns = { Day: ({ day }) => dayName(day) };
  for (const share of shares) columns[share.name] = ({ day }) => figure(messagesOn(share, day));
  const items = busyDays.map((day) => ({ day }));
  return h("details", { class: "by-day" }, h("summary", {}, "Show the days as a table"), table(items, columns, null));
}

/** @param {Json[]} rows */
function priceTable(rows) {
  /** @type {Parameters<typeof table>[1]} */
  const columns = {
    Category: (price) => isolated(price.category),
    Type: (price) => typeCell(price.type),
    Messages: (price) => figure(messagesIn(price.rows)),
  };
  return h("div", { class: "by-price" }, table(byPrice(rows), columns, null));
}

/** @param {string} month @param {Json[]} rows Some of the `days` of `/v1/usage`. @returns {Child[]} */
export function deliveredMessages(month, rows) {
  if (!rows.length) {
    return [empty(`Nothing was delivered in ${monthName(month)}`, "A message counts here once it has been delivered.")];
  }
  const days = daysOf(month);
  const shares = sharesOf(rows);
  return [
    totals(shares),
    chart(days, shares),
    dayTable(days, shares),
    h("h3", { class: "part" }, "By category and type"),
    priceTable(rows),
  ];
}
