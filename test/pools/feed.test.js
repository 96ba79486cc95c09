// Large edits from a source that is slow, and has a new comment in each answer.
import t from 'tap';
import { sleep } from '#src/util/clock.js';
import { PoolFeed } from '#src/pools/feed.js';
import { textSnapshot } from '#src/pools/formats.js';
import { FakeClock } from '#support/clock.js';
import { recordingLog } from '#support/log.js';
import { poolLines } from '#support/pools.js';

const hosts = (count, first = 1) => Array.from({ length: count }, (_, index) => `192.0.2.${first + index}`);

/** Starts with 100 saved servers. `answer` gives the hosts for each read. */
async function start(t, readMs, answer) {
  const clock = new FakeClock();
  const members = hosts(100).map((host) => ({ host, weight: 1, enabled: true, address: host }));
  const file = { load: async () => ({ members, keptFor: {}, confirmedAt: 1 }), save: async () => {} };
  let reads = 0;
  const source = {
    async read() {
      await sleep(clock, readMs);
      const weights = Object.fromEntries(answer(++reads).map((host) => [host, 1]));
      return textSnapshot(`# ${reads}\n${poolLines(weights)}`, 'pool');
    },
    changed: () => sleep(clock, 500),
  };
  const parts = { clock, log: recordingLog(), file, openSource: async () => source };
  const feed = new PoolFeed({ url: 'http://127.0.0.1/pool', family: 4 }, parts, () => {});
  t.teardown(() => feed.stop());
  await feed.start(Promise.resolve());
  const sizeAt = async (ms) => {
    while (clock.now() - startedAt < ms) await clock.advance(25);
    return feed.members?.length;
  };
  const startedAt = clock.now();
  return { feed, sizeAt };
}

t.test('the saved pool serves while an edit waits, and a comment does not prolong the wait', async (t) => {
  const { sizeAt } = await start(t, 10, () => hosts(4));
  t.equal(await sizeAt(500), 100);
  t.equal(await sizeAt(2500), 100);
  t.equal(await sizeAt(4000), 4);
});

t.test('a slow source is believed at its second answer', async (t) => {
  const { sizeAt } = await start(t, 4000, () => hosts(4));
  t.equal(await sizeAt(5000), 100);
  t.equal(await sizeAt(9000), 4);
});

t.test('a slow source whose servers keep changing is believed in the end', async (t) => {
  const { sizeAt } = await start(t, 4000, (read) => hosts(4, read));
  t.equal(await sizeAt(20_000), 4);
});

t.test('an edit that waits for long is a problem', async (t) => {
  const { feed, sizeAt } = await start(t, 10, (read) => hosts(Math.min(read, 45)));
  t.equal(await sizeAt(20_000), 100);
  t.match(feed.health().problem, /keeps changing/);
  t.equal(await sizeAt(35_000), 45);
  t.equal(feed.health().problem, undefined);
});
