import { CUSTOMER, PHOTO, bubble, choose, expect, expectAccessible, test } from "./support.js";

const MARKUP = '<img src="/planted" onerror="window.planted=1"><a href="javascript:1">x</a>';
const kind = (type, part, more) => ({ type, [type]: part, ...more });

test("the thread shows every kind of message", async ({ page, relay, open }) => {
  const { conversationId, messageId } = await relay.says(CUSTOMER, "Hello");
  const file = (mimeType, more) => ({ media: `data:${mimeType};base64,${btoa("some bytes")}`, ...more });
  const received = [
    [{ media: PHOTO, text: "A caption" }, /A caption/],
    [file("application/pdf", { fileName: "invoice.pdf" }), /invoice\.pdf1 KB/],
    [kind("document", { id: "1", mime_type: "application/pdf" }), /Document/],
    [kind("location", { latitude: 1.5, longitude: 2, name: "Depot" }), /Depot1\.5, 2/],
    [
      kind("contacts", [{ name: { formatted_name: "Front desk" }, phones: [{ phone: "+15550100001" }] }]),
      /Front desk\+15550100001/,
    ],
    [kind("button", { text: "Stop", payload: "stop" }), /Stop/],
    [
      kind("interactive", { type: "list_reply", list_reply: { id: "m", title: "Medium", description: "Fits most" } }),
      /MediumFits most/,
    ],
    [kind("interactive", { type: "nfm_reply", nfm_reply: { response_json: '{"size":"M"}' } }), /size: "M"/],
    [
      kind("order", {
        catalog_id: "1",
        product_items: [{ product_retailer_id: "mug", quantity: 2, item_price: 9, currency: "EUR" }],
      }),
      /2 × mug, 9 EUR/,
    ],
    [
      kind("edit", { original_message_id: messageId, message: { type: "text", text: { body: "Hello again" } } }),
      /HelloEdited a messageHello again/,
    ],
    [kind("revoke", { original_message_id: messageId }), /HelloDeleted a message/],
    [kind("reaction", { message_id: "wamid.unknown", emoji: "🎉" }), /An earlier messageReaction🎉/],
    [kind("system", { type: "other", body: "The code has changed." }), /The code has changed/],
    [
      { type: "unsupported", errors: [{ code: 131051, title: "Message type unknown" }] },
      /Unsupported messageMessage type unknown/,
    ],
    [kind("constructor", { odd: true }), /Unsupported message/],
    [kind("contacts", [null]), /cannot be shown in full/],
    [
      { text: "Passed on", context: { forwarded: true }, referral: { headline: "Winter sale" } },
      /Forwarded.*Winter salePassed on/,
    ],
  ];
  for (const [content] of received) await relay.says(CUSTOMER, content);
  await expect.poll(() => relay.history(conversationId)).toHaveLength(received.length + 1);
  const link = { name: "cta_url", parameters: { display_text: "Track", url: "https://example.com/7" } };
  await relay.replies(
    conversationId,
    kind("interactive", { type: "cta_url", body: { text: "Your order" }, action: link }),
  );
  await relay.says(CUSTOMER, kind("reaction", { message_id: messageId, emoji: "👍" }));
  for (const type of ["audio/ogg", "video/mp4"]) await relay.says(CUSTOMER, file(type));

  await open(`inbox/${conversationId}`);
  await expect(page.locator(".bubble")).toHaveText([
    /Hello.*👍/,
    ...received.map(([, shown]) => shown),
    /Your orderTrackBot or API/,
    /./,
    /./,
  ]);
  await expect(page.locator(".bubble :is(audio, video)")).toHaveCount(2);
  const download = await page.request.get(await page.getByRole("link", { name: "invoice.pdf" }).getAttribute("href"));
  expect(await download.text()).toBe("some bytes");
  await expectAccessible(page);
});

test("what a customer writes stays text, and lays out in any direction and length", async ({ page, relay, open }) => {
  const { conversationId, messageId } = await relay.says(CUSTOMER, { text: MARKUP, name: MARKUP });
  await relay.says(CUSTOMER, "https://example.com/offer");
  await relay.says(CUSTOMER, { media: `data:text/html;base64,${btoa(MARKUP)}`, fileName: "photo\u202egnp.exe" });
  await relay.says(
    CUSTOMER,
    kind(
      "location",
      { latitude: 1, longitude: 2, name: MARKUP, url: "javascript:1" },
      { referral: { source_url: "javascript:1" } },
    ),
  );
  await relay.says(
    CUSTOMER,
    kind("image", { id: "1", link: "http://localhost:1/planted", url: "http://localhost:1/planted" }),
  );
  await relay.says(CUSTOMER, "مرحبا، أين طلبي؟\nx");
  await relay.says(CUSTOMER, "W".repeat(4096));
  await page.setViewportSize({ width: 360, height: 740 });

  for (const route of ["phone", `inbox/${conversationId}`]) {
    await open(route);
    await expect(page.locator(".message")).toHaveCount(7);
    await expect(page.locator(".message .words").first()).toHaveText(MARKUP);
    await expect(page.locator(".bubble a")).toHaveText([/^photo.?gnp\.exe$/, "1, 2"]);
    expect(await page.locator(".bubble a").first().textContent()).not.toContain("\u202e");
    await expect(page.locator("[src*=planted], [href*=planted], [href^=javascript]")).toHaveCount(0);
    await expect(bubble(page, /مرحبا/).locator(".words")).toHaveCSS("direction", "rtl");
    await expectAccessible(page);
  }
  await open(`operations/trail/${messageId}`);
  await expect(page.locator(".steps .box")).toHaveText(MARKUP);
  await expect(page.locator("[src*=planted]")).toHaveCount(0);
});

