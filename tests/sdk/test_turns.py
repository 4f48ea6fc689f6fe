"""What a turn holds, and what it can send."""

import base64

from support.processes import eventually
from support.scripted import BOTS, command_for


def test_the_answer_is_sent_as_markdown(relay, start_bot):
    bot = start_bot(relay)
    phone = relay.phone()
    phone.say("Hello")
    bot.turn_with("Hello").finish("It is **in stock**.")
    relay.until_settled()
    assert phone.texts() == ["It is *in stock*."]


def test_a_long_answer_is_sent_in_parts(relay, start_bot):
    bot = start_bot(relay)
    phone = relay.phone()
    phone.say("Tell me all")
    paragraphs = [("one " * 800).strip(), ("two " * 800).strip()]
    bot.next_turn().finish("\n\n".join(paragraphs))
    relay.until_settled()
    assert phone.texts() == paragraphs


def test_no_answer_or_a_blank_one_says_nothing(relay, start_bot):
    bot = start_bot(relay)
    phone = relay.phone()
    for text, answer in [("Thanks", None), ("Bye", " \n")]:
        phone.say(text)
        bot.turn_with(text).finish(answer)
        relay.until_settled()
    assert phone.texts() == []


def test_a_new_bot_leaves_earlier_messages_alone(relay, start_bot):
    relay.phone().say("Yesterday")
    bot = start_bot(relay)
    relay.phone().say("Today")
    bot.next_turn().finish()
    relay.until_settled()
    assert bot.texts() == ["Today"]


def test_a_burst_is_one_turn(relay, start_bot):
    bot = start_bot(relay, quiet=4, maxGather=60)
    phone = relay.phone()
    for text in ("Hi", "I need", "a refund"):
        phone.say(text)
    bot.next_turn().finish("Done")
    relay.until_settled()
    assert bot.texts() == ["Hi\nI need\na refund"]
    assert phone.texts() == ["Done"]


def test_gathering_has_a_ceiling(relay, start_bot):
    bot = start_bot(relay, quiet=3600, maxGather=0.2)
    relay.phone().say("Hi")
    assert bot.next_turn().text == "Hi"


def test_conversations_run_at_once_up_to_the_bound(relay, start_bot):
    bot = start_bot(relay, concurrency=2)
    for text in ("a", "b", "c"):
        relay.phone().say(text)
    first = bot.next_turn()
    second = bot.next_turn()
    relay.until_unacknowledged(3)
    second.do("send", content="Still here")
    assert not bot.has_turn_waiting()

    first.finish()
    bot.next_turn()
    assert sorted(bot.texts()) == ["a", "b", "c"]


def test_a_slow_turn_shows_typing_and_is_not_delivered_again(start_relay, start_bot):
    # One timeout would park the message.
    relay = start_relay(groups={"ack_timeout": "3s", "max_attempts": 1})
    start_bot(relay, echo_after=7)
    phone = relay.phone()
    phone.say("Think hard")
    eventually("typing", phone.sees_typing)
    relay.until_settled()
    assert phone.texts() == ["Think hard"]


def test_the_history_has_roles_and_ends_with_the_turn(relay, start_bot):
    bot = start_bot(relay)
    phone = relay.phone()
    phone.say("One")
    first = bot.turn_with("One")
    first.do("send", content="First part")
    phone.say("Two")
    first.finish("Second part")

    history = bot.turn_with("Two").history
    assert history == [("user", "One"), ("assistant", "First part\nSecond part"), ("user", "Two")]
    assert not first.is_cancelled()


def test_a_backlog_longer_than_the_history_limit_is_one_whole_turn(start_relay, start_bot):
    relay = start_relay(groups={"window": 2})
    start_bot(relay).process.kill()
    phone = relay.phone()
    for text in "abcde":
        phone.say(text)

    bot = start_bot(relay, historyLimit=2)
    bot.next_turn().finish()
    relay.until_settled()
    assert bot.texts() == ["a\nb\nc\nd\ne"]


