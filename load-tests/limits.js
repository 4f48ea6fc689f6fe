// What requests near and past the limits cost a relay whose memory is capped.
// `load-tests/run limits` runs it on a release build.
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { connect } from "node:net";
import { KEY, Relay } from "../tests/browser/relay.js";

const KIB = 1024;
const MIB = 1024 * 1024;
const MEMORY_CAP_MIB = 400;

const relay = await new Relay().start();
const port = Number(new URL(relay.url).port);

/** @param {string} field */
const memory = (field) =>
  Number(readFileSync(`/proc/${relay.process.pid}/status`, "utf8").match(`${field}:\\s*(\\d+)`)?.[1]) / 1024;

/** @param {string} path @param {string} body @param {string} [type] @param {number} [length] */
const post = (path, body, type = "application/json", length = Buffer.byteLength(body)) =>
  Buffer.from(
    `POST ${path} HTTP/1.1\r\nhost: relay\r\nauthorization: Bearer ${KEY}\r\n` +
      `content-type: ${type}\r\ncontent-length: ${length}\r\n\r\n${body}`,
  );

/** The answer's status, or `closed`, and how long it took. @param {Buffer} request */
async function exchange(request) {
  const socket = connect(port, "127.0.0.1").on("error", () => {});
  await once(socket, "connect");
  const start = performance.now();
  socket.write(request);
  const status = await new Promise((resolve) =>
    socket.once("data", (answer) => resolve(answer.toString("latin1", 9, 12))).once("close", () => resolve("closed")),
  );
  socket.destroy();
  return { status, time: performance.now() - start };
}

/** @param {string} what @param {number} count @param {Buffer} request */
async function past(what, count, request) {
  const answers = await Promise.all(Array.from({ length: count }, () => exchange(request)));
  const statuses = [...new Set(answers.map(({ status }) => status))].sort().join(", ");
  const slowest = Math.round(Math.max(...answers.map(({ time }) => time)));
  console.log(`| ${what} | ${count} | ${statuses} | ${slowest} ms | ${memory("VmHWM").toFixed(0)} MB |`);
}

/** @param {string} what @param {(size: number) => Buffer} make @param {number} size */
async function below(what, make, size) {
  const times = [];
  for (const bytes of [size / 8, size]) {
    const runs = [];
    for (let run = 0; run < 7; run++) runs.push(await exchange(make(bytes)));
    times.push(runs.sort((a, b) => a.time - b.time)[3]);
  }
  const [small, large] = times.map(({ time }) => time);
  console.log(`| ${what} | ${times[1].status} | ${large.toFixed(1)} ms | ${(large / small).toFixed(1)} |`);
}

/** @param {string} more */
const send = (more) => post("/v1/messages/send", `{"toNumber":"15550123456","poolNumberId":"support",${more}}`);
/** @param {number} count @param {(index: number) => string} item @param {string} [between] */
const many = (count, item, between = ",") => Array.from({ length: count }, (_, index) => item(index)).join(between);
const FORM = "application/x-www-form-urlencoded";

// The allocator reserves address space freely, so the cap is on resident memory, as a container's is.
const watch = setInterval(() => {
  if (memory("VmHWM") > MEMORY_CAP_MIB) {
    relay.process.kill("SIGKILL");
    throw new Error(`the relay passed ${MEMORY_CAP_MIB} MB`);
  }
}, 20);
try {
  await relay.says("15550123456", "hello");
  console.log("\n| Past a limit | At once | Answers | Slowest | Peak memory so far |\n|---|---|---|---|---|");
  await past("A head of 1 MiB", 100, Buffer.from(`GET / HTTP/1.1\r\nx: ${"x".repeat(MIB)}\r\n\r\n`));
  await past("A webhook of 9 MiB", 20, post("/hooks/meta/acme", " ".repeat(9 * MIB)));
  await past("A webhook that claims 100 GB", 100, post("/hooks/meta/acme", "", undefined, 1e11));
  await past("A send of 2 MiB", 20, send(`"text":"${"x".repeat(2 * MIB)}"`));
  await past(
    "500,000 levels of nesting",
    20,
    send(`"type":"contacts","contacts":${"[".repeat(5e5)}${"]".repeat(5e5)}`),
  );
  await past(
    "A form of 100,000 fields",
    20,
    post(
      "/api/v1/tags/",
      many(1e5, (n) => `f${n}=1`, "&"),
      FORM,
    ),
  );
  await past(
    "A file of 101 MB",
    2,
    post("/v1/media/upload", `{"mimeType":"text/plain","data":"${"eHh4".repeat(35.4e6)}"}`),
  );
  await past(
    "A page of 1,000,000",
    100,
    Buffer.from(`GET /v1/conversations?limit=1000000&apiKey=${KEY} HTTP/1.1\r\n\r\n`),
  );
  await past("Passwords", 200, post("/api/v1/auth/token/", '{"username":"nobody","password":"wrong"}'));
  await past(
    "Unsigned bodies of 8 MiB that stall",
    200,
    post("/hooks/meta/acme", " ".repeat(8 * MIB - 1), undefined, 8 * MIB),
  );
  await past("Heads that never end", 1000, Buffer.from(`GET / HTTP/1.1\r\nx: ${"x".repeat(60 * KIB)}`));

  console.log("\n| Below a limit | Answer | Time | Over that of an eighth of it |\n|---|---|---|---|");
  await below("A send with 80,000 members", (count) => send(`${many(count, (n) => `"m${n}":1`)},"text":"hi"`), 8e4);
  await below(
    "A send with 480,000 ignored levels",
    (depth) => send(`"x":${"[".repeat(depth)}${"]".repeat(depth)},"text":"hi"`),
    48e4,
  );
  await below(
    "A form of 2,000 fields",
    (count) => post("/api/v1/saved_responses/", `text=a&${many(count - 1, (n) => `f${n}.a.b=1`, "&")}`, FORM),
    2000,
  );
  await below(
    "A file of 96 MB",
    (size) => post("/v1/media/upload", `{"mimeType":"text/plain","data":"${"eHh4".repeat(size / 3)}"}`),
    96e6,
  );
  const message = () =>
    JSON.stringify({
      id: `wamid.${crypto.randomUUID()}`,
      from: "15550123456",
      timestamp: "1",
      type: "text",
      text: { body: "hi" },
    });
  await below(
    "A change with 6,400 messages",
    (count) =>
      post(
        "/v1/sandbox/changes",
        `{"poolNumberId":"support","field":"messages","value":{"messages":[${many(count, message)}]}}`,
      ),
    6400,
  );
  console.log(`\n- Peak memory: ${memory("VmHWM").toFixed(0)} MB, under a cap of ${MEMORY_CAP_MIB}`);
} finally {
  clearInterval(watch);
  await relay.remove();
}
