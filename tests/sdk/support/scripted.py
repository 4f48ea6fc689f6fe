"""The test's side of `bots/scripted.py` and `bots/scripted.js`, whose handlers do what a test tells them."""

import json
import sys

from .processes import REPOSITORY, eventually

BOTS = REPOSITORY / "tests/sdk/bots"


def command_for(script):
    if script.suffix == ".py":
        return [sys.executable, script]
    return ["node", script]


class ScriptedBot:
    def __init__(self, process):
        self.process = process
        self._turns_taken = 0

    def events(self, name):
        events = [json.loads(line) for line in list(self.process.stdout)]
        return [event for event in events if event["event"] == name]

    def texts(self):
        """Returns the text of each run of the handler so far."""
        return [event["text"] for event in self.events("turn")]

    def has_turn_waiting(self):
        return len(self.events("turn")) > self._turns_taken

    def next_turn(self):
        eventually("a turn", self.has_turn_waiting)
        event = self.events("turn")[self._turns_taken]
        self._turns_taken += 1
        return ScriptedTurn(self, event)

    def turn_with(self, text):
        """Returns the next run with this text. On a slow machine, runs with a part of it may come first."""
        while True:
            turn = self.next_turn()
            if turn.text == text:
                return turn
            assert text.startswith(turn.text)


class ScriptedTurn:
    """A run of the handler, which waits for its next step."""

    def __init__(self, bot, event):
        self._bot = bot
        self._id = event["id"]
        self.text = event["text"]
        self.messages = event["messages"]
        self.history = [(entry["role"], entry["content"]) for entry in event["history"]]

    def start(self, step, **arguments):
        self._bot.process.write_line(json.dumps({"id": self._id, "step": step, **arguments}))

    def do(self, step, **arguments):
        """Has the handler take a step, and returns its result."""
        done = len(self._events("result"))
        self.start(step, **arguments)
        results = eventually(f"the result of {step}", lambda: self._events("result")[done:])
        return results[0].get("value")

    def finish(self, answer=None):
        self.start("return", answer=answer)

    def is_cancelled(self):
        return bool(self._events("cancelled"))

    def until_cancelled(self):
        eventually("the turn to be cancelled", self.is_cancelled)

    def _events(self, name):
        return [event for event in self._bot.events(name) if event["id"] == self._id]
