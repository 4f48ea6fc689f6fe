"""Child processes, and waiting for conditions."""

import os
import signal
import subprocess
import threading
import time
from pathlib import Path

REPOSITORY = Path(__file__).resolve().parents[3]
# Only a failing test waits this many seconds.
PATIENCE = 60


def eventually(description, check):
    """Returns the first true value that `check` gives."""
    deadline = time.monotonic() + PATIENCE
    while True:
        value = check()
        if value:
            return value
        assert time.monotonic() < deadline, f"Gave up waiting for {description}."
        time.sleep(0.05)


class Process:
    """A child process. Its lines are kept, and printed so that a failing test shows them."""

    def __init__(self, name, command, *, env=None, cwd=None):
        self.name = name
        self.stdout = []
        self.stderr = []
        self._child = subprocess.Popen(
            [str(part) for part in command],
            env={**os.environ, "NO_PROXY": "127.0.0.1", "no_proxy": "127.0.0.1", **(env or {})},
            cwd=cwd,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            encoding="utf-8",
        )
        self._readers = [
            threading.Thread(target=self._collect, args=(self._child.stdout, self.stdout), daemon=True),
            threading.Thread(target=self._collect, args=(self._child.stderr, self.stderr), daemon=True),
        ]
        for reader in self._readers:
            reader.start()

    def lines_with(self, words):
        return [line for line in self.stdout + self.stderr if words in line]

    def until_printed(self, words, times=1):
        """Waits until that many lines have these words, and returns the last of them."""

        def has_printed():
            has_ended = not any(reader.is_alive() for reader in self._readers)
            is_enough = len(self.lines_with(words)) >= times
            assert is_enough or not has_ended, f"{self.name} ended without printing {words!r}."
            return is_enough

        eventually(f"{self.name} to print {words!r}", has_printed)
        return self.lines_with(words)[-1]

    def write_line(self, line):
        self._child.stdin.write(line + "\n")
        self._child.stdin.flush()

    def terminate(self):
        self._child.send_signal(signal.SIGTERM)

    def kill(self):
        self._child.kill()
        self.exit_code()

    def exit_code(self):
        code = self._child.wait(PATIENCE)
        for reader in self._readers:
            reader.join(PATIENCE)
        return code

    def _collect(self, stream, lines):
        for line in stream:
            lines.append(line.rstrip("\n"))
            print(f"[{self.name}] {line[:400].rstrip()}")
