// Keeping a view fresh without piling up requests.

/** @param {number} milliseconds @returns {Promise<void>} */
export const pause = (milliseconds) => new Promise((resolve) => setTimeout(resolve, milliseconds));

/**
 * Runs `work` one at a time. A request that comes during a run makes one more run, so the last
 * run always starts after the last request. Slow runs leave longer gaps.
 * @param {() => Promise<unknown>} work Handles its own errors.
 * @param {AbortSignal} signal
 */
export function coalesced(work, signal, gap = 150) {
  let isRunning = false;
  let isWanted = false;
  return async () => {
    isWanted = true;
    if (isRunning) return;
    isRunning = true;
    try {
      while (isWanted && !signal.aborted) {
        isWanted = false;
        const start = performance.now();
        await work();
        await pause(Math.min(gap + performance.now() - start, 2000));
      }
    } finally {
      isRunning = false;
    }
  };
}

/**
 * Runs `work` at intervals while the page is visible, and when it becomes so.
 * @param {number} milliseconds @param {() => unknown} work @param {AbortSignal} signal
 */
export function every(milliseconds, work, signal) {
  if (signal.aborted) return;
  const tick = () => document.hidden || work();
  const timer = setInterval(tick, milliseconds);
  document.addEventListener("visibilitychange", tick, { signal });
  signal.addEventListener("abort", () => clearInterval(timer));
}
