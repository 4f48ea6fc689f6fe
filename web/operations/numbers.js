import { all, call, get, reason, session } from "../console/api.js";
import { formDialog } from "../console/forms.js";
import { badge, button, moment } from "../console/ui.js";
import { fill, h } from "../shared/dom.js";
import { expandable, panel, table, twoLines } from "./parts.js";

/** @import { Json } from "../shared/dom.js" */
/** @import { Reload } from "./parts.js" */

/** @type {Record<string, [string, string]>} */
const STATES = {
  AVAILABLE: ["Can send", "good"],
  LIMITED: ["Limited", "warn"],
  BLOCKED: ["Blocked", "bad"],
  GREEN: ["High quality", "good"],
  YELLOW: ["Medium quality", "warn"],
  RED: ["Low quality", "bad"],
};

/**
 * Shows a number's health. Each loads separately, since one provider may be slower than another.
 * @param {string} number
 */
function health(number) {
  const cell = h("div", { class: "detail" }, "Asking the provider…");
  /** @param {Json} answer */
  const show = ({ canSendMessage, qualityRating, entities }) => {
    const faults = entities.flatMap((/** @type {Json} */ entity) => entity.errors);
    const states = [canSendMessage, qualityRating].map((state) => STATES[state] && badge(...STATES[state]));
    fill(
      cell,
      states,
      faults.map((/** @type {Json} */ fault) => h("p", {}, `${fault.description} ${fault.possibleSolution ?? ""}`)),
    );
  };
  get(`v1/pool-numbers/${number}/health`).then(show, (error) => fill(cell, reason(error)));
  return cell;
}

/**
 * Returns the API route that sets the number's routing, the id that the route takes, and a name to show.
 * @param {Json} number
 */
function routing({ defaultRouting: mode, defaultWebhook: webhook, activeAgent: agent }) {
  if (webhook) return [`subscribe ${webhook.id}`, `Webhook: ${webhook.name || webhook.url}`];
  if (!mode) return ["unsubscribe", "Nobody but the inbox"];
  return agent ? [`connect-agent ${agent.id}`, `Agent: ${agent.name}`] : ["connect-agent", "The account's bots"];
}

/** @param {Json} number @param {Reload} reload */
async function route(number, reload) {
  const [agents, webhooks] = await Promise.all([all("agents"), all("webhooks")]);
  const ways = [
    { defaultRouting: "agent" },
    ...agents.map((activeAgent) => ({ defaultRouting: "agent", activeAgent })),
    ...webhooks.map((defaultWebhook) => ({ defaultWebhook })),
    {},
  ];
  const fields = [
    {
      name: "way",
      label: "Messages go to",
      value: routing(number)[0],
      options: /** @type {[string, string][]} */ (ways.map(routing)),
    },
    {
      name: "applyToExisting",
      label: "Also for chats that have a routing of their own",
      type: "checkbox",
      value: true,
    },
  ];
  formDialog(`Route ${number.id}`, fields, "Save", async ({ way, applyToExisting }) => {
    const [action, id = null] = way.split(" ");
    const target = { subscribe: { webhookId: id }, "connect-agent": { agentId: id } }[String(action)];
    await call("POST", `api/v1/phone-numbers/${number.id}/${action}/`, { ...target, applyToExisting });
    reload();
  });
}

/** @param {Reload} reload */
const list = async (reload) =>
  table(
    await all("phone-numbers"),
    {
      Number: ({ id, number }) =>
        twoLines(`+${number}`, `${id} · ${session.numbers.find((own) => own.id === id)?.provider}`),
      Health: ({ id }) => health(id),
      "Messages go to": (number) => routing(number)[1],
      Actions: (number) => !number.isSandbox && button("Change routing", () => route(number, reload), "small"),
    },
    "Numbers are added in the settings file.",
  );

const events = async () =>
  table(
    (await get("v1/account-events")).events,
    {
      Event: ({ type, event, value }) =>
        expandable([type.replaceAll("_", " "), event].filter(Boolean).join(": "), value),
      Number: (event) => event.poolNumberId,
      Time: (event) => moment(event.timestamp),
    },
    "The provider's news of templates, quality, limits and reviews appears here.",
  );

/** @type {import("./parts.js").Section} */
export const numbers = (signal) => [
  panel("Health and routing", list, { signal }),
  panel("Latest account events", events, { signal, isLive: true }),
];
