import t from 'tap';
import { addressOf, checkSpec, serverEntry, service, serviceEntry } from '#support/model.js';
import { READ_BACK_MS, Rig } from './rig.js';

const fallback = serverEntry(addressOf('z'));

t.test('a server gets traffic only after passing, and loses it when it fails', async (t) => {
  const rig = new Rig();
  rig.outcomes = { b: 'hang', c: 'fail' };
  await rig.start(service({ a: 2, b: 3, c: 4, d: 0 }));
  t.strictSame(await rig.weights(), { a: 2, c: 0, d: 0 });
  t.equal(rig.director.phase, 'starting');
  await rig.check({ a: 'fail', b: 'pass', c: 'pass' });
  t.strictSame(await rig.weights(), { a: 0, b: 3, c: 4, d: 0 });
  t.equal(rig.director.phase, 'running');
  t.equal(rig.reasonOf('a').text, 'connect check failed: it would fail');
});

t.test('servers enter a hashing service in the order of the list, whichever passes first', async (t) => {
  const rig = new Rig();
  rig.outcomes = { a: 'hang' };
  await rig.start(
    service({ a: 1, b: 1 }, { entry: serviceEntry({}, { scheduler: 'mh', schedulerFlags: 1 }) }),
  );
  t.strictSame(Object.entries(await rig.weights()), [
    ['a', 0],
    ['b', 1],
  ]);
  t.match(
    rig.writes.filter((line) => line.startsWith('-a')),
    [addressOf('a'), addressOf('b')],
  );
});

t.test('failurecount and risecount count results in a row', async (t) => {
  const rig = await new Rig().start(service({ a: 1 }, { checks: [checkSpec({ fall: 2, rise: 3 })] }));
  const weights = [];
  for (const a of 'fail pass fail fail pass pass fail pass pass pass'.split(' ')) {
    await rig.check({ a });
    weights.push((await rig.weights()).a);
  }
  t.equal(weights.join(''), '1110000001');
});

t.test('trouble on the director is no verdict', async (t) => {
  const rig = await new Rig().start(service({ a: 1 }));
  for (let round = 0; round < 5; round++) await rig.check({ a: 'inconclusive' });
  t.strictSame(await rig.weights(), { a: 1 });
});

t.test('a failed server is deleted wherever weight 0 would strand clients', async (t) => {
  for (const [what, settings, left, sysctls] of [
    ['quiescent=no', { quiescent: false }, {}, ['expire_nodest_conn']],
    ['UDP', { entry: serviceEntry({ protocol: 'udp' }) }, {}, ['expire_nodest_conn']],
    ...['sh', 'mh', 'dh'].map((scheduler) => [
      scheduler,
      { entry: serviceEntry({}, { scheduler }) },
      {},
      ['expire_nodest_conn'],
    ]),
    ['sh-fallback', { entry: serviceEntry({}, { scheduler: 'sh', schedulerFlags: 1 }) }, { a: 0 }, []],
    [
      'persistence',
      { entry: serviceEntry({}, { persistentSeconds: 9 }) },
      { a: 0 },
      ['expire_quiescent_template', 'expire_nodest_conn'],
    ],
  ]) {
    const rig = await new Rig().start(service({ a: 1, b: 1 }, settings));
    await rig.check({ a: 'fail' });
    t.strictSame([await rig.weights(settings.entry), rig.sysctls], [{ ...left, b: 1 }, sysctls], what);
  }
  const told = Object.assign(new Rig(), { maySetSysctls: false });
  await told.start(service({ a: 1 }, { entry: serviceEntry({ protocol: 'udp' }) }));
  t.strictSame(told.sysctls, []);
  t.match(told.notices, [/^warn: leaving net.ipv4.vs.expire_nodest_conn alone/]);
});

t.test('the fallback comes before the last server goes, and outlives a reload', async (t) => {
  const rig = await new Rig().start(service({ a: 1 }, { fallback }));
  t.strictSame(await rig.weights(), { a: 1 });
  rig.takeWrites();
  await rig.check({ a: 'fail' });
  t.match(rig.takeWrites(), [/^-a .*122:80 -m -w 1/, /^-e .*97:80 -m -w 0/]);
  await rig.reload(service({ a: 5 }, { fallback }));
  t.strictSame(rig.takeWrites(), []);
  await rig.check({ a: 'pass' });
  t.match(rig.takeWrites(), [/^-e .*97:80 -m -w 5/, /^-d .*122:80/]);
});

