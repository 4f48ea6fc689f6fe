/** A bot's options, with their defaults. */

export interface Logger {
  info(message: string): void;
  warn(message: string): void;
  error(message: string, cause?: unknown): void;
}

/** All times are in seconds. */
export interface BotOptions {
  /** The relay's socket. The default is `REPLYLINE_URL`, or else `ws://127.0.0.1:8080/ws`. */
  url?: string;
  /** An account's or an agent's key. The default is `REPLYLINE_KEY`. */
  key?: string;
  /** Processes with one group share the work. A new group starts with the next message. The default is `bot`. */
  group?: string;
  /** A `poolNumberId`, to answer on that number alone. */
  number?: string;
  /** A turn starts when the customer has written nothing for this long. The default is 1.5. */
  quiet?: number;
  /** A turn waits no longer than this for quiet. The default is 6. */
  maxGather?: number;
  /** After this many restarts, a turn is answered whatever the customer adds. The default is 3. */
  maxRestarts?: number;
  /** How many conversations may have a turn running at once. The default is 32. */
  concurrency?: number;
  /** Whether to show typing while a handler runs. That also marks the messages as read. It is on by default. */
  typing?: boolean;
  /** The types of message that neither start nor join a turn. The default is `reaction` and `system`. */
  ignore?: string[];
  /** How many of the latest messages `Turn.history` is made from. The default is 50. */
  historyLimit?: number;
  /** How long a reply may wait in the relay while the provider is away. The default is 3600. */
  waitSeconds?: number;
  /** A handler that takes longer is aborted, and counts as failed. The default is 600. */
  turnTimeout?: number;
  /** How long a stop waits for the running turns. The default is 20. */
  stopTimeout?: number;
  /** A link is taken for dead when a ping has had no answer for this long. The default is 10. */
  pingInterval?: number;
  /** By default the bot logs to standard error. */
  logger?: Logger;
}

export type Options = Required<Omit<BotOptions, "url" | "key" | "number">> & { number?: string };

export const DEFAULT_LOGGER: Logger = { info: log, warn: log, error: log };

const DEFAULTS: Options = {
  group: "bot",
  number: undefined,
  quiet: 1.5,
  maxGather: 6,
  maxRestarts: 3,
  concurrency: 32,
  typing: true,
  ignore: ["reaction", "system"],
  historyLimit: 50,
  waitSeconds: 3600,
  turnTimeout: 600,
  stopTimeout: 20,
  pingInterval: 10,
  logger: DEFAULT_LOGGER,
};

/** Fills in the defaults. It refuses an option that is unknown or out of range, by its name. */
export function readOptions(given: BotOptions): Options {
  const options = { ...DEFAULTS };
  for (const [name, value] of Object.entries(given)) {
    if (name === "url" || name === "key") {
      continue;
    }
    if (!(name in DEFAULTS)) {
      throw new TypeError(`\`${name}\` is not an option.`);
    }
    if (value !== undefined) {
      Object.assign(options, { [name]: value });
    }
  }

  for (const name of ["quiet", "maxGather", "maxRestarts", "stopTimeout"] as const) {
    check(typeof options[name] === "number" && options[name] >= 0, `\`${name}\` must be 0 or more.`);
  }
  for (const name of ["turnTimeout", "pingInterval"] as const) {
    check(typeof options[name] === "number" && options[name] > 0, `\`${name}\` must be more than 0.`);
  }
  check(isWhole(options.concurrency, 1, Infinity), "`concurrency` must be a whole number from 1 up.");
  check(isWhole(options.historyLimit, 1, 1000), "`historyLimit` must be a whole number from 1 to 1000.");
  check(isWhole(options.waitSeconds, 0, 86400), "`waitSeconds` must be a whole number from 0 to 86400.");
  check(Array.isArray(options.ignore), "`ignore` must be a list of types.");
  return options;
}

function isWhole(value: number, least: number, most: number): boolean {
  return Number.isInteger(value) && value >= least && value <= most;
}

function check(isValid: boolean, message: string): void {
  if (!isValid) {
    throw new RangeError(message);
  }
}

function log(message: string, ...causes: unknown[]): void {
  console.error("replyline: %s", message, ...causes);
}
