"""One conversation's unacknowledged messages, and the turns that answer them."""

import asyncio
import dataclasses
import logging
import time
from collections.abc import Callable

from .client import Client
from .connection import Connection
from .errors import RelayError
from .history import read_history
from .identity import Identity
from .messages import Message
from .options import Options
from .planning import Plan, Settled, plan_turn
from .progress import find_leftover, latest_written, replies_covering
from .runner import run_handler
from .sender import Ending, Sender
from .timing import wait_for_event
from .turn import Handler, Turn

logger = logging.getLogger("replyline")

# A quick answer shows no typing, since the indicator could reach the phone after it. All times are in seconds.
_TYPING_DELAY = 0.5
# A turn waits this long for a held message or a send in flight to show in the history.
_SETTLE_TIMEOUT = 30
_SETTLE_INTERVAL = 0.5
# The relay says nothing when it parks a failed message or gives it to another worker, so it is forgotten in time.
_FORGET_FAILED_AFTER = 3600


@dataclasses.dataclass(frozen=True)
class Context:
    """What a bot's conversations share."""

    options: Options
    client: Client
    identity: Identity
    connection: Connection
    handler: Handler
    is_per_message: bool
    slots: asyncio.Semaphore
    # This is told of each message that a turn has dealt with, but whose frame has not come.
    on_handled_early: Callable[[int], None]


