"""A turn that a newer message or a teammate has overtaken."""

import pytest

from support.processes import eventually

# With this, a bot that holds a message is told of nothing else, so only the relay's conditions can stop its answer.
FULL_WINDOW = {"window": 1}


def test_a_new_message_cancels_the_turn_and_joins_the_next(relay, start_bot):
    bot = start_bot(relay)
    phone = relay.phone()
    phone.say("Cancel it")
    stale = bot.next_turn()
    phone.say("No, keep it")
    stale.until_cancelled()
    bot.turn_with("Cancel it\nNo, keep it").finish("Kept")
    relay.until_settled()
    assert phone.texts() == ["Kept"]


def test_a_superseding_message_whose_frame_cannot_come_is_taken_from_the_history(start_relay, start_bot):
    relay = start_relay(groups=FULL_WINDOW)
    bot = start_bot(relay)
    phone = relay.phone()
    phone.say("Cancel it")
    stale = bot.next_turn()
    phone.say("No, keep it")
    stale.finish("Cancelled")
    bot.next_turn().finish("Kept")
    relay.until_settled()
    assert bot.texts() == ["Cancel it", "Cancel it\nNo, keep it"]
    assert phone.texts() == ["Kept"]


def test_a_message_that_is_held_for_its_file_is_waited_for(relay, start_bot):
    bot = start_bot(relay)
    relay.meta_customer_says("Look at this")
    stale = bot.next_turn()
    relay.meta_customer_writes({"type": "image", "image": {"id": "1234567890", "mime_type": "image/jpeg"}})
    stale.finish("At what?")
    bot.next_turn().finish("Nice")
    relay.until_settled()
    assert bot.texts() == ["Look at this", "Look at this\n[image]"]
    assert relay.meta.texts == ["Nice"]


def test_a_chatty_customer_is_answered_after_the_last_restart(relay, start_bot):
    bot = start_bot(relay, maxRestarts=1)
    phone = relay.phone()
    phone.say("a")
    bot.next_turn()
    phone.say("b")
    protected = bot.turn_with("a\nb")
    phone.say("c")
    relay.until_unacknowledged(3)
    protected.finish("For a and b")

    unprotected = bot.turn_with("c")
    phone.say("d")
    unprotected.until_cancelled()
    assert phone.texts() == ["For a and b"]


def test_reactions_and_notices_neither_start_nor_cancel_a_turn(relay, start_bot):
    bot = start_bot(relay)
    phone = relay.phone()
    message_id = phone.say("Hello")
    turn = bot.next_turn()
    phone.send(type="reaction", reaction={"message_id": message_id, "emoji": "👍"})
    phone.send(type="system", system={"type": "customer_identity_changed", "body": "The security code changed."})
    turn.finish("Hi")
    relay.until_settled()
    assert bot.texts() == ["Hello"]
    assert phone.texts() == ["Hi"]


def test_an_interim_message_is_sent_once_and_does_not_protect_the_turn(relay, start_bot):
    bot = start_bot(relay)
    phone = relay.phone()
    phone.say("a")
    bot.next_turn().do("sendInterim", content="One moment")
    phone.say("b")
    turn = bot.turn_with("a\nb")
    turn.do("sendInterim", content="One moment")
    turn.finish("Done")
    relay.until_settled()
    assert phone.texts() == ["One moment", "Done"]


def test_a_message_during_a_slow_send_is_a_turn_of_its_own(relay, start_bot):
    bot = start_bot(relay)
    relay.meta.may_answer.clear()
    relay.meta_customer_says("a")
    bot.next_turn().finish("For a")
    eventually("the provider's call", lambda: relay.meta.texts)
    relay.meta_customer_says("b")
    relay.until_unacknowledged(2)
    relay.meta.may_answer.set()

    turn = bot.next_turn()
    assert turn.history == [("user", "a"), ("assistant", "For a"), ("user", "b")]


