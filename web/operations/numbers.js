import { all, call, get, reason, session } from "../console/api.js";
import { formDialog } from "../console/forms.js";
import { isPaymentCode, paymentFaultNotice } from "../console/payment-fault.js";
import { badge, button } from "../console/ui.js";
import { fill, h } from "../shared/dom.js";
import { accountEvents } from "./account-events.js";
import { panel, table, twoLines } from "./parts.js";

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
 * @param {string | null} [paymentFaultAt] When one of its messages last failed for want of payment.
 */
function health(number, paymentFaultAt) {
  const fromProvider = h("div", { class: "detail" }, "Asking the provider…");
  const payment = h("div", { class: "payment" }, paymentFaultAt && paymentFaultNotice(number, paymentFaultAt));
  /** @param {Json} answer */
  const showHealth = ({ canSendMessage, qualityRating, entities }) => {
    /** @type {Json[]} */
    const faults = entities.flatMap((/** @type {Json} */ entity) => entity.errors);
    const states = [canSendMessage, qualityRating].map((state) => STATES[state] && badge(...STATES[state]));
    fill(
      fromProvider,
      states,
      faults.map((fault) => h("p", {}, `${fault.description} ${fault.possibleSolution ?? ""}`)),
    );
    const isUnpaid = faults.some((fault) => isPaymentCode(fault.code));
    if (isUnpaid && !paymentFaultAt) fill(payment, paymentFaultNotice(number));
  };
  get(`v1/pool-numbers/${number}/health`).then(showHealth, (error) => fill(fromProvider, reason(error)));
  return [fromProvider, payment];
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
async function list(reload) {
  // The provider may call a number healthy while its messages fail for want of payment. The usage tells of that.
  const [phoneNumbers, usage] = await Promise.all([all("phone-numbers"), get("v1/usage")]);
  /** @param {string} id */
  const paymentFaultAt = (id) =>
    usage.numbers.find((/** @type {Json} */ own) => own.poolNumberId === id)?.paymentFaultAt;
  return table(
    phoneNumbers,
    {
      Number: ({ id, number }) =>
        twoLines(`+${number}`, `${id} · ${session.numbers.find((own) => own.id === id)?.provider}`),
      Health: ({ id }) => health(id, paymentFaultAt(id)),
      "Messages go to": (number) => routing(number)[1],
      Actions: (number) => !number.isSandbox && button("Change routing", () => route(number, reload), "small"),
    },
    "Numbers are added in the settings file.",
  );
}

/** @type {import("./parts.js").Section} */
export const numbers = (signal) => [
  panel("Health and routing", list, { signal }),
  panel("Latest account events", accountEvents, { signal, isLive: true }),
];
