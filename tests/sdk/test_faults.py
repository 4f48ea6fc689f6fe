"""Refusals, failing handlers, lost links, and the deaths of the bot and of the relay."""

from support.processes import eventually


def test_temporary_refusals_and_a_lost_answer_are_retried_and_send_once(relay, start_bot):
    bot = start_bot(relay)
    relay.proxy.refusals = [(429, "RATE_LIMITED"), (503, "UNAVAILABLE")]
    relay.proxy.answers_to_drop = 1
    phone = relay.phone()
    phone.say("Hello")
    bot.next_turn().finish("Hi")
    relay.until_settled()
    assert relay.proxy.sends == 4
    assert phone.texts() == ["Hi"]
    assert bot.texts() == ["Hello"]


def test_a_refusal_with_an_unknown_code_is_logged_and_never_retried(relay, start_bot):
    bot = start_bot(relay)
    relay.proxy.refusals = [(429, "BUDGET_EXCEEDED")]
    relay.phone().say("Hello")
    bot.next_turn().finish("Hi")
    relay.until_settled()
    bot.process.until_printed("BUDGET_EXCEEDED")
    assert relay.proxy.sends == 1


def test_a_handler_can_catch_a_refusal_and_answer_otherwise(relay, start_bot):
    bot = start_bot(relay)
    phone = relay.phone()
    phone.say("Hello")
    turn = bot.next_turn()
    assert turn.do("trySend", content={"text": "x" * 5000}) == "INVALID_REQUEST"
    turn.finish("In short, hi")
    relay.until_settled()
    assert phone.texts() == ["In short, hi"]


def test_a_failing_handler_is_logged_redelivered_and_parked_while_others_go_on(start_relay, start_bot):
    relay = start_relay(groups={"ack_timeout": "3s", "max_attempts": 2})
    bot = start_bot(relay)
    phone = relay.phone()
    phone.say("Poison")
    bot.turn_with("Poison").start("raise")
    bot.process.until_printed("The test has made this handler fail.")

    again = bot.turn_with("Poison")
    other = relay.phone()
    other.say("Healthy")
    bot.turn_with("Healthy").finish("Fine")
    other.until_received(1)
    again.start("raise")
    relay.until_settled(parked=1)

    phone.say("Anyone?")
    # The bot learns only now that the first message has been parked, so a run with both may come first.
    turn = bot.next_turn()
    if turn.text != "Anyone?":
        turn.start("raise")
        turn = bot.turn_with("Anyone?")
    turn.finish("Yes")
    relay.until_settled(parked=1)
    assert phone.texts() == ["Yes"]


def test_a_per_message_handler_that_fails_holds_its_conversation_until_the_message_is_parked(start_relay, start_bot):
    relay = start_relay(groups={"ack_timeout": "3s", "max_attempts": 1})
    bot = start_bot(relay, handler="message")
    phone = relay.phone()
    phone.say("Poison")
    phone.say("Next")
    relay.until_unacknowledged(2)
    turn = bot.next_turn()
    while turn.text == "Poison":
        turn.start("raise")
        turn = bot.next_turn()
    turn.finish("For the next")
    relay.until_settled(parked=1)
    assert phone.texts() == ["For the next"]


def test_a_new_message_retries_a_failed_turn_at_once(start_relay, start_bot):
    relay = start_relay(groups={"ack_timeout": "10m"})
    bot = start_bot(relay)
    phone = relay.phone()
    phone.say("a")
    bot.next_turn().start("raise")
    bot.process.until_printed("failed")
    phone.say("b")
    bot.turn_with("a\nb").finish("For both")
    relay.until_settled()
    assert phone.texts() == ["For both"]


def test_a_wrong_return_value_is_reported(relay, start_bot):
    bot = start_bot(relay)
    relay.phone().say("Hello")
    bot.next_turn().finish({"text": "Hi"})
    bot.process.until_printed("A handler must return a string")


def test_a_stuck_handler_is_cancelled_and_its_turn_comes_again(start_relay, start_bot):
    relay = start_relay(groups={"ack_timeout": "2s"})
    bot = start_bot(relay, turnTimeout=0.5)
    relay.phone().say("Hello")
    bot.next_turn().until_cancelled()
    assert bot.next_turn().text == "Hello"


