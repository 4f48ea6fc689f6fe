"""Uses the client and the test helper as a user's own test would. It fails if any assertion does."""

import asyncio

import pytest

from replyline import Bot, Client, RelayError, buttons, file, template
from replyline.testing import Customer


async def answer(turn):
    if turn.message.choice_id == "person":
        await turn.hand_off("One moment.")
    elif turn.message.media:
        return (await turn.download()).decode()
    else:
        return await turn.send(buttons(f"Hello, {turn.message.from_name}.", {"person": "A person"}))


async def talk_to_a_bot(customer):
    assert not await customer.sees_typing()
    bot = Bot(quiet=0)
    bot.on_turn(answer)
    async with bot:
        greeting = await customer.ask("Hi", timeout=60)
        assert greeting.raw["interactive"]["body"]["text"] == "Hello, Tester."
        await customer.send(file(b"From a file", file_name="note.txt"))
        assert (await customer.next_reply(timeout=60)).text == "From a file"
        await customer.tap("person", "A person")
        assert (await customer.next_reply(timeout=60)).text == "One moment."
    assert await customer.in_charge() == "human"
    with pytest.raises(TimeoutError):
        await customer.next_reply(timeout=0)


async def use_the_client(client, customer):
    await client.hand_back(customer.conversation_id)
    assert await customer.in_charge() == "bot"

    first = await client.send(customer.conversation_id, "**Shipped**", idempotency_key="order-7")
    repeat = await client.send(customer.conversation_id, "Shipped again", idempotency_key="order-7")
    assert repeat.send_id == first.send_id
    shipped = await customer.next_reply()
    assert shipped.text == "*Shipped*"
    assert first.message_ids == [shipped.message_id]

    newest = await client.messages(customer.conversation_id, limit=1)
    assert [message.text for message in newest.messages] == ["*Shipped*"]
    older = await client.messages(customer.conversation_id, limit=1, cursor=newest.next_cursor)
    assert [message.text for message in older.messages] == ["One moment."]

    started = await client.send_to("+15550123456", template("hello_world", "en_US"), number="sandbox")
    assert not started.is_pending
    with pytest.raises(RelayError) as refusal:
        await client.send(started.conversation_id, "The window is closed.")
    assert refusal.value.code == "SERVICE_WINDOW_EXPIRED"
    with pytest.raises(RelayError) as refusal:
        await client.send_to("+15550123456", template("hello_world", "en_US", ["one too many"]), number="sandbox")
    assert refusal.value.details["providerCode"] == 132000
    assert refusal.value.send_id is not None


def check_mistakes():
    with pytest.raises(ValueError, match="pk_"):
        Bot(key="ak_0123456789abcdef")
    with pytest.raises(ValueError, match="concurrency"):
        Bot(concurrency=0)
    with pytest.raises(ValueError, match="URL"):
        Bot(url="127.0.0.1")
    with pytest.raises(TypeError, match="async def"):
        Bot().on_turn(lambda turn: turn.text)
    with pytest.raises(RuntimeError, match="no handler"):
        Bot().run()


async def main():
    async with Customer(name="Tester") as customer, Client() as client:
        await talk_to_a_bot(customer)
        await use_the_client(client, customer)


asyncio.run(main())
check_mistakes()
