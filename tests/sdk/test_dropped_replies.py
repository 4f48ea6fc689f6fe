"""A reply that waits in the relay, and is dropped there because the customer writes again."""

import pytest

from support.processes import eventually

LOCATION = {"type": "location", "location": {"latitude": 1, "longitude": 2}}
IGNORE_LOCATIONS = ["reaction", "system", "location"]


def take_turn(relay, bot, answer):
    """Has the next turn give this answer, waits for its `ack`, and returns its text."""
    turn = bot.next_turn()
    turn.finish(answer)
    relay.until_acknowledged()
    return turn.text


@pytest.mark.parametrize("past", ["before the group", "answered by a plain send", "answered with nothing"])
def test_older_messages_do_not_join_those_of_a_dropped_reply(relay, start_bot, past):
    if past == "answered with nothing":
        bot = start_bot(relay)
        relay.meta_customer_says("Cancel order 7")
        take_turn(relay, bot, None)
    else:
        relay.meta_customer_says("Cancel order 7")
        if past == "answered by a plain send":
            relay.call("POST", "/v1/messages/send", {"to": "+15550123456", "poolNumberId": "support", "text": "Done"})
        bot = start_bot(relay)

    relay.meta.is_away = True
    for text, expected in [("a", "a"), ("b", "a\nb"), ("c", "a\nb\nc")]:
        relay.meta_customer_says(text)
        assert take_turn(relay, bot, "An answer") == expected


def test_a_dropped_replys_messages_join_only_the_next_turn(relay, start_bot):
    bot = start_bot(relay)
    relay.meta.is_away = True
    relay.meta_customer_says("Cancel it")
    take_turn(relay, bot, "Cancelled")
    relay.meta_customer_says("Never mind")
    assert take_turn(relay, bot, None) == "Cancel it\nNever mind"
    relay.meta_customer_says("Hello")
    assert bot.next_turn().text == "Hello"


def test_a_dropped_replys_messages_are_read_from_beyond_the_history_limit(relay, start_bot):
    bot = start_bot(relay, historyLimit=1)
    relay.meta.is_away = True
    for text, expected in [("a", "a"), ("b", "a\nb"), ("c", "a\nb\nc")]:
        relay.meta_customer_says(text)
        assert take_turn(relay, bot, "An answer") == expected


def test_a_dropped_reply_in_several_parts_gives_back_its_messages(relay, start_bot):
    bot = start_bot(relay)
    relay.meta.is_away = True
    relay.meta_customer_says("a")
    take_turn(relay, bot, "x" * 3000 + "\n\n" + "y" * 3000)
    bot.process.kill()
    relay.meta_customer_says("b")
    relay.meta.is_away = False
    eventually("the drop", lambda: not relay.call("GET", "/v1/messages/pending")["messages"])
    assert start_bot(relay).next_turn().text == "a\nb"


def test_a_reply_that_is_dropped_while_it_waits_for_its_pace_counts_as_a_restart(start_relay, start_bot):
    relay = start_relay(sandbox_pace='recipient_interval = "8s"\nrecipient_burst = 1')
    bot = start_bot(relay, maxRestarts=1)
    phone = relay.phone()
    phone.say("Hello")
    take_turn(relay, bot, "Hi")

    phone.say("a")
    bot.next_turn().finish("For a")
    eventually("the reply to wait", lambda: relay.call("GET", "/v1/messages/pending")["messages"])
    phone.say("b")
    protected = bot.turn_with("a\nb")
    phone.say("c")
    protected.finish("For a and b")
    assert bot.next_turn().text == "c"
    phone.until_received(2)
    assert phone.texts() == ["Hi", "For a and b"]


def test_restarts_add_up_across_dropped_replies_and_workers(relay, start_bot):
    bot = start_bot(relay, maxRestarts=2)
    relay.meta.is_away = True
    relay.meta_customer_says("a")
    bot.next_turn()
    relay.meta_customer_says("b")
    assert take_turn(relay, bot, "For a and b") == "a\nb"
    bot.process.kill()

    successor = start_bot(relay, maxRestarts=2)
    relay.meta_customer_says("c")
    assert take_turn(relay, successor, "For a to c") == "a\nb\nc"
    relay.meta_customer_says("d")
    assert take_turn(relay, successor, "For d") == "d"
    relay.meta.is_away = False
    relay.until_settled()
    assert relay.meta.texts == ["For a to c", "For d"]


def test_a_question_is_answered_again_when_an_ignored_message_drops_its_reply(relay, start_bot):
    bot = start_bot(relay, ignore=IGNORE_LOCATIONS)
    relay.meta.is_away = True
    relay.meta_customer_says("Question")
    take_turn(relay, bot, "Dropped")
    relay.meta_customer_writes(LOCATION)
    assert take_turn(relay, bot, "Answer") == "Question"
    relay.meta.is_away = False
    relay.until_settled()
    assert relay.meta.texts == ["Answer"]

    relay.meta_customer_writes(LOCATION)
    relay.until_settled()
    relay.meta_customer_says("Thanks")
    assert bot.next_turn().text == "Thanks"


def test_an_ignored_message_during_a_turn_joins_none_and_loses_no_answer(relay, start_bot):
    bot = start_bot(relay, ignore=IGNORE_LOCATIONS)
    phone = relay.phone()
    phone.say("Question")
    refused = bot.next_turn()
    phone.send(**LOCATION)
    refused.finish("Refused")
    bot.next_turn().finish("Answer")
    relay.until_settled()
    assert bot.texts() == ["Question", "Question"]
    assert phone.texts() == ["Answer"]


def test_a_reaction_that_the_bot_handles_drops_no_reply(relay, start_bot):
    bot = start_bot(relay, ignore=[])
    relay.meta.is_away = True
    relay.meta_customer_says("Question")
    take_turn(relay, bot, "Answer")
    relay.meta_customer_writes({"type": "reaction", "reaction": {"message_id": "wamid.earlier", "emoji": "👍"}})
    assert bot.next_turn().text == "[reaction: 👍]"
