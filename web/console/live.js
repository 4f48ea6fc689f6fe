// The inbox's socket. It says what has changed, and views then read that from the API.
import { session } from "./api.js";

/** @import { Json } from "../shared/dom.js" */

/**
 * The socket resumes only after a shorter absence than this. After a longer one, reloading the views is quicker than a
 * replay.
 */
const RESUME_WITHIN = 60_000;

/** @type {Set<(payload: Json | null) => void>} */
const listeners = new Set();

/**
 * @param {(payload: Json | null) => void} listener Gets each `waba_payload`, and null when anything may have changed.
 * @param {AbortSignal} [signal]
 */
export function onEvent(listener, signal) {
  if (signal?.aborted) return;
  listeners.add(listener);
  signal?.addEventListener("abort", () => listeners.delete(listener));
}

/** @param {Json | null} payload */
export const announce = (payload) => listeners.forEach((listener) => listener(payload));

/** @param {(isLive: boolean) => void} onState */
export function goLive(onState) {
  /** @type {number | undefined} */
  let after;
  let delay = 250;
  let heardAt = 0;
  let timer = 0;
  /** @type {WebSocket | undefined} */
  let socket;

  function connect() {
    clearTimeout(timer);
    if (socket) socket.onclose = socket.onmessage = null;
    socket?.close();
    socket = new WebSocket(new URL(".", location.href).href.replace("http", "ws"));
    let isSignedIn = false;
    socket.onopen = () => {
      if (Date.now() - heardAt > RESUME_WITHIN) after = undefined;
      socket?.send(JSON.stringify({ token: session.token, after }));
    };
    socket.onmessage = ({ data }) => {
      const frame = JSON.parse(data);
      if (frame.type === "waba_webhook") {
        after = frame.seq;
        announce(frame.waba_payload);
      } else if (frame.type === "token") {
        if (frame.status !== "success") return session.expire();
        delay = 250;
        isSignedIn = true;
        onState(true);
        announce(null);
      }
    };
    socket.onclose = () => {
      if (isSignedIn) heardAt = Date.now();
      onState(false);
      timer = setTimeout(connect, delay * (1 + Math.random()));
      delay = Math.min(delay * 2, 5000);
    };
  }

  addEventListener("online", connect);
  connect();
}
