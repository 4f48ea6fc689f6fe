"""The raw-socket example, with a quarter of a second of work before each answer."""

import asyncio

import echo_bot

answer_at_once = echo_bot.answer


async def answer_slowly(*arguments):
    await asyncio.sleep(0.25)
    await answer_at_once(*arguments)


echo_bot.answer = answer_slowly
asyncio.run(echo_bot.main())