test("a reply in Markdown looks as on a phone, in the sandbox and in the inbox", async ({ page, relay, open }) => {
  const { conversationId } = await relay.says(CUSTOMER, "*Where* is it?");
  await open("phone");
  await choose(page, "Send a sample", "Markdown");
  await relay.replies(conversationId, { format: "markdown", text: "```sh\nls *a*\npwd\n```" });
  await page.setViewportSize({ width: 360, height: 740 });
  for (const route of ["phone", `inbox/${conversationId}`]) {
    await open(route);
    const words = page.locator(".message .words");
    await expect(words.locator("strong")).toHaveText(["Where", "Your order", "shipped"]);
    await expect(words.locator("s, em, code, samp")).toHaveCount(4);
    await expect(words.locator("samp")).toHaveText("ls *a*\npwd");
    await expect(words.locator(".item")).toHaveText(["• One wheel, part W-700", "• Two tyres"]);
    await expect(words.locator("blockquote")).toHaveText("Please keep the box.");
    await expect(words.getByRole("link")).toHaveText("https://shop.example/t/1042");
    await expectAccessible(page);
  }
});

test("marks count only where WhatsApp acts on them, and links show their true address", async ({ page, open }) => {
  const unchanged = [
    "2*3*4 and snake_case_name",
    "a * b * and *c * d",
    "*two\nlines*",
    "*a*b",
    "é*a* and 𝒜*a*",
    "**** and ___",
    "a`b` and ` c`",
    "```never closed",
    "https://bank.example@evil.example/ and javascript:alert(1) and http://[",
  ];
  const cases = [
    ...unchanged.map((text) => [text, text]),
    ["*_~all~_*", "<strong><em><s>all</s></em></strong>"],
    ["(*a*), ❤️*b*", "(<strong>a</strong>), ❤️<strong>b</strong>"],
    ["**a**", "*<strong>a</strong>*"],
    ["*a _b* c_", "<strong>a _b</strong> c_"],
    ["*a `*b*` c*", "<strong>a <code>*b*</code> c</strong>"],
    ["```\n- a\n> *b*\n```", "<samp>- a\n&gt; *b*</samp>"],
    ["> 2. a", "<blockquote><div><span>2. </span><span>a</span></div></blockquote>"],
    ["*<b>*", "<strong>&lt;b&gt;</strong>"],
    ["*https://a.example*.", "<strong><a>https://a.example</a></strong>."],
    ["(https://a.example/_b_/c_(d))", "(<a>https://a.example/_b_/c_(d)</a>)"],
    ["https://аpple.example/", "<a>https://xn--pple-43d.example/</a>"],
    ["https://a.example/\u202egnp", "<a>https://a.example/</a>\u202egnp"],
  ];
  await open("phone");
  const shown = await page.evaluate(async (cases) => {
    const { marked } = await import("/web/shared/marks.js");
    return cases.map(([text]) => [text, marked(text, true).innerHTML.replace(/<(\w+) [^>]*>/g, "<$1>")]);
  }, cases);
  expect(shown).toEqual(cases);
});

test("no text takes long to mark", async ({ page, open }) => {
  const pieces = ["*", "*a ", " _*~a", "`a ", "``", " ", "1", "\u0301", "a\u0301", "http://.", "http://a(", "(", "> "];
  await open("phone");
  const slowest = await page.evaluate(async (pieces) => {
    const { marked } = await import("/web/shared/marks.js");
    const times = pieces.map((piece) => {
      // At this length, time that grew with the square of the length would be many seconds.
      const text = piece.repeat((piece.length > 1 ? 60_000 : 300_000) / piece.length);
      const start = performance.now();
      for (const first of ["", "`a", "```", "http://a"]) marked(`${first}${text} *`, true);
      return performance.now() - start;
    });
    return Math.max(...times);
  }, pieces);
  expect(slowest).toBeLessThan(5000);
});
