import { get } from "../console/api.js";
import { figure, select, span } from "../console/ui.js";
import { h } from "../shared/dom.js";
import { panel } from "./parts.js";
import { plot } from "./plot.js";

/** @import { Json } from "../shared/dom.js" */

/** @type {[number, string][]} */
const RANGES = [
  [5, "5 minutes"],
  [60, "1 hour"],
  [1440, "24 hours"],
  [10_080, "7 days"],
];

/** @param {number} minutes */
async function load(minutes) {
  const { periodSeconds, ...answer } = await get("v1/traffic", { minutes });
  /** @type {Json[]} */
  const periods = answer.periods;
  const clock = new Intl.DateTimeFormat(undefined, {
    timeStyle: minutes < 60 ? "medium" : "short",
    dateStyle: minutes > 1440 ? "short" : undefined,
  });
  const times = periods.map(({ start }) => clock.format(Date.parse(start)));
  const counts = [
    ["Received", "received", "first"],
    ["Sent", "sent", "second"],
    ["Failed", "failed", "bad"],
  ].map(([name, member, tone]) => ({
    name,
    tone,
    values: periods.map((period) => Number(period[member])),
  }));
  /** @param {string} title @param {string} member */
  const latency = (title, member) => {
    const series = [
      ["p95", "second"],
      ["p50", "first"],
    ].map(([name, tone]) => ({ name, tone, values: periods.map((period) => period[member]?.[name]) }));
    return plot({ title, kind: "lines", times, series, format: span });
  };
  const totals = counts.map(({ name, values }) =>
    h("div", {}, h("dt", {}, name), h("dd", {}, figure(values.reduce((sum, value) => sum + value)))),
  );
  return [
    h("dl", { class: "totals" }, totals),
    plot({
      title: `Messages per ${periodSeconds === 60 ? "minute" : span(periodSeconds * 1000)}`,
      kind: "bars",
      times,
      series: counts,
      format: figure,
    }),
    h(
      "div",
      { class: "pair" },
      latency("Time to the first reply", "answerMs"),
      latency("Time to send through the provider", "sendMs"),
    ),
    periods.some((period) => period.estimated) &&
      h("p", { class: "detail" }, "Busy periods are estimated from their first 2,000 events."),
  ];
}

/** @type {import("./parts.js").Section} */
export function traffic(signal) {
  let minutes = "60";
  /** @param {() => unknown} reload */
  const actions = (reload) => select("Time range", RANGES, (chosen) => [(minutes = chosen), reload()], minutes);
  return [panel("Messages and latency", () => load(Number(minutes)), { signal, isLive: true, actions })];
}
