/** Where the relay is, and the key for it. */

const DEFAULT_URL = "ws://127.0.0.1:8080/ws";

/** Takes the URL of either the relay or its socket, and gives both. */
export class Address {
  readonly key: string;
  readonly httpUrl: string;
  readonly socketUrl: string;
  readonly headers: Record<string, string>;

  constructor(url: string | undefined, key: string | undefined) {
    this.key = (key || process.env.REPLYLINE_KEY || "").trim();
    if (!this.key) {
      throw new TypeError("No key was given. Set REPLYLINE_KEY, or pass `key`.");
    }

    const typed = url || process.env.REPLYLINE_URL || DEFAULT_URL;
    const parts = URL.canParse(typed) ? new URL(typed) : undefined;
    if (!parts || !["ws:", "wss:", "http:", "https:"].includes(parts.protocol) || parts.search) {
      throw new TypeError(`The relay's URL must look like ${DEFAULT_URL}, with no query.`);
    }

    const location = parts.host + parts.pathname.replace(/\/+$/, "").replace(/\/ws$/, "");
    if (["wss:", "https:"].includes(parts.protocol)) {
      this.httpUrl = `https://${location}`;
      this.socketUrl = `wss://${location}/ws`;
    } else {
      this.httpUrl = `http://${location}`;
      this.socketUrl = `ws://${location}/ws`;
    }
    this.headers = { Authorization: `Bearer ${this.key}` };
  }
}

/** Adds the members that have a value to a URL's query. */
export function withQuery(base: string, query: Record<string, string | number | undefined>): URL {
  const url = new URL(base);
  for (const [name, value] of Object.entries(query)) {
    if (value !== undefined) {
      url.searchParams.set(name, String(value));
    }
  }
  return url;
}
