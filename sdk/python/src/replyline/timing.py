"""Waits, in seconds."""

import asyncio
import random

_FIRST_DELAY = 0.25
_MAX_DELAY = 10.0


def backoff(failures: int) -> float:
    """Returns a delay that doubles with each failure. It is partly random, so that bots do not all return at once."""
    ceiling = min(_FIRST_DELAY * 2.0 ** min(failures, 16), _MAX_DELAY)
    return random.uniform(ceiling / 2, ceiling)


async def wait_for_event(event: asyncio.Event, timeout: float) -> bool:
    """Waits until the event is set or the time is up, and returns whether it is set."""
    waiter = asyncio.create_task(event.wait())
    try:
        await asyncio.wait([waiter], timeout=timeout)
    finally:
        waiter.cancel()
    return event.is_set()
