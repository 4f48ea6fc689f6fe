"""One person's two conversations, which the relay merges while the bot has messages of both."""

import pytest

from support.relay import Phone

USER_ID = "US.123"


@pytest.mark.parametrize("is_newer_answered_first", [False, True])
def test_a_merge_during_a_turn_answers_each_message_once(relay, start_bot, is_newer_answered_first):
    phone = relay.phone()
    phone.say("Long ago")
    bot = start_bot(relay)
    Phone(relay, USER_ID).say("one")
    stale = bot.next_turn()
    phone.send(text="two", userId=USER_ID)
    turns = {"two": bot.next_turn()}

    if is_newer_answered_first:
        turns.pop("two").finish("For two")
        phone.until_received(1)
    stale.finish("Stale")
    turns["one"] = bot.next_turn()
    assert bot.texts() == ["one", "two", "one"]
    for text, turn in turns.items():
        turn.finish(f"For {text}")
    relay.until_settled()
    assert sorted(phone.texts()) == ["For one", "For two"]


def test_a_merge_of_interleaved_messages_answers_each_once(relay, start_bot):
    start_bot(relay).process.kill()
    phone = relay.phone()
    phone.say("one")
    Phone(relay, USER_ID).say("two")
    phone.send(text="three", userId=USER_ID)

    # With one turn at a time, the second is planned with the first one's answer in the history.
    start_bot(relay, echo_after=0, concurrency=1, quiet=1)
    relay.until_settled()
    assert sorted("\n".join(phone.texts()).split()) == ["one", "three", "two"]
