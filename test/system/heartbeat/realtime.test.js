// A real-time thread that finds work at every turn of its event loop must leave the processor to others.
import { once } from 'node:events';
import { Worker } from 'node:worker_threads';
import t from 'tap';

const BUSY_THREAD = new URL('busy-thread.js', import.meta.url);

for (const turnMs of [0, 3]) {
  t.test(`with ${turnMs} ms of work in each turn`, async (t) => {
    const [{ policy, share }] = await once(new Worker(BUSY_THREAD, { workerData: turnMs }), 'message');
    t.match(policy, 'SCHED_RR');
    // The kernel alone would allow 0.95. Other load can only lower it.
    t.ok(share < 0.6, `it took ${share.toFixed(2)} of a processor`);
  });
}
