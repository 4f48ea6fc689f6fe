"""One run's sends: their idempotency keys, their conditions, and what a refusal means for the run."""

import asyncio
import enum
import logging
from typing import Any, NoReturn

from .client import Client, SendResult, read_send_result
from .content import Content, members_of, without_none
from .errors import RelayError
from .identity import Identity
from .notes import CONVERSATION, END_OF_TURN, FROM_SEQ, NEVER_STALE, RESTARTS
from .options import Options
from .planning import Plan

logger = logging.getLogger("replyline")


class Ending(enum.Enum):
    """Why a run of the handler is over."""

    # Its messages need nothing more from this bot.
    DONE = enum.auto()
    # The conversation has changed, so the turn must be planned again.
    STALE = enum.auto()
    # The same, but the relay has said so, and the newer message may not be in the history yet.
    SUPERSEDED = enum.auto()
    # The handler has failed or run out of time, or the bot is stopping.
    FAILED = enum.auto()


class Sender:
    """Sends one thing at a time, in the order of the calls."""

    def __init__(
        self, client: Client, identity: Identity, options: Options, plan: Plan, *, is_per_message: bool
    ) -> None:
        self.plan = plan
        self.ending: Ending | None = None
        self.ended = asyncio.Event()
        # This is the latest refusal that a repeat would meet too.
        self.refusal: RelayError | None = None
        # Once an answer has begun, only the relay can say whether it is stale.
        self.has_begun = plan.earlier_reply is not None
        self.is_handing_off = False

        self._client = client
        self._identity = identity
        self._wait_seconds = options.wait_seconds
        self._conversation_id = plan.conversation_id
        self._is_per_message = is_per_message
        self._key_prefix = f"message:{options.group}" if is_per_message else "turn"
        self._lock = asyncio.Lock()
        self._sends = 0
        self._interim_sends = 0
        self._if_latest = plan.if_latest
        self._has_recorded = False
        self._has_handed_off = False
        if plan.earlier_reply is not None:
            self._note_recorded(read_send_result(plan.earlier_reply.raw))

    @property
    def is_sending(self) -> bool:
        return self._lock.locked()

    def end(self, ending: Ending) -> None:
        """Ends the run, after which nothing more is sent. The first reason stands."""
        if self.ending is None:
            self.ending = ending
            self.ended.set()

    async def send(self, content: Content) -> SendResult:
        async with self._lock:
            return await self._send_next(members_of(content), if_bot_in_charge=True)

    async def send_interim(self, content: Content) -> SendResult:
        """Sends something that answers nothing. Its key is the same when the turn is run again with more messages."""
        async with self._lock:
            key = f"{self._key_prefix}:{self.plan.first_seq}:interim:{self._interim_sends}"
            self._interim_sends += 1
            members = members_of(content)
            members["ifBotInCharge"] = not self._has_handed_off
            return await self._post(members, key)

    async def send_last(self, text: str) -> None:
        """Sends the handler's return value."""
        async with self._lock:
            key = self._key(self._sends)
            if self._sends > 0 or self.plan.earlier_reply is not None:
                key = f"{self._key_prefix}:{self.plan.last_seq}:last"
            await self._send_answer(members_of(text), key, if_bot_in_charge=True, is_last=True)

    async def hand_off(self, goodbye: Content | None, reason: str | None, team: str | int | None) -> None:
        async with self._lock:
            self._raise_if_ended()
            self.has_begun = True
            if not self._has_handed_off and not await self._is_in_charge():
                self._abort(Ending.DONE)
            if goodbye is not None:
                await self._say_goodbye(goodbye)
            self.is_handing_off = True
            await self._client.hand_off(self._conversation_id, reason=reason, team=team)
            self._has_handed_off = True
            self._if_latest = None

    async def _is_in_charge(self) -> bool:
        try:
            conversation = await self._client.conversation(self._conversation_id)
        except RelayError as error:
            # An agent cannot read a conversation that it has lost.
            if error.code in ("FORBIDDEN", "NOT_FOUND"):
                return False
            raise
        return await self._identity.is_in_charge(conversation)

    async def _say_goodbye(self, goodbye: Content) -> None:
        # A goodbye that waits for the provider would be dropped by the hand-off that follows it, if it had
        # `ifBotInCharge`. So `hand_off` has checked that condition instead.
        try:
            await self._send_next(members_of(goodbye), if_bot_in_charge=False)
        except RelayError as error:
            if error.is_temporary:
                raise
            logger.error("The goodbye in %s was refused, and the hand-off goes on. %s", self._conversation_id, error)

    def _key(self, index: int) -> str:
        """Returns the key for the run's send with this index.

        Attempts at a turn may end at different messages, but they begin at the same one. So the first send is keyed
        by that, and only one attempt's is recorded. It fixes where the turn ends, which keys the others.
        """
        if index == 0:
            return f"{self._key_prefix}:{self.plan.first_seq}"
        return f"{self._key_prefix}:{self.plan.last_seq}:{index}"

    async def _send_next(self, members: dict[str, Any], *, if_bot_in_charge: bool) -> SendResult:
        index = self._sends
        self._sends += 1
        if index == 0 and self.plan.earlier_reply is not None:
            return read_send_result(self.plan.earlier_reply.raw)
        return await self._send_answer(members, self._key(index), if_bot_in_charge=if_bot_in_charge)

    async def _send_answer(
        self, members: dict[str, Any], key: str, *, if_bot_in_charge: bool, is_last: bool = False
    ) -> SendResult:
        self.has_begun = True
        members["ifBotInCharge"] = if_bot_in_charge and not self._has_handed_off
        members["ifLatest"] = self._if_latest
        members.setdefault("waitSeconds", self._wait_seconds)
        if not self._is_per_message:
            members["inAnswerTo"] = self.plan.last_seq
            members.setdefault("biz_opaque_callback_data", self._notes(is_last))
        result = await self._post(members, key)
        self._note_recorded(result)
        return result

    def _notes(self, is_last: bool) -> str:
        notes = [
            f"{CONVERSATION}{self.plan.conversation_id}",
            f"{FROM_SEQ}{self.plan.messages[0].seq}",
            f"{RESTARTS}{self.plan.restarts}",
        ]
        if is_last:
            notes.append(END_OF_TURN)
        if self.plan.if_latest is None:
            notes.append(NEVER_STALE)
        return " ".join(notes)

    def _note_recorded(self, result: SendResult) -> None:
        self._has_recorded = True
        # Once the customer has a part of the answer, the rest follows whatever they write.
        if not result.is_pending:
            self._if_latest = None

    async def _post(self, members: dict[str, Any], key: str) -> SendResult:
        self._raise_if_ended()
        try:
            result = await self._client.send(self._conversation_id, without_none(members), idempotency_key=key)
        except RelayError as error:
            self._check_same_turn(error.details)
            self._take_refusal(error)
            raise
        self._check_same_turn(result.raw)
        return result

    def _check_same_turn(self, answer: dict[str, Any]) -> None:
        """Ends the run if another attempt, which reached another message, has used the key first."""
        in_answer_to = answer.get("inAnswerTo")
        if in_answer_to is not None and in_answer_to != self.plan.last_seq:
            self._abort(Ending.STALE)

    def _take_refusal(self, error: RelayError) -> None:
        if error.code == "TAKEN_OVER":
            self._abort(Ending.DONE)
        if error.code == "SUPERSEDED" and self._has_recorded:
            # The earlier parts still wait, and will be dropped too. The next turn gets their messages.
            self._abort(Ending.DONE)
        if error.code == "SUPERSEDED":
            self._abort(Ending.SUPERSEDED)
        # A revoked key says nothing about the reply, which a worker with another key may still send.
        if not error.is_temporary and error.code != "UNAUTHORIZED":
            self.refusal = error

    def _abort(self, ending: Ending) -> NoReturn:
        self.end(ending)
        raise asyncio.CancelledError

    def _raise_if_ended(self) -> None:
        if self.ending is not None:
            raise asyncio.CancelledError("This turn is over. Use `bot.client` to send outside a turn.")
