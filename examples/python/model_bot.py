"""A bot that answers through any OpenAI-compatible chat server, and hands off to people when the model asks for it.

docs/tutorial.md has the steps. It reads OPENAI_BASE_URL, OPENAI_MODEL and, if the server needs one, OPENAI_API_KEY.
"""

import os

import httpx

from replyline import Bot, Turn

BASE_URL = os.environ["OPENAI_BASE_URL"].rstrip("/")
MODEL = os.environ["OPENAI_MODEL"]
API_KEY = os.environ.get("OPENAI_API_KEY", "none")
# A marker works on every server, also on those that have no tool calls.
HAND_OFF = "HANDOFF:"
INSTRUCTIONS = f"""You answer a shop's customers on WhatsApp. Be brief.
If the customer asks for a person, or you cannot help, answer only with {HAND_OFF} and the reason."""

model = httpx.AsyncClient(headers={"Authorization": f"Bearer {API_KEY}"}, timeout=120)
bot = Bot()


@bot.on_turn
async def answer(turn: Turn) -> str | None:
    messages = [{"role": "system", "content": INSTRUCTIONS}, *await turn.history()]
    response = await model.post(f"{BASE_URL}/chat/completions", json={"model": MODEL, "messages": messages})
    # After an exception, the relay delivers the turn's messages again.
    response.raise_for_status()
    text: str = response.json()["choices"][0]["message"]["content"] or ""

    if HAND_OFF not in text:
        return text
    reason = text.split(HAND_OFF)[1].strip()[:500]
    await turn.hand_off("A colleague will answer you here.", reason=reason or None)
    return None


bot.run()
