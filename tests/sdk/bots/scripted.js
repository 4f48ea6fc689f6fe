// A bot that reports each turn on standard output, and takes its steps from standard input, one JSON object a line.
import { EventEmitter, on } from "node:events";
import { createInterface } from "node:readline";
import { setTimeout as sleep } from "node:timers/promises";

import { Bot, buttons, file } from "../../../sdk/typescript/dist/index.js";

const script = JSON.parse(process.argv[2]);
const bot = new Bot(script.options);
const steps = new EventEmitter();
let turnCount = 0;

createInterface(process.stdin).on("line", (line) => {
  const step = JSON.parse(line);
  steps.emit(`turn ${step.id}`, step);
});
// Only the SDK may keep the process alive, so that the tests see whether a stop leaves anything behind.
process.stdin.unref();

function report(event, members) {
  console.log(JSON.stringify({ event, ...members }));
}

async function takeStep(turn, step) {
  switch (step.step) {
    case "send":
      return (await turn.send(step.content)).isPending;
    case "trySend":
      return turn.send(step.content).catch((error) => error.code);
    case "sendInterim":
      return turn.sendInterim(step.content);
    case "buttons":
      return turn.send(buttons(step.text, step.titles));
    case "file":
      return turn.send(file(Buffer.from(step.text), { fileName: "answer.txt", caption: "Here" }));
    case "react":
      return turn.react(step.emoji);
    case "download":
      return Buffer.from(await turn.download()).toString();
    case "handOff":
      return turn.handOff({ goodbye: step.goodbye, reason: step.reason, team: step.team });
    case "wait":
      return sleep(step.seconds * 1000);
    case "block":
      return Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, step.seconds * 1000);
    case "raise":
      throw new Error("The test has made this handler fail.");
  }
}

async function handle(turn) {
  if (script.echoAfter !== null) {
    return sleep(script.echoAfter * 1000, turn.text, { signal: turn.signal });
  }

  const id = turnCount;
  turnCount += 1;
  const ownSteps = on(steps, `turn ${id}`, { signal: turn.signal });
  const messages = turn.messages.map((message) => ({ type: message.type, choiceId: message.choiceId ?? null }));
  report("turn", { id, text: turn.text, messages, history: await turn.history() });
  try {
    for await (const [step] of ownSteps) {
      if (step.step === "return") {
        return step.answer;
      }
      report("result", { id, value: await takeStep(turn, step) });
    }
  } catch (error) {
    if (turn.signal.aborted) {
      report("cancelled", { id });
    }
    throw error;
  }
}

if (script.handler === "turn") {
  bot.onTurn(handle);
} else {
  bot.onMessage(handle);
}
if (script.statuses) {
  bot.onStatus(({ status, messageId }) => report("status", { status, messageId }));
}
await bot.run();
