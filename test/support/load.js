// A client that goes on asking while something is done to its service, in the lab guest.
import { setTimeout as sleep } from 'node:timers/promises';
import { waitFor } from './wait.js';

/** Makes `request` again and again until `stop`. One fails if it rejects, or if its answer does not match `expected`. */
export function keepAsking(t, request, { expected, everyMs = 100 }) {
  const load = { answers: 0, failures: [], asking: true };
  const asked = (async () => {
    for (; load.asking; await sleep(everyMs)) {
      const answer = await request().catch((error) => error.message);
      if (expected.test(answer)) load.answers++;
      else load.failures.push(answer);
    }
  })();
  t.teardown(() => void (load.asking = false));
  return {
    async carriesOn(t) {
      const before = load.answers;
      const hasGoneOn = () => load.answers > before + 2 || load.failures.length > 0;
      await waitFor('more requests', hasGoneOn, { everyMs: 250 });
      t.strictSame(load.failures, [], `no request is lost, of ${load.answers}`);
    },
    stop: () => ((load.asking = false), asked),
  };
}
