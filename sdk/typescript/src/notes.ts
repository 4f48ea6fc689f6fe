/**
 * What a turn writes on its replies, for later turns to read in the history.
 *
 * A bot keeps nothing on disk. Each reply names the last message that it answers in `inAnswerTo`, and has the other
 * notes as words in its callback data. A reply with callback data of the handler's own has none of those.
 */

import type { Message } from "./messages.js";

/** This one is on a handler's return value. It tells a turn that ended from one that died midway. */
export const END_OF_TURN = "replyline:end-of-turn";
/** This one is on the replies that a newer message does not drop. */
export const NEVER_STALE = "replyline:never-stale";
/** The others are followed by a value. This one has the `seq` of the turn's first message. */
export const FROM_SEQ = "replyline:from=";
/** This one has the number of times that the turn had been restarted. */
export const RESTARTS = "replyline:restarts=";
/** This one has the id that the turn's messages were delivered under, which the history loses in a merge. */
export const CONVERSATION = "replyline:conversation=";

/** Returns the `seq` of the last message that a reply answers, or 0 for anything that is no turn's reply. */
export function inAnswerTo(message: Message): number {
  if (message.direction === "inbound") {
    return 0;
  }
  return message.inAnswerTo ?? 0;
}

export function hasNote(reply: Message, note: string): boolean {
  return words(reply).includes(note);
}

export function notedText(reply: Message, note: string): string | undefined {
  const noted = words(reply).find((word) => word.startsWith(note));
  return noted?.slice(note.length);
}

export function notedNumber(reply: Message, note: string): number | undefined {
  const text = notedText(reply, note);
  if (text === undefined || !/^\d+$/.test(text)) {
    return undefined;
  }
  return Number(text);
}

function words(reply: Message): string[] {
  return String(reply.biz_opaque_callback_data).split(" ");
}
