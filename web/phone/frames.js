// The frames that bots get and send for the phone's conversation, as they were on the wire.
import { badge, empty } from "../console/ui.js";
import { h } from "../shared/dom.js";

/** @import { Json } from "../shared/dom.js" */

const KEPT = 200;

/** Returns a few words that say what a frame is about. @param {Json | null} parsed @returns {string | undefined} */
function gistOf(parsed) {
  const data = parsed?.data ?? parsed ?? {};
  if (parsed?.type === "working") return data.typing ? `seq ${data.seq}, typing` : `seq ${data.seq}`;
  if (parsed?.type === "control_changed") return data.reason ? `${data.inCharge}: ${data.reason}` : data.inCharge;
  const candidates = [data.code, data.text, data.transcript, data.status, data.type, data.success && "success"];
  return candidates.find((words) => words && typeof words === "string");
}

/** One line of the list, which opens to show its frame. A run of `working` frames shares a row. */
class Row {
  #gist = h("span", { class: "gist", dir: "auto" });
  #repeats = h("span", { class: "repeats" });
  #time = h("time");
  #source = h("pre");
  #count = 0;
  type;
  element;

  /** @param {string} type @param {string} direction */
  constructor(type, direction) {
    this.type = type;
    const side = direction === "to_bot" ? badge("to bot") : badge("from bot", "good");
    const line = h("summary", {}, side, h("code", {}, type), this.#gist, this.#repeats, this.#time);
    this.element = h("details", {}, line, this.#source);
  }

  /** Shows this frame in place of any earlier one. @param {Json} frame @param {Json | null} parsed */
  show(frame, parsed) {
    this.#count++;
    this.#gist.textContent = gistOf(parsed)?.slice(0, 200) ?? "";
    this.#gist.classList.toggle("fault", Boolean((parsed?.data ?? parsed)?.code));
    this.#repeats.textContent = `${this.#count} times`;
    this.#repeats.hidden = this.#count === 1;
    this.#time.textContent = new Date(frame.timestamp).toLocaleTimeString();
    this.#source.textContent = parsed ? JSON.stringify(parsed, null, 2) : frame.text;
  }
}

export class Frames {
  #none = empty("No frames yet", "Connect a bot, then write from the phone.");
  #list = h("div", { class: "frames" }, this.#none);
  /** @type {Row | undefined} */
  #lastRow;
  element = h("section", { class: "panel wire", "aria-label": "Frames" }, h("h2", {}, "Frames"), this.#list);
  after = 0;

  /** @param {Json[]} frames */
  add(frames) {
    const list = this.#list;
    const isAtEnd = list.scrollHeight - list.scrollTop - list.clientHeight < 40;
    for (const frame of frames) {
      this.#none.remove();
      this.after = frame.id;
      const parsed = frame.truncated ? null : JSON.parse(frame.text);
      this.#rowFor(parsed?.type ?? "too long to show whole", frame.direction).show(frame, parsed);
    }
    if (isAtEnd && frames.length) list.scrollTop = list.scrollHeight;
  }

  /** @param {string} type @param {string} direction */
  #rowFor(type, direction) {
    if (type === "working" && this.#lastRow?.type === "working") return this.#lastRow;
    this.#lastRow = new Row(type, direction);
    this.#list.append(this.#lastRow.element);
    if (this.#list.children.length > KEPT) this.#list.firstElementChild?.remove();
    return this.#lastRow;
  }
}
