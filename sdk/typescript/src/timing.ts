/** Waits. All times are in seconds, as in the relay's own API. */

const FIRST_DELAY = 0.25;
const MAX_DELAY = 10;
/** Node.js fires a timer at once if its delay does not fit in 32 bits. */
const MAX_TIMER_MILLISECONDS = 2 ** 31 - 1;

/** Returns a delay that doubles with each failure. It is partly random, so that bots do not all return at once. */
export function backoff(failures: number): number {
  const ceiling = Math.min(FIRST_DELAY * 2 ** failures, MAX_DELAY);
  return ceiling / 2 + (Math.random() * ceiling) / 2;
}

/** Returns the time on a clock that is never set back. */
export function now(): number {
  return performance.now() / 1000;
}

export function toMilliseconds(seconds: number): number {
  return Math.min(seconds * 1000, MAX_TIMER_MILLISECONDS);
}

/** Waits until the time is up or the signal is aborted. */
export function sleep(seconds: number, signal?: AbortSignal): Promise<void> {
  if (signal?.aborted) {
    return Promise.resolve();
  }
  return new Promise((resolve) => {
    const wake = () => {
      clearTimeout(timer);
      signal?.removeEventListener("abort", wake);
      resolve();
    };
    const timer = setTimeout(wake, toMilliseconds(seconds));
    signal?.addEventListener("abort", wake);
  });
}

/** A flag that can be waited for. */
export class Flag {
  isSet = false;
  readonly #waiters = new Set<() => void>();

  set(): void {
    this.isSet = true;
    for (const wake of this.#waiters) {
      wake();
    }
  }

  clear(): void {
    this.isSet = false;
  }

  /** Waits until the flag is set or the time is up, and returns whether it is set. */
  async wait(timeout?: number): Promise<boolean> {
    if (this.isSet) {
      return true;
    }
    await new Promise<void>((resolve) => {
      const wake = () => {
        clearTimeout(timer);
        this.#waiters.delete(wake);
        resolve();
      };
      const timer = timeout === undefined ? undefined : setTimeout(wake, toMilliseconds(timeout));
      this.#waiters.add(wake);
    });
    return this.isSet;
  }
}
