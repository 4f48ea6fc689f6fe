// Operations, at #/operations/<section>.
import { fill, h } from "../shared/dom.js";
import { usage } from "../usage/page.js";
import { bots } from "./bots.js";
import { keys } from "./keys.js";
import { numbers } from "./numbers.js";
import { profile } from "./profile.js";
import { rules } from "./rules.js";
import { team } from "./team.js";
import { templates } from "./templates.js";
import { traffic } from "./traffic.js";
import { trail } from "./trail.js";
import { webhooks } from "./webhooks.js";

/** @type {[string, string, import("./parts.js").Section][]} */
const SECTIONS = [
  ["traffic", "Traffic", traffic],
  ["usage", "Usage", usage],
  ["bots", "Bots", bots],
  ["numbers", "Numbers", numbers],
  ["trail", "Message trail", trail],
  ["webhooks", "Webhooks", webhooks],
  ["keys", "Keys", keys],
  ["team", "Team", team],
  ["rules", "Rules and tags", rules],
  ["templates", "Templates", templates],
  ["profile", "Business profile", profile],
];

/** @type {import("../console/main.js").Page} */
export function openOperations(main, signal) {
  const links = SECTIONS.map(([name, title]) => h("a", { href: `#/operations/${name}` }, title));
  const sheet = h("div", { class: "sheet", tabindex: 0, role: "group" });
  fill(main, h("nav", { class: "sections", "aria-label": "Operations" }, links), sheet);
  let shown = new AbortController();
  return ([, wanted, argument]) => {
    shown.abort();
    shown = new AbortController();
    const index = Math.max(
      0,
      SECTIONS.findIndex(([name]) => name === wanted),
    );
    const [, title, section] = SECTIONS[index];
    links.forEach((link, own) => (link.ariaCurrent = own === index ? "page" : null));
    links[index].scrollIntoView({ block: "nearest", inline: "center" });
    sheet.ariaLabel = title;
    sheet.scrollTop = 0;
    fill(
      sheet,
      h("div", { class: "stack" }, h("h1", {}, title), section(AbortSignal.any([signal, shown.signal]), argument)),
    );
  };
}
