/** A worker group's socket, which reconnects by itself. */

import { text } from "node:stream/consumers";

import WebSocket from "ws";

import { type Address, withQuery } from "./address.js";
import { errorFromResponse, RelayError, UNREACHABLE } from "./errors.js";
import type { Options } from "./options.js";
import { backoff, Flag, sleep, toMilliseconds } from "./timing.js";

/** After a close code from this one up, a client must not come back in the same way. */
const FIRST_FINAL_CLOSE_CODE = 4500;
const STOPPING_CLOSE_CODE = 4200;
const MAX_KEEP_ALIVE_INTERVAL = 5;
const HANDSHAKE_TIMEOUT = 10;
const CLOSE_TIMEOUT = 2;
const RECONNECT_CHECK_INTERVAL = 0.1;

export interface FrameData {
  seq: number;
  [member: string]: unknown;
}

export interface Membership {
  group: string;
  events: string;
  onFrame(type: string, data: FrameData): void;
  /** The link is lost. The relay delivers the unacknowledged events again, here or to another member. */
  onDisconnect(): void;
  /** While this gives false, a lost link is not made again. */
  mayReconnect?(): boolean;
}

/** One member of a group. */
export class Connection {
  /** This is set once the group has been joined for the first time. */
  readonly joined = new Flag();
  keepAliveInterval = MAX_KEEP_ALIVE_INTERVAL;

  readonly #address: Address;
  readonly #options: Options;
  readonly #membership: Membership;
  #socket?: WebSocket;
  #failures = 0;

  constructor(address: Address, options: Options, membership: Membership) {
    this.#address = address;
    this.#options = options;
    this.#membership = membership;
  }

  ack(seq: number): void {
    this.#send("ack", { seq });
  }

  working(seq: number, typing: boolean): void {
    this.#send("working", { seq, typing });
  }

  /** Stays connected until the signal is aborted. It throws `RelayError` if the relay refuses it for good. */
  async run(signal: AbortSignal): Promise<void> {
    while (!signal.aborted) {
      const error = await this.#connectAndRead(signal);
      this.#membership.onDisconnect();
      if (signal.aborted) {
        return;
      }
      if (!error.isTemporary) {
        throw error;
      }
      this.#options.logger.warn(`Reconnecting to ${this.#address.socketUrl}. ${error.message}`);
      await sleep(backoff(this.#failures), signal);
      this.#failures += 1;
      while (!signal.aborted && this.#membership.mayReconnect?.() === false) {
        await sleep(RECONNECT_CHECK_INTERVAL, signal);
      }
    }
  }

  #send(type: string, data: object): void {
    // A frame means nothing on a later connection, so it is dropped while there is none.
    if (this.#socket?.readyState === WebSocket.OPEN) {
      this.#socket.send(JSON.stringify({ type, data }));
    }
  }

  /** Returns the reason that the connection ended. */
  async #connectAndRead(signal: AbortSignal): Promise<RelayError> {
    const { group, events } = this.#membership;
    const url = withQuery(this.#address.socketUrl, { group, after: "now", events, poolNumberId: this.#options.number });
    const socket = new WebSocket(url, {
      headers: this.#address.headers,
      handshakeTimeout: toMilliseconds(HANDSHAKE_TIMEOUT),
    });
    this.#socket = socket;

    let failure: RelayError | undefined;
    socket.on("error", (error) => {
      failure ??= new RelayError(UNREACHABLE, error.message);
    });
    socket.on("unexpected-response", async (_request, response) => {
      const body = await text(response).catch(() => "");
      failure = errorFromResponse(response.statusCode ?? 0, body);
      socket.terminate();
    });
    socket.on("open", () => watchLink(socket, this.#options.pingInterval));
    socket.on("message", (raw) => this.#receive(JSON.parse(raw.toString())));

    // A close frame follows the frames that are queued, so a stop loses no `ack`. The relay counts every end but
    // this code as a failed attempt at the events in hand.
    const close = () => {
      socket.close(STOPPING_CLOSE_CODE);
      setTimeout(() => socket.terminate(), toMilliseconds(CLOSE_TIMEOUT)).unref();
    };
    signal.addEventListener("abort", close);
    const closed = await new Promise<RelayError>((resolve) => {
      socket.on("close", (code, reason) => resolve(errorFromClose(code, reason.toString())));
    });
    signal.removeEventListener("abort", close);
    return failure ?? closed;
  }

  #receive(frame: { type: string; data?: FrameData; ackTimeoutSeconds: number }): void {
    const { logger } = this.#options;
    const { type, data } = frame;
    if (type === "connected") {
      this.#failures = 0;
      this.keepAliveInterval = Math.min(MAX_KEEP_ALIVE_INTERVAL, frame.ackTimeoutSeconds / 3);
      this.joined.set();
      logger.info(`Connected to ${this.#address.socketUrl} in the group ${this.#membership.group}.`);
    } else if (type === "gap") {
      logger.warn(`The events ${data?.from} to ${data?.to} are no longer in the relay's log.`);
    } else if (type === "error" && data?.seq === undefined) {
      logger.warn(`The relay refused a frame. ${data?.code}: ${data?.error}`);
    } else if (data) {
      this.#membership.onFrame(type, data);
    }
  }
}

/** Pings the relay, and ends the socket when a ping has had no answer by the time of the next. */
function watchLink(socket: WebSocket, interval: number): void {
  let hasAnswered = true;
  socket.on("pong", () => {
    hasAnswered = true;
  });
  const timer = setInterval(() => {
    if (!hasAnswered) {
      socket.terminate();
      return;
    }
    hasAnswered = false;
    socket.ping();
  }, toMilliseconds(interval));
  socket.on("close", () => clearInterval(timer));
}

function errorFromClose(code: number, reason: string): RelayError {
  if (code >= FIRST_FINAL_CLOSE_CODE) {
    return new RelayError("CLOSED", `The relay closed the socket with ${code}: ${reason}`);
  }
  return new RelayError(UNREACHABLE, `The socket closed with ${code}: ${reason || "the link was lost"}`);
}
