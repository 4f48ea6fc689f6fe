// Answers each text with "You said: ...", on the raw socket. For a real bot, see docs/sdks.md.
//
// It joins a group, and acknowledges a message only once the relay has its reply on disk. So it may die at any moment,
// and you may start as many as you like.
//
//   npm install --prefix examples/node
//   REPLYLINE_KEY=pk_... node examples/node/echo-bot.js
import WebSocket from "ws";

const url = `${process.env.REPLYLINE_URL ?? "ws://127.0.0.1:8080/ws"}?group=echo&after=now`;
const headers = { Authorization: `Bearer ${process.env.REPLYLINE_KEY ?? ""}` };
// These refusals may pass, unless the reply has been recorded.
const TEMPORARY_CODES = ["RATE_LIMITED", "UNAVAILABLE", "INTERNAL_ERROR", "SEND_OUTCOME_UNKNOWN"];

/** @typedef {{ seq: number, conversationId: string, type: string, text: string }} Message */
/** @typedef {{ requestId: string, code?: string, sendId?: string }} ReplyStatus */

/** @param {WebSocket} socket */
function serve(socket) {
  /**
   * Each conversation's unanswered texts. Only the first has a reply under way, so a retry cannot change their order.
   * @type {Map<string, Message[]>}
   */
  const queues = new Map();

  /** @type {(type: string, data: object) => void} */
  const send = (type, data) => socket.send(JSON.stringify({ type, data }));

  /** @param {Message} message */
  function answer(message) {
    send("whatsapp_reply", {
      conversationId: message.conversationId,
      requestId: message.conversationId,
      text: [...`You said: ${message.text}`].slice(0, 4096).join(""),
      // A message may be delivered again. This key gets it answered once.
      idempotencyKey: String(message.seq),
      // While the provider is away, the relay keeps the reply for this long.
      waitSeconds: 86400,
    });
  }

  /** @param {Message} message */
  function takeMessage(message) {
    const queue = queues.get(message.conversationId);
    if (message.type !== "text") {
      send("ack", { seq: message.seq });
    } else if (queue) {
      queue.push(message);
    } else {
      queues.set(message.conversationId, [message]);
      answer(message);
    }
  }

  /** @param {ReplyStatus} status */
  function takeStatus(status) {
    const queue = queues.get(status.requestId);
    if (!queue) return;
    const message = queue[0];
    if (TEMPORARY_CODES.includes(status.code ?? "") && !status.sendId) {
      send("working", { seq: message.seq });
      setTimeout(answer, 1000, message);
      return;
    }

    send("ack", { seq: message.seq });
    queue.shift();
    if (queue.length > 0) {
      answer(queue[0]);
    } else {
      queues.delete(status.requestId);
    }
  }

  socket.on("message", (raw) => {
    const { type, data } = JSON.parse(raw.toString());
    if (data?.error) console.error(`${data.code}: ${data.error}`);
    if (type === "whatsapp_message") takeMessage(data);
    if (type === "reply_status") takeStatus(data);
  });
}

/** @param {number} delay Milliseconds to wait before the next try, should this one fail. */
function connect(delay) {
  const socket = new WebSocket(url, { headers, handshakeTimeout: 10_000 });
  // The relay pings every 25 seconds, so a longer silence means that the link is dead.
  const watchdog = setTimeout(() => socket.terminate(), 60_000);
  socket.on("ping", () => watchdog.refresh());
  socket.on("open", () => {
    console.log("connected");
    delay = 250;
  });
  serve(socket);

  socket.on("unexpected-response", (_request, { statusCode }) => {
    if (statusCode === 401) {
      console.error("The relay refused the key; check REPLYLINE_KEY.");
      process.exit(1);
    }
    console.error(`The connection was refused with HTTP ${statusCode}.`);
    socket.terminate();
  });
  socket.on("error", (error) => console.error(error.message));
  socket.on("close", (code, reason) => {
    clearTimeout(watchdog);
    if (code >= 4500) {
      console.error(`Closed for good: ${reason.toString()}`);
      process.exit(1);
    }
    setTimeout(connect, delay, Math.min(delay * 2, 30_000));
  });
}

connect(250);
