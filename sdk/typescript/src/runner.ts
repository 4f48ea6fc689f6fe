/** One run of a handler, from its start to the reason that it ended. */

import type { Options } from "./options.js";
import type { Ending, Sender } from "./sender.js";
import { sleep } from "./timing.js";
import type { Handler, Turn } from "./turn.js";

/** An aborted handler has this many seconds to return, before its conversation goes on without it. */
const ABORT_TIMEOUT = 30;

/** Runs the handler and sends what it returns. Once `shutdown` is aborted, the handler is no longer waited for. */
export async function runHandler(
  handler: Handler,
  turn: Turn,
  sender: Sender,
  options: Options,
  shutdown: AbortSignal,
): Promise<Ending> {
  const { logger, turnTimeout } = options;
  const waitIsOver = new AbortController();
  const stopWaiting = () => {
    sender.end("failed");
    waitIsOver.abort();
  };
  shutdown.addEventListener("abort", stopWaiting);
  void answer(handler, turn, sender, options).finally(stopWaiting);

  await sleep(turnTimeout, sender.signal);
  if (sender.ending === undefined) {
    logger.error(`The handler for ${turn.conversationId} took over ${turnTimeout} seconds, and is aborted.`);
    sender.end("failed");
  }

  await sleep(ABORT_TIMEOUT, waitIsOver.signal);
  if (!waitIsOver.signal.aborted) {
    logger.warn(`The handler for ${turn.conversationId} goes on although it was aborted. Pass \`turn.signal\` on.`);
  }
  shutdown.removeEventListener("abort", stopWaiting);
  return sender.ending ?? "failed";
}

async function answer(handler: Handler, turn: Turn, sender: Sender, { logger }: Options): Promise<void> {
  try {
    const text = textOf(await handler(turn));
    if (text.trim()) {
      await sender.sendLast(text);
    }
    await sender.flush();
    sender.end("done");
  } catch (error) {
    // Libraries report an abort with errors of their own, so none is logged once the run has ended.
    if (sender.ending !== undefined) {
      return;
    }
    if (sender.refusal && error === sender.refusal) {
      logger.error(
        `The reply in ${turn.conversationId} was refused, and is not tried again. ${sender.refusal.message}`,
      );
      sender.end("done");
    } else {
      logger.error(`The handler for ${turn.conversationId} failed.`, error);
    }
  }
}

function textOf(returned: unknown): string {
  if (typeof returned === "string") {
    return returned;
  }
  if (returned === undefined || returned === null) {
    return "";
  }
  const isSendResult = typeof returned === "object" && "sendId" in returned;
  if (isSendResult) {
    return "";
  }
  throw new TypeError(`A handler must return a string or nothing, and not this ${typeof returned}.`);
}
