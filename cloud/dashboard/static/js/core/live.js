// Updating again and again, but only while someone can see it.

const PAUSE_MS = 2000;
// A service that answers slowly is given this many times as long to rest.
const REST_FACTOR = 3;
const MAX_PAUSE_MS = 15000;

/** Ask for an update now, as after a change. */
export function refreshSoon() {
  dispatchEvent(new Event("refresh"));
}

/** Gives a function that runs `update` at once. A run that is overtaken has its signal aborted. */
export function keepLive(update) {
  let timer, running;

  async function refresh() {
    clearTimeout(timer);
    running?.abort();
    running = new AbortController();
    const { signal } = running;
    const startedMs = performance.now();
    try {
      await update(signal);
    } finally {
      const restMs = Math.min(REST_FACTOR * (performance.now() - startedMs), MAX_PAUSE_MS);
      if (!signal.aborted) timer = setTimeout(refreshIfSeen, Math.max(PAUSE_MS, restMs));
    }
  }

  function refreshIfSeen() {
    if (!document.hidden) refresh();
  }

  document.addEventListener("visibilitychange", refreshIfSeen);
  addEventListener("refresh", refresh);
  return refresh;
}
