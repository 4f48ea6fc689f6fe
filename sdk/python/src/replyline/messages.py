"""Messages and statuses, as the relay gives them."""

from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class Media:
    """A message's file. `download_url` is `None` when the provider has refused the file for good."""

    mime_type: str
    file_name: str | None
    download_url: str | None


@dataclass(frozen=True)
class Message:
    """A message in either direction. `raw` has every member, under the relay's own names."""

    # A send that has no outcome yet has no place in the log, and its `seq` is 0.
    seq: int
    message_id: str | None
    conversation_id: str
    direction: str
    type: str
    # These are the words that were typed or tapped, or a file's caption.
    text: str
    transcript: str | None
    from_number: str | None
    from_name: str | None
    media: Media | None
    # This is the id of the button or the list's row that the customer tapped.
    choice_id: str | None
    raw: dict[str, Any] = field(repr=False)


@dataclass(frozen=True)
class Status:
    """The provider's word on a sent message, such as `delivered`, `read` or `failed`."""

    seq: int
    status: str
    message_id: str
    send_id: str | None
    conversation_id: str | None
    errors: list[Any]
    raw: dict[str, Any] = field(repr=False)


def read_message(data: dict[str, Any]) -> Message:
    media = None
    if "media" in data:
        media = Media(data["media"]["mimeType"], data["media"].get("fileName"), data["media"].get("downloadUrl"))
    return Message(
        seq=data.get("seq", 0),
        message_id=data["messageId"],
        conversation_id=data["conversationId"],
        direction=data["direction"],
        type=data["type"],
        text=data["text"],
        transcript=data.get("transcript"),
        from_number=data.get("fromNumber"),
        from_name=data.get("fromName"),
        media=media,
        choice_id=_choice_id(data),
        raw=data,
    )


def read_status(data: dict[str, Any]) -> Status:
    return Status(
        seq=data["seq"],
        status=data["status"],
        message_id=data["messageId"],
        send_id=data.get("sendId"),
        conversation_id=data["conversationId"],
        errors=data["errors"],
        raw=data,
    )


def describe(message: Message) -> str:
    """Returns a message as words for a model. What is not words is named in brackets, as in `[image] A caption`."""
    if message.transcript:
        return message.transcript

    words = message.text or _member(message.raw, "interactive", "body", "text") or ""
    if words and message.type in ("text", "button", "interactive"):
        return words
    return f"[{_label(message)}] {words}".rstrip()


def _label(message: Message) -> str:
    if message.type == "edit":
        return "edited an earlier message"
    if message.type == "revoke":
        return "deleted an earlier message"

    details = [
        _member(message.raw, "media", "fileName"),
        _member(message.raw, "reaction", "emoji"),
        _member(message.raw, "template", "name"),
        _member(message.raw, "location", "name"),
        _member(message.raw, "location", "address"),
        _member(message.raw, "location", "latitude"),
        _member(message.raw, "location", "longitude"),
    ]
    known = [detail for detail in details if detail]
    if not known:
        return message.type
    return f"{message.type}: {', '.join(known)}"


def _choice_id(data: dict[str, Any]) -> str | None:
    return (
        _member(data, "choice_response_message", "postback_data")
        or _member(data, "interactive", "button_reply", "id")
        or _member(data, "interactive", "list_reply", "id")
        or _member(data, "button", "payload")
    )


def _member(value: Any, *path: str) -> str | None:
    """Returns a nested member as a string. Providers' payloads vary, so any step of the path may be missing."""
    for name in path:
        if not isinstance(value, dict):
            return None
        value = value.get(name)
    if value is None:
        return None
    return str(value)
