"""The relay's HTTP API."""

import asyncio
import logging
import time
import uuid
from dataclasses import dataclass, field
from typing import Any
from urllib.parse import quote

import httpx

from .address import Address
from .content import Content, members_of, without_none
from .errors import UNREACHABLE, RelayError, error_from_response
from .messages import Message, read_message
from .timing import backoff

logger = logging.getLogger("replyline")

# A download may wait a minute for a file that is still on its way to the relay.
_TIMEOUT = httpx.Timeout(70, connect=10)


@dataclass(frozen=True)
class SendResult:
    """A send that the relay has recorded."""

    send_id: str
    conversation_id: str
    # These are the provider's ids, one for each part. There are none while the send is pending.
    message_ids: list[str]
    # A pending send is on the relay's disk, and goes out when the provider takes messages again.
    is_pending: bool
    raw: dict[str, Any] = field(repr=False)


@dataclass(frozen=True)
class Page:
    """Part of a conversation's history."""

    # The newest message comes first.
    messages: list[Message]
    # These sends have no outcome yet. The oldest comes first.
    pending: list[Message]
    next_cursor: str | None


class Client:
    """Sends and reads outside a turn.

    `url` and `key` default to `REPLYLINE_URL` and `REPLYLINE_KEY`. A request that meets a temporary fault is
    repeated for `retry_for` seconds. Any other refusal raises `RelayError` at once.
    """

    def __init__(self, *, url: str | None = None, key: str | None = None, retry_for: float = 60) -> None:
        self._address = Address(url, key)
        self._retry_for = retry_for
        self._http: httpx.AsyncClient | None = None

    async def __aenter__(self) -> "Client":
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    async def close(self) -> None:
        """Closes the open connections. A later request opens new ones."""
        http = self._http
        self._http = None
        if http is not None:
            await http.aclose()

    async def send(
        self,
        conversation_id: str,
        content: Content,
        *,
        idempotency_key: str | None = None,
        wait_seconds: int | None = None,
    ) -> SendResult:
        """Sends to a conversation. However often a key is used there, one message goes out."""
        return await self._send({"conversationId": conversation_id}, content, idempotency_key, wait_seconds)

    async def send_to(
        self,
        phone: str,
        content: Content,
        *,
        number: str | None = None,
        idempotency_key: str | None = None,
        wait_seconds: int | None = None,
    ) -> SendResult:
        """Sends to a phone number or a BSUID. `number` is the `poolNumberId`, if the account has several."""
        return await self._send({"to": phone, "poolNumberId": number}, content, idempotency_key, wait_seconds)

    async def conversation(self, conversation_id: str) -> dict[str, Any]:
        """Returns a conversation, with members such as `inCharge` and `windowOpen`."""
        return await self.request("GET", _conversation_path(conversation_id))

    async def messages(self, conversation_id: str, *, limit: int = 50, cursor: str | None = None) -> Page:
        """Returns the latest messages, or with a page's `next_cursor`, those before that page."""
        path = _conversation_path(conversation_id) + "/messages"
        page = await self.request("GET", path, query={"limit": limit, "cursor": cursor})
        return Page(
            messages=[read_message(data) for data in page["messages"]],
            pending=[read_message(data) for data in page["pending"]],
            next_cursor=page["nextCursor"],
        )

    async def download(self, message: Message) -> bytes:
        """Returns a message's file."""
        if message.media is None or message.media.download_url is None:
            raise RelayError("NOT_FOUND", "This message has no file, or the provider has refused it.")
        response = await self._fetch_with_retries("GET", message.media.download_url, None, None)
        return response.content

    async def hand_off(self, conversation_id: str, *, reason: str | None = None, team: str | int | None = None) -> None:
        """Gives a conversation to the people in the inbox. `team` is a team's name or id."""
        body = without_none({"reason": reason, "team": team})
        await self.request("POST", _conversation_path(conversation_id) + "/handoff", body=body)

    async def hand_back(self, conversation_id: str) -> None:
        """Gives a conversation back to the bot. An agent's key may not do this."""
        await self.request("POST", _conversation_path(conversation_id) + "/handback", body={})

    async def request(
        self,
        method: str,
        path: str,
        *,
        body: dict[str, Any] | None = None,
        query: dict[str, Any] | None = None,
        retry: bool = True,
    ) -> dict[str, Any]:
        """Calls any route that answers with a JSON object. Pass `retry=False` if a repeat could do harm."""
        if retry:
            response = await self._fetch_with_retries(method, path, body, query)
        else:
            response = await self._fetch(method, path, body, query)
        if not response.content:
            return {}
        answer: dict[str, Any] = response.json()
        return answer

    async def _send(
        self,
        recipient: dict[str, Any],
        content: Content,
        idempotency_key: str | None,
        wait_seconds: int | None,
    ) -> SendResult:
        body = members_of(content)
        body.update(without_none({**recipient, "idempotencyKey": idempotency_key, "waitSeconds": wait_seconds}))
        # Every send has a key, so that a repeat after a lost answer sends nothing twice.
        body.setdefault("idempotencyKey", str(uuid.uuid4()))
        return read_send_result(await self.request("POST", "/v1/messages/send", body=body))

    async def _fetch_with_retries(
        self,
        method: str,
        path: str,
        body: dict[str, Any] | None,
        query: dict[str, Any] | None,
    ) -> httpx.Response:
        deadline = time.monotonic() + self._retry_for
        failures = 0
        while True:
            try:
                return await self._fetch(method, path, body, query)
            except RelayError as error:
                delay = backoff(failures)
                if not error.is_temporary or time.monotonic() + delay > deadline:
                    raise
                logger.warning("%s %s will be tried again. %s", method, path, error)
            await asyncio.sleep(delay)
            failures += 1

    async def _fetch(
        self,
        method: str,
        path: str,
        body: dict[str, Any] | None,
        query: dict[str, Any] | None,
    ) -> httpx.Response:
        if not path.startswith("/"):
            raise ValueError("A path must begin with a slash.")
        if self._http is None:
            self._http = httpx.AsyncClient(headers=self._address.headers, timeout=_TIMEOUT)

        url = httpx.URL(self._address.http_url + path).copy_merge_params(without_none(query or {}))
        try:
            response = await self._http.request(method, url, json=body)
        except httpx.TransportError as error:
            raise RelayError(UNREACHABLE, f"No answer from {self._address.http_url}: {error!r}") from error
        if not response.is_success:
            raise error_from_response(response.status_code, response.content)
        return response


def read_send_result(data: dict[str, Any]) -> SendResult:
    """Reads the answer to a send, or a sent message in the history."""
    message_ids = data.get("messageIds", [])
    if not message_ids and data.get("messageId"):
        message_ids = [data["messageId"]]
    return SendResult(
        send_id=data.get("sendId", ""),
        conversation_id=data["conversationId"],
        message_ids=message_ids,
        is_pending=data.get("code") == "SEND_PENDING" or data.get("status") == "queued",
        raw=data,
    )


def _conversation_path(conversation_id: str) -> str:
    return "/v1/conversations/" + quote(conversation_id, safe="")
