// What managers store, and what they take from each other.
import fc from 'fast-check';
import t from 'tap';
import { decode, encode } from '#src/cluster/manager/protocol.js';
import { NOTHING_STORED, readStored } from '#src/cluster/manager/revision.js';
import { readOverrideEntries, SharedOverrides } from '#src/cluster/manager/shared-overrides.js';
import { overrideKey } from '#src/model/override.js';
import { FakeClock } from '#support/clock.js';

t.test('any text is a message of this version, or none', async (t) => {
  t.strictSame(
    [decode(encode({ kind: 'answer' })), decode('[2,{"kind":"answer"}]')],
    [{ kind: 'answer' }, undefined],
  );
  const text = fc.oneof(
    fc.string(),
    fc.json(),
    fc.json().map((json) => `[1,${json}]`),
  );
  const isDecoded = (given) =>
    ['undefined', 'object'].includes(typeof decode(given)) && decode(given) !== null;
  t.notOk(fc.check(fc.property(text, isDecoded), { seed: 7 }).failed);
});

t.test('a stored file of another shape is refused', async (t) => {
  t.strictSame(readStored(JSON.parse(JSON.stringify(NOTHING_STORED))), NOTHING_STORED);
  const { revision } = NOTHING_STORED;
  for (const data of [
    null,
    [],
    { revision },
    { ...NOTHING_STORED, revision: { ...revision, config: { ...revision.config, resources: {} } } },
  ]) {
    t.throws(() => readStored(data), /not the configuration/);
  }
  for (const data of [{}, [null], [{ key: 'k', at: 1, by: 'a', override: {} }]])
    t.throws(() => readOverrideEntries(data), /not a list/);
});

t.test('overrides made on both sides of a split are merged, and a slow clock loses nothing', async (t) => {
  let connected = true;
  const nodes = ['a', 'b'].map((node, index) => {
    const clock = new FakeClock();
    clock.wallOffset -= index * 3_600_000;
    const send = (_, topic, body) =>
      connected && nodes[1 - index].store.hear({ kind: 'message', from: node, topic, body });
    const each = { hosts: [], saved: [] };
    each.store = new SharedOverrides({ node, send }, clock, [], async (entries) => (each.saved = entries));
    each.store.watch((overrides) => (each.hosts = overrides.map(({ host }) => host).sort()));
    return each;
  });
  const [a, b] = nodes;
  const depool = (host) => ({
    service: 's',
    host,
    port: 80,
    action: 'depool',
    reason: '',
    by: 'root',
    createdAt: 1,
  });
  await a.store.update([depool('one')], []);
  t.strictSame(b.hosts, ['one']);
  connected = false;
  await a.store.update([depool('two')], []);
  await b.store.update([depool('three')], [overrideKey(depool('one'))]);
  connected = true;
  for (const { store } of nodes) store.hear({ kind: 'node', node: 'other', state: 'active' });
  t.strictSame(
    [a.hosts, b.hosts],
    [
      ['three', 'two'],
      ['three', 'two'],
    ],
  );
  t.equal(readOverrideEntries(a.saved).length, 3, 'the removal is remembered');
});
