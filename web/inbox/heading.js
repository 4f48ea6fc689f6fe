// Above a chat: who it is with, its window, who answers it, and its tags.
import { all, call, nameOf, session } from "../console/api.js";
import { confirmDialog, formDialog } from "../console/forms.js";
import { icon } from "../console/icons.js";
import { announce } from "../console/live.js";
import { attempt, badge, button, copy, iconButton, menu } from "../console/ui.js";
import { fill, h, isolated } from "../shared/dom.js";
import { countdown } from "../shared/format.js";
import { blockPerson, unblockPerson } from "./block.js";
import { avatar, tagBadge } from "./list.js";
import { address, isMine, onNumber, personName, windowLeft } from "./model.js";
import { erasePerson, exportPerson } from "./person.js";

/** @import { Json } from "../shared/dom.js" */

const HOUR = 3_600_000;

/** @param {Promise<unknown>} change */
const thenRefresh = (change) => change.finally(() => announce(null));

/** @param {Json} chat @param {Json} to */
const assign = (chat, to) => call("PATCH", onNumber(chat, `chat_assignment/${chat.wa_id}`), to);

/**
 * Takes a chat over from its bot. The chat is assigned to this user first, since most users may change only their own
 * chats.
 * @param {Json} chat
 */
const take = (chat) =>
  thenRefresh(
    Promise.resolve(session.user && assign(chat, { assigned_to_user: session.user.id })).then(() =>
      call("POST", `api/v1/conversations/${chat.conversation_id}/takeover/`),
    ),
  );

/** @param {Json} chat */
export function takeOver(chat) {
  const colleague = session.user && !isMine(chat) && chat.assigned_to_user;
  if (!colleague) return take(chat);
  return confirmDialog("Take", "this chat", `${nameOf(colleague)} has it, and may be writing a reply.`, () =>
    take(chat),
  );
}

/** Hands the chat back to the bot, leaving it with neither a user nor a group. @param {Json} chat */
const handBack = (chat) => thenRefresh(call("POST", `v1/conversations/${chat.conversation_id}/handback`));

/** @param {Json} chat */
async function chooseOwner(chat) {
  const [users, groups] = await Promise.all([all("users"), all("groups")]);
  /** @param {Json[]} list @param {(item: Json) => string} name @returns {[string, string][]} */
  const options = (list, name) => [{ id: "" }, ...list].map((item) => [item.id, item.id ? name(item) : "Nobody"]);
  const fields = [
    {
      name: "user",
      label: "User",
      value: chat.assigned_to_user?.id,
      options: options(
        users.filter((user) => user.is_active),
        nameOf,
      ),
    },
    { name: "group", label: "Group", value: chat.assigned_group?.id, options: options(groups, (group) => group.name) },
  ];
  formDialog("Assign this chat", fields, "Assign", ({ user, group }) =>
    thenRefresh(assign(chat, { assigned_to_user: Number(user) || null, assigned_group: Number(group) || null })),
  );
}

/** @param {Json} chat @param {HTMLElement} anchor */
async function chooseTag(chat, anchor) {
  /** @param {Json} tag */
  const put = (tag) => thenRefresh(call("POST", onNumber(chat, "chat_tagging"), { tag: tag.id, chat: chat.wa_id }));
  const make = () =>
    formDialog("New tag", [{ name: "name", label: "Name" }], "Add", async (values) =>
      put(await call("POST", "api/v1/tags/", values)),
    );
  const free = (await all("tags")).filter((tag) => !chat.tags.some((/** @type {Json} */ own) => own.id === tag.id));
  /** @type {[string, () => unknown][]} */
  const entries = free.map((tag) => [tag.name, () => put(tag)]);
  menu(anchor, [...entries, ["New tag…", make]]);
}

/** Returns the teammate who has the chat. A bot that is assigned to it is not one. @param {Json} chat */
function teammateOf({ assigned_to_user: user }) {
  return user?.profile.role === "app" ? null : user;
}