def test_a_handler_that_blocks_is_reported_and_still_answers_once(start_relay, start_bot):
    relay = start_relay(groups={"ack_timeout": "2s"})
    bot = start_bot(relay)
    phone = relay.phone()
    phone.say("Hello")
    turn = bot.next_turn()
    turn.do("block", seconds=3)
    bot.process.until_printed("The event loop was blocked")
    turn.finish("Hi")
    relay.until_settled()
    assert phone.texts() == ["Hi"]


def test_a_bot_that_is_killed_while_it_thinks_resumes_with_what_came_meanwhile(relay, start_bot):
    bot = start_bot(relay)
    phone = relay.phone()
    phone.say("a")
    bot.next_turn()
    bot.process.kill()
    phone.say("b")
    start_bot(relay).turn_with("a\nb").finish("For both")
    relay.until_settled()
    assert phone.texts() == ["For both"]


def test_an_answer_whose_ack_was_lost_is_not_given_again_in_a_longer_burst(relay, start_bot):
    bot = start_bot(relay)
    phone = relay.phone()
    phone.say("a")
    phone.say("b")
    turn = bot.turn_with("a\nb")
    relay.proxy.freeze_websockets()
    turn.finish("For a and b")
    phone.until_received(1)
    bot.process.kill()
    relay.proxy.cut_websockets()
    phone.say("c")

    successor = start_bot(relay)
    successor.next_turn().finish("For c")
    relay.until_settled()
    assert successor.texts() == ["c"]
    assert phone.texts() == ["For a and b", "For c"]


def test_a_handler_that_dies_between_its_sends_is_continued(relay, start_bot):
    bot = start_bot(relay)
    phone = relay.phone()
    phone.say("a")
    turn = bot.next_turn()
    turn.do("send", content="Part 1")
    turn.do("send", content="Part 2")
    bot.process.kill()
    phone.say("b")

    successor = start_bot(relay)
    turn = successor.next_turn()
    assert turn.history == [("user", "a")]
    for part in ("Part 1", "Part 2", "Part 3"):
        turn.do("send", content=part)
    turn.finish("The end")
    successor.turn_with("b").finish("For b")
    relay.until_settled()
    assert phone.texts() == ["Part 1", "Part 2", "Part 3", "The end", "For b"]


def test_a_reply_in_flight_at_a_kill_is_not_taken_for_a_dropped_one(relay, start_bot):
    bot = start_bot(relay)
    relay.meta.may_answer.clear()
    relay.meta_customer_says("a")
    bot.next_turn().finish("For a")
    eventually("the provider's call", lambda: relay.meta.texts)
    bot.process.kill()
    relay.meta_customer_says("b")

    successor = start_bot(relay)
    # This turn shows that the successor has had time to look at the first conversation.
    relay.phone().say("Elsewhere")
    successor.turn_with("Elsewhere").finish()
    relay.meta.may_answer.set()
    assert successor.next_turn().text == "b"


def test_of_two_workers_with_different_cuts_of_a_burst_one_answers_each_part(start_relay, start_bot):
    relay = start_relay(groups={"pong_timeout": "3s"})
    # Without restarts there is no `ifLatest`, so only the keys keep the answers apart.
    cut_off = start_bot(relay, maxRestarts=0, pingInterval=3600)
    phone = relay.phone()
    phone.say("a")
    short_turn = cut_off.next_turn()
    relay.proxy.freeze_websockets()
    phone.say("b")

    # The relay gives the conversation to this one when it finds that the first answers no pings.
    successor = start_bot(relay)
    long_turn = successor.turn_with("a\nb")
    short_turn.finish("For a")
    phone.until_received(1)
    long_turn.finish("For a and b")
    successor.turn_with("b").finish("For b")
    relay.until_settled()
    assert phone.texts() == ["For a", "For b"]


def test_a_turn_goes_on_through_a_kill_of_the_relay(relay, start_bot):
    bot = start_bot(relay)
    phone = relay.phone()
    phone.say("Hello")
    turn = bot.next_turn()
    relay.kill()
    turn.finish("Hi")
    bot.process.until_printed("will be tried again")
    relay.start()
    relay.until_settled()
    assert bot.texts() == ["Hello"]
    assert phone.texts() == ["Hi"]


def test_a_link_that_keeps_breaking_parks_nothing(start_relay, start_bot):
    relay = start_relay(groups={"max_attempts": 3})
    bot = start_bot(relay)
    phone = relay.phone()
    phone.say("Hello")
    turn = bot.next_turn()
    for _ in range(5):
        relay.proxy.cut_websockets()
        # This step leaves the bot the time to reconnect and be given the message again, if it is going to.
        turn.do("wait", seconds=1)
    turn.finish("Hi")
    relay.until_settled()
    assert bot.texts() == ["Hello"]
    assert phone.texts() == ["Hi"]


