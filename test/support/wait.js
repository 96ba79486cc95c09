import { setTimeout as sleep } from 'node:timers/promises';
import { inspect, isDeepStrictEqual } from 'node:util';

const PATIENCE_MS = 60_000;

/** Polls until `condition` gives something truthy, and returns it. A throw counts as "not yet". */
export async function waitFor(what, condition, { timeoutMs = PATIENCE_MS, everyMs = 25 } = {}) {
  const deadline = performance.now() + timeoutMs;
  for (;;) {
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
    await sleep(everyMs);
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
