// Signs in, draws the frame, and shows the page that the address names.
import { openInbox } from "../inbox/page.js";
import { resumeOutbox } from "../inbox/outbox.js";
import { openOperations } from "../operations/page.js";
import { openPhone } from "../phone/page.js";
import { fill, h } from "../shared/dom.js";
import { accountMenu, applyTheme } from "./account.js";
import { identify, nameOf, session } from "./api.js";
import { icon } from "./icons.js";
import { goLive } from "./live.js";
import { notifyOfMessages } from "./notifications.js";
import { persistent } from "./saved.js";
import { followLink, showSignIn } from "./sign-in.js";
import { empty, failed, toasts } from "./ui.js";

/**
 * A page fills `main` until the signal aborts. It returns a function that is called with the parts of each address
 * within the page.
 * @typedef {(main: HTMLElement, signal: AbortSignal) => (route: string[]) => void} Page
 */

/** @type {{ name: "inbox" | "phone" | "operations", title: string, open: Page }[]} */
const PAGES = [
  { name: "inbox", title: "Inbox", open: openInbox },
  { name: "phone", title: "Sandbox", open: openPhone },
  { name: "operations", title: "Operations", open: openOperations },
];

function currentRoute() {
  try {
    return location.hash.split("?")[0].split("/").slice(1).map(decodeURIComponent);
  } catch {
    return ["unreadable"];
  }
}

const reloadOnLink = async () => (await followLink()) && location.reload();

function showFrame() {
  const pages = session.isOperator ? PAGES : PAGES.slice(0, 1);
  const links = pages.map(({ name, title }) => h("a", { href: `#/${name}` }, icon(name), h("span", {}, title)));
  const who = session.user ? nameOf(session.user) : "API key";
  const account = h(
    "button",
    { "aria-label": `Account: ${who}`, onclick: () => accountMenu(account) },
    icon("user"),
    h("span", {}, who),
  );
  const logo = h("img", { src: "web/console/logo.svg", alt: "Replyline", width: 32, height: 32 });
  const main = h("main");
  const offline = h("p", { class: "offline", role: "status" });
  fill(
    document.body,
    h("nav", { class: "rail", "aria-label": "Console" }, logo, links, account),
    h("div", { class: "stage" }, offline, main),
    toasts,
  );

  /** @type {{ page: unknown, stop: AbortController, go?: (route: string[]) => void } | undefined} */
  let shown;
  function navigate() {
    reloadOnLink();
    if (!currentRoute()[0]) history.replaceState(null, "", "#/inbox");
    const route = currentRoute();
    const page = pages.find(({ name }) => name === (route[0] === "message" ? "inbox" : route[0]));
    document.querySelectorAll("dialog").forEach((open) => open.close());
    if (!shown || shown.page !== page) {
      shown?.stop.abort();
      const stop = new AbortController();
      document.title = `${page?.title ?? "Not found"} · Replyline`;
      main.className = page?.name ?? "";
      fill(
        main,
        empty("There is no such page", "It may be for admins only.", h("a", { href: "#/inbox" }, "Go to the inbox")),
      );
      shown = { page, stop, go: page?.open(main, stop.signal) };
      links.forEach((link, index) => (link.ariaCurrent = pages[index] === page ? "page" : null));
    }
    shown.go?.(route);
  }
  addEventListener("hashchange", navigate);
  navigate();
  goLive(
    (isLive) =>
      (offline.textContent = isLive ? "" : "Reconnecting… Replies are kept, and go out when the relay is back."),
  );
  notifyOfMessages();
  resumeOutbox();
}

async function start() {
  try {
    Object.assign(session, await identify());
  } catch (error) {
    return void fill(document.body, h("main", { class: "sign-in" }, failed(error, start)));
  }
  showFrame();
}

applyTheme();
await followLink();
session.token = persistent.get("token") ?? "";
addEventListener("storage", () => (persistent.get("token") ?? "") === session.token || location.reload());
if (session.token) {
  await start();
} else {
  showSignIn();
  addEventListener("hashchange", reloadOnLink);
}
