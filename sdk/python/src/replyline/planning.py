"""Deciding from the history what a turn has to answer. Nothing here reads a clock or the network."""

from dataclasses import dataclass

from .messages import Message
from .notes import END_OF_TURN, NEVER_STALE, has_note, in_answer_to
from .progress import find_leftover, latest_answer_by_person, latest_written, replies_covering, supersedes


@dataclass(frozen=True)
class Plan:
    """One run of the handler."""

    # This is the id that the messages were delivered under.
    conversation_id: str
    # The handler gets these. There is always at least one.
    messages: list[Message]
    # These are the events that the turn settles, in order. They include messages of an ignored type.
    seqs: list[int]
    # The answer is stale if the customer has written after this `seq`. With `None`, it never is.
    if_latest: int | None
    restarts: int = 0
    # This is the first reply of an attempt that died midway, which this run continues.
    earlier_reply: Message | None = None

    @property
    def first_seq(self) -> int:
        """The first message that no recorded reply covers. Every attempt at the turn has the same one."""
        return self.seqs[0]

    @property
    def last_seq(self) -> int:
        return self.seqs[-1]


@dataclass(frozen=True)
class Settled:
    """The messages up to `last_seq` need only their `ack`."""

    last_seq: int


def plan_turn(held: list[Message], history: list[Message], ignore: frozenset[str]) -> Plan | Settled:
    """Plans the turn for the delivered messages in `held`, which are in order."""
    first = held[0]
    answered_by_person = latest_answer_by_person(history)
    if answered_by_person > first.seq:
        return Settled(answered_by_person)

    written = [message for message in history if message.direction == "inbound" and "source" not in message.raw]
    leftover = find_leftover(history, first.seq)
    inherited = [message for message in written if leftover.from_seq <= message.seq < first.seq]
    inherited = [message for message in inherited if message.type not in ignore]
    if first.type in ignore and not inherited:
        return Settled(first.seq)

    is_merged_away = any(message.conversation_id != first.conversation_id for message in history)
    own = _own_messages(held, written, ignore, is_merged_away=is_merged_away)
    # Newer messages come under the lasting id and get a turn there, so they cannot make this one stale.
    if_latest = None if is_merged_away else max(own[-1].seq, latest_written(history))

    seqs = [message.seq for message in own]
    earlier_reply = None
    replies = replies_covering(history, first)
    if replies:
        earlier_reply = replies[0]
        last_seq = in_answer_to(earlier_reply)
        if any(_ends_turn(reply, last_seq) for reply in replies):
            return Settled(last_seq)
        own = [message for message in own if message.seq <= last_seq]
        seqs = [seq for seq in seqs if seq < last_seq] + [last_seq]
        if_latest = None if is_merged_away or has_note(earlier_reply, NEVER_STALE) else last_seq

    messages = inherited + [message for message in own if message.type not in ignore]
    return Plan(first.conversation_id, messages, seqs, if_latest, leftover.restarts, earlier_reply)


def _own_messages(
    held: list[Message], written: list[Message], ignore: frozenset[str], *, is_merged_away: bool
) -> list[Message]:
    """Returns the held messages, and then those whose frames have yet to come.

    Frames come in order, so a message that they have passed over is not this turn's. It may be from the other
    conversation of a merge. Nor do any more come under an id that has been merged away.
    """
    own = {message.seq: message for message in held}
    for message in written:
        is_awaited = message.seq > held[-1].seq and not is_merged_away
        is_relevant = supersedes(message) or message.type not in ignore
        # The history's copy of a held message may have a transcript that came after the frame.
        if message.seq in own or (is_awaited and is_relevant):
            own[message.seq] = message
    return [own[seq] for seq in sorted(own)]


def _ends_turn(reply: Message, last_seq: int) -> bool:
    """Whether this reply shows that the turn which reached to `last_seq` has nothing more to send."""
    is_from_later_turn = in_answer_to(reply) > last_seq
    has_failed = reply.raw["status"] == "failed"
    return is_from_later_turn or has_failed or has_note(reply, END_OF_TURN)
