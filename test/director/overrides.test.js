import t from 'tap';
import { maintenanceLookup } from '#src/director/maintenance.js';
import { Overrides } from '#src/director/overrides.js';
import { UnknownOutcome } from '#src/model/override.js';
import { addressOf, service, serviceEntry } from '#support/model.js';
import { READ_BACK_MS, Rig } from './rig.js';

t.test('depool and weight hold through reloads and restarts, and pool lifts only the first', async (t) => {
  const web = service({ a: 1, b: 1 });
  const rig = await new Rig().start(web);
  await rig.command('weight', 'a', { weight: 5 });
  await rig.command('depool', addressOf('a'), { reason: 'new disk' });
  t.strictSame(await rig.weights(), { a: 0, b: 1 }, 'the table has changed when the command returns');
  await rig.reload(web);
  await rig.director.stop(false);
  await rig.start(web);
  t.strictSame([await rig.weights(), rig.reasonOf('a').text], [{ a: 0, b: 1 }, 'depooled by test: new disk']);
  await rig.command('pool', 'a');
  t.strictSame(await rig.weights(), { a: 5, b: 1 });
  await rig.command('weight', 'a');
  t.strictSame([await rig.weights(), rig.saved], [{ a: 1, b: 1 }, []]);
});

t.test('the overrides of a server that is no longer listed can be lifted', async (t) => {
  const rig = await new Rig().start(service({ a: 1, b: 1 }));
  await rig.command('weight', 'a', { weight: 5 });
  await rig.command('drain', 'a');
  await rig.reload(service({ b: 1 }));
  const actions = () => rig.saved.map(({ action }) => action);
  await t.rejects(rig.command('depool', 'a'), { kind: 'no-such-server' });
  await t.rejects(rig.command('pool', 'a', { selector: { host: 'a', port: 1 } }), { kind: 'no-such-server' });
  t.strictSame([await rig.command('pool', 'a'), actions()], [[], ['weight']]);
  await t.rejects(rig.command('pool', 'a'), { kind: 'no-such-server' }, 'nothing is left to lift');
  t.strictSame([await rig.command('weight', 'a'), actions()], [[], []]);
});

t.test('an order is logged before its effects', async (t) => {
  const rig = await new Rig().start(service({ a: 1, b: 1 }));
  const kinds = [];
  rig.events.on(['notice', 'server'], ({ kind }) => kinds.push(kind));
  for (const action of ['depool', 'pool']) await rig.command(action, 'a');
  t.strictSame(kinds, ['notice', 'server', 'notice', 'server']);
});

t.test('pool does not put a dead server in', async (t) => {
  const rig = await new Rig().start(service({ a: 1, b: 1 }));
  await rig.check({ a: 'fail' });
  const [{ servers }] = await rig.command('pool', 'a');
  t.match(servers, [{ pooled: false, reason: { code: 'check-failed' } }]);
});

t.test('an override ends by itself', async (t) => {
  const rig = await new Rig().start(service({ a: 1 }));
  await rig.command('depool', 'a', { forMs: 30_000 });
  await rig.pass(29_900);
  t.strictSame(await rig.weights(), { a: 0 });
  await rig.pass(200);
  t.strictSame(await rig.weights(), { a: 1 });
});

t.test('commands are refused with the cause', async (t) => {
  const rig = await new Rig().start(service({ a: 1, b: 1, c: 1 }, { depoolThreshold: 0.5 }));
  await t.rejects(rig.command('depool', 'nobody'), { kind: 'no-such-server' });
  await t.rejects(
    rig.command('depool', 'a', { selector: { host: 'a', service: 'wbe' } }),
    /did you mean "web"/,
  );
  await t.rejects(rig.command('weight', 'a', { weight: -1 }), { kind: 'invalid' });
  await rig.command('depool', 'a');
  for (const action of ['depool', 'drain', 'weight']) {
    await t.rejects(rig.command(action, 'b', { weight: 0 }), /1 of 3 servers.*needs 2.*--force/, action);
  }
  await rig.command('depool', 'b', { force: true });
  t.strictSame(await rig.weights(), { a: 0, b: 0, c: 1 });
});