class Conversation:
    """Runs one turn at a time, for as long as it holds messages."""

    def __init__(self, conversation_id: str, context: Context) -> None:
        self._id = conversation_id
        self._context = context
        self._options = context.options
        # These are the messages that the relay has delivered on this connection, and that have had no `ack`.
        self._held: dict[int, Message] = {}
        self._changed = asyncio.Event()
        self._quiet_at = 0.0
        self._is_hurrying = False
        self._sender: Sender | None = None
        # This leaves out the restarts that the turn inherits from a dropped reply.
        self._restarts = 0
        self._superseded_after: int | None = None
        # After a failure the messages are not kept alive, so that the relay delivers them again or parks them.
        self.has_failed = False
        # This counts the connections that were lost with the present turn's messages in hand.
        self.lost_links = 0

    def add(self, message: Message) -> None:
        # When a message comes again, those that were held with it either follow it or have been parked.
        if message.seq in self._held:
            self._held.clear()
        self._held[message.seq] = message
        self._changed.set()
        if message.type in self._options.ignore:
            return
        is_redelivery = message.raw.get("attempt", 1) > 1
        if not is_redelivery:
            self._quiet_at = time.monotonic() + self._options.quiet

        sender = self._sender
        if sender is None or sender.has_begun or sender.plan.if_latest is None:
            return
        if message.seq > sender.plan.last_seq:
            sender.end(Ending.STALE)

    def lose_control(self, seq: int) -> None:
        """Drops what was written before the event `seq`, which says that someone else is in charge."""
        self._acknowledge_through(seq)
        self._changed.set()
        sender = self._sender
        if sender is not None and sender.plan.first_seq < seq and not sender.is_handing_off:
            sender.end(Ending.STALE)

    def release(self, seq: int) -> None:
        """Forgets a message that is no longer this worker's."""
        if self._held.pop(seq, None) is not None:
            self._changed.set()
            self.keep_alive()

    def release_all(self) -> None:
        """Forgets the messages of a lost connection.

        A running turn goes on, since its replies go over HTTP and are keyed. Its messages then need only an `ack`
        when they come again.
        """
        if self._held:
            self.lost_links += 1
        self._held.clear()
        self._changed.set()

    def hurry(self) -> None:
        """Stops waiting for quiet, since the bot is stopping."""
        if not self._is_hurrying and not self.has_failed:
            self._changed.set()
        self._is_hurrying = True

    def keep_alive(self) -> None:
        if self.has_failed or not self._held:
            return
        is_thinking = self._sender is not None and self._sender.ending is None and not self._sender.is_sending
        self._context.connection.working(min(self._held), typing=self._options.typing and is_thinking)

    async def run(self) -> None:
        while self._held:
            await self._gather()
            async with self._context.slots:
                try:
                    ending = await self._take_turn()
                except Exception:
                    logger.exception("A turn in %s could not start.", self._id)
                    self._changed.clear()
                    ending = Ending.FAILED
            if ending is Ending.FAILED:
                await self._wait_after_failure()

    async def _gather(self) -> None:
        if self._context.is_per_message:
            return
        ceiling = time.monotonic() + self._options.max_gather
        while self._held and not self._is_hurrying:
            remaining = min(self._quiet_at, ceiling) - time.monotonic()
            if remaining <= 0:
                return
            self._changed.clear()
            await wait_for_event(self._changed, remaining)

    async def _wait_after_failure(self) -> None:
        """Waits for a redelivery. A new message ends the wait too, and the failed ones are then tried with it."""
        if not self._held:
            return
        self.has_failed = True
        if not await wait_for_event(self._changed, _FORGET_FAILED_AFTER):
            self._held.clear()
        self.has_failed = False
        self.keep_alive()

    async def _take_turn(self) -> Ending:
        if not self._held:
            return Ending.DONE
        first = self._held[min(self._held)]
        if self._context.is_per_message:
            return await self._run(Plan(self._id, [first], [first.seq], if_latest=None), history=None)

        last_held = max(self._held)
        try:
            history = await self._read_settled_history(first)
        except RelayError as error:
            if error.code not in ("FORBIDDEN", "NOT_FOUND"):
                raise
            logger.info("%s is no longer this bot's to answer. %s", self._id, error)
            self._acknowledge_through(last_held)
            return Ending.DONE
        if not self._held:
            return Ending.DONE

        held = [self._held[seq] for seq in sorted(self._held)]
        plan = plan_turn(held, history, self._options.ignore)
        if isinstance(plan, Settled):
            self._acknowledge_through(plan.last_seq)
            return Ending.DONE
        plan = dataclasses.replace(plan, restarts=plan.restarts + self._restarts)
        if plan.restarts >= self._options.max_restarts:
            plan = dataclasses.replace(plan, if_latest=None)
        return await self._run(plan, history)

    async def _run(self, plan: Plan, history: list[Message] | None) -> Ending:
        async def history_for_handler() -> list[Message]:
            if history is not None:
                return history
            return await self._read_history(plan.first_seq)

        context = self._context
        sender = Sender(context.client, context.identity, self._options, plan, is_per_message=context.is_per_message)
        turn = Turn(context.client, sender, history_for_handler)
        self._changed.clear()
        self._sender = sender
        typing_timer = asyncio.get_running_loop().call_later(_TYPING_DELAY, self.keep_alive)
        try:
            ending = await run_handler(context.handler, turn, sender, self._options.turn_timeout)
        finally:
            typing_timer.cancel()
            self._sender = None

        if ending is Ending.DONE:
            self._finish(plan)
        if ending is Ending.SUPERSEDED:
            self._superseded_after = plan.if_latest
        if ending in (Ending.STALE, Ending.SUPERSEDED):
            self._restarts += 1
        return ending

    async def _read_history(self, back_to: int) -> list[Message]:
        return await read_history(self._context.client, self._id, limit=self._options.history_limit, back_to=back_to)

    async def _read_turn_history(self, first_seq: int) -> list[Message]:
        """Reads far enough back to have the messages that the turn inherits from a dropped reply."""
        back_to = first_seq
        while True:
            # The reply that the first message has dropped may be just before it.
            history = await self._read_history(back_to - 1)
            from_seq = find_leftover(history, first_seq).from_seq
            if from_seq >= back_to or history[0].seq <= from_seq:
                return history
            back_to = from_seq

    async def _read_settled_history(self, first: Message) -> list[Message]:
        """Reads the history, and waits a while for two things that a plan depends on.

        One is the message that superseded the last run, which the relay may still hold for its file or transcript.
        Its frame may not come before the next `ack`, so it is looked for here. The other is the outcome of an
        earlier attempt's reply, which may be on its way to the provider.
        """
        superseded_after = self._superseded_after
        self._superseded_after = None
        deadline = time.monotonic() + _SETTLE_TIMEOUT
        while True:
            history = await self._read_turn_history(first.seq)
            lacks_message = superseded_after is not None and latest_written(history) <= superseded_after
            lacks_outcome = any(reply.raw["status"] == "queued" for reply in replies_covering(history, first))
            if not lacks_message and not lacks_outcome:
                return history
            if not self._held or time.monotonic() >= deadline:
                return history
            await asyncio.sleep(_SETTLE_INTERVAL)

    def _finish(self, plan: Plan) -> None:
        for seq in plan.seqs:
            if seq not in self._held:
                self._context.on_handled_early(seq)
        self._acknowledge_through(plan.last_seq, first_seq=plan.first_seq)

    def _acknowledge_through(self, last_seq: int, *, first_seq: int = 0) -> None:
        # The first message gets its `ack` last. If only some arrive, the turn still begins at the same message.
        for seq in sorted(self._held, reverse=True):
            if first_seq <= seq <= last_seq:
                del self._held[seq]
                self._context.connection.ack(seq)
        self._restarts = 0
        self.lost_links = 0
