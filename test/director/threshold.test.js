import assert from 'node:assert/strict';
import fc from 'fast-check';
import t from 'tap';
import { addressOf, checkSpec, serverEntry } from '#support/model.js';
import { poolService, Rig } from './rig.js';

const inTable = async (rig) => Object.keys((await rig.weights()) ?? {}).sort();
const serving = async (rig) => {
  const weights = await rig.weights();
  return (await inTable(rig)).filter((name) => weights[name] > 0).join('');
};
const fallback = serverEntry(addressOf('z'));

t.test("PyBal's worked example", async (t) => {
  const rig = await new Rig().startPool({ a: 1, b: 1, c: 1, d: 1, e: -1 });
  const held = () => [...'abcde'].filter((name) => rig.reasonOf(name).code === 'held-by-threshold').join('');
  for (const [outcomes, table, downButPooled] of [
    [{}, 'abcd', ''],
    [{ a: 'fail' }, 'bcd', ''],
    [{ b: 'fail' }, 'bcd', 'b'],
    [{ c: 'fail' }, 'bcd', 'bc'],
    [{ a: 'pass' }, 'abcd', 'bc'],
    [{ b: 'pass' }, 'abd', ''],
  ]) {
    await rig.check(outcomes);
    t.strictSame([(await inTable(rig)).join(''), held()], [table, downButPooled], JSON.stringify(outcomes));
  }
});

t.test('a check that fails everywhere, and then an edit of the pool, do not empty the service', async (t) => {
  const rig = await new Rig().startPool({ a: 1, b: 1, c: 1, d: 1 });
  await rig.check({ a: 'fail', b: 'fail', c: 'fail', d: 'fail' });
  const kept = await inTable(rig);
  t.equal(kept.length, 2);
  await rig.editPool({ a: 2, b: 2, c: 2, d: 2 });
  t.strictSame(await rig.weights(), Object.fromEntries(kept.map((name) => [name, 2])));
});

t.test('an edit refills the floor with the latest to fail, and undoing it undoes that', async (t) => {
  const all = { a: 1, b: 1, c: 1 };
  for (const [edit, pool] of Object.entries({
    disabled: { ...all, c: -1 },
    'weight 0': { ...all, c: 0 },
    removed: { a: 1, b: 1 },
  })) {
    const rig = await new Rig().startPool(all, { depoolThreshold: 0.3 });
    for (const name of 'bac') await rig.check({ [name]: 'fail' });
    const seen = [await serving(rig)];
    for (const next of [pool, all]) {
      await rig.editPool(next);
      seen.push(await serving(rig));
      await rig.stopForRestart();
      await rig.startPool(next, { depoolThreshold: 0.3 });
      seen.push(await serving(rig));
    }
    t.strictSame(seen, ['c', 'a', 'a', 'c', 'c'], edit);
  }
});

t.test('the floor is not refilled with a server that never passed, nor ahead of the fallback', async (t) => {
  const rig = Object.assign(new Rig(), { outcomes: { b: 'fail' } });
  await rig.startPool({ a: 1, b: 1 });
  await rig.editPool({ a: -1, b: 1 });
  t.equal(await serving(rig), '');

  const other = await new Rig().startPool({ a: 1, b: 1 }, { fallback });
  await other.check({ b: 'fail' });
  await other.editPool({ a: -1, b: 1 });
  t.equal(await serving(other), 'z');
});

t.test('neither a recovery nor a new server brings a dead one back', async (t) => {
  const rig = await new Rig().startPool({ a: 1, b: 1, c: 1, d: 1 }, { fallback });
  await rig.check({ a: 'fail', b: 'fail', c: 'fail', d: 'fail' });
  await rig.check({ a: 'pass' });
  t.equal(await serving(rig), 'a', 'after the fallback');

  const growing = await new Rig().startPool({ a: 1, b: 1 });
  await growing.check({ b: 'fail', c: 'hang', d: 'hang' });
  await growing.editPool({ a: 1, b: 1, c: 1, d: 1 });
  t.equal(await serving(growing), 'a', 'while the new ones have their first check');
});

t.test('a server of weight 0 does not count toward the floor', async (t) => {
  const rig = await new Rig().startPool({ a: 1, b: 1, c: 0, d: 0 });
  await t.rejects(rig.command('depool', 'a'), { kind: 'below-threshold' });
  await rig.check({ a: 'fail', b: 'fail' });
  t.equal(await serving(rig), 'ab');
});

t.test('a healthy server is preferred to a dead one, even if it flaps', async (t) => {
  const rig = await new Rig().startPool({ a: 1, b: 1 }, { flapHoldMs: 60_000 });
  for (const outcome of ['fail', 'pass', 'fail', 'pass']) await rig.check({ a: outcome });
  t.strictSame([rig.reasonOf('a').code, await inTable(rig)], ['flapping', ['b']]);
  await rig.check({ b: 'fail' });
  t.strictSame(await inTable(rig), ['a']);
});