def test_the_messages_of_a_waiting_reply_that_is_superseded_join_the_next_turn(relay, start_bot):
    bot = start_bot(relay)
    relay.meta.is_away = True
    relay.meta_customer_says("Cancel it")
    bot.next_turn().finish("Cancelled")
    eventually("the ack", lambda: relay.group()["lag"] == 0)

    relay.meta_customer_says("No, keep it")
    turn = bot.next_turn()
    assert turn.text == "Cancel it\nNo, keep it"
    assert turn.history == [("user", turn.text)]
    turn.finish("Kept")
    eventually("the ack", lambda: relay.group()["lag"] == 0)
    relay.meta.is_away = False
    relay.until_settled()
    assert relay.meta.texts == ["Kept"]

    relay.meta_customer_says("Thanks")
    assert bot.next_turn().text == "Thanks"


def test_a_waiting_reply_past_the_last_restart_keeps_its_messages(relay, start_bot):
    bot = start_bot(relay, maxRestarts=0)
    relay.meta.is_away = True
    relay.meta_customer_says("a")
    bot.next_turn().finish("For a")
    eventually("the ack", lambda: relay.group()["lag"] == 0)

    relay.meta_customer_says("b")
    turn = bot.next_turn()
    assert turn.history == [("user", "a"), ("assistant", "For a"), ("user", "b")]
    turn.finish("For b")
    relay.meta.is_away = False
    relay.until_settled()
    assert relay.meta.texts == ["For a", "For b"]


def test_a_takeover_cancels_the_turn_and_a_hand_back_resumes_the_bot(relay, start_bot):
    bot = start_bot(relay)
    phone = relay.phone()
    phone.say("Help")
    turn = bot.next_turn()
    phone.take_over()
    turn.until_cancelled()
    phone.say("For the teammate")
    phone.hand_back()
    relay.until_settled()

    phone.say("One more thing")
    bot.next_turn().finish("Yes?")
    relay.until_settled()
    assert bot.texts() == ["Help", "One more thing"]
    assert phone.texts() == ["Yes?"]


@pytest.mark.parametrize("key", ["account", "agent"])
def test_a_takeover_that_the_bot_has_not_heard_of_refuses_its_answer(start_relay, start_bot, key):
    relay = start_relay(groups=FULL_WINDOW)
    if key == "agent":
        relay.use_agent_key()
    bot = start_bot(relay)
    phone = relay.phone()
    phone.say("Help")
    turn = bot.next_turn()
    phone.take_over()
    turn.finish("Too late")
    relay.until_settled()
    assert bot.texts() == ["Help"]
    assert phone.texts() == []


def test_an_agent_drops_a_chat_that_it_lost_while_it_was_down(start_relay, start_bot):
    relay = start_relay(groups=FULL_WINDOW)
    relay.use_agent_key()
    start_bot(relay).process.kill()
    phone = relay.phone()
    phone.say("Help")
    phone.take_over()
    bot = start_bot(relay)
    relay.until_settled()
    assert bot.texts() == []


@pytest.mark.parametrize("key", ["account", "agent"])
def test_a_hand_off_says_goodbye_and_lets_the_handler_finish(relay, start_bot, key):
    if key == "agent":
        relay.use_agent_key()
    bot = start_bot(relay)
    phone = relay.phone()
    phone.say("A person, please")
    turn = bot.next_turn()
    turn.do("handOff", goodbye="One moment", reason="They asked.", team="Regular user")
    relay.until_settled()
    turn.do("nothing")
    assert phone.in_charge() == "human"
    assert phone.texts() == ["One moment"]


def test_what_a_handler_returns_after_its_hand_off_is_sent(relay, start_bot):
    bot = start_bot(relay)
    phone = relay.phone()
    phone.say("A person, please")
    turn = bot.next_turn()
    turn.do("handOff")
    turn.finish("A colleague is coming")
    phone.until_received(1)
    assert phone.texts() == ["A colleague is coming"]


