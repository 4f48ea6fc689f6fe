// WhatsApp's templates: what one needs, and how it looks when sent.
import { all } from "./api.js";

/** @import { Json } from "../shared/dom.js" */
/** @import { Card, Message } from "../shared/types.js" */

const PLACEHOLDER = /\{\{\s*(\w+)\s*\}\}/g;

/** @type {Map<string, Json[]>} */
const known = new Map();

/** @param {string} number */
export async function loadTemplates(number) {
  const templates = await all("templates", { number });
  known.set(number, templates);
  return templates;
}

/** @param {Json} holder @param {string} type @returns {Json | undefined} */
export const component = (holder, type) =>
  holder.components?.find((/** @type {Json} */ part) => part.type?.toLowerCase() === type);

/** Lists each variable of a text once, with numbered variables in numeric order. @param {string} [text] */
export const variables = (text = "") =>
  [...new Set([...text.matchAll(PLACEHOLDER)].map((match) => match[1]))].sort((a, b) => Number(a) - Number(b) || 0);

/** @param {string} [text] @param {Json[]} [parameters] */
function filled(text = "", parameters = []) {
  const names = variables(text);
  return text.replace(PLACEHOLDER, (whole, name) => {
    const given = parameters.find((one) => one.parameter_name === name) ?? parameters[names.indexOf(name)];
    return given?.text || given?.[given.type]?.fallback_value || whole;
  });
}

/** @param {Json} template @param {Json} sent The `template` member of a message. @returns {Card} */
export function templateCard(template, sent) {
  /** @param {string} type */
  const text = (type) => filled(component(template, type)?.text, component(sent, type)?.parameters);
  const file = component(sent, "header")?.parameters?.[0];
  /** @type {Json[]} */
  const buttons = component(template, "buttons")?.buttons ?? [];
  const choices = buttons.map(({ type, text: title, url }, index) => {
    const own = sent.components?.find(
      (/** @type {Json} */ part) => part.type === "button" && Number(part.index) === index,
    );
    const answer = { type: "button", button: { text: title, payload: own?.parameters?.[0]?.payload ?? title } };
    return /quick_reply/i.test(type)
      ? { title, answer }
      : { title: title ?? "Copy code", url: filled(url, own?.parameters) };
  });
  const header = file && file.type !== "text" ? file : { type: "text", text: text("header") };
  return { header, body: text("body"), footer: text("footer"), choices };
}

/**
 * Adds the template's text to a sent template, if its number's templates are loaded.
 * @param {Message} message
 * @param {string} number
 */
export function withTemplate(message, number) {
  const sent = message.type === "template" && message.isOutbound && message.members.template;
  const template =
    sent && known.get(number)?.find((one) => one.name === sent.name && one.language === sent.language?.code);
  return template ? { ...message, card: templateCard(template, sent) } : message;
}
