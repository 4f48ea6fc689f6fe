"""Where the relay is, and the key for it."""

import os
from urllib.parse import urlsplit

_DEFAULT_URL = "ws://127.0.0.1:8080/ws"


class Address:
    """Takes the URL of either the relay or its socket, and gives both."""

    def __init__(self, url: str | None, key: str | None) -> None:
        self.key = (key or os.environ.get("REPLYLINE_KEY", "")).strip()
        if not self.key:
            raise ValueError("No key was given. Set REPLYLINE_KEY, or pass `key`.")

        parts = urlsplit(url or os.environ.get("REPLYLINE_URL") or _DEFAULT_URL)
        if parts.scheme not in ("ws", "wss", "http", "https") or not parts.hostname or parts.query:
            raise ValueError(f"The relay's URL must look like {_DEFAULT_URL}, with no query.")

        location = parts.netloc + parts.path.rstrip("/").removesuffix("/ws")
        if parts.scheme in ("wss", "https"):
            self.http_url = f"https://{location}"
            self.socket_url = f"wss://{location}/ws"
        else:
            self.http_url = f"http://{location}"
            self.socket_url = f"ws://{location}/ws"
        self.headers = {"Authorization": f"Bearer {self.key}"}