def test_a_goodbye_that_waits_for_the_provider_survives_its_hand_off(relay, start_bot):
    bot = start_bot(relay)
    relay.meta.is_away = True
    relay.meta_customer_says("A person, please")
    turn = bot.next_turn()
    turn.do("handOff", goodbye="One moment")
    turn.finish()
    relay.meta.is_away = False
    relay.until_settled()
    assert relay.meta.texts == ["One moment"]


def test_a_refused_goodbye_does_not_stop_the_hand_off(relay, start_bot):
    bot = start_bot(relay)
    phone = relay.phone()
    phone.say("A person, please")
    relay.proxy.refusals = [(429, "BUDGET_EXCEEDED")]
    bot.next_turn().do("handOff", goodbye="One moment")
    assert phone.in_charge() == "human"


def test_no_goodbye_is_said_after_a_teammate_has_taken_over(start_relay, start_bot):
    relay = start_relay(groups=FULL_WINDOW)
    bot = start_bot(relay)
    phone = relay.phone()
    phone.say("A person, please")
    turn = bot.next_turn()
    phone.take_over()
    turn.start("handOff", goodbye="One moment")
    relay.until_settled()
    assert phone.texts() == []


@pytest.mark.parametrize("key", ["account", "agent"])
def test_routing_to_another_agent_cancels_the_turn(relay, start_bot, key):
    if key == "agent":
        relay.use_agent_key()
    bot = start_bot(relay)
    phone = relay.phone()
    phone.say("Help")
    turn = bot.next_turn()
    phone.route_to(relay.add_agent())
    turn.until_cancelled()
    relay.until_settled()
    assert bot.texts() == ["Help"]


@pytest.mark.parametrize("key", ["account", "agent"])
@pytest.mark.parametrize("goodbye", ["One moment", None])
def test_a_chat_that_another_agent_has_is_not_handed_off(start_relay, start_bot, key, goodbye):
    relay = start_relay(groups=FULL_WINDOW)
    if key == "agent":
        relay.use_agent_key()
    bot = start_bot(relay)
    phone = relay.phone()
    phone.say("A person, please")
    turn = bot.next_turn()
    phone.route_to(relay.add_agent())
    arguments = {"goodbye": goodbye} if goodbye else {}
    turn.start("handOff", **arguments)
    turn.finish()
    turn.until_cancelled()
    relay.until_settled()
    assert phone.texts() == []
    assert phone.in_charge() == "bot"


def test_an_agent_knows_its_own_id_when_that_has_letters(relay, start_bot):
    for _ in range(10):
        relay.add_agent()
    relay.use_agent_key()
    bot = start_bot(relay)
    phone = relay.phone()
    phone.say("A person, please")
    bot.next_turn().do("handOff")
    assert phone.in_charge() == "human"


@pytest.mark.parametrize("author", ["teammate", "business_app"])
def test_a_persons_reply_settles_the_messages_before_it(start_relay, start_bot, author):
    relay = start_relay(groups=FULL_WINDOW, has_teammate=author == "teammate")
    start_bot(relay).process.kill()
    phone = relay.phone()
    phone.say("Refund?")
    phone.take_over()
    if author == "teammate":
        relay.teammate_says(phone, "Refunded")
    else:
        phone.gets_from_business_app(type="text", text={"body": "Refunded"})
    phone.hand_back()
    phone.say("Thanks")

    turn = start_bot(relay).next_turn()
    assert turn.text == "Thanks"
    assert turn.history == [("user", "Refund?"), ("assistant", "Refunded"), ("user", "Thanks")]


def test_a_persons_reaction_settles_nothing(relay, start_bot):
    start_bot(relay).process.kill()
    phone = relay.phone()
    message_id = phone.say("Refund?")
    phone.gets_from_business_app(type="reaction", reaction={"message_id": message_id, "emoji": "👀"})
    assert start_bot(relay).next_turn().text == "Refund?"
