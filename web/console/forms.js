// Forms and dialogs. A refusal is shown in the form, which keeps what was typed.
import { h, randomKey } from "../shared/dom.js";
import { reason } from "./api.js";
import { button, copyable, iconButton } from "./ui.js";

/** @import { Child, Json } from "../shared/dom.js" */
/**
 * @typedef {object} Field
 * @property {string} name
 * @property {string} label
 * @property {string} [type] An input's type, `textarea`, or `checks` for several of the options.
 * @property {any} [value]
 * @property {[string | number, string][]} [options]
 * @property {string} [hint]
 * @property {Json} [attributes]
 * @property {boolean} [isOptional]
 */
/** @typedef {(Field | false | null | undefined)[]} Fields */

/** @param {Field} field */
export function control({ name, label, type = "text", value, options, hint, attributes, isOptional }) {
  /** @param {string} text @param {Json} own */
  const check = (text, own) => h("label", { class: "check" }, h("input", { type: "checkbox", name, ...own }), text);
  if (type === "checkbox") return check(label, { checked: Boolean(value) });
  if (type === "checks") {
    const boxes = options?.map(([id, text]) => check(text, { value: id, checked: value?.includes(id) }));
    return h("fieldset", {}, h("legend", {}, label), boxes);
  }
  const id = randomKey();
  const common = {
    id,
    name,
    required: !isOptional && !options,
    "aria-describedby": hint && `${id}-hint`,
    ...attributes,
  };
  const choices = options?.map(([own, text]) =>
    h("option", { value: own, selected: String(own) === String(value) }, text),
  );
  const input = choices
    ? h("select", common, choices)
    : type === "textarea"
      ? h("textarea", { rows: 4, dir: "auto", ...common }, value)
      : h("input", { type, value, dir: "auto", ...common });
  const note = hint && h("p", { class: "detail", id: `${id}-hint` }, hint);
  return h("div", { class: "field" }, h("label", { for: id }, label), input, note);
}

/**
 * @param {Fields} fields @param {string} verb
 * @param {(values: Json) => unknown} submit
 * @param {Child[]} more Goes after the fields.
 */
export function form(fields, verb, submit, ...more) {
  const shown = fields.filter((field) => !!field);
  const fault = h("p", { class: "fault", role: "alert" });
  const go = h("button", { class: `button ${/^(Block|Delete|Erase|Revoke)/.test(verb) ? "danger" : "primary"}` }, verb);
  const element = h("form", { class: "form" }, shown.map(control), more, fault, h("div", { class: "actions" }, go));
  element.addEventListener("submit", async (event) => {
    event.preventDefault();
    if (go.classList.contains("busy")) return;
    const data = new FormData(element);
    /** @type {Json} */
    const values = Object.fromEntries(data);
    for (const { name, type } of shown) {
      if (type === "checks") values[name] = data.getAll(name);
      if (type === "checkbox") values[name] = data.has(name);
    }
    go.classList.add("busy");
    fault.textContent = "";
    try {
      await submit(values);
    } catch (error) {
      fault.textContent = reason(error);
    }
    go.classList.remove("busy");
  });
  return element;
}

/**
 * Opens a dialog, and resolves when the dialog has closed.
 * @param {string} title @param {(close: () => void) => Child | Child[]} contents
 * @returns {Promise<void>}
 */
export function dialog(title, contents) {
  /** @type {() => void} */
  const close = () => element.close();
  const heading = h("div", { class: "heading" }, h("h2", {}, title), iconButton("close", "Close", close));
  const element = h("dialog", { "aria-label": title }, heading, contents(close));
  document.body.append(element);
  element.showModal();
  /** @type {HTMLElement | null} */ (element.querySelector("input, select, textarea"))?.focus();
  return new Promise((resolve) => element.addEventListener("close", () => resolve(element.remove())));
}

/** @param {string} title @param {Parameters<typeof form>} parts */
export const formDialog = (title, ...[fields, verb, submit, ...more]) =>
  dialog(title, (close) => form(fields, verb, async (values) => void [await submit(values), close()], ...more));

/** @param {string} verb @param {string} what @param {string} consequence @param {() => unknown} act */
export const confirmDialog = (verb, what, consequence, act) =>
  formDialog(`${verb} ${what}?`, [], verb, act, h("p", {}, consequence));

/** @param {string} what @param {string} secret */
export const showOnce = (what, secret) =>
  dialog(`Your new ${what}`, (close) =>
    h(
      "div",
      { class: "form" },
      h("p", {}, "Copy it now. It is not shown again."),
      copyable(secret, what),
      h("div", { class: "actions" }, button("Done", close, "primary")),
    ),
  );