t.test('a restart adopts the table and writes nothing', async (t) => {
  const services = [service({ a: 1, b: 2, c: 3 }, { cleanStop: false, fallback })];
  const rig = await new Rig().start(...services);
  await rig.check({ c: 'fail' });
  await rig.director.stop(false);
  t.strictSame([rig.watches.size, rig.clock.pendingTimers], [0, 0], 'a stop leaves nothing running');
  rig.takeWrites();
  rig.outcomes = { a: 'hang', b: 'hang', c: 'hang' };
  await rig.start(...services);
  await rig.check({ a: 'pass', b: 'pass', c: 'fail' });
  t.strictSame([rig.takeWrites(), await rig.weights()], [[], { a: 1, b: 2, c: 0 }]);
});

t.test('a stop takes our services out, unless it is for a restart, and never touches others', async (t) => {
  const foreign = serviceEntry({ port: 443 });
  for (const keepTable of [false, true]) {
    const rig = new Rig();
    await rig.byHand('add-service', undefined, 1, foreign);
    await rig.byHand('add-server', 'a', 7, foreign);
    await rig.start(service({ a: 1 }));
    await rig.director.stop(keepTable);
    t.strictSame(
      [await rig.weights(), await rig.weights(foreign)],
      [keepTable ? { a: 1 } : undefined, { a: 7 }],
    );
  }
});

t.test('a reload writes only the difference, and keeps health', async (t) => {
  const other = service({ a: 1 }, { entry: serviceEntry({ port: 81 }) });
  const rig = await new Rig().start(service({ a: 1, b: 1, c: 1 }), other);
  t.equal(rig.watches.size, 3, 'identical checks are shared');
  await rig.check({ b: 'fail' });
  rig.takeWrites();
  rig.outcomes = { a: 'hang', b: 'hang', c: 'hang' };
  await rig.reload(service({ a: 1, b: 9, c: 2 }), other);
  t.match(rig.takeWrites(), { length: 1, 0: /^-e .*99:80 -m -w 2/ });
  await rig.check({ b: 'pass' });
  t.strictSame(await rig.weights(), { a: 1, b: 9, c: 2 });
  await rig.reload(service({ b: 9 }));
  t.strictSame(
    [await rig.weights(), await rig.weights(other.entry), rig.watches.size],
    [{ b: 9 }, undefined, 1],
  );
});

t.test('a changed check decides afresh, and until then the server stays as it was', async (t) => {
  const rig = await new Rig().start(service({ a: 1, b: 1 }));
  await rig.check({ b: 'fail' });
  rig.outcomes = { a: 'hang', b: 'hang' };
  await rig.reload(service({ a: 1, b: 1 }, { checks: [checkSpec({ port: 8080 })] }));
  t.strictSame(await rig.weights(), { a: 1, b: 0 });
  await rig.check({ a: 'fail', b: 'pass' });
  t.strictSame(await rig.weights(), { a: 0, b: 1 });
});

t.test('when every server is replaced, the old ones serve until a new one has passed', async (t) => {
  const rig = await new Rig().start(service({ a: 1 }, { fallback }));
  rig.outcomes = { b: 'hang' };
  await rig.reload(service({ b: 1 }, { fallback }));
  t.strictSame(await rig.weights(), { a: 1 });
  await rig.check({ b: 'pass' });
  t.strictSame(await rig.weights(), { b: 1 });
});

t.test('the table is kept while a pool has yet to deliver', async (t) => {
  const rig = new Rig();
  await rig.byHand('add-service');
  for (const name of 'ab') await rig.byHand('add-server', name);
  await rig.start(service({}, { pool: { source: { url: 'file:///pool', family: 4 }, method: 'masq' } }));
  await rig.pass(10_000);
  t.strictSame(await rig.weights(), { a: 1, b: 1 });
  rig.deliverPool([{ host: 'b', address: addressOf('b'), weight: 4, enabled: true }]);
  await rig.pass(1);
  t.strictSame(await rig.weights(), { b: 4 });
});

t.test('checktype=off leaves servers as it finds them', async (t) => {
  const rig = new Rig();
  await rig.byHand('add-service');
  await rig.byHand('add-server', 'a');
  await rig.start(service({ a: 1, b: 1 }, { frozen: true }));
  t.strictSame([await rig.weights(), rig.watches.size], [{ a: 1, b: 0 }, 0]);
});

