"""What can be sent."""

import base64
from collections.abc import Mapping, Sequence
from typing import Any

# A string is Markdown. A mapping has a reply's members as the relay takes them, such as `{"text": "*As typed*"}`.
Content = str | Mapping[str, Any]


def buttons(text: str, titles: Mapping[str, str]) -> dict[str, Any]:
    """Makes a Markdown text with up to three buttons. `titles` maps each button's id to its title."""
    choices = [{"type": "reply", "reply": {"id": choice_id, "title": title}} for choice_id, title in titles.items()]
    return {
        "type": "interactive",
        "interactive": {"type": "button", "body": {"text": text}, "action": {"buttons": choices}},
        "format": "markdown",
    }


def file(
    source: bytes | str,
    *,
    caption: str | None = None,
    file_name: str | None = None,
    mime_type: str | None = None,
) -> dict[str, Any]:
    """Makes a file from its bytes, its public URL or its `mediaId`. The caption is sent as typed."""
    if isinstance(source, bytes):
        source = base64.b64encode(source).decode()
    return without_none({"media": source, "caption": caption, "fileName": file_name, "mimeType": mime_type})


def template(name: str, language: str, parameters: Sequence[str] = ()) -> dict[str, Any]:
    """Makes an approved template, with the values for its body. Only a template goes out after the 24-hour window."""
    members: dict[str, Any] = {"name": name, "language": {"code": language}}
    if parameters:
        values = [{"type": "text", "text": parameter} for parameter in parameters]
        members["components"] = [{"type": "body", "parameters": values}]
    return {"type": "template", "template": members}


def members_of(content: Content) -> dict[str, Any]:
    if isinstance(content, str):
        return {"text": content, "format": "markdown"}
    return dict(content)


def without_none(members: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in members.items() if value is not None}