t.test('the floor is exact, and a lone server leaves only at threshold 0', async (t) => {
  const names = [...'abcdefghijklmnopqrstuvwxy'];
  for (const [count, depoolThreshold, left] of [
    [25, 0.28, 7],
    [1, 0.01, 1],
    [1, 0, 0],
  ]) {
    const each = (value) => Object.fromEntries(names.slice(0, count).map((name) => [name, value]));
    const rig = await new Rig().startPool(each(1), { depoolThreshold });
    await rig.check(each('fail'));
    t.equal((await inTable(rig)).length, left, `${count} servers at ${depoolThreshold}`);
  }
});

const NAMES = [...'abcdef'];
const name = fc.constantFrom(...NAMES);
const anyPool = fc.record(Object.fromEntries(NAMES.map((each) => [each, fc.constantFrom(1, 1, 2, -1)])), {
  requiredKeys: ['a', 'b'],
});
const percent = fc.constantFrom(0, 20, 50, 50, 66, 100);
const outcomes = fc.dictionary(name, fc.constantFrom('fail', 'fail', 'pass'), { minKeys: 1, maxKeys: 3 });
const anyStep = fc.oneof(
  { weight: 4, arbitrary: fc.record({ outcomes }) },
  { weight: 2, arbitrary: fc.record({ pool: anyPool }) },
  fc.record({ reload: fc.record({ percent, timeoutMs: fc.constantFrom(1000, 2000) }) }),
  fc.record({ restart: fc.constantFrom('restart', 'reboot') }),
);

/** The rule, stated without regard to the order in which results come. */
function assertRule({ before, served, heldBefore, recoveries, edited, table, pool, failing, percent }) {
  const enabled = Object.keys(pool).filter((host) => pool[host] > 0);
  const healthy = enabled.filter((host) => !failing(host));
  const needed = Math.ceil((Object.keys(pool).length * percent) / 100);
  const dead = table.filter(failing);
  const couldStay = [...served].filter((host) => enabled.includes(host) && failing(host));
  assert.deepEqual(
    table.filter((host) => !failing(host)),
    healthy.sort(),
    'the healthy are in, the disabled out',
  );
  assert.ok(
    dead.every((host) => couldStay.includes(host)),
    'a server that never served is not put in',
  );
  const refilled = dead.filter((host) => !before.includes(host));
  assert.ok(refilled.length === 0 || table.length <= needed, 'a refill goes no further than the floor');
  assert.ok(refilled.length === 0 || edited, 'only an edit puts a dead server in');
  if (healthy.length >= needed) assert.deepEqual(dead, [], 'with enough healthy servers, no dead one stays');
  assert.ok(table.length >= Math.min(needed, healthy.length + couldStay.length), 'the floor holds');
  if (healthy.length >= needed || recoveries) return;
  const newlyHeld = dead.filter((host) => !heldBefore.includes(host));
  assert.ok(newlyHeld.length <= needed - healthy.length, 'a failed server leaves while it can');
  assert.ok(
    heldBefore.every((host) => dead.includes(host) || !enabled.includes(host)),
    'the held stay',
  );
}

t.test(
  "no sequence of failures, recoveries, edits, reloads and restarts breaks the threshold's rule",
  async (t) => {
    const property = fc.asyncProperty(
      anyPool,
      percent,
      fc.array(anyStep, { maxLength: 16, size: 'max' }),
      async (pool, percent, steps) => {
        let timeoutMs = 1000;
        const settings = () => ({ depoolThreshold: percent / 100, checks: [checkSpec({ timeoutMs })] });
        const rig = await new Rig().startPool(pool, settings());
        const failing = (host) => rig.outcomes[host] === 'fail';
        const served = new Set();
        for (const step of steps) {
          const before = await inTable(rig);
          for (const host of before) served.add(host);
          const { servers } = rig.director.saved()['tcp:192.0.2.1:80'];
          const heldBefore = before.filter((host) => servers[`${addressOf(host)}:80`]?.poolState === 'held');
          const edited = Boolean(step.pool ?? step.reload);
          const recoveries = Object.values(step.outcomes ?? {}).includes('pass');
          // Without a threshold, nothing is kept of a pooled server that leaves the list.
          for (const host of before) if (percent === 0 && step.pool && !step.pool[host]) served.delete(host);
          if (step.pool) await rig.editPool((pool = step.pool));
          if (step.reload) {
            ({ percent, timeoutMs } = step.reload);
            await rig.reload(poolService(settings()));
          }
          if (step.restart) {
            await rig.stopForRestart();
            if (step.restart === 'reboot') await rig.byHand('delete-service');
            await rig.startPool(pool, settings());
          }
          await rig.check(step.outcomes);
          const table = await inTable(rig);
          assertRule({ before, served, heldBefore, recoveries, edited, table, pool, failing, percent });
          if (step.restart) assert.deepEqual(table, before, 'a restart changes nothing');
        }
      },
    );
    await t.resolves(fc.assert(property, { seed: 1, numRuns: Number(process.env.BALLAST_TEST_RUNS ?? 150) }));
  },
);
