// What requests near and past the limits cost a relay whose memory is capped.
// `load-tests/run limits` runs it on a release build.
import { KEY } from "../tests/browser/relay.js";
import { CappedRelay, KERNEL_CAP_MIB, KIB, MIB, many, post, send } from "./limits/capped-relay.js";
import { measureDenseJson } from "./limits/dense-json.js";

const MOST_RESIDENT_MIB = 400;
const FORM = "application/x-www-form-urlencoded";

const relay = await new CappedRelay().start();

/** @param {string} what @param {number} count @param {Buffer} request */
async function past(what, count, request) {
  const answers = await Promise.all(Array.from({ length: count }, () => relay.exchange(request)));
  const statuses = [...new Set(answers.map(({ status }) => status))].sort().join(", ");
  const slowest = Math.round(Math.max(...answers.map(({ time }) => time)));
  console.log(`| ${what} | ${count} | ${statuses} | ${slowest} ms | ${relay.peakMemory().toFixed(0)} MB |`);
}

/** @param {string} what @param {(size: number) => Buffer} make @param {number} size */
async function below(what, make, size) {
  const times = [];
  for (const bytes of [size / 8, size]) {
    const runs = [];
    for (let run = 0; run < 7; run++) runs.push(await relay.exchange(make(bytes)));
    times.push(runs.sort((a, b) => a.time - b.time)[3]);
  }
  const [small, large] = times.map(({ time }) => time);
  console.log(`| ${what} | ${times[1].status} | ${large.toFixed(1)} ms | ${(large / small).toFixed(1)} |`);
}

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
  const peak = relay.peakMemory();
  console.log(`\n- Peak memory: ${peak.toFixed(0)} MB, under the kernel's cap of ${KERNEL_CAP_MIB}`);
  if (peak > MOST_RESIDENT_MIB) throw new Error(`the relay passed ${MOST_RESIDENT_MIB} MB`);
} finally {
  await relay.remove();
}
await measureDenseJson();
