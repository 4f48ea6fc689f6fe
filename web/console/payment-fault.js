// Naming a payment fault, wherever one shows. Meta accepts such a send and fails it later, so it is easily missed.
import { moment, notice } from "./ui.js";

/** Meta's codes for a payment fault: the first in a message's error, and the second in a number's health. */
const CODES = [131042, 141006];

export const PAYMENT_ADVICE =
  "Add or mend the business account's payment method, in Meta's billing settings or with your provider. " +
  "Without one, Meta delivers only a month's 1,000 free replies, although sends look successful.";

/** @param {unknown} code */
export const isPaymentCode = (code) => CODES.includes(Number(code));

/**
 * Adds what to do to a failed message's reason, if that is a payment fault. The inbox's API gives the reason without
 * its code, so the fault is known by the relay's words for it.
 * @param {string} reason
 */
export function withPaymentAdvice(reason) {
  if (!reason.startsWith("The provider refused the message for a payment fault")) return reason;
  const sentence = reason.endsWith(".") ? reason : `${reason}.`;
  return `${sentence} ${PAYMENT_ADVICE}`;
}

/**
 * @param {string} number The number's id.
 * @param {string | null} [failedAt] When a message last failed by the fault, if one has.
 */
export function paymentFaultNotice(number, failedAt) {
  const evidence = failedAt ? `A message failed with Meta's error 131042 on ${moment(failedAt)}. ` : "";
  return notice(`Payment fault on ${number}`, evidence + PAYMENT_ADVICE, "bad");
}
