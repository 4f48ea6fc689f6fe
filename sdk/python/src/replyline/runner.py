"""One run of a handler, from its start to the reason that it ended."""

import asyncio
import logging

from .client import SendResult
from .sender import Ending, Sender
from .timing import wait_for_event
from .turn import Handler, Turn

logger = logging.getLogger("replyline")

# A cancelled handler has this many seconds to return, before its conversation goes on without it.
_CANCEL_TIMEOUT = 30


async def run_handler(handler: Handler, turn: Turn, sender: Sender, timeout: float) -> Ending:
    """Runs the handler and sends what it returns. The handler is cancelled as soon as the sender is ended."""
    task = asyncio.create_task(_answer(handler, turn, sender))
    try:
        if not await wait_for_event(sender.ended, timeout):
            logger.error("The handler for %s took over %s seconds, and is cancelled.", turn.conversation_id, timeout)
    finally:
        sender.end(Ending.FAILED)
        task.cancel()

    await asyncio.wait([task], timeout=_CANCEL_TIMEOUT)
    if not task.done():
        logger.warning("The handler for %s goes on although it was cancelled.", turn.conversation_id)
    return sender.ending or Ending.FAILED


async def _answer(handler: Handler, turn: Turn, sender: Sender) -> None:
    try:
        answer = await handler(turn)
        if not isinstance(answer, str | SendResult | None):
            raise TypeError(f"A handler must return a string or None, and not {type(answer).__name__}.")
        if isinstance(answer, str) and answer.strip():
            await sender.send_last(answer)
        sender.end(Ending.DONE)
    except Exception as error:
        if error is sender.refusal:
            logger.error("The reply in %s was refused, and is not tried again. %s", turn.conversation_id, error)
            sender.end(Ending.DONE)
        else:
            logger.exception("The handler for %s failed.", turn.conversation_id)
    except asyncio.CancelledError:
        if sender.ending is None:
            logger.exception("The handler for %s was cancelled by its own code.", turn.conversation_id)
        raise
    finally:
        sender.end(Ending.FAILED)
