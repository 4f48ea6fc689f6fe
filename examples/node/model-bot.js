// A bot that answers through any OpenAI-compatible chat server, and hands off to people when the model asks for it.
//
// docs/tutorial.md has the steps. It reads OPENAI_BASE_URL, OPENAI_MODEL and, if the server needs one, OPENAI_API_KEY.
import { Bot } from "replyline";

const { OPENAI_BASE_URL, OPENAI_MODEL, OPENAI_API_KEY = "none" } = process.env;
if (!OPENAI_BASE_URL || !OPENAI_MODEL) {
  throw new Error("Set OPENAI_BASE_URL and OPENAI_MODEL.");
}
// A marker works on every server, also on those that have no tool calls.
const HAND_OFF = "HANDOFF:";
const INSTRUCTIONS = `You answer a shop's customers on WhatsApp. Be brief.
If the customer asks for a person, or you cannot help, answer only with ${HAND_OFF} and the reason.`;

const bot = new Bot();

bot.onTurn(async (turn) => {
  const messages = [{ role: "system", content: INSTRUCTIONS }, ...(await turn.history())];
  const response = await fetch(`${OPENAI_BASE_URL.replace(/\/$/, "")}/chat/completions`, {
    method: "POST",
    headers: { Authorization: `Bearer ${OPENAI_API_KEY}`, "Content-Type": "application/json" },
    body: JSON.stringify({ model: OPENAI_MODEL, messages }),
    signal: turn.signal,
  });
  // After an exception, the relay delivers the turn's messages again.
  if (!response.ok) {
    throw new Error(`The model's server answered ${response.status}: ${await response.text()}`);
  }
  const completion = JSON.parse(await response.text());
  const text = completion.choices[0].message.content ?? "";

  if (!text.includes(HAND_OFF)) {
    return text;
  }
  const reason = [...text.split(HAND_OFF)[1].trim()].slice(0, 500).join("");
  await turn.handOff({ goodbye: "A colleague will answer you here.", reason: reason || undefined });
});

await bot.run();
