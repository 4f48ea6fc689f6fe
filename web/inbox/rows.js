// A list of any length, of which only the rows in sight are read and drawn.
import { coalesced } from "../console/timing.js";
import { failed } from "../console/ui.js";
import { arrange, fill, h } from "../shared/dom.js";

/** @import { Json } from "../shared/dom.js" */
/**
 * @typedef {object} Source
 * @property {(slice: { offset: number, limit: number }) => Promise<Json>} read
 * @property {(item: Json) => string} link Its address, which is also what tells it from the others.
 * @property {(item: Json) => Node[]} draw
 * @property {() => Node} empty
 */

const HEIGHT = 76;
/** How many rows are read, and how many are drawn, beyond each edge of the view. */
const READ_AHEAD = 30;
const DRAW_AHEAD = 6;
/** The list is capped at this many rows, since browsers cut an element off at about 17 million pixels. */
const MAX_ROWS = 200_000;

export class Rows {
  #list = h("ul");
  #note = h("div");
  element = h("div", { class: "rows" }, this.#note, this.#list);
  /** @type {Source | undefined} */
  #source;
  /**
   * The loaded items all come from one read, so that none appears twice.
   * @type {{ offset: number, count: number, items: Json[] }}
   */
  #slice = { offset: 0, count: 0, items: [] };
  /** @type {Map<string, { item?: Json, row: HTMLElement, link: HTMLElement }>} */
  #drawn = new Map();
  #current = "";
  refresh;

  /** @param {AbortSignal} signal */
  constructor(signal) {
    this.refresh = coalesced(() => this.#read(), signal, 100);
    const follow = () => {
      this.#draw();
      const { offset, count, items } = this.#slice;
      const [first, end] = this.#range(READ_AHEAD / 2);
      if (first < offset || Math.min(end, count) > offset + items.length) this.refresh();
    };
    this.element.addEventListener("scroll", follow);
    new ResizeObserver(follow).observe(this.element);
    this.#list.addEventListener("keydown", (event) => {
      const row = event.target instanceof Element && event.target.closest("li");
      if (!row || !["ArrowDown", "ArrowUp"].includes(event.key)) return;
      event.preventDefault();
      (event.key === "ArrowDown" ? row.nextElementSibling : row.previousElementSibling)?.querySelector("a")?.focus();
    });
  }

  /** @param {Source} source */
  show(source) {
    this.#source = source;
    this.#slice = { offset: 0, count: 0, items: [] };
    this.element.scrollTop = 0;
    fill(this.#note);
    this.#draw();
    this.refresh();
  }

  /** @param {string} link */
  select(link) {
    this.#current = link;
    this.#draw();
  }

  /** Draws the rows again. This is needed when a row shows something besides its item. */
  redraw() {
    for (const drawn of this.#drawn.values()) drawn.item = undefined;
    this.#draw();
  }

  /** @param {number} ahead */
  #range(ahead) {
    const { scrollTop, clientHeight } = this.element;
    return [
      Math.max(0, Math.floor(scrollTop / HEIGHT) - ahead),
      Math.ceil((scrollTop + clientHeight) / HEIGHT) + ahead,
    ];
  }

  async #read() {
    const source = this.#source;
    const [offset, end] = this.#range(READ_AHEAD);
    if (!source) return;
    try {
      const { count, results } = await source.read({ offset, limit: end - offset });
      if (source !== this.#source) return;
      this.#slice = { offset, count: Math.min(count, MAX_ROWS), items: results };
      fill(this.#note, count === 0 && source.empty());
      this.#draw();
    } catch (error) {
      if (source === this.#source && !this.#slice.items.length) fill(this.#note, failed(error, this.refresh));
    }
  }

  #draw() {
    const source = this.#source;
    const old = this.#drawn;
    const { offset, count, items } = this.#slice;
    if (!source) return;
    this.#list.style.height = `${count * HEIGHT}px`;
    this.#drawn = new Map();
    const [first, end] = this.#range(DRAW_AHEAD);
    for (let index = Math.max(first, offset); index < Math.min(end, offset + items.length); index++) {
      const item = items[index - offset];
      const href = source.link(item);
      const link = old.get(href)?.link ?? h("a", { href });
      const row = old.get(href)?.row ?? h("li", {}, link);
      if (old.get(href)?.item !== item) fill(link, source.draw(item));
      row.style.top = `${index * HEIGHT}px`;
      row.ariaPosInSet = `${index + 1}`;
      row.ariaSetSize = `${count}`;
      link.ariaCurrent = href === this.#current ? "true" : null;
      this.#drawn.set(href, { item, row, link });
    }
    const focused = document.activeElement;
    const hadFocus = this.#list.contains(focused);
    arrange(
      this.#list,
      [...this.#drawn.values()].map(({ row }) => row),
    );
    if (hadFocus && focused instanceof HTMLElement) focused.focus({ preventScroll: true });
  }
}
