// Choosing a template, filling in its variables, and seeing it before it goes.
import { control, dialog, form } from "../console/forms.js";
import { component, loadTemplates, templateCard, variables } from "../console/template.js";
import { empty } from "../console/ui.js";
import { fill, h } from "../shared/dom.js";
import { Thread } from "../shared/thread.js";

/** @import { Json } from "../shared/dom.js" */
/** @import { Field } from "../console/forms.js" */
/** @typedef {Field & { place: Json, parameter: (value: string) => Json }} Variable */

/** @param {Json} template @returns {Variable[]} */
function variablesOf(template) {
  /** @type {Variable[]} */
  const all = [];
  /** @param {string} label @param {Json} place @param {Variable["parameter"]} parameter */
  const add = (label, place, parameter, type = "text") =>
    all.push({ name: `value${all.length}`, label, type, place, parameter });
  /** @param {string} label @param {Json} place @param {string} [words] */
  const addEach = (label, place, words) => {
    for (const name of variables(words)) {
      add(`${label} {{${name}}}`, place, (text) => ({
        type: "text",
        text,
        ...(/\D/.test(name) && { parameter_name: name }),
      }));
    }
  };
  const format = component(template, "header")?.format?.toLowerCase();
  if (["image", "video", "document"].includes(format)) {
    add(`Address of the ${format}`, { type: "header" }, (link) => ({ type: format, [format]: { link } }), "url");
  } else if (format === "location") {
    add("Latitude, longitude", { type: "header" }, (both) => {
      const [latitude, longitude] = both.split(",").map(Number);
      return { type: format, location: { latitude, longitude } };
    });
  }
  addEach("Header", { type: "header" }, component(template, "header")?.text);
  addEach("Body", { type: "body" }, component(template, "body")?.text ?? "{{1}}");
  component(template, "buttons")?.buttons?.forEach(
    (/** @type {Json} */ { type, url, text }, /** @type {number} */ index) => {
      const place = { type: "button", sub_type: type.toLowerCase(), index: String(index) };
      if (place.sub_type === "copy_code")
        add("Code to copy", place, (coupon_code) => ({ type: "coupon_code", coupon_code }));
      else addEach(`Button “${text}”`, place, url);
    },
  );
  return all;
}

/** The `template` member of a send. @param {Json} template @param {Variable[]} fields @param {Json} values */
function filledIn({ name, language }, fields, values) {
  const places = Map.groupBy(fields, (field) => JSON.stringify(field.place));
  const components = [...places.values()].map((own) => ({
    ...own[0].place,
    parameters: own.map((field) => field.parameter(values[field.name] ?? "")),
  }));
  return { name, language: { code: language }, components };
}

/** @param {Json} template @param {(sent: Json) => void} onSend */
function editor(template, onSend) {
  const fields = variablesOf(template);
  const preview = new Thread({});
  preview.element.ariaLabel = "Preview";
  const element = form(
    fields,
    "Send template",
    (values) => onSend(filledIn(template, fields, values)),
    preview.element,
  );
  const draw = () => {
    const card = templateCard(template, filledIn(template, fields, Object.fromEntries(new FormData(element))));
    preview.show([
      { id: "preview", isOutbound: true, time: Date.now(), type: "template", text: "", members: {}, card },
    ]);
  };
  element.addEventListener("input", draw);
  draw();
  return element;
}

/** @param {string} number @param {(content: Json) => void} onSend */
export async function pickTemplate(number, onSend) {
  const templates = (await loadTemplates(number)).filter((template) => template.status === "approved");
  dialog("Send a template", (close) => {
    if (!templates.length) return empty("No approved template", "An admin can make one under Operations, Templates.");
    const options = templates.map(
      ({ name, language }, index) => /** @type {[number, string]} */ ([index, `${name} (${language})`]),
    );
    const choice = control({ name: "template", label: "Template", options });
    const slot = h("div");
    const show = () => {
      const send = (/** @type {Json} */ template) => void [close(), onSend({ type: "template", template })];
      fill(slot, editor(templates[Number(choice.querySelector("select")?.value)], send));
    };
    choice.addEventListener("change", show);
    show();
    return h("div", { class: "form" }, choice, slot);
  });
}
