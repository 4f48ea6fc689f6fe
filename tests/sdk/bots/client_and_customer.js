// Uses the client and the test helper as a user's own test would. It fails if any assertion does.
import assert from "node:assert/strict";

import { Bot, buttons, Client, file, template } from "../../../sdk/typescript/dist/index.js";
import { Customer } from "../../../sdk/typescript/dist/testing.js";

async function answer(turn) {
  if (turn.message.choiceId === "person") {
    return turn.handOff({ goodbye: "One moment." });
  }
  if (turn.message.media) {
    return Buffer.from(await turn.download()).toString();
  }
  return turn.send(buttons(`Hello, ${turn.message.fromName}.`, { person: "A person" }));
}

async function talkToABot(customer) {
  assert.equal(await customer.seesTyping(), false);
  const bot = new Bot({ quiet: 0 });
  bot.onTurn(answer);
  await bot.start();
  const greeting = await customer.ask("Hi", { timeout: 60 });
  assert.equal(greeting.interactive.body.text, "Hello, Tester.");
  await customer.send(file(Buffer.from("From a file"), { fileName: "note.txt" }));
  assert.equal((await customer.nextReply({ timeout: 60 })).text, "From a file");
  await customer.tap("person", "A person");
  assert.equal((await customer.nextReply({ timeout: 60 })).text, "One moment.");
  await bot.stop();
  assert.equal(await customer.inCharge(), "human");
  await assert.rejects(customer.nextReply({ timeout: 0 }), /no reply/);
}

async function useTheClient(client, customer) {
  await client.handBack(customer.conversationId);
  assert.equal(await customer.inCharge(), "bot");

  const first = await client.send(customer.conversationId, "**Shipped**", { idempotencyKey: "order-7" });
  const repeat = await client.send(customer.conversationId, "Shipped again", { idempotencyKey: "order-7" });
  assert.equal(repeat.sendId, first.sendId);
  const shipped = await customer.nextReply();
  assert.equal(shipped.text, "*Shipped*");
  assert.deepEqual(first.messageIds, [shipped.messageId]);

  const newest = await client.messages(customer.conversationId, { limit: 1 });
  assert.equal(newest.messages[0].text, "*Shipped*");
  const older = await client.messages(customer.conversationId, { limit: 1, cursor: newest.nextCursor });
  assert.equal(older.messages[0].text, "One moment.");

  const started = await client.sendTo("+15550123456", template("hello_world", "en_US"), { number: "sandbox" });
  assert.equal(started.isPending, false);
  const tooLate = client.send(started.conversationId, "The window is closed.");
  await assert.rejects(tooLate, { code: "SERVICE_WINDOW_EXPIRED" });
  const tooMany = template("hello_world", "en_US", ["one too many"]);
  const refusal = await client.sendTo("+15550123456", tooMany, { number: "sandbox" }).catch((error) => error);
  assert.equal(refusal.details.providerCode, 132000);
  assert.ok(refusal.sendId);
}

async function checkMistakes() {
  assert.throws(() => new Bot({ key: "ak_0123456789abcdef" }), /pk_/);
  assert.throws(() => new Bot({ concurrency: 0 }), /concurrency/);
  assert.throws(() => new Bot({ url: "127.0.0.1" }), /URL/);
  assert.throws(() => new Bot({ quietMs: 500 }), /quietMs/);
  await assert.rejects(new Bot().run(), /no handler/);
}

const customer = new Customer({ name: "Tester" });
await talkToABot(customer);
await useTheClient(new Client(), customer);
await checkMistakes();
