// Writing a reply: text, a file, a saved response or a template. The draft outlasts the page.
import { all, call, session } from "../console/api.js";
import { formDialog } from "../console/forms.js";
import { button, filePicker, iconButton, isTouch, menu } from "../console/ui.js";
import { summary } from "../shared/content.js";
import { fill, h, isSendKey, isolated } from "../shared/dom.js";
import { size } from "../shared/format.js";
import { unblockPerson } from "./block.js";
import { draftOf, saveDraft, watchDraft } from "./drafts.js";
import { takeOver } from "./heading.js";
import { isMine, windowLeft } from "./model.js";
import { pickTemplate } from "./template-picker.js";

/** @import { Json } from "../shared/dom.js" */
/** @import { Message } from "../shared/types.js" */
/** @import { Draft, Quote } from "./drafts.js" */
/** @typedef {"open" | "closed" | "other's" | "blocked"} State */

const MAX_FILE_BYTES = 100 * 1024 * 1024;
/** WhatsApp shows no caption on audio, or on a sticker. */
const CAPTIONLESS = /^(audio\/|image\/webp)/;

/** Says whether this user can write in the chat, or else why not. @param {Json} chat @returns {State} */
function stateOf(chat) {
  if (chat.is_blocked) return "blocked";
  const mayWrite = isMine(chat) || session.user?.permissions.can_write_to_chats !== "own";
  if (!mayWrite) return "other's";
  return windowLeft(chat) > 0 ? "open" : "closed";
}

export class Composer {
  #input = h("textarea", { rows: 1, dir: "auto", "aria-label": "Reply", placeholder: "Write a reply" });
  #extras = h("div", { class: "extras" });
  #editor = h("div");
  #barrier = h("div", { class: "barrier" });
  element = h("div", { class: "composer" }, this.#editor, this.#barrier);
  /** @type {File | undefined} */
  #file;
  /** @type {Quote | undefined} */
  #quote;
  #state = "";
  #chat;
  #onSend;

  /** @param {Json} chat @param {(content: Json, file?: File) => void} onSend @param {AbortSignal} signal */
  constructor(chat, onSend, signal) {
    this.#chat = chat;
    this.#onSend = onSend;
    watchDraft(chat.conversation_id, () => this.#loadDraft(), signal);
    this.#input.addEventListener("input", () => this.#saveDraft());
    this.#input.addEventListener("keydown", (event) => {
      // On a touch screen, Enter is the only way to a new line.
      if (!isSendKey(event) || isTouch()) return;
      event.preventDefault();
      this.#submit();
    });
    this.#input.addEventListener("paste", ({ clipboardData }) => {
      const file = clipboardData?.files[0];
      if (file && !clipboardData.getData("text") && file.size <= MAX_FILE_BYTES) this.#attach(file);
    });
    const picker = filePicker((file) => this.#attach(file));
    const tools = [
      iconButton("attach", "Attach a file", () => picker.click()),
      iconButton("saved", "Saved responses", (anchor) => this.#offerSaved(anchor)),
      iconButton("template", "Send a template", () => pickTemplate(chat.number, onSend)),
    ];
    fill(
      this.#editor,
      this.#extras,
      h(
        "div",
        { class: "line" },
        tools,
        picker,
        this.#input,
        iconButton("send", "Send", () => this.#submit(), "primary"),
      ),
    );
    this.#loadDraft();
    this.show(chat);
  }

  /** Focuses the input. Returns false when nothing can be typed. */
  focus() {
    this.#input.focus();
    return !this.#editor.hidden;
  }

  /** @param {Json} chat */
  show(chat) {
    this.#chat = chat;
    const state = stateOf(chat);
    if (state === this.#state) return;
    this.#state = state;
    this.#editor.hidden = state !== "open";
    this.#barrier.hidden = state === "open";
    fill(this.#barrier, this.#explain(state));
  }

  /** Says why nothing can be typed, and offers the way on. @param {State} state */
  #explain(state) {
    switch (state) {
      case "blocked":
        return [
          h("p", {}, "This person is blocked. Nothing can be sent to them, and what they write reaches no bot."),
          button("Unblock", () => unblockPerson(this.#chat)),
        ];
      case "other's":
        return [
          h("p", {}, "You can reply to the chats that are yours."),
          button("Take this chat", () => takeOver(this.#chat)),
        ];
      case "closed":
        return [
          h("p", {}, "The 24-hour window is closed. Until the customer writes again, only a template can be sent."),
          button("Choose a template", () => pickTemplate(this.#chat.number, this.#onSend), "primary"),
        ];
      default:
        return [];
    }
  }

  /** @param {Message} message */
  quote(message) {
    this.#quote = { id: message.id, gist: summary(message).slice(0, 120) };
    this.#changed();
  }

  /** Puts a refused reply back into the draft, in front of anything that has been typed since. @param {Draft} reply */
  restore({ text, quote, file }) {
    if (file && this.#file) throw new Error("Send or remove the attached file first.");
    this.#input.value = [text, this.#input.value].filter(Boolean).join("\n");
    this.#quote = quote ?? this.#quote;
    this.#file = file ?? this.#file;
    this.#changed();
  }

  /** @param {File | undefined} file */
  #attach(file) {
    if (file && file.size > MAX_FILE_BYTES) throw new Error("WhatsApp takes files of up to 100 MB.");
    this.#file = file;
    this.#changed();
  }

  #changed() {
    this.#drawExtras();
    this.#saveDraft();
    this.#input.focus();
  }

  #saveDraft() {
    saveDraft(this.#chat.conversation_id, { text: this.#input.value, quote: this.#quote, file: this.#file });
  }

  #loadDraft() {
    const { text, quote, file } = draftOf(this.#chat.conversation_id);
    this.#input.value = text;
    this.#quote = quote;
    this.#file = file;
    this.#drawExtras();
  }

  #drawExtras() {
    /** @param {string} kind @param {string} text @param {string} undo @param {() => void} remove */
    const extra = (kind, text, undo, remove) =>
      h("div", {}, h("p", {}, h("strong", {}, kind), " ", isolated(text)), iconButton("close", undo, remove));
    const unquote = () => void [(this.#quote = undefined), this.#changed()];
    fill(
      this.#extras,
      this.#quote && extra("Replying to", this.#quote.gist, "Remove the quote", unquote),
      this.#file && extra(size(this.#file.size), this.#file.name, "Remove the file", () => this.#attach(undefined)),
    );
  }

  /** @param {HTMLElement} anchor */
  async #offerSaved(anchor) {
    const input = this.#input;
    /** @type {[string, () => unknown][]} */
    const entries = (await all("saved_responses")).map(({ text }) => [
      text.slice(0, 200),
      () => void [input.setRangeText(text, input.selectionStart, input.selectionEnd, "end"), this.#changed()],
    ]);
    const field = { name: "text", label: "Text", type: "textarea", value: input.value };
    const save = () =>
      formDialog("New saved response", [field], "Save", (values) => call("POST", "api/v1/saved_responses/", values));
    menu(anchor, [...entries, ["New saved response…", save]]);
  }

  #submit() {
    const text = this.#input.value.trim();
    if (!text && !this.#file) return;
    const isApart = CAPTIONLESS.test(this.#file?.type ?? "");
    this.#onSend({ text: (!isApart && text) || undefined, replyTo: this.#quote?.id }, this.#file);
    if (isApart && text) this.#onSend({ text });
    this.#input.value = "";
    this.#quote = undefined;
    this.#attach(undefined);
  }
}
