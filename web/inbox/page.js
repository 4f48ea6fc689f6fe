// The inbox, at #/inbox, #/inbox/<conversation id> and #/message/<message id>.
import { ApiError, get } from "../console/api.js";
import { onEvent } from "../console/live.js";
import { every } from "../console/timing.js";
import { empty, failed, isTouch } from "../console/ui.js";
import { fill, h } from "../shared/dom.js";
import { Chat } from "./chat.js";
import { chatList } from "./list.js";

/** A failed load is usually retried when the socket reconnects. This timer covers faults that left the socket open. */
const RETRY_EVERY = 10_000;

const back = () => h("a", { href: "#/inbox" }, "Back to the chats");
const notYours = () =>
  empty(
    "This chat is not available",
    "It does not exist, or is assigned to someone whose chats you cannot read.",
    back(),
  );

/** @param {string} kind @param {string} id */
async function find(kind, id) {
  const message = kind === "message" ? await get(`v1/messages/${encodeURIComponent(id)}`) : undefined;
  const { fromNumber, poolNumberId } = await get(
    `v1/conversations/${encodeURIComponent(message?.conversationId ?? id)}`,
  );
  return { message, chat: await get(`api/v1/chats/${encodeURIComponent(fromNumber)}/`, { number: poolNumberId }) };
}

/**
 * The focus may move only if the user has not moved it since `before`, and is not typing.
 * @param {Element | null} before
 */
function mayMoveFocus(before) {
  const now = document.activeElement;
  return now === document.body || (now === before && !now?.matches("input, textarea, select"));
}

/** @type {import("../console/main.js").Page} */
export function openInbox(main, signal) {
  const list = chatList(signal);
  const pane = h("section", { class: "pane", "aria-label": "Chat", tabindex: -1 });
  fill(main, list.element, pane);
  let open = new AbortController();

  /** @param {string[]} route */
  async function go(route) {
    const [kind, id] = route;
    const focused = document.activeElement;
    open.abort();
    const own = (open = new AbortController());
    main.classList.toggle("has-chat", Boolean(id));
    list.rows.select(location.hash);
    fill(pane, !id && empty("Choose a chat", "New messages arrive here by themselves."));
    if (!id) return;
    const onLost = () => void [own.abort(), fill(pane, notYours())];
    try {
      const { chat, message } = await find(kind, id);
      if (own.signal.aborted) return;
      const view = new Chat(chat, { onRead: list.rows.refresh, onLost }, AbortSignal.any([signal, own.signal]));
      fill(pane, view.element);
      await view.load(message);
      if (own.signal.aborted || !mayMoveFocus(focused)) return;
      // On a touch screen, the keyboard would cover the thread.
      if (isTouch() || !view.focus()) pane.focus();
    } catch (error) {
      if (own.signal.aborted) return;
      onLost();
      if (error instanceof ApiError && [403, 404].includes(error.status)) return;
      const retry = () => go(route);
      fill(pane, failed(error, retry), back());
      const waiting = AbortSignal.any([signal, (open = new AbortController()).signal]);
      onEvent((payload) => payload || retry(), waiting);
      every(RETRY_EVERY, retry, waiting);
    }
  }
  return go;
}
