// Single choices of `decide` that the rules of depooling.test.js leave open.
import t from 'tap';
import { addressOf, serverEntry, service, serviceEntry } from '#support/model.js';
import { KernelModel } from './kernel-model.js';
import { poolService, READ_BACK_MS, Rig } from './rig.js';

t.test('with quiescent=no, a failed server at weight 0 is deleted once it is idle', async (t) => {
  const rig = await new Rig().start(service({ a: 1, b: 1 }, { quiescent: false }));
  rig.stored('a').active = 1;
  await rig.command('weight', 'a', { weight: 0 });
  await rig.check({ a: 'fail' });
  await rig.pass(3 * READ_BACK_MS);
  t.strictSame(await rig.weights(), { a: 0, b: 1 });
  rig.stored('a').active = 0;
  await rig.pass(READ_BACK_MS);
  t.strictSame(await rig.weights(), { b: 1 });
});

t.test("a depooled server's UDP flows under a mark move once its TCP connections have ended", async (t) => {
  const entry = serviceEntry({ mark: 7 });
  const rig = await Object.assign(new Rig(), { kernel: new KernelModel() }).start(
    service({ a: 1 }, { entry }),
  );
  const [connection] = ['tcp', 'udp'].map((protocol) => rig.kernel.open(0, protocol));
  await rig.command('depool', 'a');
  await rig.pass(3 * READ_BACK_MS);
  t.strictSame(await rig.weights(entry), { a: 0 });
  rig.kernel.close(connection);
  await rig.pass(2 * READ_BACK_MS);
  t.strictSame(await rig.weights(entry), {});
});

t.test('a server at weight 0 needs expire_nodest_conn with direct routing, but not with NAT', async (t) => {
  for (const [method, sysctls] of [
    ['gate', ['expire_nodest_conn']],
    ['masq', []],
  ]) {
    const servers = [{ host: 'a', ...serverEntry(addressOf('a'), { method }) }];
    const rig = await new Rig().start({ ...service({}), servers });
    await rig.check({ a: 'fail' });
    t.strictSame(rig.sysctls, sysctls, method);
  }
});

t.test('a flapping server serves while the steady ones are below the floor', async (t) => {
  const rig = await new Rig().startPool({ a: 1, b: 1 }, { depoolThreshold: 1, flapHoldMs: 60_000 });
  for (const a of ['fail', 'pass', 'fail', 'pass']) await rig.check({ a });
  t.equal(rig.reasonOf('a').code, 'healthy');
});

t.test('a refill does not wait for new servers while nothing serves', async (t) => {
  const rig = await new Rig().startPool({ a: 1, b: 1 }, { depoolThreshold: 0.3 });
  await rig.check({ a: 'fail', c: 'hang' });
  await rig.editPool({ a: 1, b: -1, c: 1 });
  t.strictSame(await rig.weights(), { a: 1 });
});

t.test('under dh, an entry of weight 0 does not wait for the pool to load', async (t) => {
  const [rig, entry] = [new Rig(), serviceEntry({}, { scheduler: 'dh' })];
  await rig.byHand('add-service', undefined, 1, entry);
  for (const [name, weight] of Object.entries({ a: 0, b: 1 })) await rig.byHand('add-server', name, weight);
  await rig.start(poolService({ entry }));
  t.strictSame(await rig.weights(), { b: 1 });
});

t.test('putting the configured weight back with ipvsadm ends the edit', async (t) => {
  const rig = await new Rig().start(service({ a: 3, b: 1 }));
  const codes = [];
  for (const weight of [0, 3]) {
    await rig.byHand('edit-server', 'a', weight);
    await rig.pass(READ_BACK_MS);
    codes.push(rig.reasonOf('a').code);
  }
  t.strictSame(codes, ['hand-edit', 'healthy']);
});

t.test('a drain waits for persistent clients only if they cannot be moved', async (t) => {
  for (const [maySetSysctls, code] of [
    [true, 'drained'],
    [false, 'draining'],
  ]) {
    const entry = serviceEntry({}, { persistentSeconds: 60 });
    const rig = await Object.assign(new Rig(), { maySetSysctls }).start(service({ a: 1, b: 1 }, { entry }));
    rig.stored('a').persistent = 1;
    await rig.command('drain', 'a');
    await rig.pass(3 * READ_BACK_MS);
    t.equal(rig.reasonOf('a').code, code);
  }
});

t.test('going back to a configured weight of 0 respects the threshold', async (t) => {
  const rig = await new Rig().start(service({ a: 0, b: 1 }, { depoolThreshold: 1 }));
  await rig.command('weight', 'a', { weight: 5 });
  await t.rejects(rig.command('weight', 'a'), { kind: 'below-threshold' });
});
