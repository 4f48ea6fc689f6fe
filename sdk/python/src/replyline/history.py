"""Reading a conversation's history, and putting it into a model's form."""

from typing import Literal, TypedDict

from .client import Client
from .messages import Message, describe


class ChatMessage(TypedDict):
    """An entry in the list that chat models take."""

    role: Literal["user", "assistant"]
    content: str


async def read_history(client: Client, conversation_id: str, *, limit: int, back_to: int) -> list[Message]:
    """Returns at least the latest `limit` messages and all from the `seq` in `back_to`.

    The oldest comes first, and the sends that have no outcome yet come last.
    """
    page = await client.messages(conversation_id, limit=limit)
    pending = page.pending
    newest_first = list(page.messages)
    while page.next_cursor is not None and newest_first[-1].seq > back_to:
        page = await client.messages(conversation_id, limit=limit, cursor=page.next_cursor)
        newest_first.extend(page.messages)
    return [*reversed(newest_first), *pending]


def to_chat(history: list[Message], turn_messages: list[Message]) -> list[ChatMessage]:
    """Returns what was said before a turn, and then the turn's own messages.

    Those come last even if the previous answer was sent after them, since a model answers the last entry.
    Neighbours with one role are joined, since some models need the roles to alternate.
    """
    earlier = [message for message in history if _is_context(message, turn_messages)]
    # The relay lists imported messages in the order of their import, and not by their time.
    imported = [message for message in earlier if message.raw.get("source") == "history"]
    imported.sort(key=lambda message: message.raw["timestamp"])
    live = [message for message in earlier if message.raw.get("source") != "history"]

    chat: list[ChatMessage] = []
    for message in [*imported, *live, *turn_messages]:
        role: Literal["user", "assistant"] = "user" if message.direction == "inbound" else "assistant"
        if chat and chat[-1]["role"] == role:
            chat[-1]["content"] += "\n" + describe(message)
        else:
            chat.append({"role": role, "content": describe(message)})
    return chat


def _is_context(message: Message, turn_messages: list[Message]) -> bool:
    if message.type in ("reaction", "system"):
        return False
    last_seq = turn_messages[-1].seq
    if message.direction == "inbound":
        is_in_turn = any(message.message_id == own.message_id for own in turn_messages)
        return message.seq < last_seq and not is_in_turn

    if message.raw["status"] == "failed":
        return False
    # An answer to this turn's messages is from an attempt that was cut short, or waits and will be dropped.
    in_answer_to: int = message.raw.get("inAnswerTo") or 0
    return in_answer_to < turn_messages[0].seq
