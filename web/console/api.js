// The relay's public HTTP API, as the signed-in user.
import { persistent } from "./saved.js";

/** @import { Json } from "../shared/dom.js" */

export class ApiError extends Error {
  /** @param {number} status 0 when nothing answered. @param {Json} answer */
  constructor(status, answer) {
    const fallback = status ? `The relay answered with HTTP ${status}.` : "The relay cannot be reached.";
    super(answer.detail ?? answer.error?.message ?? answer.error ?? fallback);
    this.status = status;
    this.answer = answer;
  }

  /** Whether the same request may succeed in a moment. A gateway's errors have no `code`. */
  get isTemporary() {
    // A cap answers 429 too, but it may hold for the rest of the month.
    if (this.answer.code === "BUDGET_EXCEEDED") return false;
    return [0, 429, 503].includes(this.status) || (this.status >= 500 && !this.answer.code);
  }
}

export const session = {
  /** @type {string} */
  token: persistent.get("token") ?? "",
  /** The signed-in user, or null when the token is one of the account's keys. @type {Json | null} */
  user: null,
  /** @type {Json[]} */
  numbers: [],
  get isAdmin() {
    return this.user?.profile.role === "admin";
  },
  get isOperator() {
    return this.isAdmin || !this.user;
  },
  /** Ends the session. Drafts are kept for the same user's next sign-in. */
  expire() {
    if (persistent.get("token") === this.token) persistent.set("token", null);
    location.reload();
  },
};

/** @param {string} path @param {Json} query Members that are null or empty are left out. */
export function withQuery(path, query) {
  const given = Object.entries(query).filter(([, value]) => value != null && value !== "");
  return `${path}?${new URLSearchParams(given)}`;
}

/**
 * @param {string} method
 * @param {string} path Without a first slash, so that it works behind a proxy's prefix.
 * @param {Json | FormData} [body]
 * @param {string} [token] A token to use in place of the session's. A 401 then does not end the session.
 * @param {number} [timeLimit] Milliseconds for the whole answer; 0 is no limit.
 */
export async function request(method, path, body, token, timeLimit = method === "GET" ? 30_000 : 0) {
  const isJson = body !== undefined && !(body instanceof FormData);
  const credential = token ?? session.token;
  const response = await fetch(path, {
    method,
    credentials: "omit",
    headers: {
      ...(credential && { Authorization: `Bearer ${credential}` }),
      ...(isJson && { "Content-Type": "application/json" }),
    },
    body: isJson ? JSON.stringify(body) : body,
    signal: timeLimit ? AbortSignal.timeout(timeLimit) : undefined,
  }).catch(() => Promise.reject(new ApiError(0, {})));
  if (response.status === 401 && token === undefined) session.expire();
  if (!response.ok) throw new ApiError(response.status, await response.json().catch(() => ({})));
  return response;
}

/** @param {Parameters<typeof request>} what @returns {Promise<Json>} */
export async function call(...what) {
  const response = await request(...what);
  return response.status === 204 ? {} : response.json().catch(() => Promise.reject(new ApiError(0, {})));
}

/** @param {string} path @param {Json} [query] */
export const get = (path, query = {}) => call("GET", withQuery(path, query));

/**
 * Reads every page of a list under `api/v1/`.
 * @param {string} name
 * @param {Json} [query]
 */
export async function all(name, query = {}) {
  /** @type {Json[]} */
  const items = [];
  for (;;) {
    const page = await get(`api/v1/${name}/`, { ...query, limit: 1000, offset: items.length });
    items.push(...page.results);
    if (!page.next || !page.results.length) return items;
  }
}

/** Finds the token's user and the account's numbers. The user is null for a key. @param {string} [token] */
export async function identify(token) {
  const isKey = (/** @type {unknown} */ error) =>
    error instanceof ApiError && error.status === 403 ? null : Promise.reject(error);
  const [user, { poolNumbers }] = await Promise.all([
    call("GET", "api/v1/users/current/", undefined, token).catch(isKey),
    call("GET", "v1/pool-numbers", undefined, token),
  ]);
  return { user, numbers: poolNumbers };
}

/** @param {unknown} error */
export const reason = (error) => (error instanceof Error ? error.message : String(error));

/** @param {Json} user @returns {string} */
export const nameOf = (user) => `${user.first_name} ${user.last_name}`.trim() || user.username;
