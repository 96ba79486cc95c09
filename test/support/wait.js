import { hostname } from 'node:os';
import { setTimeout as sleep } from 'node:timers/promises';
import { inspect, isDeepStrictEqual } from 'node:util';

/** Everything takes ten times as long in the lab guest. */
const PATIENCE_MS = hostname() === 'lab' ? 300_000 : 60_000;
const COSTLY_LOOK_MS = 100;
const LONGEST_REST_MS = 2000;

/** Polls until `condition` gives something truthy, and returns it. A throw counts as "not yet". */
export async function waitFor(what, condition, { timeoutMs = PATIENCE_MS, everyMs = 25 } = {}) {
  const deadline = performance.now() + timeoutMs;
  for (;;) {
    const lookedAt = performance.now();
    let cause;
    try {
      const value = await condition();
      if (value) return value;
    } catch (error) {
      cause = error;
    }
    if (performance.now() > deadline) {
      throw new Error(`gave up waiting for ${what}${cause ? `: ${cause.message}` : ''}`, { cause });
    }
    // A look that starts a program would otherwise take the processor from what is being waited for.
    const tookMs = performance.now() - lookedAt;
    await sleep(Math.max(everyMs, tookMs > COSTLY_LOOK_MS ? Math.min(tookMs, LONGEST_REST_MS) : 0));
  }
}

/** Asserts that `read` comes to give `expected`. */
export async function eventually(t, what, read, expected, options) {
  let found;
  await waitFor(
    what,
    async () => {
      found = await read();
      if (isDeepStrictEqual(found, expected)) return true;
      throw new Error(`found ${inspect(found, { depth: 6 })}, expected ${inspect(expected, { depth: 6 })}`);
    },
    options,
  );
  t.strictSame(found, expected, what);
}
