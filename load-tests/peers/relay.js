// The relay that a team would write in place of Replyline: Node.js, ws and ioredis.
//
// It is given every advantage that keeps it durable: one pipelined script call for each write, windows
// held in memory, node:http with keep-alive (quicker than fetch), and no replay or receipt. Only with
// --history does it keep each conversation's messages, idempotency keys and statuses.
import { createHmac, timingSafeEqual } from "node:crypto";
import http from "node:http";
import { Redis } from "ioredis";
import { WebSocketServer } from "ws";

import { History } from "./history.js";

const [port, redisPort, providerPort] = process.argv.slice(2, 5).map(Number);
const [appSecret, apiKey] = process.argv.slice(5);
const keepsHistory = process.argv.includes("--history");
const DAY = 24 * 60 * 60 * 1000;

const redis = new Redis({ host: "127.0.0.1", port: redisPort, enableAutoPipelining: true });
const appendOnce = String(
  await redis.script(
    "LOAD",
    `if redis.call('SET', KEYS[1], 1, 'NX', 'EX', 691200) then
       return redis.call('XADD', KEYS[2], '*', 'frame', ARGV[1])
     end`,
  ),
);

const history = keepsHistory ? await History.load(redis) : undefined;
/** @type {Map<string, number>} When each conversation's window closes. */
const windows = new Map();
/** @type {Map<string, Promise<void>>} Each conversation's last send, to keep their order. */
const lanes = new Map();
const agent = new http.Agent({ keepAlive: true, maxFreeSockets: 4096 });

/**
 * @param {Buffer} body
 * @param {unknown} header
 */
function isSigned(body, header) {
  const expected = createHmac("sha256", appSecret).update(body).digest();
  const given = Buffer.from(String(header).slice("sha256=".length), "hex");
  return given.length === expected.length && timingSafeEqual(given, expected);
}

/**
 * @param {any} value A change's value.
 * @param {any} message One of its messages.
 */
async function deliver(value, message) {
  const conversationId = `${value.metadata.phone_number_id}:${message.from}`;
  const sentAt = Number(message.timestamp) * 1000;
  const data = JSON.stringify({
    messageId: message.id,
    conversationId,
    poolNumberId: value.metadata.phone_number_id,
    fromNumber: `+${message.from}`,
    fromName: value.contacts?.[0]?.profile?.name,
    type: message.type,
    text: message.text?.body,
    body: message.text?.body,
    timestamp: new Date(sentAt).toISOString(),
  });
  const frame = `{"type":"whatsapp_message","data":${data}}`;
  const isNew = history
    ? await history.addReceived(conversationId, message.id, data)
    : await redis.evalsha(appendOnce, 2, `seen:${message.id}`, "events", frame);
  if (isNew) {
    windows.set(conversationId, sentAt + DAY);
    for (const socket of sockets.clients) socket.send(frame);
  }
}

/** @param {Buffer} body */
function ingest(body) {
  const deliveries = [];
  for (const entry of JSON.parse(body.toString()).entry) {
    for (const { value } of entry.changes) {
      for (const message of value.messages ?? []) deliveries.push(deliver(value, message));
      for (const status of value.statuses ?? []) {
        deliveries.push(history?.addStatus(`${value.metadata.phone_number_id}:${status.recipient_id}`, status));
      }
    }
  }
  return Promise.all(deliveries);
}

/**
 * @param {http.IncomingMessage} stream
 * @param {(body: Buffer) => void} then
 */
function readBody(stream, then) {
  /** @type {Buffer[]} */
  const chunks = [];
  stream.on("data", (chunk) => chunks.push(chunk));
  stream.on("end", () => then(chunks.length === 1 ? chunks[0] : Buffer.concat(chunks)));
}

/**
 * @param {string} conversationId
 * @param {string} text
 * @param {string} sendId Our id for the send, which comes back in its statuses.
 * @returns {Promise<string>} The provider's message id.
 */
function callProvider(conversationId, text, sendId) {
  const [number, to] = conversationId.split(":");
  const body = JSON.stringify({
    messaging_product: "whatsapp",
    to,
    type: "text",
    text: { body: text },
    biz_opaque_callback_data: sendId,
  });
  const headers = {
    authorization: "Bearer token",
    "content-type": "application/json",
    "content-length": Buffer.byteLength(body),
  };
  const path = `/v26.0/${number}/messages`;
  return new Promise((resolve, reject) => {
    http
      .request({ host: "127.0.0.1", port: providerPort, method: "POST", path, headers, agent }, (answer) =>
        readBody(answer, (json) => resolve(JSON.parse(json.toString()).messages[0].id)),
      )
      .on("error", reject)
      .end(body);
  });
}

/**
 * Records the send, calls the provider in the conversation's order, and records the outcome.
 * @param {import("ws").WebSocket} socket
 * @param {{conversationId: string, text: string, requestId: string, idempotencyKey: string}} reply
 */
function send(socket, { conversationId, text, requestId, idempotencyKey }) {
  /** @param {object} result */
  const answer = (result) =>
    socket.send(JSON.stringify({ type: "reply_status", data: { conversationId, ...result, requestId } }));
  if ((windows.get(conversationId) ?? 0) < Date.now()) {
    return answer({ success: false, code: "SERVICE_WINDOW_EXPIRED" });
  }
  const recorded = history
    ? history.addSend(conversationId, idempotencyKey, text)
    : redis.xadd("outbox", "*", "conversation", conversationId, "text", text);
  const lane = Promise.all([recorded, lanes.get(conversationId)])
    .then(async ([id]) => {
      if (!id) return answer({ success: true, repeat: true });
      const messageId = await callProvider(conversationId, text, String(id));
      if (history) await history.addOutcome(conversationId, String(id), messageId);
      else await redis.xadd("outcomes", "*", "send", String(id), "messageId", messageId);
      answer({ success: true, messageId });
    })
    .catch((error) => answer({ success: false, error: String(error) }))
    .finally(() => lanes.get(conversationId) === lane && lanes.delete(conversationId));
  lanes.set(conversationId, lane);
}

/**
 * Answers `GET /v1/conversations/{id}/messages`.
 * @param {http.IncomingMessage} request
 * @param {http.ServerResponse} response
 */
async function serveHistory(request, response) {
  const match = /^\/v1\/conversations\/([^/]+)\/messages\?limit=(\d+)$/.exec(request.url ?? "");
  if (!history || !match || request.headers["x-api-key"] !== apiKey) {
    response.writeHead(404, { "content-length": 0 }).end();
    return;
  }
  const body = JSON.stringify({ messages: await history.latest(match[1], Number(match[2])) });
  response.writeHead(200, { "content-type": "application/json", "content-length": Buffer.byteLength(body) }).end(body);
}

const server = http.createServer({ keepAliveTimeout: 60_000 }, (request, response) => {
  if (request.method === "GET") return serveHistory(request, response);
  /** @param {number} status */
  const respond = (status) => response.writeHead(status, { "content-length": 0 }).end();
  readBody(request, (body) => {
    if (!isSigned(body, request.headers["x-hub-signature-256"])) return respond(401);
    ingest(body).then(
      () => respond(200),
      () => respond(503),
    );
  });
});

const sockets = new WebSocketServer({ server, perMessageDeflate: false });
sockets.on("connection", (socket, request) => {
  if (!request.url?.endsWith(`apiKey=${apiKey}`)) return socket.terminate();
  socket.on("message", (raw) => send(socket, JSON.parse(raw.toString()).data));
});
server.listen({ host: "127.0.0.1", port, backlog: 4096 });
