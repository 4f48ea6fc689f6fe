// A stand-in for Meta's API on loopback, and a `test` whose relay has the number `direct` on it.
import { once } from "node:events";
import { createServer } from "node:http";
import { test as base } from "./support.js";

export const DIRECT_PHONE = "15550100001";

/** Returns an answer with one of Meta's errors. */
export const refusal = (code, message) => ({ status: 400, json: { error: { code, message } } });

/** Returns the name of the member of `answers` that serves this request. */
function subjectOf(url) {
  if (url.includes("pricing_analytics")) return "charges";
  if (url.includes("health_status")) return "health";
  return new URL(url, "http://127.0.0.1").pathname.split("/").at(-1);
}

class Meta {
  /** A test replaces these. Each is a `json` with an optional `status`. */
  answers = {
    messages: { json: { messages: [{ id: "wamid.direct" }] } },
    message_templates: { json: { data: [] } },
    health: { json: { health_status: { can_send_message: "AVAILABLE", entities: [] } } },
    charges: { json: { currency: "EUR" } },
  };
  server = createServer((request, response) => {
    const { status = 200, json } = this.answers[subjectOf(request.url)] ?? refusal(100, "Unsupported request");
    response.writeHead(status, { "Content-Type": "application/json" });
    request.resume().on("end", () => response.end(JSON.stringify(json)));
  });

  get settings() {
    return `
[[numbers]]
id = "direct"
account = "shop"
phone = "+${DIRECT_PHONE}"
provider = "meta"
base_url = "http://127.0.0.1:${this.server.address().port}"
phone_number_id = "100"
waba_id = "900"
access_token = "test-access-token"
app_secret = "test-app-secret"
verify_token = "test-verify-token"
recipient_interval = "0s"
`;
  }
}

/** Sends a template from `direct`, which needs no open window. */
export const sendFromDirect = (relay, to) =>
  relay.post("/v1/messages/send", {
    poolNumberId: "direct",
    to,
    type: "template",
    template: { name: "hello_world", language: { code: "en_US" } },
  });

export const test = base.extend({
  // Playwright reads a fixture's needs from this pattern, so it must be there even when it is empty.
  // eslint-disable-next-line no-empty-pattern
  meta: async ({}, use) => {
    const meta = new Meta();
    await once(meta.server.listen(0, "127.0.0.1"), "listening");
    await use(meta);
    meta.server.close();
  },
  relayOptions: ({ meta }, use) => use({ more: meta.settings }),
});
