"""Fixtures. A test that takes `language` or `start_bot` runs once for each SDK."""

import json

import pytest

from support.fakes import FakeModel
from support.processes import Process
from support.relay import Relay
from support.scripted import BOTS, ScriptedBot, command_for


@pytest.fixture(params=["py", "js"])
def language(request):
    return request.param


@pytest.fixture
def start_relay(request, tmp_path):
    def start(**tables):
        relay = Relay(tmp_path, **tables)
        request.addfinalizer(relay.close)
        relay.start()
        return relay

    return start


@pytest.fixture
def relay(start_relay):
    return start_relay()


@pytest.fixture
def model():
    model = FakeModel()
    yield model
    model.close()


@pytest.fixture
def launch(request):
    def start(name, command, **options):
        process = Process(name, command, **options)
        request.addfinalizer(process.kill)
        return process

    return start


@pytest.fixture
def start_bot(language, launch):
    """Starts a scripted bot. `options` are the SDK's, under their TypeScript names."""

    def start(relay, *, handler="turn", statuses=False, echo_after=None, wait=True, **options):
        script = {"handler": handler, "statuses": statuses, "echoAfter": echo_after}
        script["options"] = {"quiet": 0.05, **options}
        process = launch("bot", [*command_for(BOTS / f"scripted.{language}"), json.dumps(script)], env=relay.bot_env)
        if wait:
            process.until_printed("Connected to", times=2 if statuses else 1)
        return ScriptedBot(process)

    return start
