"""A bot's options. `Bot` has their meanings and defaults."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Options:
    group: str
    number: str | None
    quiet: float
    max_gather: float
    max_restarts: int
    concurrency: int
    typing: bool
    ignore: frozenset[str]
    history_limit: int
    wait_seconds: int
    turn_timeout: float
    stop_timeout: float
    ping_interval: float

    def __post_init__(self) -> None:
        for name in ("quiet", "max_gather", "max_restarts", "stop_timeout"):
            if not getattr(self, name) >= 0:
                raise ValueError(f"`{name}` must be 0 or more.")
        for name in ("turn_timeout", "ping_interval"):
            if not getattr(self, name) > 0:
                raise ValueError(f"`{name}` must be more than 0.")
        if not isinstance(self.concurrency, int) or self.concurrency < 1:
            raise ValueError("`concurrency` must be a whole number from 1 up.")
        if not isinstance(self.history_limit, int) or not 1 <= self.history_limit <= 1000:
            raise ValueError("`history_limit` must be a whole number from 1 to 1000.")
        if not isinstance(self.wait_seconds, int) or not 0 <= self.wait_seconds <= 86400:
            raise ValueError("`wait_seconds` must be a whole number from 0 to 86400.")
