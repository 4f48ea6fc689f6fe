/** Reading a conversation's history, and putting it into a model's form. */

import type { Client } from "./client.js";
import { describe, type Message } from "./messages.js";

/** An entry in the list that chat models take. */
export interface ChatMessage {
  role: "user" | "assistant";
  content: string;
}

/**
 * Returns at least the latest `limit` messages and all from the `seq` in `backTo`.
 *
 * The oldest comes first, and the sends that have no outcome yet come last.
 */
export async function readHistory(
  client: Client,
  conversationId: string,
  { limit, backTo, signal }: { limit: number; backTo: number; signal: AbortSignal },
): Promise<Message[]> {
  let page = await client.messages(conversationId, { limit, signal });
  const pending = page.pending;
  const newestFirst = [...page.messages];
  while (page.nextCursor !== undefined && page.messages.every((message) => message.seq > backTo)) {
    page = await client.messages(conversationId, { limit, cursor: page.nextCursor, signal });
    newestFirst.push(...page.messages);
  }
  return [...newestFirst.reverse(), ...pending];
}

/**
 * Returns what was said before a turn, and then the turn's own messages.
 *
 * Those come last even if the previous answer was sent after them, since a model answers the last entry.
 * Neighbours with one role are joined, since some models need the roles to alternate.
 */
export function toChat(history: Message[], turnMessages: Message[]): ChatMessage[] {
  const earlier = history.filter((message) => isContext(message, turnMessages));
  // The relay lists imported messages in the order of their import, and not by their time.
  const imported = earlier.filter((message) => message.source === "history");
  imported.sort((a, b) => Date.parse(a.timestamp) - Date.parse(b.timestamp));
  const live = earlier.filter((message) => message.source !== "history");

  const chat: ChatMessage[] = [];
  for (const message of [...imported, ...live, ...turnMessages]) {
    const role = message.direction === "inbound" ? "user" : "assistant";
    const previous = chat.at(-1);
    if (previous?.role === role) {
      previous.content += `\n${describe(message)}`;
    } else {
      chat.push({ role, content: describe(message) });
    }
  }
  return chat;
}

function isContext(message: Message, turnMessages: Message[]): boolean {
  if (["reaction", "system"].includes(message.type)) {
    return false;
  }
  if (message.direction === "inbound") {
    const isInTurn = turnMessages.some((own) => own.messageId === message.messageId);
    return !isInTurn && turnMessages.some((own) => own.seq > message.seq);
  }

  if (message.status === "failed") {
    return false;
  }
  // An answer to this turn's messages is from an attempt that was cut short, or waits and will be dropped.
  const inAnswerTo = message.inAnswerTo ?? 0;
  return turnMessages.every((own) => own.seq > inAnswerTo);
}
