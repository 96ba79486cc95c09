// The rules for a loss of data that need a clock, or an etcd that cannot be arranged. test/system/pools has the real one.
import t from 'tap';
import { EtcdSource } from '#src/pools/source-etcd.js';
import { recordingLog } from '#support/log.js';

/** `read` takes the cluster's revision, and each key as `[value, modRevision]`. */
function openSource(endpoints = ['http://a:2379']) {
  let listing;
  const clock = { time: 0, now: () => clock.time };
  const folder = { endpoints, list: async () => listing, history: async () => undefined };
  const source = new EtcdSource(folder, clock, recordingLog());
  const read = async (revision, keys, clusterId = 'one') => {
    const column = (index) => new Map(Object.entries(keys).map(([key, row]) => [key, row[index]]));
    listing = { clusterId, revision, values: column(0), modRevisions: column(1) };
    return Object.fromEntries((await source.read()).values);
  };
  return { source, clock, read };
}

const THREE = { a: ['no', 11], b: ['yes', 12], c: ['yes', 13] };
const BEFORE = { a: 'no', b: 'yes', c: 'yes' };

t.test('lost keys are given up once most of the pool has been rewritten, and is still', async (t) => {
  const { source, clock, read } = openSource();
  await read(20, THREE);
  t.strictSame(await read(1, {}), BEFORE);
  await read(2, { a: ['no', 2] });
  clock.time += 60_000;
  t.strictSame(await read(2, { a: ['no', 2] }), BEFORE, 'one key is not a pool');
  const rewritten = { a: ['no', 2], d: ['yes', 3] };
  await read(3, rewritten);
  clock.time += 9999;
  t.strictSame(await read(3, rewritten), { ...BEFORE, d: 'yes' }, 'more may follow');
  clock.time += 1;
  t.strictSame(await read(3, rewritten), { a: 'no', d: 'yes' });
  t.equal(source.problem, undefined);
});

t.test(
  'an older key shows a restore whose revision has caught up, and a newer one still applies',
  async (t) => {
    const { source, read } = openSource();
    await read(20, THREE);
    t.strictSame(await read(99, { ...THREE, a: ['yes', 5], b: ['no', 50] }), { ...BEFORE, b: 'no' });
    t.match(source.problem, /1 key \(a\)/);
  },
);

t.test('what was saved does not count for other endpoints', async (t) => {
  const first = openSource();
  await first.read(20, THREE);
  for (const [endpoints, expected] of [
    [['http://b:2379', 'http://a:2379'], { ...BEFORE, d: 'yes' }],
    [['http://b:2379'], { d: 'yes' }],
  ]) {
    const { source, read } = openSource(endpoints);
    source.resume(first.source.state);
    t.strictSame(await read(30, { d: ['yes', 30] }, 'two'), expected);
  }
});
