import t from 'tap';
import { StateHooks } from '#src/report/alerts/state-hooks.js';
import { addressOf, checkSpec, serverEntry, service } from '#support/model.js';
import { Rig } from './rig.js';

const fallback = serverEntry(addressOf('z'));
const web = (weights, quorum, more) =>
  service(weights, { quorum: { hysteresis: 0, ...quorum }, fallback, quiescent: false, ...more });
const hooks = {
  quorumUp: { name: 'gained' },
  quorumDown: { name: 'lost' },
  servers: { up: { name: 'up' }, down: { name: 'down' }, presumed: 'up' },
  downAtStop: true,
};

/** A rig with the list of the hooks that it has run. */
function rigWithHooks(...services) {
  const rig = Object.assign(new Rig(), { ran: [] });
  rig.hooks = new StateHooks(({ name }) => rig.ran.push(name));
  rig.hooks.configure(services);
  rig.events.on(['server', 'quorum'], (event) => rig.hooks.note(event));
  return rig.start(...services);
}

t.test(
  'the fallback replaces the servers below quorum less hysteresis, until quorum plus hysteresis',
  async (t) => {
    const rig = await new Rig().start(web({ a: 10, b: 10, c: 10, d: 5 }, { weight: 20, hysteresis: 5 }));
    await rig.check({ a: 'fail', b: 'fail' });
    t.strictSame(await rig.weights(), { c: 10, d: 5 });
    await rig.check({ d: 'fail' });
    t.strictSame(await rig.weights(), { z: 1 });
    t.strictSame(rig.director.status()[0].servers[2].reason, {
      code: 'no-quorum',
      text: 'the fallback serves, as the servers that are up weigh 10, and the quorum needs 15',
    });
    await rig.check({ a: 'pass' });
    t.strictSame(await rig.weights(), { z: 1 });
    await rig.check({ d: 'pass' });
    t.strictSame(await rig.weights(), { a: 10, c: 10, d: 5 });
  },
);

t.test('without a fallback only the hooks run, once for each change', async (t) => {
  const only = web({ a: 1, b: 1 }, { weight: 2 }, { fallback: undefined, hooks });
  const rig = await rigWithHooks(only);
  await rig.check({ a: 'fail' });
  t.strictSame(await rig.weights(), { b: 1 });
  rig.hooks.configure([only]);
  await rig.reload(only);
  await rig.check({ a: 'pass' });
  rig.hooks.stop();
  t.strictSame(rig.ran, ['gained', 'down', 'lost', 'up', 'gained', 'lost', 'down', 'down']);
});

t.test('a depool, a restart and a reload with new servers do not lose the quorum', async (t) => {
  const rig = await rigWithHooks(web({ a: 1, b: 1 }, { weight: 2 }, { hooks }));
  await rig.command('depool', 'a');
  t.strictSame(await rig.weights(), { b: 1 });
  await rig.command('pool', 'a');
  await rig.stopForRestart();
  rig.outcomes = { a: 'hang', b: 'hang', c: 'hang' };
  await rig.start(web({ a: 1, b: 1 }, { weight: 2, startsLost: true }, { hooks }));
  t.strictSame(await rig.weights(), { a: 1, b: 1 });
  await rig.reload(web({ a: 1, c: 1 }, { weight: 2 }, { hooks }));
  t.strictSame([await rig.weights(), rig.ran], [{ a: 1 }, ['gained']]);
});

t.test('at a start, the first server to pass does not get all the traffic', async (t) => {
  const rig = Object.assign(new Rig(), { outcomes: { b: 'hang' } });
  await rig.start(web({ a: 1, b: 1 }, { weight: 2 }));
  t.strictSame(await rig.weights(), { z: 1 });
  await rig.check({ b: 'pass' });
  t.strictSame(await rig.weights(), { a: 1, b: 1 });
});

t.test("a server's own quiescence replaces the service's", async (t) => {
  const mixed = service(
    { a: 1, b: 1, c: 1 },
    { quiescent: false, checks: [checkSpec()], fallback, quiescentFallback: true },
  );
  mixed.servers[0].quiescent = true;
  const rig = await new Rig().start(mixed);
  await rig.check({ a: 'fail', b: 'fail' });
  t.strictSame(await rig.weights(), { a: 0, c: 1, z: 0 });
});
