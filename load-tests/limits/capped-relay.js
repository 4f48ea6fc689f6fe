// A relay under the kernel's cap on memory, and requests to it that are written byte by byte.
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { connect } from "node:net";
import { KEY, Relay } from "../../tests/browser/relay.js";

export const KIB = 1024;
export const MIB = 1024 * 1024;

/** The cap counts all writable mappings, also the parts of stacks and heaps that are never touched. */
export const KERNEL_CAP_MIB = 1024;

export class CappedRelay extends Relay {
  /** @param {string} [more] Further settings. */
  constructor(more = "") {
    super({ more, memoryCap: KERNEL_CAP_MIB * MIB });
  }

  /** Returns the most memory that has been resident, in MiB. It throws if the relay has died. */
  peakMemory() {
    const status = readFileSync(`/proc/${this.process.pid}/status`, "utf8");
    const kibibytes = status.match(/VmHWM:\s*(\d+)/)?.[1];
    if (!kibibytes) throw new Error(`the relay has died: ${this.process.output}`);
    return Number(kibibytes) / KIB;
  }

  async openSocket() {
    const socket = connect(Number(new URL(this.url).port), "127.0.0.1").on("error", () => {});
    await once(socket, "connect");
    return socket;
  }

  /**
   * Returns the answer's status, or `closed`, and how long it took.
   * @param {Buffer} request
   * @returns {Promise<{status: string, time: number}>}
   */
  async exchange(request) {
    const socket = await this.openSocket();
    const start = performance.now();
    socket.write(request);
    const status = await new Promise((resolve) =>
      socket.once("data", (answer) => resolve(answer.toString("latin1", 9, 12))).once("close", () => resolve("closed")),
    );
    socket.destroy();
    return { status, time: performance.now() - start };
  }
}

/** @param {string} path @param {string} body @param {string} [type] @param {number} [length] */
export const post = (path, body, type = "application/json", length = Buffer.byteLength(body)) =>
  Buffer.from(
    `POST ${path} HTTP/1.1\r\nhost: relay\r\nauthorization: Bearer ${KEY}\r\n` +
      `content-type: ${type}\r\ncontent-length: ${length}\r\n\r\n${body}`,
  );

/** @param {string} more */
export const send = (more) => post("/v1/messages/send", `{"toNumber":"15550123456","poolNumberId":"support",${more}}`);

/** @param {number} count @param {(index: number) => string} item @param {string} [between] */
export const many = (count, item, between = ",") =>
  Array.from({ length: count }, (_, index) => item(index)).join(between);
