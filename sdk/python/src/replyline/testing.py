"""Plays a customer on a sandbox number, so that a bot can be tested with no WhatsApp account."""

import asyncio
import random
import time
from collections.abc import Mapping
from typing import Any

from .client import Client
from .content import without_none
from .messages import Message, read_message

_POLL_INTERVAL = 0.05


class Customer:
    """One customer's phone. It needs an account's key, and by default has a new phone number.

    `number` is the sandbox's `poolNumberId`, if the account has several. Each way to write returns the message's id.
    """

    def __init__(
        self,
        *,
        phone: str | None = None,
        name: str | None = None,
        number: str | None = None,
        url: str | None = None,
        key: str | None = None,
    ) -> None:
        # The sandbox fails deliveries to some endings, none of which is a zero.
        self.phone = phone or f"+1555{random.randrange(10**8):08}0"
        # This is known once the customer has written.
        self.conversation_id: str | None = None
        self._name = name
        self._identity = without_none({"from": self.phone, "poolNumberId": number})
        self._client = Client(url=url, key=key, retry_for=5)
        # Replies up to this `seq` have been returned, or are from before the customer first wrote.
        self._read_through: int | None = None

    async def __aenter__(self) -> "Customer":
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    async def close(self) -> None:
        await self._client.close()

    async def say(self, text: str) -> str:
        return await self.send({"text": text})

    async def tap(self, choice_id: str, title: str) -> str:
        """Taps a reply button."""
        interactive = {"type": "button_reply", "button_reply": {"id": choice_id, "title": title}}
        return await self.send({"type": "interactive", "interactive": interactive})

    async def send(self, content: Mapping[str, Any]) -> str:
        """Writes anything that the sandbox takes, such as a location or the result of `replyline.file`."""
        if self._read_through is None:
            self._read_through = max((reply.seq for reply in await self.replies()), default=0)
        body = without_none({**content, **self._identity, "name": self._name})
        answer = await self._client.request("POST", "/v1/sandbox/messages", body=body, retry=False)
        self.conversation_id = answer["conversationId"]
        return str(answer["messageId"])

    async def ask(self, text: str, *, timeout: float = 10) -> Message:
        """Says something, and returns the next reply."""
        await self.say(text)
        return await self.next_reply(timeout=timeout)

    async def next_reply(self, *, timeout: float = 10) -> Message:
        """Returns each reply once, in order. It raises `TimeoutError` if none comes in time."""
        deadline = time.monotonic() + timeout
        while True:
            for reply in await self.replies():
                if reply.seq > (self._read_through or 0):
                    self._read_through = reply.seq
                    return reply
            if time.monotonic() >= deadline:
                raise TimeoutError(f"{self.phone} got no reply in {timeout} seconds.")
            await asyncio.sleep(_POLL_INTERVAL)

    async def replies(self) -> list[Message]:
        """Returns the latest 1,000 messages that the phone has received, oldest first."""
        page = await self._client.request("GET", "/v1/sandbox/messages", query={**self._identity, "limit": 1000})
        return [read_message(data) for data in page["messages"]]

    async def sees_typing(self) -> bool:
        phone = await self._client.request("GET", "/v1/sandbox/phone", query=self._identity)
        return bool(phone["isTyping"])

    async def in_charge(self) -> str:
        """Returns who answers this customer now: `bot`, `human`, `webhook` or `nobody`."""
        if self.conversation_id is None:
            raise RuntimeError("The customer has not written yet.")
        conversation = await self._client.conversation(self.conversation_id)
        return str(conversation["inCharge"])
