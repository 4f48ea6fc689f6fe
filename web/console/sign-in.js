import { fill, h } from "../shared/dom.js";
import { ApiError, call, identify, nameOf, reason } from "./api.js";
import { confirmDialog, form } from "./forms.js";
import { inTab, persistent } from "./saved.js";
import { button, toast, toasts } from "./ui.js";

/** @import { Json } from "../shared/dom.js" */

/** Finds who a token belongs to. Resolves with null when the relay refuses the token. @param {string} token */
async function ownerOf(token) {
  if (!/^[!-~]+$/.test(token)) return null;
  return identify(token).catch((error) =>
    error instanceof ApiError && [401, 403].includes(error.status) ? null : Promise.reject(error),
  );
}

/**
 * Anyone can make a link, so a link's token replaces someone else's sign-in only with their consent.
 * @param {string} token
 */
async function mayAdopt(token) {
  const own = persistent.get("token") ?? "";
  const [next, current] = await Promise.all([ownerOf(token), ownerOf(own)]);
  if (!next) throw new Error("The sign-in in this link is wrong, or has ended.");
  if (!current || token === own || (next.user && next.user.id === current.user?.id && isSameAccount(next, current)))
    return true;
  const [from, to] = [current, next].map(({ user }) => (user ? nameOf(user) : "an API key"));
  let isAgreed = false;
  const consequence = `You are signed in as ${from}. This link signs you in as ${to} instead, in every tab.`;
  await confirmDialog("Switch", "the sign-in", consequence, () => (isAgreed = true));
  return isAgreed;
}

/**
 * A number belongs to one account, so two sign-ins with the same first number share an account.
 * @param {Json} one
 * @param {Json} other
 */
const isSameAccount = (one, other) => one.numbers[0]?.id === other.numbers[0]?.id;

/**
 * The link that `replyline demo` prints has its secrets in the fragment, which no server sees. They
 * leave the address at once. Resolves with whether they are now the browser's sign-in.
 */
export async function followLink() {
  const [route, query] = location.hash.split("?");
  const given = new URLSearchParams(query);
  const token = given.get("token");
  const key = given.get("key") ?? "";
  if (token === null) return false;
  history.replaceState(null, "", route);
  if (!(await mayAdopt(token).catch((error) => toast(reason(error), "bad")))) return false;
  persistent.set("token", token);
  inTab.set("key", /^\w+$/.test(key) ? key : null);
  return true;
}

/** @param {string} token */
function enter(token) {
  persistent.set("token", token);
  location.reload();
}

/** @param {Json} values */
async function withPassword(values) {
  enter((await call("POST", "api/v1/auth/token/", values, "")).token);
}

/** @param {Json} values */
async function withKey({ key }) {
  if (!/^\w+$/.test(key.trim())) throw new Error("A key has only letters, digits and underscores.");
  await call("GET", "api/v1/tags/?limit=1", undefined, key.trim());
  enter(key.trim());
}

export function showSignIn(usesKey = false) {
  const fields = usesKey
    ? [{ name: "key", label: "API key", type: "password", hint: "A key cannot manage users or other keys." }]
    : [
        { name: "username", label: "Username", attributes: { autocomplete: "username", autocapitalize: "none" } },
        { name: "password", label: "Password", type: "password", attributes: { autocomplete: "current-password" } },
      ];
  const panel = h(
    "div",
    { class: "panel" },
    h("img", { src: "web/console/logo.svg", alt: "", width: 40, height: 40 }),
    h("h1", {}, "Sign in to Replyline"),
    form(fields, "Sign in", usesKey ? withKey : withPassword),
    button(usesKey ? "Use a password" : "Use an API key", () => showSignIn(!usesKey), "plain"),
    h(
      "p",
      { class: "detail" },
      "The admin's password is in the settings file, or was printed at the relay's first start.",
    ),
  );
  fill(document.body, h("main", { class: "sign-in" }, panel), toasts);
  panel.querySelector("input")?.focus();
}
