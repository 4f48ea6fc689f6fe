"""Takes a group's messages, and gives each to its conversation."""

import asyncio
import logging
import time
from collections.abc import Coroutine
from typing import Any

from .address import Address
from .client import Client
from .connection import Connection
from .conversation import Context, Conversation
from .errors import RelayError
from .identity import Identity
from .messages import Message, read_message
from .options import Options
from .progress import supersedes
from .turn import Handler

logger = logging.getLogger("replyline")

# Past this many, the oldest is forgotten. Its turn then runs again, unless the history shows its answer.
_MAX_HANDLED_EARLY = 10_000
# The event loop is reported as blocked when it wakes this many seconds late.
_BLOCKED_AFTER = 2.0
_MAX_LOST_LINKS = 2


class Dispatcher:
    def __init__(
        self,
        address: Address,
        options: Options,
        client: Client,
        handler: Handler,
        *,
        is_per_message: bool,
    ) -> None:
        self.connection = Connection(
            address,
            options,
            group=options.group,
            events="messages,control",
            on_frame=self._take_frame,
            on_disconnect=self._release_all,
            may_reconnect=self._may_reconnect,
        )
        self._context = Context(
            options=options,
            client=client,
            identity=Identity(client),
            connection=self.connection,
            handler=handler,
            is_per_message=is_per_message,
            slots=asyncio.Semaphore(options.concurrency),
            on_handled_early=self._note_handled_early,
        )
        self._conversations: dict[str, Conversation] = {}
        self._tasks: set[asyncio.Task[None]] = set()
        # A dictionary serves as a set that knows its oldest member.
        self._handled_early: dict[int, None] = {}

    @property
    def is_idle(self) -> bool:
        return all(conversation.has_failed for conversation in self._conversations.values())

    def hurry(self) -> None:
        for conversation in self._conversations.values():
            conversation.hurry()

    async def run(self) -> None:
        """Works until it is cancelled or refused, and then cancels the turns that still run."""
        keep_alive = asyncio.create_task(self._keep_alive())
        try:
            await self.connection.run()
        finally:
            tasks = [keep_alive, *self._tasks]
            for task in tasks:
                task.cancel()
            await asyncio.wait(tasks)

    async def _keep_alive(self) -> None:
        await self.connection.joined.wait()
        while True:
            interval = self.connection.keep_alive_interval
            due = time.monotonic() + interval
            await asyncio.sleep(interval)
            delay = time.monotonic() - due
            if delay > _BLOCKED_AFTER:
                logger.warning(
                    "The event loop was blocked for %.0f seconds or more, so no turn was kept alive. "
                    "Run blocking calls with `await asyncio.to_thread(...)`.",
                    delay,
                )
            for conversation in self._conversations.values():
                conversation.keep_alive()

    def _take_frame(self, frame_type: str, data: dict[str, Any]) -> None:
        if frame_type == "whatsapp_message":
            self._take_message(read_message(data))
        elif frame_type == "control_changed":
            self._take_control_change(data)
        elif frame_type == "error":
            for conversation in self._conversations.values():
                conversation.release(data["seq"])
        elif "attempt" in data:
            # Every event in a group needs an `ack`, also one of a type that is newer than this SDK.
            self.connection.ack(data["seq"])

    def _take_message(self, message: Message) -> None:
        if message.seq in self._handled_early or self._needs_only_ack(message):
            self.connection.ack(message.seq)
            return

        conversation = self._conversations.get(message.conversation_id)
        if conversation is None:
            conversation = Conversation(message.conversation_id, self._context)
            self._conversations[message.conversation_id] = conversation
            self._start(self._run_conversation(message.conversation_id))
        conversation.add(message)

    def _needs_only_ack(self, message: Message) -> bool:
        if message.type not in self._context.options.ignore:
            return False
        # An ignored message can still make the relay drop a waiting reply, whose turn must then run again.
        return self._context.is_per_message or not supersedes(message)

    def _take_control_change(self, data: dict[str, Any]) -> None:
        conversation = self._conversations.get(data["conversationId"])
        # A per-message handler sees every message that it was given. The relay refuses its replies if need be.
        if conversation is not None and not self._context.is_per_message:
            if data["inCharge"] == "bot":
                self._start(self._yield_to_other_bot(conversation, data))
            else:
                conversation.lose_control(data["seq"])
        self.connection.ack(data["seq"])

    async def _yield_to_other_bot(self, conversation: Conversation, data: dict[str, Any]) -> None:
        """Drops the conversation's messages, unless the bot that the event names is this one."""
        try:
            if not await self._context.identity.is_in_charge(data):
                conversation.lose_control(data["seq"])
        except RelayError as error:
            logger.warning("The turn in %s goes on, though another bot may have it. %s", data["conversationId"], error)

    def _start(self, job: Coroutine[None, None, None]) -> None:
        task = asyncio.create_task(job)
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)

    async def _run_conversation(self, conversation_id: str) -> None:
        try:
            await self._conversations[conversation_id].run()
        finally:
            del self._conversations[conversation_id]

    def _release_all(self) -> None:
        for conversation in self._conversations.values():
            conversation.release_all()

    def _may_reconnect(self) -> bool:
        """A turn that has lost two links is finished offline, since further losses would get its message parked."""
        return all(conversation.lost_links < _MAX_LOST_LINKS for conversation in self._conversations.values())

    def _note_handled_early(self, seq: int) -> None:
        self._handled_early[seq] = None
        if len(self._handled_early) > _MAX_HANDLED_EARLY:
            oldest = next(iter(self._handled_early))
            del self._handled_early[oldest]