t.test('a flush, an emptied service, a wrong scheduler and a stranger are repaired', async (t) => {
  const rig = await new Rig().start(service({ a: 1, b: 2 }));
  for (const [what, damage] of Object.entries({
    flush: () => rig.byHand('delete-service'),
    emptied: () => Promise.all([...'ab'].map((name) => rig.byHand('delete-server', name))),
    'slowly emptied': async () => {
      await rig.byHand('delete-server', 'a');
      await rig.pass(READ_BACK_MS);
      await rig.byHand('delete-server', 'b');
    },
    scheduler: () => rig.byHand('edit-service', undefined, 1, serviceEntry({}, { scheduler: 'lc' })),
    stranger: () => rig.byHand('add-server', 'x'),
  })) {
    await damage();
    await rig.pass(READ_BACK_MS);
    const [{ scheduler }] = await rig.kernel.readServices();
    t.strictSame([scheduler, await rig.weights()], ['wrr', { a: 1, b: 2 }], what);
    t.match(rig.notices.splice(0), [/^warn: .*something else/]);
  }
});

t.test('a hand edit holds until health changes, a reload or pool', async (t) => {
  const web = service({ a: 1, b: 2 });
  for (const [what, end] of Object.entries({
    health: async (rig) => (await rig.check({ a: 'fail', b: 'fail' }), rig.check({ a: 'pass', b: 'pass' })),
    reload: (rig) => rig.reload(web),
    pool: async (rig) => (await rig.command('pool', 'a'), rig.command('pool', 'b')),
  })) {
    const rig = await new Rig().start(web);
    await rig.byHand('delete-server', 'a');
    await rig.byHand('edit-server', 'b', 7);
    await rig.pass(5 * READ_BACK_MS);
    t.strictSame([await rig.weights(), rig.reasonOf('a').code], [{ b: 7 }, 'hand-edit']);
    await end(rig);
    t.strictSame(await rig.weights(), { a: 1, b: 2 }, what);
  }
});

t.test('readdquiescent decides whether a server deleted by hand comes back at weight 0', async (t) => {
  for (const readdQuiescent of [true, false]) {
    const rig = await new Rig().start(service({ a: 1, b: 1 }, { readdQuiescent }));
    await rig.byHand('delete-server', 'a');
    await rig.pass(READ_BACK_MS);
    await rig.check({ a: 'fail' });
    t.strictSame(await rig.weights(), readdQuiescent ? { a: 0, b: 1 } : { b: 1 });
    await rig.check({ a: 'pass' });
    t.strictSame(await rig.weights(), { a: 1, b: 1 });
  }
});

t.test('a failed write is reported once, retried, and holds up no other', async (t) => {
  const rig = await new Rig().start(service({ a: 1, b: 1, c: 1 }));
  rig.beforeWrite = ({ server }) => {
    if (server?.address === addressOf('a')) throw new Error('out of memory');
  };
  await rig.check({ a: 'fail', b: 'fail' });
  await rig.pass(20_000);
  t.strictSame(await rig.weights(), { a: 1, b: 0, c: 1 });
  t.match(rig.director.status()[0].tableError, /cannot apply "-e .*": out of memory/);
  t.equal(rig.notices.filter((line) => line.startsWith('error')).length, 1);
  rig.beforeWrite = () => {};
  await rig.pass(4000);
  t.strictSame([await rig.weights(), rig.director.status()[0].tableError], [{ a: 0, b: 0, c: 1 }, undefined]);
});

t.test('a start fails if no service can be entered', async (t) => {
  const rig = new Rig();
  rig.beforeWrite = () => {
    throw new Error('no such scheduler');
  };
  await t.rejects(rig.start(service({ a: 1 })), /no such scheduler/);
});

t.test('a service is ready only while its table has somewhere to send', async (t) => {
  const rig = new Rig();
  const seen = [];
  rig.events.on(['readiness'], ({ ready }) => seen.push(ready));
  await rig.start(service({ a: 1 }));
  await rig.check({ a: 'fail' });
  await rig.check({ a: 'pass' });
  t.strictSame(seen, [false, true, false, true]);
});

t.test('a slow start does not write over an edit made with ipvsadm', async (t) => {
  for (const [kind, left] of [
    ['edit-server', { a: 0 }],
    ['delete-server', {}],
  ]) {
    const rig = await new Rig().start(service({ a: 100, b: 100 }, { slowStartMs: 10_000 }));
    for (const a of ['fail', 'pass']) await rig.check({ a });
    await rig.pass(300);
    await rig.byHand(kind, 'a', 0);
    await rig.pass(20_000);
    t.strictSame(await rig.weights(), { ...left, b: 100 }, kind);
  }
});
