// The sandbox, at #/phone/<number id>: the customer's phone, and beside it what the bot sees.
import { call, get, session } from "../console/api.js";
import { formDialog } from "../console/forms.js";
import { persistent } from "../console/saved.js";
import { every } from "../console/timing.js";
import { badge, button, empty, menu, select } from "../console/ui.js";
import { fill, h, isolated } from "../shared/dom.js";
import { countdown } from "../shared/format.js";
import { ControlPanel } from "./control.js";
import { Handset } from "./handset.js";
import { starter } from "./starter.js";

/** @import { Json } from "../shared/dom.js" */

/** The customer that `replyline demo` plays. */
const FIRST_CUSTOMER = { from: "+15550123456", name: "Sandbox customer" };

/** @param {string} title */
const option = (title) => ({ id: title.toLowerCase(), title });

/** @type {Record<string, Json>} */
const SAMPLES = {
  "Reply buttons": {
    type: "button",
    body: { text: "Shall we deliver today?" },
    action: { buttons: ["Today", "Tomorrow"].map((title) => ({ type: "reply", reply: option(title) })) },
  },
  "A list": {
    type: "list",
    body: { text: "Which size would you like?" },
    action: { button: "See the sizes", sections: [{ title: "Sizes", rows: ["Small", "Medium", "Large"].map(option) }] },
  },
};

const MARKDOWN_SAMPLE = `## Your order
It has **shipped**, and should arrive on ~~Monday~~ *Tuesday*.

- One wheel, part \`W-700\`
- Two tyres

> Please keep the box.

[Track it](https://shop.example/t/1042)`;

/** @param {Handset} handset @param {Json} who @param {AbortSignal} signal */
function controls({ conversation }, who, signal) {
  const state = badge("");
  const tick = () => {
    const left = Date.parse(conversation.about?.windowExpiresAt) - Date.now();
    state.textContent =
      left > 0 ? `Window closes in ${countdown(left)}` : conversation.about ? "Window closed" : "No conversation yet";
    state.className = `badge ${left > 3_600_000 ? "good" : left > 0 ? "warn" : conversation.about ? "bad" : ""}`;
  };
  every(250, tick, signal);
  tick();
  /** @param {number} secondsLeft */
  const age = async (secondsLeft) =>
    Object.assign(conversation.about ?? {}, await call("POST", "v1/sandbox/window", { ...who, secondsLeft }));
  /** @param {Json} content */
  const send = (content) =>
    call("POST", "v1/messages/send", { to: who.from, poolNumberId: who.poolNumberId, ...content });
  /** @type {[string, () => unknown][]} */
  const samples = Object.entries(SAMPLES).map(([name, interactive]) => [
    name,
    () => send({ type: "interactive", interactive }),
  ]);
  samples.push(["Markdown", () => send({ format: "markdown", text: MARKDOWN_SAMPLE })]);
  /** @type {[string, () => unknown][]} */
  const ages = [
    ["Leave one hour", () => age(3600)],
    ["Leave ten seconds", () => age(10)],
    ["Close the window now", () => age(0)],
  ];
  return [
    state,
    button("Age the conversation", (anchor) => menu(anchor, ages), "small"),
    button("Send a sample", (anchor) => menu(anchor, samples), "small"),
  ];
}

/** @param {string} poolNumberId @param {{ from: string, name: string }} customer @param {() => void} onChange */
function changeCustomer(poolNumberId, { from, name }, onChange) {
  const fields = [
    { name: "name", label: "Name", value: name, isOptional: true },
    {
      name: "from",
      label: "Phone number",
      value: from,
      hint: "One that ends in 404404 is not on WhatsApp, and one that ends in 408408 is switched off.",
    },
  ];
  formDialog("Play another customer", fields, "Switch", async (customer) => {
    await get("v1/sandbox/phone", { from: customer.from, poolNumberId });
    persistent.set("customer", customer);
    onChange();
  });
}

/** @type {import("../console/main.js").Page} */
export function openPhone(main, signal) {
  const numbers = session.numbers.filter((number) => number.provider === "sandbox");
  let shown = new AbortController();

  /** @param {string[]} route */
  function go(route) {
    shown.abort();
    shown = new AbortController();
    const number = numbers.find(({ id }) => id === route[1]) ?? numbers[0];
    const title = h("h1", {}, "Sandbox");
    if (!number)
      return void fill(
        main,
        title,
        empty("No sandbox number", 'Add a number with provider = "sandbox" to the settings.'),
      );
    const customer = persistent.get("customer") ?? FIRST_CUSTOMER;
    const own = AbortSignal.any([signal, shown.signal]);
    const handset = new Handset(number, customer, own);
    const choose = select(
      "Sandbox number",
      numbers.map(({ id }) => [id, id]),
      (id) => (location.hash = `#/phone/${id}`),
      number.id,
    );
    const playing = button(
      ["Playing:", isolated(customer.name || customer.from)],
      () => changeCustomer(number.id, customer, () => go(route)),
      "small",
    );
    fill(
      main,
      h(
        "div",
        { class: "toolbar" },
        title,
        numbers.length > 1 && choose,
        controls(handset, { from: customer.from, poolNumberId: number.id }, own),
        playing,
      ),
      handset.element,
      h("div", { class: "beside" }, new ControlPanel(handset, own).element, starter(number.id), handset.frames.element),
    );
  }
  return go;
}
