"""The error for whatever the relay refuses, and which refusals may pass."""

import json
from typing import Any

# This code is the SDK's own. It stands for a failed connection, and for an answer that came from a proxy.
UNREACHABLE = "UNREACHABLE"

_TEMPORARY_CODES = {UNREACHABLE, "RATE_LIMITED", "UNAVAILABLE", "INTERNAL_ERROR", "SEND_OUTCOME_UNKNOWN"}


class RelayError(Exception):
    """The relay refused something, or could not be reached.

    `code` is the relay's own, such as `SERVICE_WINDOW_EXPIRED`, and `details` is its whole answer.
    """

    def __init__(self, code: str, message: str, details: dict[str, Any] | None = None) -> None:
        super().__init__(f"{code}: {message}")
        self.code = code
        self.details = details or {}

    @property
    def send_id(self) -> str | None:
        """The send's id, if it was recorded before it failed."""
        return self.details.get("sendId")

    @property
    def is_temporary(self) -> bool:
        """Whether the same request may succeed later.

        The code decides, and not the HTTP status, so an unknown code is final. A recorded send is final too, since
        a repeat of its key gets the same result.
        """
        return self.code in _TEMPORARY_CODES and self.send_id is None


def error_from_response(status: int, body: bytes) -> RelayError:
    """Reads a refusal from an HTTP response."""
    try:
        details = json.loads(body)
    except ValueError:
        details = None
    if not isinstance(details, dict):
        details = {}
    # The inbox's routes refuse in a shape of their own.
    if "code" in details and "detail" in details and "reason" in details:
        return RelayError(details["code"], str(details["detail"]), details)
    if details.get("success") is not False or "code" not in details:
        return RelayError(UNREACHABLE, f"Something other than the relay answered with HTTP {status}.")

    message = details.get("error")
    if isinstance(message, dict):
        message = message.get("message")
    return RelayError(details["code"], str(message), details)
