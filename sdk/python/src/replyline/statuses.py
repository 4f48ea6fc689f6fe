"""Gives statuses to their handler, one at a time."""

import asyncio
import logging
from collections import deque
from collections.abc import Awaitable, Callable
from typing import Any

from .address import Address
from .connection import Connection
from .messages import Status, read_status
from .options import Options

logger = logging.getLogger("replyline")

StatusHandler = Callable[[Status], Awaitable[object]]


class StatusWorker:
    """Statuses have a group of their own.

    A group's events are fixed when it is made, so this lets a bot gain a status handler later. It also keeps
    statuses from taking the room of messages.
    """

    def __init__(self, address: Address, options: Options, handler: StatusHandler) -> None:
        self._handler = handler
        self._queue: deque[Status] = deque()
        self._task: asyncio.Task[None] | None = None
        self.connection = Connection(
            address,
            options,
            group=f"{options.group}-statuses",
            events="statuses",
            on_frame=self._take_frame,
            on_disconnect=self._queue.clear,
        )

    @property
    def is_idle(self) -> bool:
        return self._task is None or self._task.done()

    async def run(self) -> None:
        """Works until it is cancelled or refused."""
        try:
            await self.connection.run()
        finally:
            if self._task is not None:
                self._task.cancel()

    def _take_frame(self, frame_type: str, data: dict[str, Any]) -> None:
        if frame_type == "message_status":
            self._add(read_status(data))
        elif "attempt" in data:
            self.connection.ack(data["seq"])

    def _add(self, status: Status) -> None:
        # A status that has timed out in the queue is delivered again, and needs no second place.
        if any(queued.seq == status.seq for queued in self._queue):
            return
        self._queue.append(status)
        if self.is_idle:
            self._task = asyncio.create_task(self._handle_queue())

    async def _handle_queue(self) -> None:
        while self._queue:
            status = self._queue.popleft()
            try:
                await self._handler(status)
            except Exception:
                logger.exception("The status handler for %s failed.", status.message_id)
            else:
                self.connection.ack(status.seq)
