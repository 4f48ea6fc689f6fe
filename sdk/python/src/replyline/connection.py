"""A worker group's socket, which reconnects by itself."""

import asyncio
import json
import logging
from collections.abc import Callable
from typing import Any
from urllib.parse import urlencode

from websockets.asyncio.client import ClientConnection, connect
from websockets.exceptions import ConnectionClosed, InvalidStatus, WebSocketException
from websockets.frames import CloseCode

from .address import Address
from .content import without_none
from .errors import RelayError, error_from_response
from .options import Options
from .timing import backoff

logger = logging.getLogger("replyline")

# After a close code from this one up, a client must not come back in the same way.
_FIRST_FINAL_CLOSE_CODE = 4500
_STOPPING_CLOSE_CODE = 4200
_MAX_KEEP_ALIVE_INTERVAL = 5.0
_CLOSE_TIMEOUT = 2.0
_RECONNECT_CHECK_INTERVAL = 0.1


class Connection:
    """One member of a group.

    `on_frame` gets each frame's type and data. `on_disconnect` is called when the link is lost, after which the
    relay delivers the unacknowledged events again, here or to another member. It reconnects only while
    `may_reconnect` is true.
    """

    def __init__(
        self,
        address: Address,
        options: Options,
        *,
        group: str,
        events: str,
        on_frame: Callable[[str, dict[str, Any]], None],
        on_disconnect: Callable[[], None],
        may_reconnect: Callable[[], bool] = lambda: True,
    ) -> None:
        query = without_none({"group": group, "after": "now", "events": events, "poolNumberId": options.number})
        self._url = f"{address.socket_url}?{urlencode(query)}"
        self._address = address
        self._group = group
        self._ping_interval = options.ping_interval
        self._on_frame = on_frame
        self._on_disconnect = on_disconnect
        self._may_reconnect = may_reconnect
        self._outbox: asyncio.Queue[str] | None = None
        self._failures = 0
        # This is set once the group has been joined for the first time.
        self.joined = asyncio.Event()
        self.keep_alive_interval = _MAX_KEEP_ALIVE_INTERVAL

    def ack(self, seq: int) -> None:
        self._send("ack", {"seq": seq})

    def working(self, seq: int, *, typing: bool) -> None:
        self._send("working", {"seq": seq, "typing": typing})

    async def run(self) -> None:
        """Stays connected until it is cancelled. It raises `RelayError` if the relay refuses it for good."""
        while True:
            try:
                await self._connect_and_read()
            except InvalidStatus as refusal:
                error = error_from_response(refusal.response.status_code, bytes(refusal.response.body or b""))
                if not error.is_temporary:
                    raise error from None
                logger.warning("Reconnecting to %s. %s", self._address.socket_url, error)
            except (OSError, EOFError, asyncio.TimeoutError, WebSocketException) as error:
                _raise_if_closed_for_good(error)
                logger.warning("Reconnecting to %s. %s", self._address.socket_url, str(error) or repr(error))
            await asyncio.sleep(backoff(self._failures))
            self._failures += 1
            while not self._may_reconnect():
                await asyncio.sleep(_RECONNECT_CHECK_INTERVAL)

    async def flush(self) -> None:
        """Waits briefly for the queued frames to be written, so that a stop loses no `ack`."""
        if self._outbox is None:
            return
        written = asyncio.create_task(self._outbox.join())
        await asyncio.wait([written], timeout=_CLOSE_TIMEOUT)
        written.cancel()

    def _send(self, frame_type: str, data: dict[str, Any]) -> None:
        # A frame means nothing on a later connection, so it is dropped while there is none.
        if self._outbox is not None:
            self._outbox.put_nowait(json.dumps({"type": frame_type, "data": data}))

    async def _connect_and_read(self) -> None:
        socket = await connect(
            self._url,
            additional_headers=self._address.headers,
            ping_interval=self._ping_interval,
            ping_timeout=self._ping_interval,
            close_timeout=_CLOSE_TIMEOUT,
            max_size=None,
        )
        self._outbox = asyncio.Queue()
        writer = asyncio.create_task(_write(socket, self._outbox))
        # The relay counts every end but a stop on purpose as a failed attempt at the events in hand.
        close_code: int = CloseCode.INTERNAL_ERROR
        try:
            while True:
                self._receive(json.loads(await socket.recv()))
        except asyncio.CancelledError:
            close_code = _STOPPING_CLOSE_CODE
            raise
        finally:
            writer.cancel()
            self._outbox = None
            self._on_disconnect()
            await socket.close(close_code)

    def _receive(self, frame: dict[str, Any]) -> None:
        data = frame.get("data", {})
        if frame["type"] == "connected":
            self._failures = 0
            self.keep_alive_interval = min(_MAX_KEEP_ALIVE_INTERVAL, frame["ackTimeoutSeconds"] / 3)
            self.joined.set()
            logger.info("Connected to %s in the group %s.", self._address.socket_url, self._group)
        elif frame["type"] == "gap":
            logger.warning("The events %s to %s are no longer in the relay's log.", data["from"], data["to"])
        elif frame["type"] == "error" and "seq" not in data:
            logger.warning("The relay refused a frame. %s: %s", data["code"], data["error"])
        else:
            self._on_frame(frame["type"], data)


async def _write(socket: ClientConnection, outbox: asyncio.Queue[str]) -> None:
    while True:
        frame = await outbox.get()
        try:
            await socket.send(frame)
        except ConnectionClosed:
            # The reader meets the same error, and reconnects.
            return
        outbox.task_done()


def _raise_if_closed_for_good(error: Exception) -> None:
    if not isinstance(error, ConnectionClosed) or error.rcvd is None:
        return
    if error.rcvd.code >= _FIRST_FINAL_CLOSE_CODE:
        raise RelayError("CLOSED", f"The relay closed the socket with {error.rcvd.code}: {error.rcvd.reason}") from None
