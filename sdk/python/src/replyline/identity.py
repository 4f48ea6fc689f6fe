"""Which bot a key belongs to, since `inCharge` is `bot` for every agent and for the account's bots alike."""

from typing import Any

from .client import Client
from .errors import RelayError


class Identity:
    """It asks the relay once, when the answer is first needed."""

    def __init__(self, client: Client) -> None:
        self._client = client
        self._is_known = False
        self._agent_id: str | None = None

    async def is_in_charge(self, control: dict[str, Any]) -> bool:
        """Whether a conversation, or a `control_changed` event, has this bot in charge."""
        if control["inCharge"] != "bot":
            return False
        if not self._is_known:
            self._agent_id = await self._read_agent_id()
            self._is_known = True
        return control.get("agentId") == self._agent_id

    async def _read_agent_id(self) -> str | None:
        try:
            user = await self._client.request("GET", "/api/v1/users/current/")
        except RelayError as error:
            # A key of the account is no user.
            if error.code == "FORBIDDEN":
                return None
            raise
        # This route gives the id as a number, which the others write in hexadecimal.
        return f"usr_{user['id']:016x}"
