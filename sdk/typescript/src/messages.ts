/** Messages and statuses, as the relay gives them. */

export type InCharge = "bot" | "human" | "webhook" | "nobody";

/** A message's file. */
export interface Media {
  mimeType: string;
  fileName?: string;
  /** This is missing when the provider has refused the file for good. */
  downloadUrl?: string;
}

/** A message in either direction. It has all of the relay's members, of which these are the usual ones. */
export interface Message {
  /** A send that has no outcome yet has no place in the log, and its `seq` is 0. */
  seq: number;
  messageId: string | null;
  conversationId: string;
  direction: "inbound" | "outbound";
  type: string;
  timestamp: string;
  /** The words that were typed or tapped, or a file's caption. */
  text: string;
  transcript?: string;
  fromNumber?: string;
  fromName?: string;
  media?: Media;
  /** The id of the button or the list's row that the customer tapped. */
  choiceId?: string;
  location?: { latitude: number; longitude: number; name?: string; address?: string };
  reaction?: { messageId: string; emoji?: string };
  /** How often the relay has delivered this message to the group. */
  attempt?: number;
  source?: "echo" | "history" | "standby";
  /** Only an outbound message has this and the next three. */
  status?: string;
  author?: string;
  sendId?: string;
  inAnswerTo?: number;
  [member: string]: unknown;
}

/** The provider's word on a sent message, such as `delivered`, `read` or `failed`. */
export interface Status {
  seq: number;
  status: string;
  messageId: string;
  sendId?: string | null;
  conversationId: string | null;
  errors: unknown[];
  [member: string]: unknown;
}

export function readMessage(data: Record<string, unknown>): Message {
  const choiceId =
    member(data, "choice_response_message", "postback_data") ??
    member(data, "interactive", "button_reply", "id") ??
    member(data, "interactive", "list_reply", "id") ??
    member(data, "button", "payload");
  return { seq: 0, ...data, choiceId } as Message;
}

/** Returns a message as words for a model. What is not words is named in brackets, as in `[image] A caption`. */
export function describe(message: Message): string {
  if (message.transcript) {
    return message.transcript;
  }

  const words = message.text || member(message, "interactive", "body", "text") || "";
  if (words && ["text", "button", "interactive"].includes(message.type)) {
    return words;
  }
  return `[${label(message)}] ${words}`.trimEnd();
}

function label(message: Message): string {
  if (message.type === "edit") {
    return "edited an earlier message";
  }
  if (message.type === "revoke") {
    return "deleted an earlier message";
  }

  const details = [
    member(message, "media", "fileName"),
    member(message, "reaction", "emoji"),
    member(message, "template", "name"),
    member(message, "location", "name"),
    member(message, "location", "address"),
    member(message, "location", "latitude"),
    member(message, "location", "longitude"),
  ];
  const known = details.filter(Boolean);
  if (known.length === 0) {
    return message.type;
  }
  return `${message.type}: ${known.join(", ")}`;
}

/** Returns a nested member as a string. Providers' payloads vary, so any step of the path may be missing. */
function member(root: unknown, ...path: string[]): string | undefined {
  let value = root;
  for (const name of path) {
    if (typeof value !== "object" || value === null) {
      return undefined;
    }
    value = (value as Record<string, unknown>)[name];
  }
  if (value === undefined || value === null) {
    return undefined;
  }
  return String(value);
}
