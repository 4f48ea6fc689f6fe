// Runs Sinch's own library against a relay: ORIGIN KEY CALLS_AS_JSON. Prints the results as JSON.
//
// A call is [API, METHOD, ARGUMENT]; ["callback", SECRET, { headers, body }]; or ["pause", URL], which
// waits for that URL's answer.
import { ConversationCallbackWebhooks, ConversationService } from "@sinch/conversation";

const [origin, keySecret, calls] = process.argv.slice(2);
const service = new ConversationService({
  projectId: "acme",
  keyId: "acme",
  keySecret,
  conversationHostname: origin,
  conversationTemplatesHostname: origin,
  authHostname: origin,
});

async function run(api, method, argument) {
  if (api === "pause") {
    return (await fetch(method, { method: "POST", body: "{}" })).status;
  }
  if (api === "callback") {
    const callbacks = new ConversationCallbackWebhooks(method);
    const isSigned = callbacks.validateAuthenticationHeader(argument.headers, argument.body);
    return isSigned && callbacks.parseEvent(argument.body);
  }
  const result = service[api][method](argument);
  return api === "messages" && method === "list" ? collect(result) : result;
}

async function collect(pages) {
  const all = [];
  for await (const item of pages) all.push(item);
  return all;
}

const results = [];
for (const call of JSON.parse(calls)) {
  results.push(await run(...call).catch((error) => ({ failed: error.statusCode ?? error.message, data: error.data })));
}
console.log(JSON.stringify(results));
