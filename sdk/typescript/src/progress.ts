/** How far a conversation's history shows it to be written and answered. */

import type { Message } from "./messages.js";
import { CONVERSATION, FROM_SEQ, hasNote, inAnswerTo, NEVER_STALE, notedNumber, notedText, RESTARTS } from "./notes.js";

/** What a turn inherits from dropped replies. */
export interface Leftover {
  /** The messages from this `seq` on are unanswered, although they may have had their `ack`. */
  fromSeq: number;
  restarts: number;
}

/** Whether the relay refuses or drops an earlier answer because of this message. */
export function supersedes(message: Message): boolean {
  return message.direction === "inbound" && !["reaction", "system"].includes(message.type);
}

/** Returns the `seq` of the customer's latest message, among those that make an answer stale. */
export function latestWritten(history: Message[]): number {
  let latest = 0;
  for (const message of history) {
    if (supersedes(message)) {
      latest = Math.max(latest, message.seq);
    }
  }
  return latest;
}

/** Returns the `seq` of the latest reply from a teammate or the Business app, or 0. */
export function latestAnswerByPerson(history: Message[]): number {
  let latest = 0;
  for (const message of history) {
    const isFromPerson = message.author === "teammate" || message.author === "business_app";
    if (isFromPerson && isOutsideAnswer(message)) {
      latest = Math.max(latest, message.seq);
    }
  }
  return latest;
}

/**
 * Returns the replies that answer this delivered message or later ones, with the earliest turn's first.
 *
 * After a merge, the history also has the replies to the other conversation's messages. Those are left out.
 */
export function repliesCovering(history: Message[], message: Message): Message[] {
  const replies = history.filter((reply) => {
    const conversationId = notedText(reply, CONVERSATION) ?? message.conversationId;
    return conversationId === message.conversationId && inAnswerTo(reply) >= message.seq;
  });
  return replies.sort((a, b) => inAnswerTo(a) - inAnswerTo(b));
}

/**
 * Returns what the turn for the delivered message `firstSeq` inherits.
 *
 * A reply that waits in the relay is dropped once the customer has written again. Its messages then belong to the
 * very next turn, and the drop counts as a restart. Whatever that turn does with them is final.
 */
export function findLeftover(history: Message[], firstSeq: number): Leftover {
  let answered = 0;
  const dropped: Message[] = [];
  for (const message of history) {
    if (message.direction === "inbound" || inAnswerTo(message) >= firstSeq) {
      continue;
    }
    if (isDropped(message, history)) {
      dropped.push(message);
    } else if (message.author !== "bot" && isOutsideAnswer(message)) {
      answered = Math.max(answered, message.seq);
    } else if (message.status !== "failed") {
      answered = Math.max(answered, inAnswerTo(message));
    }
  }

  const deliveredBefore = history.filter((message) => message.seq < firstSeq && !message.source);
  const previousSeq = latestWritten(deliveredBefore);
  const unanswered = dropped.filter((reply) => inAnswerTo(reply) > answered);
  const inherited = unanswered.filter((reply) => inAnswerTo(reply) >= previousSeq);
  if (!inherited[0]) {
    return { fromSeq: firstSeq, restarts: 0 };
  }

  // A reply without notes is known to answer only its last message, and only the drops show its restarts.
  const fromSeq = Math.min(...inherited.map((reply) => notedNumber(reply, FROM_SEQ) ?? inAnswerTo(reply)));
  const droppedTurns = new Set(unanswered.map(inAnswerTo));
  const restarts = notedNumber(inherited[0], RESTARTS) ?? droppedTurns.size - 1;
  return { fromSeq: Math.max(fromSeq, answered + 1), restarts: restarts + 1 };
}

/** Whether an outbound message that is no turn's reply answers what came before it. */
function isOutsideAnswer(message: Message): boolean {
  // An imported message has the `seq` of its import, which says nothing about when it was sent.
  if (inAnswerTo(message) > 0 || message.source === "history") {
    return false;
  }
  return message.type !== "reaction" && message.status !== "failed";
}

/** Whether the relay has dropped this reply, or will when its turn comes. */
function isDropped(reply: Message, history: Message[]): boolean {
  if (reply.status === "queued") {
    return !hasNote(reply, NEVER_STALE) && latestWritten(history) > inAnswerTo(reply);
  }
  return reply.code === "SUPERSEDED";
}
