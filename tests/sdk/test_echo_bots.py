"""The raw-socket echo bots in `examples/` lose nothing."""

import sys

import pytest

from support.processes import REPOSITORY
from support.relay import BINARY
from support.scripted import BOTS, command_for

ECHO_BOTS = {
    "py": command_for(REPOSITORY / "examples/python/echo_bot.py"),
    "js": command_for(REPOSITORY / "examples/node/echo-bot.js"),
    "rs": [BINARY.parent / "examples/echo_bot"],
}


@pytest.fixture(params=ECHO_BOTS)
def start_echo_bot(request, launch):
    def start(relay):
        bot = launch("bot", ECHO_BOTS[request.param], env=relay.bot_env)
        bot.until_printed("connected")
        return bot

    return start


def write(phones, count):
    for index in range(count):
        for phone in phones:
            phone.say(str(index))


def assert_echoed(phones, count):
    for phone in phones:
        phone.until_received(count)
        assert phone.texts() == [f"You said: {index}" for index in range(count)]


def test_slow_work_survives_a_restart_of_the_relay(relay, launch):
    env = {**relay.bot_env, "PYTHONPATH": str(REPOSITORY / "examples/python")}
    launch("bot", [sys.executable, BOTS / "slow_echo_bot.py"], env=env).until_printed("connected")
    phones = [relay.phone() for _ in range(4)]
    write(phones, 15)
    phones[0].until_received(2)
    relay.restart_cleanly()
    assert_echoed(phones, 15)


def test_replies_past_the_rate_limit_are_sent_again_in_order(start_relay, start_echo_bot):
    relay = start_relay(limits={"frames_per_second": 2})
    bot = start_echo_bot(relay)
    phones = [relay.phone() for _ in range(2)]
    write(phones, 5)
    assert_echoed(phones, 5)
    assert bot.lines_with("RATE_LIMITED")


def test_replies_that_a_killed_bot_had_not_sent_are_sent_by_the_next(relay, start_echo_bot):
    bot = start_echo_bot(relay)
    relay.meta.may_answer.clear()
    for text in ("one", "two", "three"):
        relay.meta_customer_says(text)
    relay.until_unacknowledged(3)
    bot.kill()
    relay.meta.may_answer.set()
    start_echo_bot(relay)
    relay.until_settled()
    assert relay.meta.texts == ["You said: one", "You said: two", "You said: three"]
