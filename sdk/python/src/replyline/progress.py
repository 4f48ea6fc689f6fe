"""How far a conversation's history shows it to be written and answered."""

from dataclasses import dataclass

from .messages import Message
from .notes import CONVERSATION, FROM_SEQ, NEVER_STALE, RESTARTS, has_note, in_answer_to, noted_number, noted_text


@dataclass(frozen=True)
class Leftover:
    """What a turn inherits from dropped replies."""

    # The messages from this `seq` on are unanswered, although they may have had their `ack`.
    from_seq: int
    restarts: int


def supersedes(message: Message) -> bool:
    """Whether the relay refuses or drops an earlier answer because of this message."""
    return message.direction == "inbound" and message.type not in ("reaction", "system")


def latest_written(history: list[Message]) -> int:
    """Returns the `seq` of the customer's latest message, among those that make an answer stale."""
    return max((message.seq for message in history if supersedes(message)), default=0)


def latest_answer_by_person(history: list[Message]) -> int:
    """Returns the `seq` of the latest reply from a teammate or the Business app, or 0."""
    latest = 0
    for message in history:
        is_from_person = message.raw.get("author") in ("teammate", "business_app")
        if is_from_person and _is_outside_answer(message):
            latest = max(latest, message.seq)
    return latest


def replies_covering(history: list[Message], message: Message) -> list[Message]:
    """Returns the replies that answer this delivered message or later ones, with the earliest turn's first.

    After a merge, the history also has the replies to the other conversation's messages. Those are left out.
    """
    replies = []
    for reply in history:
        is_same_conversation = noted_text(reply, CONVERSATION) in (None, message.conversation_id)
        if is_same_conversation and in_answer_to(reply) >= message.seq:
            replies.append(reply)
    return sorted(replies, key=in_answer_to)


def find_leftover(history: list[Message], first_seq: int) -> Leftover:
    """Returns what the turn for the delivered message `first_seq` inherits.

    A reply that waits in the relay is dropped once the customer has written again. Its messages then belong to the
    very next turn, and the drop counts as a restart. Whatever that turn does with them is final.
    """
    answered = 0
    dropped = []
    for message in history:
        if message.direction == "inbound" or in_answer_to(message) >= first_seq:
            continue
        if _is_dropped(message, history):
            dropped.append(message)
        elif message.raw.get("author") != "bot" and _is_outside_answer(message):
            answered = max(answered, message.seq)
        elif message.raw["status"] != "failed":
            answered = max(answered, in_answer_to(message))

    delivered_before = [message for message in history if message.seq < first_seq and "source" not in message.raw]
    previous_seq = latest_written(delivered_before)
    unanswered = [reply for reply in dropped if in_answer_to(reply) > answered]
    inherited = [reply for reply in unanswered if in_answer_to(reply) >= previous_seq]
    if not inherited:
        return Leftover(first_seq, restarts=0)

    # A reply without notes is known to answer only its last message, and only the drops show its restarts.
    from_seq = min(noted_number(reply, FROM_SEQ) or in_answer_to(reply) for reply in inherited)
    restarts = noted_number(inherited[0], RESTARTS)
    if restarts is None:
        dropped_turns = {in_answer_to(reply) for reply in unanswered}
        restarts = len(dropped_turns) - 1
    return Leftover(max(from_seq, answered + 1), restarts + 1)


def _is_outside_answer(message: Message) -> bool:
    """Whether an outbound message that is no turn's reply answers what came before it."""
    # An imported message has the `seq` of its import, which says nothing about when it was sent.
    if in_answer_to(message) > 0 or message.raw.get("source") == "history":
        return False
    return message.type != "reaction" and message.raw["status"] != "failed"


def _is_dropped(reply: Message, history: list[Message]) -> bool:
    """Whether the relay has dropped this reply, or will when its turn comes."""
    if reply.raw["status"] == "queued":
        return not has_note(reply, NEVER_STALE) and latest_written(history) > in_answer_to(reply)
    return reply.raw.get("code") == "SUPERSEDED"
