"""A bot that reports each turn on standard output, and takes its steps from standard input, one JSON object a line."""

import asyncio
import itertools
import json
import re
import sys
import time

from replyline import Bot, RelayError, buttons, file

script = json.loads(sys.argv[1])
options = {re.sub("([A-Z])", r"_\1", name).lower(): value for name, value in script["options"].items()}
bot = Bot(**options)
turn_ids = itertools.count()
steps = {}
readers = []


def report(event, **members):
    print(json.dumps({"event": event, **members}), flush=True)


async def read_steps():
    stream = asyncio.StreamReader()
    await asyncio.get_running_loop().connect_read_pipe(lambda: asyncio.StreamReaderProtocol(stream), sys.stdin)
    async for line in stream:
        step = json.loads(line)
        steps[step["id"]].put_nowait(step)


async def take_step(turn, step):
    match step["step"]:
        case "send":
            return (await turn.send(step["content"])).is_pending
        case "trySend":
            try:
                await turn.send(step["content"])
            except RelayError as error:
                return error.code
        case "sendInterim":
            await turn.send_interim(step["content"])
        case "buttons":
            await turn.send(buttons(step["text"], step["titles"]))
        case "file":
            await turn.send(file(step["text"].encode(), file_name="answer.txt", caption="Here"))
        case "react":
            await turn.react(step["emoji"])
        case "download":
            return (await turn.download()).decode()
        case "handOff":
            await turn.hand_off(step.get("goodbye"), reason=step.get("reason"), team=step.get("team"))
        case "wait":
            await asyncio.sleep(step["seconds"])
        case "block":
            time.sleep(step["seconds"])  # noqa: ASYNC251
        case "raise":
            raise RuntimeError("The test has made this handler fail.")


async def handle(turn):
    if script["echoAfter"] is not None:
        await asyncio.sleep(script["echoAfter"])
        return turn.text

    if not readers:
        readers.append(asyncio.create_task(read_steps()))
    turn_id = next(turn_ids)
    steps[turn_id] = asyncio.Queue()
    messages = [{"type": message.type, "choiceId": message.choice_id} for message in turn.messages]
    report("turn", id=turn_id, text=turn.text, messages=messages, history=await turn.history())
    try:
        while True:
            step = await steps[turn_id].get()
            if step["step"] == "return":
                return step["answer"]
            report("result", id=turn_id, value=await take_step(turn, step))
    except asyncio.CancelledError:
        report("cancelled", id=turn_id)
        raise


async def report_status(status):
    report("status", status=status.status, messageId=status.message_id)


if script["handler"] == "turn":
    bot.on_turn(handle)
else:
    bot.on_message(handle)
if script["statuses"]:
    bot.on_status(report_status)
bot.run()
