"""The examples that talk to an OpenAI-compatible chat server."""

import sys

import pytest

from support.processes import REPOSITORY, eventually
from support.scripted import command_for

MODEL_BOTS = {"py": REPOSITORY / "examples/python/model_bot.py", "js": REPOSITORY / "examples/node/model-bot.js"}


@pytest.fixture
def start_model_bot(launch, language, model):
    def start(relay, base_url):
        env = {**relay.bot_env, "OPENAI_BASE_URL": base_url, "OPENAI_MODEL": model.NAME, "OPENAI_API_KEY": model.KEY}
        launch("bot", command_for(MODEL_BOTS[language]), env=env).until_printed("Connected to")

    return start


def test_the_model_answers_is_asked_again_after_a_fault_and_hands_off(start_relay, start_model_bot, model):
    relay = start_relay(groups={"ack_timeout": "3s"})
    model.answers = [503, "It is **blue**.", "HANDOFF: They want a refund."]
    start_model_bot(relay, f"{model.url}/v1")
    phone = relay.phone()
    phone.say("What colour is it?")
    phone.until_received(1)
    phone.say("I want my money back")
    eventually("the hand-off", lambda: phone.in_charge() == "human")

    assert phone.texts() == ["It is *blue*.", "A colleague will answer you here."]
    system, *chat = model.chats[-1]
    assert system["role"] == "system"
    assert chat == [
        {"role": "user", "content": "What colour is it?"},
        {"role": "assistant", "content": "It is *blue*."},
        {"role": "user", "content": "I want my money back"},
    ]


def test_the_tutorials_stand_in_model_answers(relay, start_model_bot, launch):
    stand_in = launch("model", [sys.executable, REPOSITORY / "examples/python/stand_in_model.py", 0])
    start_model_bot(relay, stand_in.until_printed("is at").split()[-1])
    phone = relay.phone()
    phone.say("Are you open?")
    phone.until_received(1)
    assert phone.texts() == ["*You asked:* Are you open?"]
