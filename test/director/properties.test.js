import assert from 'node:assert/strict';
import fc from 'fast-check';
import t from 'tap';
import { MemoryDataplane } from '#src/dataplane/memory.js';
import { formatChange } from '#src/model/ipvsadm.js';
import { reconcileTables } from '#src/model/reconcile.js';
import { serviceKey } from '#src/model/table.js';
import { addressOf, serverEntry, service, serviceEntry } from '#support/model.js';
import { READ_BACK_MS, Rig } from './rig.js';

const name = fc.constantFrom(...'abcd');
const small = fc.nat(2);

const anyTable = fc.uniqueArray(
  fc.record({
    service: fc
      .tuple(
        fc.constantFrom(
          {},
          { protocol: 'udp' },
          { address: '2001:db8::1' },
          { mark: 7 },
          { mark: 7, family: 6 },
        ),
        fc.record({
          scheduler: fc.constantFrom('rr', 'sh'),
          schedulerFlags: small,
          persistentSeconds: small,
        }),
      )
      .map(([id, settings]) => serviceEntry(id, settings)),
    servers: fc.uniqueArray(
      fc
        .tuple(
          name,
          fc.record({
            port: small,
            weight: small,
            method: fc.constantFrom('gate', 'masq'),
            upperThreshold: small,
          }),
        )
        .map(([host, settings]) => serverEntry(addressOf(host), settings)),
      { selector: ({ address, port }) => `${address} ${port}` },
    ),
  }),
  { selector: (each) => serviceKey(each.service.id) },
);

t.test('from any table the reconciler reaches the wanted one, and a second pass does nothing', async (t) => {
  const lines = (table) => reconcileTables([], table).map(formatChange).sort();
  const property = fc.asyncProperty(anyTable, anyTable, async (before, wanted) => {
    const kernel = new MemoryDataplane();
    const read = async () =>
      Promise.all(
        (await kernel.readServices()).map(async (each) => ({
          service: each,
          servers: await kernel.readServers(each.id),
        })),
      );
    for (const change of reconcileTables([], before)) await kernel.apply(change);
    for (const change of reconcileTables(await read(), wanted)) await kernel.apply(change);
    assert.deepEqual(lines(await read()), lines(wanted));
    assert.deepEqual(reconcileTables(await read(), wanted), []);
  });
  await t.resolves(fc.assert(property, { seed: 1, numRuns: 500 }));
});

const anyConfig = fc.record({
  weights: fc.dictionary(name, fc.integer({ min: 1, max: 3 }), { noNullPrototype: true }),
  quiescent: fc.boolean(),
  hasFallback: fc.boolean(),
});
const anyStep = fc.oneof(
  fc.record({ kind: fc.constant('health'), name, outcome: fc.constantFrom('pass', 'fail') }),
  fc.record({ kind: fc.constantFrom('reload', 'restart'), config: anyConfig }),
  fc.record({ kind: fc.constantFrom('add-server', 'edit-server', 'delete-server'), name, weight: small }),
  fc.record({ kind: fc.constantFrom('delete-service', 'failing-writes') }),
  fc.record({ kind: fc.constant('wait'), ms: fc.nat(2500) }),
);

const serviceOf = ({ weights, quiescent, hasFallback }) =>
  service(weights, { quiescent, fallback: hasFallback ? serverEntry(addressOf('z')) : undefined });

function expectedWeights({ weights, quiescent, hasFallback }, outcomes) {
  const isUp = (host) => outcomes[host] !== 'fail';
  const listed = Object.entries(weights).filter(([host]) => quiescent || isUp(host));
  const expected = Object.fromEntries(listed.map(([host, weight]) => [host, isUp(host) ? weight : 0]));
  return hasFallback && !Object.keys(weights).some(isUp) ? { ...expected, z: 1 } : expected;
}

t.test(
  'after any failures, reloads, restarts, edits and failed writes, the table comes right and rests',
  async (t) => {
    const property = fc.asyncProperty(
      anyConfig,
      fc.array(anyStep, { maxLength: 14 }),
      async (first, steps) => {
        let config = first;
        let edited = false;
        let failuresLeft = 0;
        const rig = await new Rig().start(serviceOf(config));
        rig.beforeWrite = () => assert.ok(failuresLeft-- <= 0, 'no memory');
        for (const step of steps) {
          if (step.config) [config, edited] = [step.config, false];
          if (step.kind === 'health') rig.outcomes[step.name] = step.outcome;
          else if (step.kind === 'reload') await rig.reload(serviceOf(config));
          else if (step.kind === 'restart') {
            await rig.director.stop(true);
            failuresLeft = 0;
            await rig.start(serviceOf(config));
          } else if (step.kind === 'failing-writes') failuresLeft = 3;
          else if (step.kind === 'wait') await rig.pass(step.ms);
          else {
            await rig.byHand(step.kind, step.name, step.weight).catch(() => {});
            edited ||= step.name !== undefined;
          }
        }
        await rig.pass(3 * READ_BACK_MS);
        if (edited) await rig.reload(serviceOf(config));
        await rig.pass(2 * READ_BACK_MS);
        assert.deepEqual(await rig.weights(), expectedWeights(config, rig.outcomes));
        rig.takeWrites();
        await rig.pass(2 * READ_BACK_MS);
        assert.deepEqual(rig.takeWrites(), []);
        assert.equal(rig.watches.size, Object.keys(config.weights).length);
      },
    );
    await t.resolves(fc.assert(property, { seed: 1, numRuns: Number(process.env.BALLAST_TEST_RUNS ?? 300) }));
  },
);
