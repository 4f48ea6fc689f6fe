"""What a turn writes on its replies, for later turns to read in the history.

A bot keeps nothing on disk. Each reply names the last message that it answers in `inAnswerTo`, and has the other
notes as words in its callback data. A reply with callback data of the handler's own has none of those.
"""

from .messages import Message

# This one is on a handler's return value. It tells a turn that ended from one that died midway.
END_OF_TURN = "replyline:end-of-turn"
# This one is on the replies that a newer message does not drop.
NEVER_STALE = "replyline:never-stale"
# The others are followed by a value. This one has the `seq` of the turn's first message.
FROM_SEQ = "replyline:from="
# This one has the number of times that the turn had been restarted.
RESTARTS = "replyline:restarts="
# This one has the id that the turn's messages were delivered under, which the history loses in a merge.
CONVERSATION = "replyline:conversation="


def in_answer_to(message: Message) -> int:
    """Returns the `seq` of the last message that a reply answers, or 0 for anything that is no turn's reply."""
    if message.direction == "inbound":
        return 0
    return message.raw.get("inAnswerTo") or 0


def has_note(reply: Message, note: str) -> bool:
    return note in _words(reply)


def noted_text(reply: Message, note: str) -> str | None:
    for word in _words(reply):
        if word.startswith(note):
            return word.removeprefix(note)
    return None


def noted_number(reply: Message, note: str) -> int | None:
    text = noted_text(reply, note)
    if text is None or not text.isdecimal():
        return None
    return int(text)


def _words(reply: Message) -> list[str]:
    return str(reply.raw.get("biz_opaque_callback_data")).split()