def test_buttons_are_sent_and_a_tap_has_its_id(relay, start_bot):
    bot = start_bot(relay)
    phone = relay.phone()
    phone.say("Deliver it")
    turn = bot.next_turn()
    turn.do("buttons", text="**Today**?", titles={"yes": "Yes", "no": "No"})
    turn.finish()
    (sent,) = phone.received()
    assert sent["interactive"]["action"]["buttons"][1]["reply"] == {"id": "no", "title": "No"}

    phone.send(type="interactive", interactive={"type": "button_reply", "button_reply": {"id": "yes", "title": "Yes"}})
    tap = bot.next_turn()
    assert tap.messages == [{"type": "interactive", "choiceId": "yes"}]
    assert tap.history[-2:] == [("assistant", "*Today*?"), ("user", "Yes")]


def test_files_are_downloaded_and_sent(relay, start_bot):
    bot = start_bot(relay)
    phone = relay.phone()
    message_id = phone.send(media=base64.b64encode(b"An invoice").decode(), fileName="note.txt", text="See this")
    turn = bot.turn_with("[document: note.txt] See this")
    assert turn.do("download") == "An invoice"
    turn.do("react", emoji="👍")
    turn.do("file", text="A receipt")

    reaction, document = phone.received()
    assert (reaction["reaction"]["messageId"], reaction["reaction"]["emoji"]) == (message_id, "👍")
    assert (document["type"], document["text"], document["media"]["byteSize"]) == ("document", "Here", 9)


def test_what_is_not_words_is_named(relay, start_bot):
    bot = start_bot(relay, maxRestarts=10)
    phone = relay.phone()
    message_id = phone.send(type="location", location={"latitude": 52.52, "longitude": 13.4, "name": "The shop"})
    phone.send(type="revoke", revoke={"original_message_id": message_id})
    bot.turn_with("[location: The shop, 52.52, 13.4]\n[deleted an earlier message]")


def test_a_voice_note_is_its_transcript(start_relay, start_bot, model):
    relay = start_relay(transcription={"base_url": f"{model.url}/v1", "model": "whisper-1", "api_key": model.KEY})
    bot = start_bot(relay)
    relay.phone().send(voice=True, media="data:audio/ogg;base64," + base64.b64encode(b"OggS" + bytes(60)).decode())
    turn = bot.next_turn()
    assert turn.text == model.TRANSCRIPT
    assert turn.history == [("user", model.TRANSCRIPT)]


def test_a_per_message_handler_gets_each_message_in_order(relay, start_bot):
    bot = start_bot(relay, handler="message", quiet=3600)
    phone = relay.phone()
    phone.say("One")
    first = bot.next_turn()
    phone.say("Two")
    relay.until_unacknowledged(2)
    assert not bot.has_turn_waiting()
    first.finish("1")
    second = bot.next_turn()
    second.finish("2")
    relay.until_settled()
    assert second.history == [("user", "One"), ("assistant", "1"), ("user", "Two")]
    assert phone.texts() == ["1", "2"]


def test_a_status_handler_can_be_added_to_a_bot_that_has_run(relay, start_bot):
    start_bot(relay).process.kill()
    bot = start_bot(relay, statuses=True)
    phone = relay.phone()
    phone.say("Hello")
    bot.next_turn().finish("Hi")

    eventually("two statuses", lambda: len(bot.events("status")) == 2)
    phone.until_received(1)
    message_id = phone.received()[0]["messageId"]
    seen = {(event["status"], event["messageId"]) for event in bot.events("status")}
    assert seen == {("sent", message_id), ("delivered", message_id)}
    eventually("their acks", lambda: all(group["lag"] == 0 for group in relay.call("GET", "/v1/groups")["groups"]))


def test_a_bot_can_keep_to_one_number(relay, start_bot):
    bot = start_bot(relay, number="support")
    relay.phone().say("On the sandbox")
    relay.meta_customer_says("On support")
    bot.next_turn().finish()
    relay.until_settled()
    assert bot.texts() == ["On support"]


def test_the_client_and_the_test_helper(relay, launch, language):
    script = launch("script", command_for(BOTS / f"client_and_customer.{language}"), env=relay.bot_env)
    assert script.exit_code() == 0
