import { call, withQuery } from "../console/api.js";
import { formDialog } from "../console/forms.js";
import { component, loadTemplates, variables } from "../console/template.js";
import { badge, button } from "../console/ui.js";
import { h } from "../shared/dom.js";
import { byNumber, panel, remover, table, twoLines } from "./parts.js";

/** @import { Json } from "../shared/dom.js" */
/** @import { Field } from "../console/forms.js" */
/** @import { Reload } from "./parts.js" */

/** @type {Field[]} */
const FIELDS = [
  { name: "name", label: "Name", hint: "Lower-case letters, digits and underscores." },
  { name: "language", label: "Language", value: "en_US" },
  {
    name: "category",
    label: "Category",
    options: [
      ["UTILITY", "Utility"],
      ["MARKETING", "Marketing"],
    ],
  },
  { name: "header", label: "Header", isOptional: true },
  { name: "body", label: "Body", type: "textarea", hint: "Write {{1}}, {{2}} and so on for variables." },
  {
    name: "examples",
    label: "Examples",
    type: "textarea",
    isOptional: true,
    attributes: { rows: 2 },
    hint: "One line for each variable, the header's first. WhatsApp reviews the template with them.",
  },
  { name: "footer", label: "Footer", isOptional: true },
  {
    name: "buttons",
    label: "Quick replies",
    type: "textarea",
    isOptional: true,
    attributes: { rows: 2 },
    hint: "One a line.",
  },
];

/** @param {string} text */
const lines = (text) =>
  text
    .split("\n")
    .map((line) => line.trim())
    .filter(Boolean);

/** @param {Json} values */
function components({ header, body, footer, buttons, examples }) {
  const samples = lines(examples);
  const inHeader = variables(header);
  const inBody = variables(body);
  if ([...inHeader, ...inBody].some((name) => /\D/.test(name)))
    throw new Error("Number the variables: {{1}}, {{2}} and so on.");
  if (samples.length !== inHeader.length + inBody.length)
    throw new Error(`Give ${inHeader.length + inBody.length} examples, one for each variable.`);
  return [
    header && {
      type: "HEADER",
      format: "TEXT",
      text: header,
      example: inHeader.length ? { header_text: samples.slice(0, inHeader.length) } : undefined,
    },
    { type: "BODY", text: body, example: inBody.length ? { body_text: [samples.slice(inHeader.length)] } : undefined },
    footer && { type: "FOOTER", text: footer },
    lines(buttons).length && {
      type: "BUTTONS",
      buttons: lines(buttons).map((text) => ({ type: "QUICK_REPLY", text })),
    },
  ].filter(Boolean);
}

/** @param {string} number @param {Reload} reload */
const add = (number, reload) =>
  void formDialog("New template", FIELDS, "Submit for review", async (values) => {
    const { name, language, category } = values;
    await call("POST", withQuery("api/v1/templates/", { number }), {
      name,
      language,
      category,
      components: components(values),
    });
    reload();
  });

/** @param {string} number @param {Reload} reload */
const list = async (number, reload) =>
  table(
    await loadTemplates(number),
    {
      Template: ({ name, language, category }) => twoLines(name, `${language} · ${category.toLowerCase()}`),
      Text: (template) => h("p", { class: "words" }, component(template, "body")?.text),
      Status: ({ status, rejected_reason: why }) =>
        twoLines(badge(status, { approved: "good", pending: "warn" }[String(status)] ?? "bad"), why !== "NONE" && why),
      Actions: ({ name }) =>
        remover(
          `the template ${name}`,
          "It is deleted in every language.",
          withQuery(`api/v1/templates/${name}/`, { number }),
          reload,
        ),
    },
    "Only a template can start a conversation, or follow a closed window.",
  );

/** @type {import("./parts.js").Section} */
export const templates = (signal) =>
  byNumber((number) =>
    panel("Message templates", (reload) => list(number, reload), {
      signal,
      actions: (reload) => button("New template", () => add(number, reload)),
    }),
  );