/** Says who is in charge of the chat. @param {Json} chat @param {Json} route */
function answerer(chat, route) {
  if (chat.is_blocked) return "Blocked";
  if (chat.in_charge === "bot") return `${route.activeAgent?.name ?? "The bot"} answers`;
  if (chat.in_charge === "webhook") return "Routed to a webhook";
  if (chat.in_charge === "nobody") return "Nobody answers";
  const teammate = teammateOf(chat);
  const owners = [teammate && nameOf(teammate), chat.assigned_group?.name].filter(Boolean);
  if (owners.length) return `Assigned to ${owners.join(", ")}`;
  return chat.handoff_reason ? "Handed off" : "Taken over";
}

/** Returns a key that identifies a control across a redraw. @param {Element} control */
const identity = (control) =>
  control.matches(".hand-over") ? "hand-over" : (control.ariaLabel ?? control.textContent);

export class Heading {
  element = h("header", { class: "chat-heading", tabindex: -1 });
  #window = badge("");
  #shown = "";

  /** @param {Json} chat @param {Json} route The conversation in the routing API. */
  show(chat, route) {
    this.tick(chat);
    const who = answerer(chat, route);
    const signature = JSON.stringify([who, personName(chat.contact), chat.tags, chat.handoff_reason, isMine(chat)]);
    if (signature === this.#shown) return;
    this.#shown = signature;
    const mayTag = session.user?.permissions.can_use_tags ?? true;
    /** @param {Json} tag */
    const tagOf = (tag) => {
      const remove = () => attempt(() => thenRefresh(call("DELETE", `api/v1/chat_tagging/${tag.tagging_id}/`)));
      return tagBadge(tag, mayTag && h("button", { "aria-label": `Remove the tag ${tag.name}`, onclick: remove }, "×"));
    };
    const isWithHumans = chat.in_charge === "human";
    const isHeld = isMine(chat) || (isWithHumans && !session.user);
    const isColleagues = isWithHumans && !isHeld && Boolean(teammateOf(chat));
    // A chat that no teammate has yet may be taken, or given back to the bot.
    const isUnclaimed = isWithHumans && !isHeld && !isColleagues;
    const link = new URL(`#/inbox/${chat.conversation_id}`, location.href).href;
    const focused = this.element.querySelector(":is(a, button):focus");
    const handOver = isHeld
      ? button("Hand back", () => handBack(chat), "hand-over")
      : button("Take over", () => takeOver(chat), "hand-over primary");
    fill(
      this.element,
      h(
        "div",
        { class: "line" },
        h("a", { class: "button round back", href: "#/inbox", "aria-label": "Back to the chats" }, icon("back")),
        avatar(chat.contact),
        h(
          "div",
          { class: "who" },
          h("h2", {}, isolated(personName(chat.contact))),
          h("p", { class: "detail" }, `${address(chat.wa_id)} · ${chat.number}`),
        ),
        !chat.is_blocked && handOver,
        iconButton("more", "Chat actions", (anchor) =>
          menu(anchor, [
            ["Assign…", () => chooseOwner(chat)],
            isColleagues && ["Hand back", () => handBack(chat)],
            ["Copy a link to this chat", () => copy(link)],
            chat.is_blocked ? ["Unblock", () => unblockPerson(chat)] : ["Block…", () => blockPerson(chat)],
            session.isOperator && ["Export data", () => exportPerson(chat)],
            session.isOperator && ["Erase person…", () => erasePerson(chat)],
          ]),
        ),
      ),
      h(
        "div",
        { class: "facts" },
        this.#window,
        badge(who, chat.is_blocked ? "bad" : ""),
        isUnclaimed && button("Hand back", () => handBack(chat), "plain small"),
        chat.tags.map(tagOf),
        mayTag && button([icon("tag"), "Add a tag"], (anchor) => chooseTag(chat, anchor), "plain small"),
        chat.handoff_reason && h("p", { class: "detail reason" }, "Reason: ", isolated(chat.handoff_reason)),
      ),
    );
    if (!focused) return;
    const controls = /** @type {NodeListOf<HTMLElement>} */ (this.element.querySelectorAll("a, button"));
    ([...controls].find((control) => identity(control) === identity(focused)) ?? this.element).focus();
  }

  /** @param {Json} chat */
  tick(chat) {
    const left = windowLeft(chat);
    this.#window.textContent = left > 0 ? `${countdown(left)} to reply` : "Window closed";
    this.#window.className = `badge ${left > HOUR ? "good" : left > 0 ? "warn" : "bad"}`;
  }
}
