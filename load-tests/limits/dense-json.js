// What JSON with a value in every few bytes costs. Each case gets a new relay, so that its peak is its own.
import { createHmac } from "node:crypto";
import { once } from "node:events";
import { createServer } from "node:http";
import { KEY } from "../../tests/browser/relay.js";
import { CappedRelay, MIB, many, post, send } from "./capped-relay.js";

const APP_SECRET = "0123456789abcdef0123456789abcdef";
const MOST_MEMORY_PER_BYTE = 10;

/** @param {number} providerPort */
const metaNumber = (providerPort) => `
[[numbers]]
id = "real"
account = "shop"
phone = "+15550100001"
provider = "meta"
phone_number_id = "1"
access_token = "token"
app_secret = "${APP_SECRET}"
verify_token = "verify"
base_url = "http://127.0.0.1:${providerPort}"
`;

/** Returns a list of `item` that has about that many bytes. @param {string} item @param {number} bytes */
const listOf = (item, bytes) => `[${many(Math.floor(bytes / (item.length + 1)), () => item)}]`;

/** Brings a value to 8 MB, which raises what its document may take. @param {string} json */
const padded = (json) => json.padEnd(8e6);

/** @param {string} field @param {string} members */
function signedWebhook(field, members) {
  const value = `{"metadata":{"phone_number_id":"1"},${members}}`;
  const body = `{"object":"whatsapp_business_account","entry":[{"id":"2","changes":[{"field":"${field}","value":${value}}]}]}`;
  const signature = createHmac("sha256", APP_SECRET).update(body).digest("hex");
  return Buffer.from(
    `POST /hooks/meta/shop HTTP/1.1\r\nhost: relay\r\nx-hub-signature-256: sha256=${signature}\r\n` +
      `content-length: ${body.length}\r\n\r\n${body}`,
  );
}

/** @param {string} novelty */
const messageWith = (novelty) =>
  signedWebhook(
    "messages",
    `"messages":[{"id":"wamid.1","from":"15550123456","timestamp":"1","type":"text","text":{"body":"hi"},"novelty":${novelty}}]`,
  );

/** Reads the whole log over a socket. @param {CappedRelay} relay */
async function replay(relay) {
  const socket = await relay.openSocket();
  socket.write(
    `GET /ws?apiKey=${KEY}&after=0&events=messages,account HTTP/1.1\r\nhost: relay\r\n` +
      "connection: upgrade\r\nupgrade: websocket\r\n" +
      "sec-websocket-version: 13\r\nsec-websocket-key: AAAAAAAAAAAAAAAAAAAAAA==\r\n\r\n",
  );
  let tail = "";
  for await (const chunk of socket) {
    tail = tail.slice(-16) + chunk.toString("latin1");
    if (tail.includes('"caught_up"')) return;
  }
  throw new Error("the replay was cut short");
}

/**
 * Prints a row, and returns whether the memory stayed within its bound.
 * @param {string} settings @param {string} what @param {number} count @param {Buffer} request
 */
async function measure(settings, what, count, request) {
  const relay = await new CappedRelay(settings).start();
  try {
    await relay.says("15550123456", "hello");
    const atRest = relay.peakMemory();
    const answers = await Promise.all(Array.from({ length: count }, () => relay.exchange(request)));
    const taking = relay.peakMemory() - atRest;

    await relay.kill();
    await relay.start();
    await replay(relay);
    const replaying = Math.max(relay.peakMemory() - atRest, 0);

    const statuses = [...new Set(answers.map(({ status }) => status))].sort().join(", ");
    const perByte = (Math.max(taking, replaying) * MIB) / (count * request.length);
    const figures = `${taking.toFixed(0)} MB | ${replaying.toFixed(0)} MB | ${perByte.toFixed(1)}`;
    console.log(`| ${what} | ${count} | ${statuses} | ${figures} |`);
    return perByte <= MOST_MEMORY_PER_BYTE;
  } finally {
    await relay.remove();
  }
}

export async function measureDenseJson() {
  const provider = createServer((_request, response) => response.writeHead(500).end()).listen(0, "127.0.0.1");
  await once(provider, "listening");
  const settings = metaNumber(/** @type {import("node:net").AddressInfo} */ (provider.address()).port);
  const objects = listOf('{"":0}', 8e6);
  const smallObjects = listOf('{"":0}', 1e6);
  /** @type {[string, number, Buffer][]} */
  const cases = [
    ['A message with 8 MB of `{"":0}`', 1, messageWith(objects)],
    ["A message with 8 MB of `0`", 1, messageWith(listOf("0", 8e6))],
    ["A message with 8 MB of `[]`", 1, messageWith(listOf("[]", 8e6))],
    ["A message with as many `[0]` as are parsed", 1, messageWith(padded(listOf("[0]", 0.95e6)))],
    ['An account event with 8 MB of `{"":0}`', 1, signedWebhook("novelty", `"novelty":${objects}`)],
    ['A send with 1 MB of `{"":0}`', 20, send(`"type":"interactive","interactive":{"x":${smallObjects}}`)],
    ['A tag with 1 MB of `{"":0}`', 20, post("/api/v1/tags/", `{"name":"a","extra":{"x":${smallObjects}}}`)],
  ];
  console.log("\n| Dense JSON | At once | Answers | Memory to take it | To replay it | Times the bodies |");
  console.log("|---|---|---|---|---|---|");
  const over = [];
  try {
    for (const [what, count, request] of cases) {
      const isWithinBound = await measure(settings, what, count, request);
      if (!isWithinBound) over.push(what);
    }
  } finally {
    provider.close();
  }
  if (over.length > 0) throw new Error(`over ${MOST_MEMORY_PER_BYTE} times the body: ${over.join("; ")}`);
}
