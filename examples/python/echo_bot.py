"""Answers each text with "You said: ...", on the raw socket. For a real bot, see docs/sdks.md.

It joins a group, and acknowledges a message only once the relay has its reply on disk. So it may die at any moment,
and you may start as many as you like.

python3 -m venv .venv && .venv/bin/pip install -r examples/python/requirements.txt
REPLYLINE_KEY=pk_... .venv/bin/python examples/python/echo_bot.py
"""

import asyncio
import json
import os
import sys
from collections import deque
from dataclasses import dataclass, field
from typing import Any

from websockets.asyncio.client import ClientConnection, connect
from websockets.exceptions import ConnectionClosed, InvalidStatus, WebSocketException

URL = os.environ.get("REPLYLINE_URL", "ws://127.0.0.1:8080/ws") + "?group=echo&after=now"
HEADERS = {"Authorization": f"Bearer {os.environ.get('REPLYLINE_KEY', '')}"}
# These refusals may pass, unless the reply has been recorded.
TEMPORARY_CODES = ("RATE_LIMITED", "UNAVAILABLE", "INTERNAL_ERROR", "SEND_OUTCOME_UNKNOWN")


@dataclass
class Conversation:
    """A conversation has one reply under way at a time, so that a retry cannot change their order."""

    messages: deque[dict[str, Any]] = field(default_factory=deque)
    statuses: asyncio.Queue[dict[str, Any]] = field(default_factory=asyncio.Queue)


async def send(socket: ClientConnection, frame_type: str, data: dict[str, Any]) -> None:
    await socket.send(json.dumps({"type": frame_type, "data": data}))


async def answer(socket: ClientConnection, conversation: Conversation, message: dict[str, Any]) -> None:
    """Returns once the reply has been recorded, or refused for good."""
    reply = {
        "conversationId": message["conversationId"],
        "requestId": message["conversationId"],
        "text": f"You said: {message['text']}"[:4096],
        # A message may be delivered again. This key gets it answered once.
        "idempotencyKey": str(message["seq"]),
        # While the provider is away, the relay keeps the reply for this long.
        "waitSeconds": 86400,
    }
    while True:
        await send(socket, "whatsapp_reply", reply)
        status = await conversation.statuses.get()
        if status.get("code") not in TEMPORARY_CODES or "sendId" in status:
            return
        await send(socket, "working", {"seq": message["seq"]})
        await asyncio.sleep(1)


async def serve(socket: ClientConnection) -> None:
    """Reads frames until the socket closes. The work is done in tasks, so that reading never waits for it."""
    conversations: dict[str, Conversation] = {}
    tasks: set[asyncio.Task[None]] = set()

    async def work_through(conversation_id: str) -> None:
        conversation = conversations[conversation_id]
        try:
            while conversation.messages:
                message = conversation.messages.popleft()
                if message["type"] == "text":
                    await answer(socket, conversation, message)
                await send(socket, "ack", {"seq": message["seq"]})
        except ConnectionClosed:
            # Whatever has had no `ack` is delivered again on the next connection.
            pass
        finally:
            del conversations[conversation_id]

    def take_message(message: dict[str, Any]) -> None:
        conversation_id = message["conversationId"]
        if conversation_id not in conversations:
            conversations[conversation_id] = Conversation()
            task = asyncio.create_task(work_through(conversation_id))
            tasks.add(task)
            task.add_done_callback(tasks.discard)
        conversations[conversation_id].messages.append(message)

    try:
        while True:
            frame = json.loads(await socket.recv())
            data = frame.get("data", {})
            if "error" in data:
                print(f"{data['code']}: {data['error']}", file=sys.stderr)
            if frame["type"] == "whatsapp_message":
                take_message(data)
            elif frame["type"] == "reply_status":
                conversations[data["requestId"]].statuses.put_nowait(data)
    finally:
        for task in tasks:
            task.cancel()


async def main() -> None:
    delay = 0.25
    while True:
        try:
            async with connect(URL, additional_headers=HEADERS) as socket:
                print("connected", flush=True)
                delay = 0.25
                await serve(socket)
        except (OSError, EOFError, asyncio.TimeoutError, WebSocketException) as error:
            if isinstance(error, InvalidStatus) and error.response.status_code == 401:
                sys.exit("The relay refused the key; check REPLYLINE_KEY.")
            if isinstance(error, ConnectionClosed) and error.rcvd and error.rcvd.code >= 4500:
                sys.exit(f"Closed for good: {error.rcvd.reason}")
            print(error, file=sys.stderr)
        await asyncio.sleep(delay)
        delay = min(delay * 2, 30)


if __name__ == "__main__":
    asyncio.run(main())
