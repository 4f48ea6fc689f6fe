"""What a handler is given."""

from collections.abc import Awaitable, Callable

from .client import Client, SendResult
from .content import Content
from .history import ChatMessage, to_chat
from .messages import Message, describe
from .sender import Sender


class Turn:
    """What a customer has written since the last answer, and the ways to answer it.

    When the turn goes stale, its handler is cancelled with `asyncio.CancelledError`.
    """

    def __init__(self, client: Client, sender: Sender, read_history: Callable[[], Awaitable[list[Message]]]) -> None:
        self._client = client
        self._sender = sender
        self._read_history = read_history
        # There is always at least one message. The oldest comes first.
        self.messages: list[Message] = list(sender.plan.messages)
        # This is the latest of them.
        self.message: Message = self.messages[-1]
        self.conversation_id: str = self.message.conversation_id
        # This has each message on a line of its own. A voice note is its transcript, and a picture is `[image]`.
        self.text: str = "\n".join(describe(message) for message in self.messages)

    async def history(self) -> list[ChatMessage]:
        """Returns the conversation as roles and content for a model. It ends with this turn's messages."""
        return to_chat(await self._read_history(), self._sender.plan.messages)

    async def download(self, message: Message | None = None) -> bytes:
        """Returns a message's file, or by default the latest message's."""
        return await self._client.download(message or self.message)

    async def send(self, content: Content) -> SendResult:
        """Sends a part of the answer now. From then on, a new message waits for the next turn."""
        return await self._sender.send(content)

    async def send_interim(self, content: Content) -> SendResult:
        """Sends something like "One moment". It is no answer, so a new message still restarts the turn."""
        return await self._sender.send_interim(content)

    async def react(self, emoji: str, message: Message | None = None) -> SendResult:
        """Reacts to a message, or by default to the latest. A reaction is no answer either."""
        target = message or self.message
        reaction = {"message_id": target.message_id, "emoji": emoji}
        return await self._sender.send_interim({"type": "reaction", "reaction": reaction})

    async def hand_off(
        self,
        goodbye: Content | None = None,
        *,
        reason: str | None = None,
        team: str | int | None = None,
    ) -> None:
        """Sends the goodbye, and gives the conversation to the people in the inbox. `team` is a name or an id."""
        await self._sender.hand_off(goodbye, reason, team)


# A handler returns Markdown, or `None` to say nothing more. Returning what `Turn.send` gave says nothing more either.
Handler = Callable[[Turn], Awaitable[str | SendResult | None]]
