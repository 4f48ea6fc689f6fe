// One of any number of workers that share an account's conversations. Each message is acknowledged
// only once the relay has its reply on disk, so a worker can die at any moment and nothing goes unanswered.
//
//   npm install --prefix examples/node
//   REPLYLINE_KEY=pk_... node examples/node/worker.js
import WebSocket from "ws";

const url = `${process.env.REPLYLINE_URL ?? "ws://127.0.0.1:8080/ws"}?group=workers`;
const headers = { Authorization: `Bearer ${process.env.REPLYLINE_KEY ?? ""}` };
// These failures may be temporary. Without an `ack`, the message comes again after the group's timeout.
const WORTH_RETRYING = ["RATE_LIMITED", "UNAVAILABLE", "INTERNAL_ERROR"];
// While the provider is away, the relay keeps a reply for this long, and answers `SEND_PENDING`.
const WAIT_SECONDS = 24 * 60 * 60;

/** @param {number} delay Milliseconds to wait before the next try, should this one fail. */
function connect(delay) {
  const socket = new WebSocket(url, { headers, handshakeTimeout: 10_000 });
  /** @type {(type: string, data: object) => void} */
  const send = (type, data) => socket.send(JSON.stringify({ type, data }));
  const watchdog = setTimeout(() => socket.terminate(), 60_000);
  socket.on("ping", () => watchdog.refresh());

  socket.on("message", (raw) => {
    const { type, data } = JSON.parse(raw.toString());
    if (data?.error) console.error(`${data.code}: ${data.error}`);
    if (type === "caught_up") {
      console.log("connected");
      delay = 250;
    } else if (type === "whatsapp_message" && data.type === "text") {
      send("whatsapp_reply", {
        conversationId: data.conversationId,
        text: [...`You said: ${data.text}`].slice(0, 4096).join(""),
        // The key is the same in every worker, so a message that is delivered again is answered once.
        idempotencyKey: String(data.seq),
        requestId: data.seq,
        waitSeconds: WAIT_SECONDS,
      });
    } else if (type === "whatsapp_message") {
      send("ack", { seq: data.seq });
    } else if (type === "reply_status" && !WORTH_RETRYING.includes(data.code)) {
      send("ack", { seq: data.requestId });
    }
  });

  socket.on("unexpected-response", (_request, { statusCode }) => {
    if (statusCode === 401) {
      console.error("The relay refused the key; check REPLYLINE_KEY.");
      process.exit(1);
    }
    socket.terminate();
  });
  socket.on("error", (error) => console.error(error.message));
  socket.on("close", (code, reason) => {
    clearTimeout(watchdog);
    if (code >= 4500) return console.error(`Closed for good: ${reason.toString()}`);
    setTimeout(connect, delay, Math.min(delay * 2, 30_000));
  });
}

connect(250);
