// The chats, with search and filters.
import { all, get, nameOf, session } from "../console/api.js";
import { onEvent } from "../console/live.js";
import { every } from "../console/timing.js";
import { badge, empty, select } from "../console/ui.js";
import { summary } from "../shared/content.js";
import { fill, h, isolated } from "../shared/dom.js";
import { clock, day } from "../shared/format.js";
import { fromInbox, isMine, personName } from "./model.js";
import { outbox, repliesTo } from "./outbox.js";
import { Rows } from "./rows.js";

/** @import { Child, Json } from "../shared/dom.js" */

const TYPING_PAUSE = 200;
const SHORT_DATE = new Intl.DateTimeFormat(undefined, { month: "short", day: "numeric" });

/** @param {Json} person */
export function avatar(person) {
  const element = h("span", { class: "avatar", "aria-hidden": "true" }, person.initials || "#");
  element.style.setProperty(
    "--hue",
    String([...person.wa_id].reduce((sum, digit) => ((sum + digit.charCodeAt(0)) * 137) % 360, 0)),
  );
  return element;
}

/** @param {Json} tag @param {Child} [more] */
export function tagBadge(tag, more) {
  const dot = h("span", { class: "dot" });
  dot.style.backgroundColor = tag.web_inbox_color ?? "";
  return h("span", { class: "badge" }, dot, isolated(tag.name), more);
}

/** @param {Json} person @param {Json | null} view @param {number} unread @param {Child[]} labels */
function row(person, view, unread, labels) {
  const message = view && fromInbox(view);
  const time = message && (day(message.time) === "Today" ? clock(message.time) : SHORT_DATE.format(message.time));
  const mark = message?.isOutbound && (message.error ? h("span", { class: "fault" }, "Not sent: ") : "↩ ");
  const count =
    unread > 0 &&
    h("span", { class: "count" }, unread > 99 ? "99+" : unread, h("span", { class: "unseen" }, " unread"));
  const lines = [
    h("p", {}, h("span", { class: "name" }, isolated(personName(person))), h("span", { class: "when" }, time)),
    h(
      "p",
      {},
      h("span", { class: "gist" }, mark, isolated(message ? summary(message).slice(0, 200) : "No messages")),
      count,
    ),
    labels.some(Boolean) && h("p", { class: "labels" }, labels),
  ];
  return [avatar(person), h("div", { class: unread ? "lines unread" : "lines" }, lines)];
}

/** @param {Json} chat */
function chatRow(chat) {
  const { assigned_to_user: user, assigned_group: group } = chat;
  const owner = isMine(chat) ? "You" : user ? nameOf(user) : group?.name;
  const labels = [
    repliesTo(chat.conversation_id).some((reply) => reply.error) && badge("Not sent", "bad"),
    chat.is_blocked && badge("Blocked", "bad"),
    owner && badge(owner, isMine(chat) ? "good" : ""),
    ...chat.tags.slice(0, 3).map((/** @type {Json} */ tag) => tagBadge(tag)),
  ];
  return row(chat.contact, chat.last_message, chat.new_messages, [
    ...labels,
    session.numbers.length > 1 && badge(chat.number),
  ]);
}

function noChats() {
  const sandbox = session.isOperator && h("a", { href: "#/phone" }, "Write one from the sandbox phone");
  return empty("No chats yet", "A chat appears here as soon as a customer writes.", sandbox);
}

/** @param {AbortSignal} signal */
export function chatList(signal) {
  const rows = new Rows(signal);
  const search = h("input", {
    type: "search",
    dir: "auto",
    placeholder: "Search",
    "aria-label": "Search",
    maxlength: 200,
  });
  /** @type {[string, string][]} */
  const owners = [["", "All chats"]];
  if (session.user) owners.push(["assigned_to_me=1", "Mine"]);
  for (const group of session.user?.groups ?? [])
    owners.push([`assigned_group=${group.id}`, `My group: ${group.name}`]);
  const owner = select("Whose chats", [...owners, ["unassigned=1", "Unassigned"]], update);
  const tag = select("Tag", [["", "Any tag"]], update);
  const within = select(
    "Search in",
    [
      ["chats", "In names"],
      ["messages", "In messages"],
    ],
    update,
  );

  function update() {
    const words = search.value.trim();
    const isInMessages = words !== "" && within.value === "messages";
    within.hidden = !words;
    tag.hidden = isInMessages;
    const query = { ...Object.fromEntries(new URLSearchParams(owner.value)), search: words };
    const nothing = () =>
      empty(
        "Nothing matches",
        words && !isInMessages ? "Try “In messages”, or other words." : "Try another filter or search.",
      );
    rows.show(
      isInMessages
        ? {
            read: (slice) => get("api/v1/messages/", { ...query, ...slice }),
            link: (view) => `#/message/${encodeURIComponent(view.id)}`,
            draw: (view) => row(view.contact, view, 0, []),
            empty: nothing,
          }
        : {
            read: (slice) => get("api/v1/chats/", { ...query, chat_tag_id: tag.value, ...slice }),
            link: (chat) => `#/inbox/${chat.conversation_id}`,
            draw: chatRow,
            empty: words || owner.value || tag.value ? nothing : noChats,
          },
    );
  }

  async function loadTags() {
    const tags = await all("tags").catch(() => null);
    const chosen = tag.value;
    if (!tags) return;
    const options = tags.map(({ id, name }) => h("option", { value: id, selected: String(id) === chosen }, name));
    fill(tag, tag.options[0], options);
  }

  let typing = 0;
  search.addEventListener("input", () => {
    clearTimeout(typing);
    typing = setTimeout(update, TYPING_PAUSE);
  });
  onEvent((payload) => {
    rows.refresh();
    const tagged = payload?.chat_tagging?.tag.id;
    if (!payload || (tagged && ![...tag.options].some(({ value }) => value === String(tagged)))) loadTags();
  }, signal);
  outbox.addEventListener("change", () => rows.redraw(), { signal });
  every(30_000, rows.refresh, signal);
  update();
  loadTags();
  const tools = h(
    "div",
    { class: "tools" },
    h("h1", {}, "Inbox"),
    search,
    h("div", { class: "filters" }, owner, tag, within),
  );
  return { rows, element: h("section", { class: "chats", "aria-label": "Chats" }, tools, rows.element) };
}
