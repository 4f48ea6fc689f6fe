const PATHS = {
  inbox: "M4 5h16v11H9l-5 4z",
  phone: "M8 3h8a2 2 0 0 1 2 2v14a2 2 0 0 1-2 2H8a2 2 0 0 1-2-2V5a2 2 0 0 1 2-2zM11 18h2",
  operations: "M3 12h4l3-7 4 14 3-7h4",
  user: "M12 4a4 4 0 1 0 0 8 4 4 0 0 0 0-8zM5 20a7 5.5 0 0 1 14 0",
  back: "M15 5l-7 7 7 7",
  close: "M6 6l12 12M18 6L6 18",
  attach: "M19 11l-7.5 7.5a4.6 4.6 0 0 1-6.5-6.5l8-8a3 3 0 0 1 4.3 4.3l-7.8 7.8a1.4 1.4 0 0 1-2-2L15 8",
  send: "M5 12L3.5 4.5 21 12 3.5 19.5zM5 12h7",
  saved: "M13 3L5 14h6l-1 7 8-11h-6z",
  template: "M5 4h14v16H5zM9 9h6M9 13h6M9 17h3",
  place: "M12 21c-4-4-7-7.5-7-11a7 7 0 0 1 14 0c0 3.5-3 7-7 11zM12 8a2 2 0 1 0 0 4 2 2 0 0 0 0-4z",
  microphone: "M12 3a3 3 0 0 0-3 3v5a3 3 0 0 0 6 0V6a3 3 0 0 0-3-3zM6 11a6 6 0 0 0 12 0M12 17v4",
  tag: "M4 4h8l8 8-8 8-8-8zM8.5 8.5h.01",
  more: "M12 4.5a1 1 0 1 0 .01 0M12 11a1 1 0 1 0 .01 0M12 17.5a1 1 0 1 0 .01 0",
};

/** @typedef {keyof typeof PATHS} IconName */

/** @param {string} tag @param {Record<string, string | number>} attributes @param {(Node | string)[]} children */
export function svg(tag, attributes, ...children) {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, String(value));
  element.append(...children);
  return element;
}

/** @param {IconName} name */
export const icon = (name) =>
  svg("svg", { class: "icon", viewBox: "0 0 24 24", "aria-hidden": "true" }, svg("path", { d: PATHS[name] }));
