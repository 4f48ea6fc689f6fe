"""WhatsApp bots on a Replyline relay."""

from .bot import Bot
from .client import Client, SendResult
from .content import Content, buttons, file, template
from .errors import RelayError
from .history import ChatMessage
from .messages import Media, Message, Status
from .turn import Turn

__all__ = [
    "Bot",
    "ChatMessage",
    "Client",
    "Content",
    "Media",
    "Message",
    "RelayError",
    "SendResult",
    "Status",
    "Turn",
    "buttons",
    "file",
    "template",
]
