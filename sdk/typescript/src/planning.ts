/** Deciding from the history what a turn has to answer. Nothing here reads a clock or the network. */

import type { Message } from "./messages.js";
import { END_OF_TURN, hasNote, inAnswerTo, NEVER_STALE } from "./notes.js";
import { findLeftover, latestAnswerByPerson, latestWritten, repliesCovering, supersedes } from "./progress.js";

/** One run of the handler. */
export interface Plan {
  /** The handler gets these. There is always at least one. */
  messages: Message[];
  /** The events that the turn settles, in order. They include messages of an ignored type. */
  seqs: number[];
  /** The first message that no recorded reply covers. Every attempt at the turn has the same one. */
  firstSeq: number;
  lastSeq: number;
  /** The answer is stale if the customer has written after this `seq`. Without it, it never is. */
  ifLatest?: number;
  restarts: number;
  /** The first reply of an attempt that died midway, which this run continues. */
  earlierReply?: Message;
}

/** The messages up to this `seq` need only their `ack`. */
export interface Settled {
  settledThrough: number;
}

/** Plans the turn for the delivered messages in `held`, which are in order. There is at least one. */
export function planTurn(held: Message[], history: Message[], ignore: string[]): Plan | Settled {
  const first = held[0] as Message;
  const answeredByPerson = latestAnswerByPerson(history);
  if (answeredByPerson > first.seq) {
    return { settledThrough: answeredByPerson };
  }

  const isForHandler = (message: Message) => !ignore.includes(message.type);
  const written = history.filter((message) => message.direction === "inbound" && !message.source);
  const { fromSeq, restarts } = findLeftover(history, first.seq);
  const inherited = written.filter((message) => fromSeq <= message.seq && message.seq < first.seq).filter(isForHandler);
  if (!isForHandler(first) && inherited.length === 0) {
    return { settledThrough: first.seq };
  }

  const isMergedAway = history.some((message) => message.conversationId !== first.conversationId);
  let own = ownMessages(held, written, ignore, isMergedAway);
  let lastSeq = Math.max(...own.map((message) => message.seq));
  // Newer messages come under the lasting id and get a turn there, so they cannot make this one stale.
  let ifLatest = isMergedAway ? undefined : Math.max(lastSeq, latestWritten(history));

  const replies = repliesCovering(history, first);
  const earlierReply = replies[0];
  if (earlierReply) {
    lastSeq = inAnswerTo(earlierReply);
    if (replies.some((reply) => endsTurn(reply, lastSeq))) {
      return { settledThrough: lastSeq };
    }
    own = own.filter((message) => message.seq <= lastSeq);
    ifLatest = isMergedAway || hasNote(earlierReply, NEVER_STALE) ? undefined : lastSeq;
  }

  const messages = [...inherited, ...own.filter(isForHandler)];
  const seqs = own.map((message) => message.seq);
  return { messages, seqs, firstSeq: first.seq, lastSeq, ifLatest, restarts, earlierReply };
}

/**
 * Returns the held messages, and then those whose frames have yet to come.
 *
 * Frames come in order, so a message that they have passed over is not this turn's. It may be from the other
 * conversation of a merge. Nor do any more come under an id that has been merged away.
 */
function ownMessages(held: Message[], written: Message[], ignore: string[], isMergedAway: boolean): Message[] {
  const own = new Map(held.map((message) => [message.seq, message]));
  const lastHeld = Math.max(...own.keys());
  for (const message of written) {
    const isAwaited = message.seq > lastHeld && !isMergedAway;
    const isRelevant = supersedes(message) || !ignore.includes(message.type);
    // The history's copy of a held message may have a transcript that came after the frame.
    if (own.has(message.seq) || (isAwaited && isRelevant)) {
      own.set(message.seq, message);
    }
  }
  return [...own.values()].sort((a, b) => a.seq - b.seq);
}

/** Whether this reply shows that the turn which reached to `lastSeq` has nothing more to send. */
function endsTurn(reply: Message, lastSeq: number): boolean {
  const isFromLaterTurn = inAnswerTo(reply) > lastSeq;
  return isFromLaterTurn || reply.status === "failed" || hasNote(reply, END_OF_TURN);
}