def test_a_dead_link_is_noticed(start_relay, start_bot):
    relay = start_relay(groups={"pong_timeout": "2s"})
    bot = start_bot(relay, pingInterval=1)
    relay.proxy.freeze_websockets()
    bot.process.until_printed("Connected to", times=2)
    assert 4200 not in relay.proxy.close_codes()
    relay.phone().say("Hello")
    assert bot.next_turn().text == "Hello"


def test_a_bot_waits_for_a_relay_that_is_not_up_yet(relay, start_bot):
    relay.kill()
    bot = start_bot(relay, wait=False)
    bot.process.until_printed("Reconnecting")
    relay.start()
    bot.process.until_printed("Connected to")


def test_a_stop_finishes_the_work_in_hand_and_parks_nothing(start_relay, start_bot):
    # One failed attempt at a message would park it.
    relay = start_relay(groups={"max_attempts": 1})
    bot = start_bot(relay, quiet=3600, maxGather=3600)
    early = relay.phone()
    early.say("Before")
    relay.until_unacknowledged(1)
    bot.process.terminate()
    first = bot.turn_with("Before")
    late = relay.phone()
    late.say("During")
    second = bot.turn_with("During")
    first.finish("1")
    second.finish("2")

    assert bot.process.exit_code() == 0
    relay.until_unacknowledged(0)
    assert relay.group()["parked"] == 0
    assert (early.texts(), late.texts()) == (["1"], ["2"])


def test_a_stop_whose_time_is_up_leaves_the_turn_to_the_next_worker(relay, start_bot):
    bot = start_bot(relay, stopTimeout=0.2)
    relay.phone().say("Hello")
    turn = bot.next_turn()
    bot.process.terminate()
    assert bot.process.exit_code() == 0
    assert turn.is_cancelled()
    assert start_bot(relay).next_turn().text == "Hello"


def test_a_stop_closes_each_socket_cleanly_even_with_a_turn_in_hand(relay, start_bot):
    bot = start_bot(relay, statuses=True, stopTimeout=0.2)
    relay.phone().say("Hello")
    bot.next_turn()
    bot.process.terminate()
    assert bot.process.exit_code() == 0
    assert relay.proxy.close_codes() == [4200, 4200]


def test_a_refused_bot_exits_with_the_relays_reason(relay, start_bot):
    running = start_bot(relay)
    mismatched = start_bot(relay, number="sandbox", wait=False)
    assert mismatched.process.exit_code() == 1
    assert mismatched.process.lines_with("The group `bot` was made with")

    wrong_key = start_bot(relay, key="pk_wrong", wait=False)
    assert wrong_key.process.exit_code() == 1
    assert len(wrong_key.process.stderr) == 1
    assert wrong_key.process.lines_with("UNAUTHORIZED")

    relay.call("DELETE", "/v1/groups/bot")
    assert running.process.exit_code() == 1
    assert running.process.lines_with("the group was deleted")


def test_every_message_is_answered_once_and_in_order_through_many_kills(start_relay, start_bot):
    relay = start_relay(groups={"max_attempts": 20})
    workers = [start_bot(relay, echo_after=0.1) for _ in range(2)]
    phones = [relay.phone() for _ in range(6)]
    written = [str(index) for index in range(12)]
    for index, text in enumerate(written):
        answered = len(phones[0].received())
        for phone in phones:
            phone.say(text)
        if index % 2 == 0:
            continue
        # The kill comes when the answers have begun to go out.
        phones[0].until_received(answered + 1)
        if index % 4 == 1:
            workers.pop(0).process.kill()
            workers.append(start_bot(relay, echo_after=0.1))
        else:
            relay.kill()
            relay.start()

    relay.until_settled()
    for phone in phones:
        # The history also has the sends whose outcome a kill of the relay has left unknown.
        path = f"/v1/conversations/{phone.conversation_id}/messages"
        history = relay.call("GET", path, order="asc", limit=1000)["messages"]
        answers = [message for message in history if message["direction"] == "outbound"]
        given = [answer["text"] for answer in answers if answer.get("code") != "SUPERSEDED"]
        assert "\n".join(given).split() == written
