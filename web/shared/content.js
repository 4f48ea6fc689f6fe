// What each kind of message looks like. Nothing that a customer wrote becomes a link or is fetched.
import { h, isolated } from "./dom.js";
import { size } from "./format.js";
import { marked } from "./marks.js";

/** @import { Child, Json } from "./dom.js" */
/** @import { Card, Choice, Message, Options } from "./types.js" */

/** @type {Json} */
const LABELS = {
  image: "Photo",
  video: "Video",
  audio: "Audio",
  document: "Document",
  sticker: "Sticker",
  location: "Location",
  contacts: "Contact",
  order: "Order",
  template: "Template",
  interactive: "Form or choice",
  edit: "Edited a message",
  revoke: "Deleted a message",
  reaction: "Reaction",
  system: "Notice from WhatsApp",
  request_welcome: "Opened the chat",
};

/** @param {string} type */
const label = (type) => (Object.hasOwn(LABELS, type) ? LABELS[type] : "Unsupported message");

/** @param {Message} message */
export const summary = ({ type, text, members }) => text || `${label(type)} ${members.reaction?.emoji ?? ""}`.trim();

/** @param {Child} text */
const words = (text, kind = "words") => text && h("p", { class: kind, dir: "auto" }, text);

/** @param {string | undefined} text @param {Message} message */
const prose = (text, message) => text && marked(text, message.isOutbound);

/** @param {Child} title @param {Child[]} lines */
const box = (title, ...lines) =>
  h(
    "div",
    { class: "box" },
    words(title, "title"),
    lines.map((line) => words(line, "detail")),
  );

/** @param {unknown} url @param {Child} text */
const link = (url, text) =>
  /^https?:\/\//i.test(String(url)) ? h("a", { href: url, target: "_blank", rel: "noreferrer" }, text) : text;

/** @param {string} type @param {Json} part @param {Message["file"]} file */
function attachment(type, part, file) {
  if (!file?.url) return box(label(type), file ? "The file is not available." : part.link);
  if (/^image\/(jpeg|png|webp)/.test(file.mimeType) && type !== "document") {
    return link(file.url, h("img", { class: type, src: file.url, alt: label(type), loading: "lazy" }));
  }
  if (type === "audio" || type === "video") {
    return h(type, { src: file.url, controls: true, preload: "none", "aria-label": label(type) });
  }
  return box(link(file.url, isolated(file.fileName ?? label(type))), file.byteSize > 0 && size(file.byteSize));
}

/** @param {Json} part An `interactive` that the business sent. @returns {Card} */
function cardOf({ header, body, footer, action = {} }) {
  /** @param {string} type @param {Json} reply @returns {Choice} */
  const choice = (type, reply) => ({
    title: reply.title,
    detail: reply.description,
    answer: { type: "interactive", interactive: { type, [type]: reply } },
  });
  const { display_text, flow_cta, url } = action.parameters ?? {};
  /** @type {Json[]} */
  const buttons = action.buttons ?? [];
  /** @type {Json[]} */
  const sections = action.sections ?? [];
  const choices = [
    ...buttons.map((button) => choice("button_reply", button.reply ?? button.quick_reply)),
    ...sections.flatMap((section) => section.rows ?? []).map((row) => choice("list_reply", row)),
    ...((display_text ?? flow_cta) ? [{ title: display_text ?? flow_cta, url }] : []),
  ];
  return {
    header,
    body: body?.text,
    footer: footer?.text,
    list: action.button,
    choices,
    cards: action.cards?.map(cardOf),
  };
}

/** @param {Card} card @param {Message} message @param {Options} options @returns {HTMLElement} */
function showCard({ header, body, footer, list, choices, cards }, message, options) {
  const { onChoice } = options;
  const part = header?.type !== "text" && header?.[header.type];
  const isGone = message.file && !message.file.url;
  const url = !isGone && /^\d{21}$/.test(part?.id) && options.fileUrl?.(part.id);
  const rows = choices.map(({ title, detail, url, answer }) => {
    const shown = [link(url, isolated(title)), words(detail, "detail")];
    return answer && onChoice
      ? h("button", { class: "choice", onclick: () => onChoice(answer, message) }, shown)
      : h("div", { class: "choice" }, shown);
  });
  return h(
    "div",
    { class: "card" },
    part && attachment(header?.type, part, url ? { url, mimeType: "image/png", byteSize: 0 } : message.file),
    words(header?.text, "title"),
    prose(body, message),
    words(footer, "detail"),
    list ? h("details", {}, h("summary", { class: "choice" }, list), rows) : rows,
    cards?.map((card) => showCard(card, message, options)),
  );
}

/** @param {Message} message @param {Options} options @returns {Child | Child[]} */
function body(message, options) {
  const { type, text, transcript, members } = message;
  const part = members[type] ?? {};
  /** @param {unknown} list @returns {Json[]} */
  const each = (list) => (Array.isArray(list) ? list : []);
  if (message.card) return showCard(message.card, message, options);
  switch (type) {
    case "text":
    case "button":
      return prose(text, message);
    case "image":
    case "video":
    case "audio":
    case "sticker":
    case "document":
      return [attachment(type, part, message.file), prose(text, message), transcript && box("Transcript", transcript)];
    case "location": {
      const north = Number(part.latitude);
      const east = Number(part.longitude);
      const map = `https://www.openstreetmap.org/?mlat=${north}&mlon=${east}`;
      return box(part.name ?? "Location", part.address, link(map, `${north}, ${east}`));
    }
    case "contacts":
      return each(part).map((card) =>
        box(
          card.name?.formatted_name ?? "Contact",
          ...each([card.phones, card.emails].flat()).map((way) => way?.phone ?? way?.email),
        ),
      );
    case "order": {
      const lines = each(part.product_items).map(
        (item) => `${item.quantity} × ${item.product_retailer_id}, ${item.item_price} ${item.currency}`,
      );
      return [box("Order", ...lines), words(text)];
    }
    case "template": {
      const values = each(part.components).flatMap((component) => each(component.parameters));
      return box(`Template ${part.name}`, ...values.map((value) => value.text));
    }
    case "interactive": {
      if (message.isOutbound) return showCard(cardOf(part), message, options);
      if (!part.nfm_reply) return [words(summary(message)), words(part.list_reply?.description, "detail")];
      const { response_json: given } = part.nfm_reply;
      const answers = Object.entries(typeof given === "string" ? JSON.parse(given) : given);
      return box("Form", ...answers.map(([name, value]) => `${name}: ${JSON.stringify(value)}`));
    }
    default:
      return [words(label(type), "detail"), words(text || part.emoji || part.body || members.errors?.[0]?.title)];
  }
}

/** @param {Message} message @param {Options} options @returns {Child[]} */
export function content(message, options) {
  const { context, referral, group_id } = message.members;
  try {
    return [
      (context?.forwarded || context?.frequently_forwarded) && words("Forwarded", "detail"),
      group_id && words("In a group", "detail"),
      referral && box("From an ad or post", referral.headline, referral.source_url),
      context?.referred_product && box("About a product", context.referred_product.product_retailer_id),
      body(message, options),
    ].flat();
  } catch {
    // Providers pass on shapes that nobody has documented.
    return [words("This message cannot be shown in full.", "detail"), words(message.text)];
  }
}
