// Answers each text with "You said: ...".
//
//   npm install --prefix examples/node
//   REPLYLINE_KEY=pk_... node examples/node/echo-bot.js
import WebSocket from "ws";

const url = process.env.REPLYLINE_URL ?? "ws://127.0.0.1:8080/ws";
const headers = { Authorization: `Bearer ${process.env.REPLYLINE_KEY ?? ""}` };

/** @param {number} delay Milliseconds to wait before the next try, should this one fail. */
function connect(delay) {
  const socket = new WebSocket(url, { headers, handshakeTimeout: 10_000 });
  // The relay pings every 25 seconds, so a longer silence means that the link is dead.
  const watchdog = setTimeout(() => socket.terminate(), 60_000);
  socket.on("ping", () => watchdog.refresh());

  socket.on("message", (raw) => {
    const { type, data } = JSON.parse(raw.toString());
    if (type === "caught_up") {
      console.log("connected");
      delay = 250;
    } else if (type === "whatsapp_message" && data.type === "text") {
      const reply = {
        conversationId: data.conversationId,
        text: [...`You said: ${data.text}`].slice(0, 4096).join(""),
        // A message may be delivered again after a reconnect. This key gets it answered once.
        idempotencyKey: String(data.seq),
      };
      socket.send(JSON.stringify({ type: "whatsapp_reply", data: reply }));
    } else if (data?.error) {
      console.error(`${data.code}: ${data.error}`);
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
  socket.on("close", () => {
    clearTimeout(watchdog);
    setTimeout(connect, delay, Math.min(delay * 2, 30_000));
  });
}

connect(250);
