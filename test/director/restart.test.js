// What a director knows beyond the table, and hands to the next one.
import t from 'tap';
import { addressOf, checkSpec, serverEntry, service, serviceEntry } from '#support/model.js';
import { READ_BACK_MS, Rig } from './rig.js';

const web = service({ a: 1, b: 1 });

async function restart(rig, services = [web], meanwhile = () => {}) {
  await rig.stopForRestart();
  await meanwhile();
  await rig.start(...services);
  await rig.pass(2 * READ_BACK_MS);
}

t.test('an edit made with ipvsadm holds through a restart, until something newer ends it', async (t) => {
  for (const [what, services, meanwhile, expected] of [
    ['nothing', [web], () => {}, { b: 1 }],
    ['the table is lost', [web], (rig) => rig.byHand('delete-service'), { b: 1 }],
    ['it is put back by hand', [web], (rig) => rig.byHand('add-server', 'a'), { a: 1, b: 1 }],
    ['its line is edited', [service({ a: 2, b: 1 })], () => {}, { a: 2, b: 1 }],
    ['it fails', [web], (rig) => (rig.outcomes.a = 'fail'), { a: 0, b: 1 }],
  ]) {
    const rig = await new Rig().start(web);
    // The stop comes before the next read-back.
    await rig.byHand('delete-server', 'a');
    await restart(rig, services, () => meanwhile(rig));
    t.strictSame(await rig.weights(), expected, what);
  }
});

t.test('another file joining a cluster node does not end such an edit', async (t) => {
  const rig = await new Rig().start(web);
  await rig.byHand('edit-server', 'a', 0);
  await rig.director.reload([web, service({ a: 1 }, { entry: serviceEntry({ port: 81 }) })], false);
  await rig.pass(READ_BACK_MS);
  t.strictSame(await rig.weights(), { a: 0, b: 1 });
});

t.test('a slow start goes on through a restart', async (t) => {
  const warming = service({ a: 100 }, { slowStartMs: 100_000 });
  const rig = await new Rig().start(warming);
  for (const a of ['fail', 'pass']) await rig.check({ a });
  await rig.pass(20_000);
  await restart(rig, [warming]);
  t.equal((await rig.weights()).a, 24);
});

t.test('a tunnel type and a persistence engine are kept, unless they came from the file', async (t) => {
  const gue = { type: 'gue', port: 6080, checksum: 'csum' };
  const entry = serviceEntry({}, { persistentSeconds: 60 });
  const tunnelled = serverEntry(addressOf('a'), { method: 'ipip' });
  const silent = { ...service({}, { entry, quiescent: false }), servers: [{ host: 'a', ...tunnelled }] };
  const rig = new Rig();
  const found = async () => [
    (await rig.kernel.readServices())[0].persistenceEngine,
    (await rig.kernel.readServers(entry.id))[0].tunnel,
  ];
  await rig.kernel.apply({
    kind: 'add-service',
    service: { ...entry, persistenceEngine: 'sip', onePacket: true },
  });
  await rig.kernel.apply({
    kind: 'add-server',
    service: entry,
    server: { ...tunnelled, tunnel: gue, upperThreshold: 9 },
  });
  await rig.start(silent);
  t.strictSame(await found(), ['sip', gue], 'at a start');
  t.match(
    rig.notices.filter((line) => line.includes('differed')),
    [
      /the service from "-s wrr -p 60 --pe sip -o" to "-s wrr -p 60 --pe sip"/,
      /a server from ".*-csum -x 9" to ".*-csum"/,
    ],
    'which logs what it changes',
  );

  await rig.check({ a: 'fail' });
  await restart(rig, [silent], () => rig.byHand('delete-service', undefined, 1, entry));
  await rig.check({ a: 'pass' });
  t.strictSame(await found(), ['sip', gue], 'through a failure and a reboot');

  const gre = { type: 'gre', port: 0, checksum: 'nocsum' };
  await rig.reload({ ...silent, tunnel: gre, entry: { ...entry, persistenceEngine: 'sip' } });
  t.strictSame(await found(), ['sip', gre], 'the file outranks them');
  await restart(rig, [silent]);
  t.strictSame(await found(), [undefined, undefined], 'and what it asked for goes with its lines');
});

t.test('a sysctl is set before the first deletion that needs it, and is repaired', async (t) => {
  const rig = await new Rig().start(web);
  await rig.check({ a: 'fail' });
  t.strictSame(rig.sysctls, []);
  const atWrite = [];
  rig.beforeWrite = () => atWrite.push([...rig.sysctls]);
  await rig.reload(service({ b: 1 }));
  t.strictSame(atWrite, [['expire_nodest_conn']]);
  rig.kernel.enabled.clear();
  await rig.pass(READ_BACK_MS);
  t.equal(await rig.kernel.isEnabled('expire_nodest_conn'), true);
  t.match(rig.notices.at(-1), /^warn: net.ipv4.vs.expire_nodest_conn was set to 0 by something else/);
});

t.test('a service that keeps needing repair is a problem, until it has been left alone', async (t) => {
  const rig = await new Rig().start(web);
  const counts = [];
  for (let round = 0; round < 3; round++) {
    await rig.byHand('add-server', 'x');
    await rig.pass(READ_BACK_MS);
    counts.push(rig.events.problems.all().length);
  }
  await rig.pass(62_000);
  t.strictSame([...counts, rig.events.problems.all().length], [0, 0, 1, 0]);
});

t.test(
  'risecount and flaphold keep a server out through a restart, and through a change of its check',
  async (t) => {
    const careful = (intervalMs) =>
      service({ a: 1, b: 1 }, { checks: [checkSpec({ rise: 20, intervalMs })] });
    for (const interrupt of [(rig) => restart(rig, [careful(1000)]), (rig) => rig.reload(careful(999))]) {
      const rig = await new Rig().start(careful(1000));
      for (const a of ['fail', 'pass']) await rig.check({ a });
      await interrupt(rig);
      await rig.pass(10_000);
      t.strictSame(await rig.weights(), { a: 0, b: 1 });
      await rig.pass(10_000);
      t.strictSame(await rig.weights(), { a: 1, b: 1 });
    }

    const damped = service({ a: 1, b: 1 }, { flapHoldMs: 60_000 });
    const rig = await new Rig().start(damped);
    for (const a of ['fail', 'pass', 'fail', 'pass']) await rig.check({ a });
    await restart(rig, [damped]);
    await rig.pass(50_000);
    t.equal(rig.reasonOf('a').code, 'flapping');
    await rig.pass(7000);
    t.strictSame(await rig.weights(), { a: 1, b: 1 });
  },
);
