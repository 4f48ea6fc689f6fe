// Plots over time. The drawing stretches to its box, so the labels are HTML around it.
import { svg } from "../console/icons.js";
import { h } from "../shared/dom.js";

/** @typedef {{ name: string, tone: string, values: (number | undefined)[] }} Series */

/**
 * Rounds up to the next of 2, 4, 6, 8, 10, 20, …, so that the middle grid line is a whole number too.
 * @param {number} most
 */
function ceiling(most) {
  const step = 2 * 10 ** Math.floor(Math.log10(Math.max(most, 2) - 0.5));
  return Math.max(1, Math.ceil(most / step)) * step;
}

/** @param {Series[]} all @param {number} top */
function stackedBars(all, top) {
  const reached = all[0].values.map(() => 0);
  return all.flatMap(({ tone, values }) =>
    values.map((value = 0, index) => {
      reached[index] += value;
      return svg("rect", {
        class: tone,
        x: index + 0.15,
        width: 0.7,
        y: 100 - (100 * reached[index]) / top,
        height: (100 * value) / top,
      });
    }),
  );
}

/** A period without a value breaks the line, and each value has a dot. @param {Series[]} all @param {number} top */
const lines = (all, top) =>
  all.flatMap(({ tone, values }) => {
    const points = values.map((value, index) => value !== undefined && `${index + 0.5} ${100 - (100 * value) / top}`);
    const path = points.map((point, index) => (point ? `${points[index - 1] ? "L" : "M"}${point}` : "")).join("");
    const dots = points.map((point) => (point ? `M${point}h0` : "")).join("");
    return [svg("path", { class: `trace ${tone}`, d: path }), svg("path", { class: `trace dots ${tone}`, d: dots })];
  });

/**
 * @param {object} plotted
 * @param {string} plotted.title
 * @param {"bars" | "lines"} plotted.kind
 * @param {string[]} plotted.times
 * @param {Series[]} plotted.series
 * @param {(value: number) => string} plotted.format
 */
export function plot({ title, kind, times, series, format }) {
  const peaks = times.map((_, index) => {
    const values = series.map((one) => one.values[index] ?? 0);
    return kind === "bars" ? values.reduce((sum, value) => sum + value) : Math.max(...values);
  });
  const most = Math.max(...peaks);
  const top = ceiling(most);
  const isEmpty = series.every(({ values }) =>
    values.every((value) => (kind === "bars" ? !value : value === undefined)),
  );
  const readings = times.map((time, index) => {
    const values = series.map(
      ({ name, values }) => `${name}: ${values[index] === undefined ? "none" : format(values[index])}`,
    );
    return svg(
      "rect",
      { class: "reading", x: index, width: 1, y: 0, height: 100 },
      svg("title", {}, [time, ...values].join("\n")),
    );
  });
  const label = isEmpty
    ? `${title}: nothing in this time`
    : `${title}: at most ${format(most)}, at ${times[peaks.indexOf(most)]}`;
  const frame = { viewBox: `0 0 ${times.length} 100`, preserveAspectRatio: "none", role: "img", "aria-label": label };
  const legend = series.map(({ name, tone }) =>
    h("span", { class: "detail" }, h("span", { class: `dot ${tone}` }), name),
  );
  return h(
    "figure",
    { class: "plot" },
    h("figcaption", {}, h("h3", {}, title), legend),
    h(
      "div",
      { class: "scale" },
      [top, top / 2, 0].map((value) => h("span", {}, !isEmpty && format(value))),
    ),
    h(
      "div",
      { class: "area" },
      svg("svg", frame, ...(kind === "bars" ? stackedBars : lines)(series, top), ...readings),
      isEmpty && h("p", {}, "Nothing in this time"),
    ),
    h(
      "div",
      { class: "times" },
      [times[0], times[times.length >> 1], times.at(-1)].map((time) => h("span", {}, time)),
    ),
  );
}
