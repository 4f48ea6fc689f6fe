// What the browser keeps for the console. If storage is unavailable, values last until the page is left.

const PREFIX = "replyline.";

/** @param {() => Storage} storage */
function savedIn(storage) {
  /** @type {Map<string, unknown>} */
  const fallback = new Map();
  return {
    /** @param {string} name @returns {any} */
    get(name) {
      try {
        return fallback.get(name) ?? JSON.parse(storage().getItem(PREFIX + name) ?? "null");
      } catch {
        return null;
      }
    },
    /** @param {string} name @param {unknown} value Null removes it. */
    set(name, value) {
      fallback.delete(name);
      try {
        if (value === null) storage().removeItem(PREFIX + name);
        else storage().setItem(PREFIX + name, JSON.stringify(value));
      } catch {
        fallback.set(name, value);
      }
    },
    /**
     * Calls the listener when another tab changes the value.
     * @param {string} name
     * @param {() => void} listener
     * @param {AbortSignal} signal
     */
    watch(name, listener, signal) {
      addEventListener("storage", ({ key }) => (key === null || key === PREFIX + name) && listener(), { signal });
    },
    /** @param {string} start */
    clear(start) {
      fallback.clear();
      try {
        for (const name of Object.keys(storage())) if (name.startsWith(PREFIX + start)) storage().removeItem(name);
      } catch {
        // If the storage cannot be read, it holds nothing to clear.
      }
    },
  };
}

export const persistent = savedIn(() => localStorage);
export const inTab = savedIn(() => sessionStorage);
