"""Answers each text with "You said: ...".

Needs Python 3.11 or later.

python3 -m venv .venv && .venv/bin/pip install -r examples/python/requirements.txt
REPLYLINE_KEY=pk_... .venv/bin/python examples/python/echo_bot.py
"""

import asyncio
import json
import os
import sys
from typing import Any

from websockets.asyncio.client import ClientConnection, connect
from websockets.exceptions import InvalidStatus, WebSocketException

URL = os.environ.get("REPLYLINE_URL", "ws://127.0.0.1:8080/ws")
HEADERS = {"Authorization": f"Bearer {os.environ.get('REPLYLINE_KEY', '')}"}


async def answer(socket: ClientConnection, message: dict[str, Any]) -> None:
    reply = {
        "conversationId": message["conversationId"],
        "text": f"You said: {message['text']}"[:4096],
        # A message may be delivered again after a reconnect.
        # This key gets it answered once.
        "idempotencyKey": str(message["seq"]),
    }
    await socket.send(json.dumps({"type": "whatsapp_reply", "data": reply}))


async def main() -> None:
    delay = 0.25
    while True:
        try:
            async with connect(URL, additional_headers=HEADERS) as socket:
                async for raw in socket:
                    frame = json.loads(raw)
                    kind, data = frame["type"], frame.get("data", {})
                    if kind == "caught_up":
                        print("connected", flush=True)
                        delay = 0.25
                    elif kind == "whatsapp_message" and data["type"] == "text":
                        await answer(socket, data)
                    elif "error" in data:
                        print(f"{data['code']}: {data['error']}", file=sys.stderr)
        except (OSError, EOFError, WebSocketException) as error:
            if isinstance(error, InvalidStatus) and error.response.status_code == 401:
                sys.exit("The relay refused the key; check REPLYLINE_KEY.")
            print(error, file=sys.stderr)
        await asyncio.sleep(delay)
        delay = min(delay * 2, 30)


if __name__ == "__main__":
    asyncio.run(main())
