// The console's small parts.
import { h } from "../shared/dom.js";
import { reason } from "./api.js";
import { icon } from "./icons.js";

/** @import { Child } from "../shared/dom.js" */
/** @import { IconName } from "./icons.js" */
/** @typedef {(button: HTMLButtonElement) => unknown} Action */

export const toasts = h("div", { class: "toasts", role: "status" });

/** @param {string} text @param {string} [kind] `bad` or `long`, either of which stays for longer. */
export function toast(text, kind = "") {
  const note = h("p", { class: `toast ${kind}` }, text);
  toasts.append(note);
  setTimeout(() => note.remove(), kind ? 8000 : 3000);
}

/** @param {() => unknown} work */
export async function attempt(work) {
  try {
    await work();
  } catch (error) {
    toast(reason(error), "bad");
  }
}

/**
 * Makes a button that ignores presses while its action runs, and shows the reason if the action fails.
 * @param {Child | Child[]} label @param {Action} action
 */
export function button(label, action, kind = "") {
  const element = h("button", { type: "button", class: `button ${kind}` }, label);
  element.addEventListener("click", async () => {
    if (element.classList.contains("busy")) return;
    element.classList.add("busy");
    await attempt(() => action(element));
    element.classList.remove("busy");
  });
  return element;
}

/** @param {IconName} name @param {string} label @param {Action} action */
export function iconButton(name, label, action, kind = "") {
  const element = button(icon(name), action, `round ${kind}`);
  element.title = element.ariaLabel = label;
  return element;
}

export const isTouch = () => matchMedia("(pointer: coarse)").matches;

/** @param {string} text */
export async function copy(text) {
  if (!navigator.clipboard) throw new Error("The browser allows copying only over HTTPS, or from localhost.");
  await navigator.clipboard.writeText(text);
  toast("Copied.");
}

/** @param {string} text @param {string} what */
export const copyable = (text, what) =>
  h(
    "div",
    { class: "copyable" },
    h("pre", { tabindex: 0 }, text),
    button(`Copy ${what}`, () => copy(text), "small"),
  );

/** @param {Child} text @param {string} [tone] `good`, `warn` or `bad`. */
export const badge = (text, tone = "") => h("span", { class: `badge ${tone}` }, text);

/**
 * Makes a box that tells of a state which lasts, such as a fault.
 * @param {string} title @param {string} text @param {string} [tone] `warn` or `bad`.
 */
export const notice = (title, text, tone = "") =>
  h("div", { class: `callout ${tone}` }, h("p", {}, h("strong", {}, title)), h("p", {}, text));

/** @param {string} title @param {Child} advice @param {Child} [action] */
export const empty = (title, advice, action) =>
  h("div", { class: "empty" }, h("p", { class: "title" }, title), h("p", {}, advice), action);

/** @param {unknown} error @param {Action} retry */
export const failed = (error, retry) =>
  h("div", { role: "alert" }, empty("This could not be loaded", reason(error), button("Try again", retry)));

/** @param {string} label @param {[string | number, string][]} options @param {(value: string) => unknown} onChange */
export function select(label, options, onChange, chosen = "") {
  const items = options.map(([value, name]) => h("option", { value, selected: String(value) === chosen }, name));
  const element = h("select", { "aria-label": label }, items);
  element.addEventListener("change", () => attempt(() => onChange(element.value)));
  return element;
}

/** @param {HTMLElement} anchor @param {([string, () => unknown] | false | null | undefined)[]} entries */
export function menu(anchor, entries) {
  const list = h("div", {
    class: "menu",
    role: "menu",
    popover: true,
    "aria-label": anchor.ariaLabel ?? anchor.textContent,
  });
  const items = entries.flatMap((entry) => {
    if (!entry) return [];
    const choose = () => {
      list.hidePopover();
      attempt(entry[1]);
    };
    return h("button", { role: "menuitem", dir: "auto", onclick: choose }, entry[0]);
  });
  list.append(...items);
  list.addEventListener("toggle", () => list.matches(":popover-open") || list.remove());
  list.addEventListener("keydown", (event) => {
    const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
    if (event.key === "Tab") list.hidePopover();
    if (!step) return;
    event.preventDefault();
    items.at((items.findIndex((item) => item === document.activeElement) + step) % items.length)?.focus();
  });
  (anchor.closest("main, nav") ?? document.body).append(list);
  list.showPopover();
  const from = anchor.getBoundingClientRect();
  const own = list.getBoundingClientRect();
  const top = from.bottom + own.height < innerHeight ? from.bottom + 4 : from.top - own.height - 4;
  list.style.top = `${Math.max(8, top)}px`;
  list.style.left = `${Math.max(8, Math.min(from.left, innerWidth - own.width - 8))}px`;
  items[0]?.focus();
}

/** @param {Blob} file @returns {Promise<string>} */
export const dataUrl = (file) =>
  new Promise((resolve, reject) => {
    const reader = new FileReader();
    reader.onload = () => resolve(String(reader.result));
    reader.onerror = () => reject(reader.error);
    reader.readAsDataURL(file);
  });

/** Makes a hidden file input, which the caller opens with `click()`. @param {(file: File) => unknown} onFile */
export function filePicker(onFile, accept = "") {
  const input = h("input", { type: "file", hidden: true, accept });
  input.addEventListener("change", () => {
    const file = input.files?.[0];
    if (file) attempt(() => onFile(file));
    input.value = "";
  });
  return input;
}

/** @param {string | number | null | undefined} time */
export const moment = (time) =>
  time ? new Date(time).toLocaleString(undefined, { dateStyle: "medium", timeStyle: "medium" }) : "";

/** @param {number} count */
export const figure = (count) => Number(count).toLocaleString();

/** @param {number} milliseconds */
export function span(milliseconds) {
  if (milliseconds < 1000) return `${Math.round(milliseconds)} ms`;
  /** @type {[number, string]} */
  const [length, unit] =
    milliseconds < 60_000 ? [1000, "s"] : milliseconds < 3_600_000 ? [60_000, "min"] : [3_600_000, "h"];
  return `${Number((milliseconds / length).toFixed(1))} ${unit}`;
}
