/**
 * Deciding from the history what a turn has to answer. Nothing here reads a clock or the network.
 *
 * A bot keeps nothing on disk. Each reply tells the relay, in `inAnswerTo`, the last message that it answers, so any
 * worker can see how far a conversation has been answered.
 */

import type { Message } from "./messages.js";

// Two more notes go into a reply's callback data, which the history shows too.
/** This one is on a handler's return value. It tells a turn that ended from one that died midway. */
export const END_OF_TURN = "replyline:end-of-turn";
/** This one is on the replies of a turn past its last restart, which a newer message does not drop. */
export const NEVER_STALE = "replyline:never-stale";

/** One run of the handler. */
export interface Plan {
  /** There is always at least one. */
  messages: Message[];
  /** The first message that no recorded reply covers. Every attempt at the turn has the same one. */
  firstSeq: number;
  lastSeq: number;
  /** The answer is stale if the customer has written after this `seq`. Without it, it never is. */
  ifLatest?: number;
  /** The first reply of an attempt that died midway, which this run continues. */
  earlierReply?: Message;
}

/** The messages up to this `seq` need only their `ack`. */
export interface Settled {
  settledThrough: number;
}

/** Plans the turn for the delivered messages in `held`, of which there is at least one. */
export function planTurn(held: Message[], history: Message[], ignore: string[]): Plan | Settled {
  const firstSeq = Math.min(...held.map((message) => message.seq));
  const known = new Map(held.map((message) => [message.seq, message]));
  // The history may have messages whose frames have not come, and transcripts that came after their frames.
  for (const message of history) {
    if (message.direction === "inbound" && !message.source && !ignore.includes(message.type)) {
      known.set(message.seq, message);
    }
  }
  const written = [...known.values()].sort((a, b) => a.seq - b.seq);
  const after = unansweredAfter(history, firstSeq);
  const messages = written.filter((message) => message.seq > after);

  const replies = repliesCovering(history, firstSeq);
  const earlierReply = replies[0];
  if (!earlierReply) {
    const lastSeq = Math.max(...known.keys());
    return { messages, firstSeq, lastSeq, ifLatest: Math.max(lastSeq, latestWritten(history)) };
  }

  const lastSeq = inAnswerTo(earlierReply);
  if (replies.some((reply) => endsTurn(reply, lastSeq))) {
    return { settledThrough: lastSeq };
  }
  const covered = messages.filter((message) => message.seq <= lastSeq);
  const ifLatest = hasNote(earlierReply, NEVER_STALE) ? undefined : lastSeq;
  return { messages: covered, firstSeq, lastSeq, ifLatest, earlierReply };
}

/** Returns the replies that answer this message or later ones, with the earliest turn's first. */
export function repliesCovering(history: Message[], seq: number): Message[] {
  const replies = history.filter((message) => inAnswerTo(message) >= seq);
  return replies.sort((a, b) => inAnswerTo(a) - inAnswerTo(b));
}

/** Returns the `seq` of the customer's latest message, among those that make an answer stale. */
export function latestWritten(history: Message[]): number {
  let latest = 0;
  for (const message of history) {
    if (message.direction === "inbound" && !["reaction", "system"].includes(message.type)) {
      latest = Math.max(latest, message.seq);
    }
  }
  return latest;
}

function inAnswerTo(message: Message): number {
  if (message.direction === "inbound") {
    return 0;
  }
  return message.inAnswerTo ?? 0;
}

/** Whether this reply shows that the turn which reached to `lastSeq` has nothing more to send. */
function endsTurn(reply: Message, lastSeq: number): boolean {
  const isFromLaterTurn = inAnswerTo(reply) > lastSeq;
  return isFromLaterTurn || reply.status === "failed" || hasNote(reply, END_OF_TURN);
}

function hasNote(reply: Message, note: string): boolean {
  return String(reply.biz_opaque_callback_data).split(" ").includes(note);
}

/** Whether a reply that is older than the customer's latest message has been dropped, or will be. */
function isDropped(reply: Message): boolean {
  if (reply.status === "queued") {
    return !hasNote(reply, NEVER_STALE);
  }
  return reply.code === "SUPERSEDED";
}

/**
 * Returns the `seq` after which the turn's messages begin.
 *
 * They usually begin at `firstSeq`. But a reply that waits for the provider is dropped once the customer has
 * written again, and the messages that it was to answer then belong to this turn.
 */
function unansweredAfter(history: Message[], firstSeq: number): number {
  let answered = 0;
  let dropped = 0;
  for (const message of history) {
    if (message.direction === "inbound" || inAnswerTo(message) >= firstSeq) {
      continue;
    }
    if (isDropped(message)) {
      dropped = Math.max(dropped, inAnswerTo(message));
    } else if (message.author === "bot") {
      answered = Math.max(answered, inAnswerTo(message));
    } else {
      answered = Math.max(answered, message.seq);
    }
  }

  if (dropped > answered) {
    return answered;
  }
  return firstSeq - 1;
}
