import { get } from "../console/api.js";
import { form } from "../console/forms.js";
import { isPaymentCode, paymentFaultNotice, withPaymentAdvice } from "../console/payment-fault.js";
import { badge, moment, span } from "../console/ui.js";
import { summary } from "../shared/content.js";
import { h, isolated } from "../shared/dom.js";
import { fromInbox, personName } from "../inbox/model.js";
import { panel, table } from "./parts.js";

/** @import { Child, Json } from "../shared/dom.js" */

/** @type {Json} */
const AUDIENCES = { bots: "the account's bots", agent: "an agent", webhook: "a webhook", nobody: "no bot" };
const GOOD = /^(confirmed|acknowledged|succeeded|received|sent|delivered|read|played)$/;
const BAD = /^(failed|abandoned|parked)$/;

/** @param {string} state */
export const stateBadge = (state) => badge(state, GOOD.test(state) ? "good" : BAD.test(state) ? "bad" : "warn");

/** @param {string} id */
const trailOf = (id) => `#/operations/trail/${encodeURIComponent(id)}`;

/** @param {string} title @param {string | null} time @param {(Child | Child[])[]} details */
const step = (title, time, ...details) =>
  h("li", {}, h("p", {}, h("strong", {}, title), h("time", { class: "detail" }, moment(time))), ...details);

/** @param {(Child | Child[])[]} parts */
const line = (...parts) => h("p", { class: "detail" }, ...parts);

/** @param {Json} message */
const gist = (message) =>
  h(
    "p",
    { class: "box words", dir: "auto" },
    summary(/** @type {any} */ ({ ...message, members: message })).slice(0, 300),
  );

/** @param {Json} delivery */
const delivery = ({ kind, name, state, timestamp, error }) =>
  line(stateBadge(state), ` ${kind}: `, isolated(name), " ", moment(timestamp), " ", error);

/** @param {Json} trail @param {string} title @param {Child} [after] */
function sending({ message, storedAt, sentBy, statuses, deliveries }, title, after) {
  const outcome =
    storedAt && `The provider's answer came ${span(Date.parse(storedAt) - Date.parse(message.timestamp))} later.`;
  const reports = statuses.map((/** @type {Json} */ report) =>
    line(stateBadge(report.status), " ", moment(report.timestamp), " ", report.errors[0]?.title),
  );
  const errors = statuses.flatMap((/** @type {Json} */ report) => report.errors);
  const isUnpaid = errors.some((/** @type {Json} */ error) => isPaymentCode(error?.code));
  return [
    step(
      title,
      message.timestamp,
      line(`By ${sentBy ?? "a bot or the API"}`, after, ". ", outcome ?? "It is on its way."),
      gist(message),
    ),
    step(
      "Provider status",
      null,
      message.error && line(stateBadge(message.status), " ", withPaymentAdvice(message.error)),
      reports.length ? reports : line("None has been reported."),
      isUnpaid && paymentFaultNotice(message.poolNumberId),
    ),
    deliveries.length > 0 && step("Told to", null, deliveries.map(delivery)),
  ];
}

const NARROWED =
  "Bots that are narrowed to a number or a conversation are not shown exactly: " +
  "each is listed only while it is connected to this node.";

/** @param {Json | null} answer The trail of the business's next message. @param {Child} wait */
function answering(answer, wait) {
  if (!answer) return [step("Answered", null, line("Not yet."))];
  if (answer.message.status !== "failed") return sending(answer, "Answered", wait);
  const advice = line("The customer did not get that reply. The inbox shows whether another followed.");
  return [...sending(answer, "Reply failed", wait), step("Not answered by it", null, advice)];
}

/** @param {Json} trail */
function receiving({ message, storedAt, routedTo, deliveries, answer }) {
  const wait =
    answer && storedAt && `, after ${span(Math.max(0, Date.parse(answer.message.timestamp) - Date.parse(storedAt)))}`;
  return [
    step(
      "Received",
      message.timestamp,
      line("From ", isolated(message.fromName ?? message.fromNumber), ` on ${message.poolNumberId}`),
      gist(message),
    ),
    step(
      "Stored",
      storedAt,
      line(
        storedAt ? `As event ${message.seq}` : "It has no event in the log",
        routedTo && `, for ${AUDIENCES[routedTo]}`,
        ".",
      ),
    ),
    step(
      "Delivered",
      null,
      deliveries.length ? deliveries.map(delivery) : line("Nobody is on record as having got it."),
      line(NARROWED),
    ),
    ...answering(answer, wait),
  ];
}

/** @param {string} id */
async function load(id) {
  const trail = await get(`v1/messages/${encodeURIComponent(id)}/trail`);
  const steps = trail.message.direction === "inbound" ? receiving(trail) : sending(trail, "Sent");
  return [
    h("ol", { class: "steps" }, steps),
    h("a", { href: `#/message/${encodeURIComponent(id)}` }, "Show it in the inbox"),
  ];
}

const latest = async () =>
  table(
    (await get("api/v1/messages/", { limit: 20 })).results,
    {
      Message: (view) =>
        h("a", { href: trailOf(view.id) }, isolated(summary(fromInbox(view)).trim().slice(0, 80) || "Empty")),
      Customer: (view) => [view.from_us ? "To " : "From ", isolated(personName(view.contact))],
      Time: (view) => moment(fromInbox(view).time),
    },
    "No message has come or gone yet.",
  );

/** @type {import("./parts.js").Section} */
export function trail(signal, id) {
  const field = {
    name: "id",
    label: "Message id",
    value: id,
    hint: "The provider's (wamid.…) or the relay's (msg_…).",
  };
  return [
    id && panel("Trail", () => load(id), { signal, isLive: true }),
    h(
      "div",
      { class: "panel" },
      form([field], "Show its trail", (values) => (location.hash = trailOf(values.id.trim()))),
    ),
    panel("Latest messages", latest, { signal }),
  ];
}
