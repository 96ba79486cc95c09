// What managers store, and what they take from each other.
import fc from 'fast-check';
import t from 'tap';
import { NOTHING_STORED } from '#src/cluster/manager/revision.js';
import { readOverrideEntries, SharedOverrides } from '#src/cluster/manager/shared-overrides.js';
import {
  decodeMessage,
  encodeMessage,
  readClusterConfig,
  readStoredConfig,
  writeStoredConfig,
} from '#src/cluster/manager/wire.js';
import { overrideKey } from '#src/model/override.js';
import { CodecError } from '#src/util/codec.js';
import { FakeClock } from '#support/clock.js';
import { primitive } from '#support/simulation/site.js';

t.test('any text is a message of this version, or is refused', async (t) => {
  const answer = { kind: 'answer', id: 1, answer: { done: true } };
  t.strictSame(decodeMessage(encodeMessage(answer)), answer);
  t.throws(
    () => decodeMessage(JSON.stringify([2, answer])),
    /not of version 1 of the resource manager's protocol/,
  );
  t.throws(() => decodeMessage('[1,{"kind":"answer","id":1,"answer":{}}]'), /answer is not an answer/);
  t.throws(
    () => decodeMessage('[1,{"kind":"order","serial":1,"epoch":1,"order":{"kind":"cleanup"}}]'),
    /tenure is not/,
  );
  const text = fc.oneof(
    fc.string(),
    fc.json(),
    fc.json().map((json) => `[1,${json}]`),
  );
  const isDecoded = (given) => {
    try {
      return typeof decodeMessage(given).kind === 'string';
    } catch (error) {
      return error instanceof CodecError;
    }
  };
  t.notOk(fc.check(fc.property(text, isDecoded), { seed: 7 }).failed);
});

t.test('a stored file of another shape is refused', async (t) => {
  const written = JSON.parse(JSON.stringify(writeStoredConfig(NOTHING_STORED)));
  t.strictSame(readStoredConfig(written), NOTHING_STORED);
  const { revision } = written;
  for (const data of [
    null,
    [],
    { revision },
    { ...written, revision: { ...revision, config: { ...revision.config, resources: {} } } },
  ]) {
    t.throws(() => readStoredConfig(data), /not the configuration/);
  }
  for (const data of [{}, [null], [{ key: 'k', at: 1, by: 'a', override: {} }]])
    t.throws(() => readOverrideEntries(data), /not a list/);
});

t.test(
  'a resource must have its parts, but its description may be anything that a client has sent',
  async (t) => {
    const withResource = (resource) => ({ ...NOTHING_STORED.revision.config, resources: [resource] });
    const described = withResource({ ...primitive('web'), description: null });
    t.strictSame(readClusterConfig(described), described);
    const { operations, ...incomplete } = primitive('web');
    t.equal(operations.length, 1);
    t.throws(() => readClusterConfig(withResource(incomplete)), /resources.0.operations is not a list/);
  },
);

t.test('overrides made on both sides of a split are merged, and a slow clock loses nothing', async (t) => {
  let connected = true;
  const nodes = ['a', 'b'].map((node, index) => {
    const clock = new FakeClock();
    clock.wallOffset -= index * 3_600_000;
    const send = (_, topic, body) =>
      connected && nodes[1 - index].store.onMembershipEvent({ kind: 'message', from: node, topic, body });
    const each = { hosts: [], saved: [] };
    each.store = new SharedOverrides(
      { node, send },
      clock,
      { error: t.fail },
      [],
      async (entries) => (each.saved = entries),
    );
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
  for (const { store } of nodes) store.onMembershipEvent({ kind: 'node', node: 'other', state: 'active' });
  t.strictSame(
    [a.hosts, b.hosts],
    [
      ['three', 'two'],
      ['three', 'two'],
    ],
  );
  t.equal(readOverrideEntries(a.saved).length, 3, 'the removal is remembered');
});

t.test('a malformed message of overrides is logged, and changes nothing', async (t) => {
  const errors = [];
  const store = new SharedOverrides(
    { node: 'a', send: t.fail },
    new FakeClock(),
    { error: (text) => errors.push(text) },
    [],
    t.fail,
  );
  store.onMembershipEvent({ kind: 'message', from: 'b', topic: 'overrides', body: '[{"key":"k","at":1}]' });
  t.strictSame(errors, [
    'cannot read the overrides from b: it is not a list of shared overrides: 0.by is not a string',
  ]);
});
