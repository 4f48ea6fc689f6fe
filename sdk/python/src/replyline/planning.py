"""Deciding from the history what a turn has to answer. Nothing here reads a clock or the network.

A bot keeps nothing on disk. Each reply tells the relay, in `inAnswerTo`, the last message that it answers, so any
worker can see how far a conversation has been answered.
"""

from dataclasses import dataclass

from .messages import Message

# Two more notes go into a reply's callback data, which the history shows too.
# This one is on a handler's return value. It tells a turn that ended from one that died midway.
END_OF_TURN = "replyline:end-of-turn"
# This one is on the replies of a turn past its last restart, which a newer message does not drop.
NEVER_STALE = "replyline:never-stale"


@dataclass(frozen=True)
class Plan:
    """One run of the handler."""

    messages: list[Message]
    # This is the first message that no recorded reply covers. Every attempt at the turn has the same one.
    first_seq: int
    # The answer is stale if the customer has written after this `seq`. With `None`, it never is.
    if_latest: int | None
    # This is the first reply of an attempt that died midway, which this run continues.
    earlier_reply: Message | None = None

    @property
    def last_seq(self) -> int:
        return self.messages[-1].seq


@dataclass(frozen=True)
class Settled:
    """The messages up to `last_seq` need only their `ack`."""

    last_seq: int


def plan_turn(held: list[Message], history: list[Message], ignore: frozenset[str]) -> Plan | Settled:
    """Plans the turn for the delivered messages in `held`, which are in order."""
    first_seq = held[0].seq
    known = {message.seq: message for message in held}
    # The history may have messages whose frames have not come, and transcripts that came after their frames.
    for message in history:
        if message.direction == "inbound" and "source" not in message.raw and message.type not in ignore:
            known[message.seq] = message
    written = [known[seq] for seq in sorted(known)]
    unanswered_after = _unanswered_after(history, first_seq)
    messages = [message for message in written if message.seq > unanswered_after]

    replies = replies_covering(history, first_seq)
    if not replies:
        return Plan(messages, first_seq, if_latest=max(messages[-1].seq, latest_written(history)))

    last_seq = _in_answer_to(replies[0])
    if any(_ends_turn(reply, last_seq) for reply in replies):
        return Settled(last_seq)
    messages = [message for message in messages if message.seq <= last_seq]
    if_latest = None if _has_note(replies[0], NEVER_STALE) else last_seq
    return Plan(messages, first_seq, if_latest, earlier_reply=replies[0])


def replies_covering(history: list[Message], seq: int) -> list[Message]:
    """Returns the replies that answer this message or later ones, with the earliest turn's first."""
    return sorted((message for message in history if _in_answer_to(message) >= seq), key=_in_answer_to)


def latest_written(history: list[Message]) -> int:
    """Returns the `seq` of the customer's latest message, among those that make an answer stale."""
    latest = 0
    for message in history:
        if message.direction == "inbound" and message.type not in ("reaction", "system"):
            latest = max(latest, message.seq)
    return latest


def _in_answer_to(message: Message) -> int:
    if message.direction == "inbound":
        return 0
    return message.raw.get("inAnswerTo") or 0


def _ends_turn(reply: Message, last_seq: int) -> bool:
    """Whether this reply shows that the turn which reached to `last_seq` has nothing more to send."""
    is_from_later_turn = _in_answer_to(reply) > last_seq
    has_failed = reply.raw["status"] == "failed"
    return is_from_later_turn or has_failed or _has_note(reply, END_OF_TURN)


def _has_note(reply: Message, note: str) -> bool:
    return note in str(reply.raw.get("biz_opaque_callback_data")).split()


def _is_dropped(reply: Message) -> bool:
    """Whether a reply that is older than the customer's latest message has been dropped, or will be."""
    if reply.raw["status"] == "queued":
        return not _has_note(reply, NEVER_STALE)
    return reply.raw.get("code") == "SUPERSEDED"


def _unanswered_after(history: list[Message], first_seq: int) -> int:
    """Returns the `seq` after which the turn's messages begin.

    They usually begin at `first_seq`. But a reply that waits for the provider is dropped once the customer has
    written again, and the messages that it was to answer then belong to this turn.
    """
    answered = 0
    dropped = 0
    for message in history:
        if message.direction == "inbound" or _in_answer_to(message) >= first_seq:
            continue
        if _is_dropped(message):
            dropped = max(dropped, _in_answer_to(message))
        elif message.raw.get("author") == "bot":
            answered = max(answered, _in_answer_to(message))
        else:
            answered = max(answered, message.seq)

    if dropped > answered:
        return answered
    return first_seq - 1
