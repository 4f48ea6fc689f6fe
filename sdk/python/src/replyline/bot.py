"""A bot: its handlers, its start and its stop."""

import asyncio
import inspect
import logging
import signal
import sys
import time
from collections.abc import Iterable
from typing import TypeVar

from .address import Address
from .client import Client
from .dispatcher import Dispatcher
from .errors import RelayError
from .options import Options
from .statuses import StatusHandler, StatusWorker
from .turn import Handler

logger = logging.getLogger("replyline")

_IDLE_CHECK_INTERVAL = 0.05

_Handler = TypeVar("_Handler", bound=Handler)
_StatusHandler = TypeVar("_StatusHandler", bound=StatusHandler)


class Bot:
    """Answers customers through a relay. All times are in seconds.

    Args:
        url: The relay's socket. The default is `REPLYLINE_URL`, or else `ws://127.0.0.1:8080/ws`.
        key: An account's or an agent's key. The default is `REPLYLINE_KEY`.
        group: Processes with one group share the work. A new group starts with the next message.
        number: A `poolNumberId`, to answer on that number alone.
        quiet: A turn starts when the customer has written nothing for this long.
        max_gather: A turn waits no longer than this for quiet.
        max_restarts: After this many restarts, a turn is answered whatever the customer adds.
        concurrency: How many conversations may have a turn running at once.
        typing: Whether to show typing while a handler runs. That also marks the messages as read.
        ignore: The types of message that neither start nor join a turn.
        history_limit: How many of the latest messages `Turn.history` is made from.
        wait_seconds: How long a reply may wait in the relay while the provider is away.
        turn_timeout: A handler that takes longer is cancelled, and counts as failed.
        stop_timeout: How long a stop waits for the running turns.
        ping_interval: A link is taken for dead when a ping has had no answer for this long.
    """

    def __init__(
        self,
        *,
        url: str | None = None,
        key: str | None = None,
        group: str = "bot",
        number: str | None = None,
        quiet: float = 1.5,
        max_gather: float = 6,
        max_restarts: int = 3,
        concurrency: int = 32,
        typing: bool = True,
        ignore: Iterable[str] = ("reaction", "system"),
        history_limit: int = 50,
        wait_seconds: int = 3600,
        turn_timeout: float = 600,
        stop_timeout: float = 20,
        ping_interval: float = 10,
    ) -> None:
        self._address = Address(url, key)
        if self._address.key.startswith("ak_"):
            raise ValueError("A key that begins `ak_` gets frames in another shape. Give the bot a `pk_` key.")
        if isinstance(ignore, str):
            raise TypeError("`ignore` must be a list of types, and not one string.")
        self._options = Options(
            group=group,
            number=number,
            quiet=quiet,
            max_gather=max_gather,
            max_restarts=max_restarts,
            concurrency=concurrency,
            typing=typing,
            ignore=frozenset(ignore),
            history_limit=history_limit,
            wait_seconds=wait_seconds,
            turn_timeout=turn_timeout,
            stop_timeout=stop_timeout,
            ping_interval=ping_interval,
        )
        # This sends and reads outside a turn, with the bot's key.
        self.client = Client(url=url, key=key, retry_for=turn_timeout)
        self._handler: Handler | None = None
        self._is_per_message = False
        self._status_handler: StatusHandler | None = None
        self._serving: asyncio.Task[None] | None = None
        self._stopping = asyncio.Event()

    def on_turn(self, handler: _Handler) -> _Handler:
        """Sets the handler that answers all that a customer has written since the last answer."""
        self._set_handler(handler, is_per_message=False)
        return handler

    def on_message(self, handler: _Handler) -> _Handler:
        """Sets a handler that gets each message at once, as a turn of its own that never goes stale."""
        self._set_handler(handler, is_per_message=True)
        return handler

    def on_status(self, handler: _StatusHandler) -> _StatusHandler:
        """Sets the handler for the statuses of sent messages."""
        self._check_new_handler(handler)
        if self._status_handler is not None:
            raise RuntimeError("A bot has one `on_status` handler.")
        self._status_handler = handler
        return handler

    def run(self) -> None:
        """Runs until SIGTERM or SIGINT. If the relay refuses the bot, the program exits with the relay's reason."""
        if not logger.hasHandlers():
            handler = logging.StreamHandler()
            handler.setFormatter(logging.Formatter("%(name)s: %(message)s"))
            logger.addHandler(handler)
            logger.setLevel(logging.INFO)
        try:
            asyncio.run(self._run_until_signal())
        except RelayError:
            sys.exit(1)

    async def start(self) -> None:
        """Starts the bot in a running event loop, and returns once it is connected. It leaves signals alone."""
        if self._serving is not None and not self._serving.done():
            raise RuntimeError("The bot is already running.")
        workers = self._make_workers()
        self._stopping = asyncio.Event()
        self._serving = asyncio.create_task(self._serve(workers))

        joined = asyncio.create_task(_wait_until_joined(workers))
        try:
            await asyncio.wait([joined, self._serving], return_when=asyncio.FIRST_COMPLETED)
        except asyncio.CancelledError:
            self._serving.cancel()
            raise
        finally:
            joined.cancel()
        if self._serving.done():
            await self.wait()

    async def wait(self) -> None:
        """Returns when the bot has stopped. It raises `RelayError` if the relay has refused the bot."""
        if self._serving is not None:
            await asyncio.shield(self._serving)

    async def stop(self) -> None:
        """Finishes the work in hand, for at most `stop_timeout`, and disconnects."""
        self._stopping.set()
        await self.wait()

    async def __aenter__(self) -> "Bot":
        await self.start()
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.stop()

    def _set_handler(self, handler: Handler, *, is_per_message: bool) -> None:
        self._check_new_handler(handler)
        if self._handler is not None:
            raise RuntimeError("A bot has one `on_turn` or `on_message` handler.")
        self._handler = handler
        self._is_per_message = is_per_message

    def _check_new_handler(self, handler: object) -> None:
        if self._serving is not None:
            raise RuntimeError("Set the handlers before the bot starts.")
        if not inspect.iscoroutinefunction(handler):
            raise TypeError(
                "A handler must be an `async def` function, since a blocking one would stop every turn's keep-alives. "
                "Run blocking calls in it with `await asyncio.to_thread(...)`."
            )

    def _make_workers(self) -> list[Dispatcher | StatusWorker]:
        workers: list[Dispatcher | StatusWorker] = []
        if self._handler is not None:
            dispatcher = Dispatcher(
                self._address, self._options, self.client, self._handler, is_per_message=self._is_per_message
            )
            workers.append(dispatcher)
        if self._status_handler is not None:
            workers.append(StatusWorker(self._address, self._options, self._status_handler))
        if not workers:
            raise RuntimeError("The bot has no handler. Set one with `on_turn`, `on_message` or `on_status`.")
        return workers

    async def _run_until_signal(self) -> None:
        loop = asyncio.get_running_loop()
        signals = (signal.SIGTERM, signal.SIGINT)

        def stop_on_signal(*_: object) -> None:
            # A second signal ends the program at once.
            for number in signals:
                signal.signal(number, signal.SIG_DFL)
            loop.call_soon_threadsafe(lambda: self._stopping.set())

        earlier_handlers = {number: signal.signal(number, stop_on_signal) for number in signals}
        try:
            await self.start()
            await self.wait()
        finally:
            for number, handler in earlier_handlers.items():
                signal.signal(number, handler)

    async def _serve(self, workers: list[Dispatcher | StatusWorker]) -> None:
        tasks = [asyncio.create_task(worker.run()) for worker in workers]
        tasks.append(asyncio.create_task(self._drain_when_stopping(workers)))
        try:
            done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            for task in done:
                task.result()
        except RelayError as error:
            # It is logged here, since a program that has called `start` may not be waiting for the bot.
            logger.error("%s", error)
            raise
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)
            await self.client.close()

    async def _drain_when_stopping(self, workers: list[Dispatcher | StatusWorker]) -> None:
        """Returns once a stop has been asked for and nothing is in hand, or the stop's time is up.

        Messages that arrive during the stop are answered too, so that the bot leaves at a moment when it holds none
        and no handler's work is thrown away.
        """
        await self._stopping.wait()
        logger.info("Stopping.")
        deadline = time.monotonic() + self._options.stop_timeout
        while not all(worker.is_idle for worker in workers):
            if time.monotonic() >= deadline:
                logger.warning("The stop's time is up. The relay will deliver the unfinished work again.")
                break
            for worker in workers:
                if isinstance(worker, Dispatcher):
                    worker.hurry()
            await asyncio.sleep(_IDLE_CHECK_INTERVAL)
        for worker in workers:
            await worker.connection.flush()


async def _wait_until_joined(workers: list[Dispatcher | StatusWorker]) -> None:
    for worker in workers:
        await worker.connection.joined.wait()
