// Shows text with WhatsApp's marks. Every step takes time in proportion to the text's length.
import { h } from "./dom.js";

/** @import { Child } from "./dom.js" */

/** @type {Record<string, "strong" | "em" | "s">} */
const TAGS = { "*": "strong", _: "em", "~": "s" };

const MONOSPACE = /```[^]+?```/u;
const CODE = /(?<![\p{L}\p{N}])`[^`\s](?:[^`]*[^`\s])?`(?![\p{L}\p{N}])/u;
/** An address may hold pairs of brackets, but does not end in punctuation or a mark. */
const ADDRESS = /https?:\/\/(?:[\p{L}\p{M}\p{N}!#-'*-;=?-_{-~]|\([^\s()]*\))+(?<![.,:;!?'*_~\]])/u;
const TOKEN = new RegExp(`(${MONOSPACE.source}|${CODE.source}|${ADDRESS.source}|\\*+|_+|~+)`, "u");
/** Only monospace text goes on over a line break. */
const LINE = new RegExp(`(?:${MONOSPACE.source}|[^\\n])+\\n?|\\n`, "gu");

/** Shows the address that the browser would open. One with a user name could pose as another site. @param {string} text */
function addressLink(text) {
  if (!URL.canParse(text)) return text;
  const { href, username, password } = new URL(text);
  if (username || password) return text;
  return h("a", { href, target: "_blank", rel: "noreferrer", dir: "ltr" }, href === `${text}/` ? text : href);
}

/**
 * A pair of marks counts if it has no space just inside it, and no letter or digit just outside it.
 * @param {string} line @param {boolean} hasLinks
 */
function styled(line, hasLinks) {
  // Text has the even indexes, and tokens have the odd ones.
  const parts = line.split(TOKEN);
  /** @type {Child[]} */
  const nodes = [parts[0]];
  /** Each open mark, and its index in `nodes`. @type {Map<string, number>} */
  const open = new Map();
  for (let index = 1; index < parts.length; index += 2) {
    const token = parts[index];
    const mark = token[0];
    const before = parts[index - 1] || parts[index - 2] || " ";
    const after = parts[index + 1] || parts[index + 2] || " ";
    const start = open.get(mark);
    if (token.startsWith("```")) {
      nodes.push(h("samp", {}, token.slice(3, -3).replace(/^\n|\n$/g, "")));
    } else if (mark === "`") {
      nodes.push(h("code", {}, token.slice(1, -1)));
    } else if (mark === "h") {
      nodes.push(hasLinks ? addressLink(token) : token);
    } else if (start && /\S$/.test(before) && !/^[\p{L}\p{N}]/u.test(after)) {
      const [opening, ...inside] = nodes.splice(start);
      nodes.push(String(opening).slice(1), h(TAGS[mark], {}, inside), token.slice(1));
      for (const [other, at] of open) if (at >= start) open.delete(other);
    } else {
      if (!start && /^\S/.test(after) && !/[\p{L}\p{N}]\p{M}*$/u.test(before)) open.set(mark, nodes.length);
      nodes.push(token);
    }
    nodes.push(parts[index + 1]);
  }
  return nodes;
}

/** @param {string} line @param {boolean} hasLinks @returns {Child[]} */
function listed(line, hasLinks) {
  const marker = /^ *([-*]|\d+\.) /.exec(line)?.[0];
  if (!marker) return styled(line, hasLinks);
  const item = h("span", {}, styled(line.slice(marker.length), hasLinks));
  return [h("div", { class: "item" }, h("span", {}, marker.replace(/[-*]/, "•")), item)];
}

/** @param {string} text @param {boolean} hasLinks */
export function marked(text, hasLinks) {
  const lines = (text.match(LINE) ?? []).flatMap((line) =>
    line.startsWith("> ") ? h("blockquote", {}, listed(line.slice(2), hasLinks)) : listed(line, hasLinks),
  );
  const element = h("div", { class: "words" }, lines);
  // If this is set first, the browser reads the whole text again for each child.
  element.dir = "auto";
  return element;
}
