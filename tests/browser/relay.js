// A real relay in a folder of its own, with a sandbox number.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { createServer } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";

export const KEY = "pk_browser0123456789abcdefghijklmno";
export const PASSWORD = "correct horse";
export const ROOT = fileURLToPath(new URL("../../", import.meta.url));
const BINARY = process.env.REPLYLINE_BINARY ?? join(ROOT, "target/debug/replyline");

const SETTINGS = `
outbound.private_hosts = ["127.0.0.1"]

[[accounts]]
id = "shop"
api_keys = ["${KEY}"]
admin = { username = "admin", password = "${PASSWORD}" }

[[numbers]]
id = "support"
account = "shop"
phone = "+15550100000"
provider = "sandbox"
sends_per_second = 0
recipient_interval = "0s"
`;

/** Finds a port below the range that outgoing connections use, so that it is still free after a restart. */
async function freePort() {
  for (;;) {
    const port = 12_000 + Math.floor(Math.random() * 8000);
    const server = createServer().listen(port, "127.0.0.1");
    if (await once(server, "listening").catch(() => null))
      return new Promise((resolve) => server.close(() => resolve(port)));
  }
}

/** Resolves with the process once it has printed `ready`. */
export function launch(command, args, options, ready) {
  const child = Object.assign(spawn(command, args, options), { output: "" });
  return new Promise((resolve, reject) => {
    for (const stream of [child.stdout, child.stderr]) {
      stream.on("data", (chunk) => (child.output += chunk).includes(ready) && resolve(child));
    }
    child.on("error", reject).on("exit", () => reject(new Error(child.output)));
  });
}

export class Relay {
  folder = mkdtempSync(join(tmpdir(), "replyline-browser."));

  /** `memoryCap` is the most writable memory, in bytes, that the kernel lets the relay map. */
  constructor({ isDemo = false, more = "", memoryCap = Infinity } = {}) {
    this.isDemo = isDemo;
    this.memoryCap = memoryCap;
    writeFileSync(join(this.folder, "relay.toml"), SETTINGS + more);
  }

  async start() {
    this.url ??= `http://127.0.0.1:${await freePort()}`;
    const [args, ready] = this.isDemo
      ? [["demo"], "docs/meta.md"]
      : [["serve", "--config", "relay.toml"], "listening on"];
    const command = [BINARY, ...args, "--listen", new URL(this.url).host];
    if (this.memoryCap !== Infinity) command.unshift("prlimit", `--data=${this.memoryCap}`);
    this.process = await launch(command[0], command.slice(1), { cwd: this.folder }, ready);
    return this;
  }

  async kill() {
    if (this.process.kill("SIGKILL")) await once(this.process, "exit");
  }

  async remove() {
    await this.kill();
    rmSync(this.folder, { recursive: true });
  }

  async call(method, path, body, key = KEY) {
    const headers = { Authorization: `Bearer ${key}`, "Content-Type": "application/json", Connection: "close" };
    const response = await fetch(this.url + path, { method, headers, body: JSON.stringify(body) });
    const text = await response.text();
    if (!response.ok) throw new Error(`${path}: ${response.status} ${text}`);
    return text && JSON.parse(text);
  }

  get = (path, key) => this.call("GET", path, undefined, key);
  post = (path, body, key) => this.call("POST", path, body, key);

  /** `content` is a text, or the members of a sandbox message. */
  says = (from, content) =>
    this.post("/v1/sandbox/messages", {
      from,
      poolNumberId: "support",
      ...(typeof content === "string" ? { text: content } : content),
    });

  replies = (conversationId, content) =>
    this.post("/v1/messages/send", { conversationId, ...(typeof content === "string" ? { text: content } : content) });

  /** Posts many texts in one webhook. Each is `[from, text, seconds]`. */
  async saysMany(texts) {
    const messages = texts.map(([from, body, seconds = Date.now() / 1000]) => ({
      id: `wamid.${crypto.randomUUID()}`,
      from,
      timestamp: String(Math.floor(seconds)),
      type: "text",
      text: { body },
    }));
    await this.post("/v1/sandbox/changes", { field: "messages", value: { messages }, poolNumberId: "support" });
    return messages.map(({ id }) => id);
  }

  /** Lists messages, newest first. One with a file is listed only once the relay has tried to fetch the file. */
  history = async (conversationId) => (await this.get(`/v1/conversations/${conversationId}/messages`)).messages;

  onPhone = async (from) => (await this.get(`/v1/sandbox/messages?from=${from}&poolNumberId=support`)).messages;

  signIn = async (username = "admin") =>
    (await this.post("/api/v1/auth/token/", { username, password: PASSWORD })).token;

  async addUser(username, more = {}) {
    const admin = await this.signIn();
    const user = await this.post("/api/v1/users/", { username, ...more }, admin);
    await this.post(new URL(user.activation_url).pathname);
    await this.call("PUT", `/api/v1/users/${user.id}/password/change/`, { password: PASSWORD }, admin);
    return user;
  }
}
