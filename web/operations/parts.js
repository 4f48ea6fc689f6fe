// What the operations pages are made of.
import { call, session } from "../console/api.js";
import { confirmDialog } from "../console/forms.js";
import { coalesced, every } from "../console/timing.js";
import { button, failed, select } from "../console/ui.js";
import { fill, h } from "../shared/dom.js";

/** @import { Child, Json } from "../shared/dom.js" */
/** @typedef {(signal: AbortSignal, argument?: string) => Child[]} Section */
/** @typedef {() => Promise<void>} Reload */

/**
 * A titled part of a page that loads itself, and says why when it cannot.
 * @param {string} title
 * @param {(reload: Reload) => Promise<Child | Child[]>} load
 * @param {{ signal: AbortSignal, isLive?: boolean, actions?: (reload: Reload) => Child | Child[] }} options
 */
export function panel(title, load, { signal, isLive, actions }) {
  const body = h("div", { class: "contents" }, h("p", { class: "detail" }, "Loading…"));
  /** @type {Reload} */
  const reload = coalesced(async () => {
    const contents = await load(reload).catch((error) => failed(error, reload));
    const hadFocus = body.contains(document.activeElement);
    fill(body, contents);
    if (hadFocus) element.focus();
  }, signal);
  const element = h(
    "section",
    { class: "panel", "aria-label": title, tabindex: -1 },
    h("div", { class: "heading" }, h("h2", {}, title), actions?.(reload)),
    body,
  );
  // The panel is not reloaded while it has the keyboard's focus, or while something in it is expanded.
  if (isLive) every(3000, () => body.querySelector(":focus-visible, details[open]") || reload(), signal);
  reload();
  return element;
}

/**
 * @param {Json[]} items
 * @param {Record<string, (item: Json) => Child | Child[]>} columns
 * @param {Child} none What to show in place of an empty table.
 */
export function table(items, columns, none) {
  if (!items.length) return typeof none === "string" ? h("p", { class: "none" }, none) : none;
  const head = Object.keys(columns).map((name) =>
    h("th", { scope: "col" }, name === "Actions" ? h("span", { class: "unseen" }, name) : name),
  );
  const rows = items.map((item) =>
    h(
      "tr",
      {},
      Object.entries(columns).map(([name, cell]) => h("td", { "data-name": name }, h("div", {}, cell(item)))),
    ),
  );
  return h("table", {}, h("thead", {}, h("tr", {}, head)), h("tbody", {}, rows));
}

/** @param {string} what @param {string} consequence @param {string} path @param {Reload} reload */
export const remover = (what, consequence, path, reload, verb = "Delete") =>
  button(
    verb,
    () => void confirmDialog(verb, what, consequence, () => call("DELETE", path).then(() => void reload())),
    "small",
  );

/**
 * Draws a section for something that each number has separately, such as its templates.
 * @param {(number: string) => Child | Child[]} draw
 */
export function byNumber(draw) {
  const slot = h(
    "div",
    { class: "stack" },
    session.numbers.length ? draw(session.numbers[0].id) : "This account has no number.",
  );
  const choose = select(
    "Number",
    session.numbers.map(({ id, phoneNumber }) => [id, `${id} (${phoneNumber})`]),
    (id) => fill(slot, draw(id)),
  );
  return [session.numbers.length > 1 && choose, slot];
}

/** @param {Json[]} items @param {(item: Json) => string} [name] @returns {[string | number, string][]} */
export const options = (items, name = (item) => item.name) => items.map((item) => [item.id, name(item)]);

/** @param {Child} line @param {unknown} value */
export const expandable = (line, value) =>
  h(
    "details",
    {},
    h("summary", {}, line),
    h("pre", {}, typeof value === "string" ? value : JSON.stringify(value, null, 2)),
  );

/** @param {Child} first @param {Child} second */
export const twoLines = (first, second) => [h("p", { dir: "auto" }, first), h("p", { class: "detail" }, second)];

export const adminsOnly = () => [
  h("p", { class: "none panel" }, "Only an admin who has signed in with a password can see this."),
];