t.test('a drain waits for connections, or for UDP flows', async (t) => {
  for (const [protocol, counter] of [
    ['tcp', 'active'],
    ['udp', 'inactive'],
  ]) {
    const entry = serviceEntry({ protocol });
    const rig = await new Rig().start(service({ a: 1, b: 1 }, { entry, quiescent: false }));
    rig.stored('a')[counter] = 1;
    await rig.command('drain', 'a');
    await rig.pass(3 * READ_BACK_MS);
    t.strictSame([await rig.weights(entry), rig.reasonOf('a').code], [{ a: 0, b: 1 }, 'draining'], protocol);
    rig.stored('a')[counter] = 0;
    await rig.pass(READ_BACK_MS);
    t.equal(rig.reasonOf('a').code, 'drained');
  }
});

t.test('a drain has a deadline, and sh passes over the server until then', async (t) => {
  const entry = serviceEntry({}, { scheduler: 'sh' });
  const rig = await new Rig().start(service({ a: 1, b: 1 }, { entry }));
  const state = async () => [(await rig.kernel.readServices())[0].schedulerFlags, await rig.weights()];
  rig.stored('a').active = 1;
  await rig.command('drain', 'a', { drainTimeoutMs: 10_000 });
  t.strictSame(await state(), [1, { a: 0, b: 1 }]);
  rig.takeWrites();
  await rig.pass(10_001);
  t.strictSame(await state(), [0, { b: 1 }]);
  t.match(rig.takeWrites(), [/^-d/, /^-E/], 'the flag goes only after the server');
});

t.test('slowstart ramps up a server that returns, but not one that is new', async (t) => {
  const rig = await new Rig().start(service({ a: 100 }, { slowStartMs: 10_000 }));
  t.strictSame(await rig.weights(), { a: 100 });
  await rig.check({ a: 'fail' });
  await rig.check({ a: 'pass' });
  const weights = [(await rig.weights()).a];
  for (let step = 0; step < 3; step++) {
    await rig.pass(4000);
    weights.push((await rig.weights()).a);
  }
  t.strictSame(weights, [1, 40, 80, 100]);
});

t.test('a flapping server is held down for longer each time, unless it is all there is', async (t) => {
  const rig = await new Rig().start(service({ a: 1, b: 1 }, { flapHoldMs: 2000 }));
  const flap = async () => (await rig.check({ a: 'fail' }), rig.check({ a: 'pass' }));
  const held = [];
  for (let round = 0; round < 4; round++) {
    await flap();
    let seconds = 0;
    for (; (await rig.weights()).a === 0; seconds++) await rig.check();
    held.push(seconds);
  }
  t.strictSame(held, [0, 2, 4, 8]);
  await flap();
  await rig.check({ b: 'fail' });
  t.strictSame(await rig.weights(), { a: 1, b: 0 });
});

t.test('a file in the maintenance folder takes a server out by any of its names', async (t) => {
  const rig = await new Rig().start(service({ a: 1, b: 1 }));
  const reverse = new Map([[addressOf('a'), ['www1.example.org']]]);
  for (const [file, weight] of [
    ...[addressOf('a'), `${addressOf('a')}:80`, 'a', 'www1', 'WWW1.example.org:80'].map((name) => [name, 0]),
    ...[`${addressOf('a')}:81`, 'www'].map((name) => [name, 1]),
  ]) {
    rig.director.setMaintenance(maintenanceLookup([file], reverse));
    await rig.pass(1);
    t.strictSame(await rig.weights(), { a: weight, b: 1 }, file);
  }
});

t.test('a drain waits for a transfer to a client that has closed its own half', async (t) => {
  const rig = await new Rig().start(service({ a: 1, b: 1 }));
  rig.stored('a').inactive = 1;
  await rig.command('drain', 'a');
  for (let round = 0; round < 5; round++) {
    rig.stored('a').traffic.packetsIn += 100;
    await rig.pass(READ_BACK_MS);
  }
  t.equal(rig.reasonOf('a').code, 'draining');
  await rig.pass(2 * READ_BACK_MS);
  t.equal(rig.reasonOf('a').code, 'drained');
  await rig.stopForRestart();
  await rig.start(service({ a: 1, b: 1 }));
  await rig.pass(300);
  await rig.director.refresh();
  t.equal(rig.reasonOf('a').code, 'drained', 'a restart does not begin that wait again');
});

t.test('a change that could not be shared says whether it may still take effect', async (t) => {
  for (const [error, message] of [
    [new Error('refused'), /^nothing was changed: .*refused/],
    [new UnknownOutcome('no answer'), /^the outcome is unknown: no answer; it may yet take effect/],
  ]) {
    const shared = { watch: () => undefined, update: () => Promise.reject(error) };
    await t.rejects(new Overrides({ saved: [], shared }, t.fail).update([], ['key'], 0, t.fail), message);
  }
});
