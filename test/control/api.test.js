// The exported client against a real daemon, over its socket.
import { appendFileSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { connect as dial } from 'node:net';
import { userInfo } from 'node:os';
import { join } from 'node:path';
import { setImmediate as nextTurn } from 'node:timers/promises';
import t from 'tap';
import { connect } from 'ballast';
import { openChannel } from '#src/cli/client/connect.js';
import { ControlClient } from '#src/control/client.js';
import { CONTROL } from '#src/control/contract.js';
import { eventually, waitFor } from '#support/wait.js';
import { pairLink, startDaemon, unchecked } from './site.js';

const SMALL =
  unchecked('web', 1, 12) + unchecked('api', 2, 2, 'depoolthreshold=0.5', 'real=198.18.1.1:81 masq');

async function connected(t, text, options) {
  const site = await startDaemon(t, text, options);
  const client = connect({ stateDir: site.stateDir });
  t.teardown(() => client.close());
  return Object.assign(site, { client });
}

const listed = ({ services }) =>
  services.flatMap(({ name, servers }) => servers.map((each) => `${name} ${each.host}:${each.port}`));

async function collect(events) {
  const all = [];
  for await (const event of events) all.push(event);
  return all;
}

t.test('status and the table come whole, however many parts they take', async (t) => {
  const { client, stateDir } = await connected(t, unchecked('big', 10, 1100) + unchecked('small', 1, 1));
  const status = await client.status();
  t.match(status.daemon, {
    phase: 'running',
    pid: process.pid,
    servicesReady: 2,
    servers: { total: 1101, pooled: 1101 },
  });
  t.same(
    status.services.map(({ name, servers }) => [name, servers.length]),
    [
      ['big', 1100],
      ['small', 1],
    ],
  );
  t.equal(new Set(listed(status)).size, 1101);
  t.same(
    (await client.table()).map(({ servers }) => servers.length),
    [1100, 1],
  );
  t.equal(statSync(join(stateDir, 'control.sock')).mode & 0o777, 0o600);
});

t.test('filters', async (t) => {
  const { client } = await connected(t, SMALL);
  const found = async (request) => listed(await client.status(request));
  t.same(await found({ search: '198.18.1.1' }), ['web 198.18.1.1:80', 'api 198.18.1.1:81'], 'not .10 to .12');
  t.same(await found({ search: '18.1.12' }), ['web 198.18.1.12:80']);
  t.same(await found({ server: '198.18.1.1:81' }), ['api 198.18.1.1:81']);
  for (const service of ['api', '192.0.2.2:80', 'tcp:192.0.2.2:80'])
    t.equal((await found({ service })).length, 3);
  t.same(await found({ problemsOnly: true }), []);
  await client.depool('198.18.1.5');
  t.same(await found({ problemsOnly: true }), ['web 198.18.1.5:80']);
  await t.rejects(client.status({ service: 'wbe' }), { code: 'NOT_FOUND', message: /did you mean "web"/ });
});

t.test('orders change the table, are logged with their author, and are refused with a code', async (t) => {
  const { client, notices } = await connected(t, SMALL);
  const weights = async () => (await client.table())[1].servers.map(({ weight }) => weight);
  const [api] = await client.weight('198.18.2.1', 7, { reason: 'bigger box', forMs: 3_600_000 });
  t.match(api.servers, [
    { weight: 7, overrides: [{ action: 'weight', reason: 'bigger box', by: userInfo().username }] },
  ]);
  t.match(
    notices.at(-1),
    new RegExp(`^\\[operator\\] .*${userInfo().username}: weight 198.18.2.1 7 for 1h \\(bigger box\\)`),
  );
  await client.depool('198.18.1.1', { service: 'api' });
  t.same(await weights(), [7, 1, 0]);
  await t.rejects(client.drain('198.18.2.2'), { code: 'FAILED_PRECONDITION', message: /--force/ });
  const draining = await client.drain('198.18.2.2', { force: true });
  t.match(await client.untilDrained(draining), [{ servers: [{ state: 'drained' }] }]);
  await client.pool('198.18.2.2');
  await t.rejects(client.untilDrained(draining), { code: 'ABORTED' });
  await client.weight('198.18.2.1', undefined);
  t.same(await weights(), [1, 1, 0]);

  await t.rejects(client.depool('198.18.9.9'), { code: 'NOT_FOUND' });
  for (const order of [
    () => client.depool('a b'),
    () => client.weight('198.18.2.1', -1),
    () => client.weight('198.18.2.1', 1.5),
    () => client.weight('198.18.2.1', 2 ** 31),
    () => client.depool('198.18.1.2', { forMs: -5 }),
    () => client.depool('198.18.1.2', { forMs: NaN }),
    () => client.depool('198.18.1.2', { reason: 'x'.repeat(1001) }),
    () => client.pool('198.18.1.2', { forMs: 1000 }),
  ]) {
    await t.rejects(order(), { code: 'INVALID_ARGUMENT' }, String(order));
  }
  t.equal((await client.status()).daemon.servers.out, 1, 'the refusals changed nothing');
});

t.test('a refused reload shows until a good one', async (t) => {
  const { client, path } = await connected(t, SMALL);
  appendFileSync(path, '\tschedular=rr\n');
  t.match(await client.reload(), {
    applied: false,
    diagnostics: [{ severity: 'error', file: path, message: /schedular/ }],
  });
  t.match((await client.status()).daemon.reloadError, /schedular/);
  writeFileSync(path, readFileSync(path, 'utf8').replace('schedular', 'scheduler'));
  t.match(await client.reload(), { applied: true, changes: [/scheduling/] });
  t.equal((await client.status()).daemon.reloadError, '');
});

t.test('events: earlier ones, new ones, and filters', async (t) => {
  const { client } = await connected(t, SMALL);
  await client.depool('198.18.1.3', { reason: 'disk' });
  const about = (request) => collect(client.events({ recent: 100, recentOnly: true, ...request }));
  const last = (await about({ server: '198.18.1.3' })).slice(-2);
  t.match(
    last.sort((a, b) => a.kind.localeCompare(b.kind)),
    [
      { source: 'operator', message: /depool 198.18.1.3 \(disk\)/ },
      { kind: 'server', service: 'tcp:192.0.2.1:80', reasonCode: 'depooled' },
    ],
  );
  t.same(new Set((await about({ service: 'api' })).map(({ source }) => source)), new Set(['api']));
  t.same(await about({ level: 'error' }), []);
  await t.rejects(about({ level: 'loud' }), { code: 'INVALID_ARGUMENT' });

  const events = client.events({ recent: 1, level: 'debug' })[Symbol.asyncIterator]();
  await events.next();
  await client.pool('198.18.1.3');
  let event;
  do event = (await events.next()).value;
  while (event.kind !== 'table');
  t.match(event, { level: 'debug', address: '198.18.1.3', message: /-w 1/ });
  await events.return();
});

t.test('a client that stops reading holds up nobody, and is told what it lost', async (t) => {
  const { client, events, stateDir } = await connected(t, SMALL);
  const channel = await openChannel(CONTROL, { stateDir });
  t.teardown(() => channel.close());
  const slow = channel.stream('WatchEvents', { recent: 1 })[Symbol.asyncIterator]();
  await slow.next();
  const [count, padding] = [12_000, 'x'.repeat(500)];
  for (let number = 1; number <= count; number++) {
    events.log('test').info(`${number} ${padding}`);
    if (number % 10 === 0) await nextTurn();
  }
  t.equal((await client.status()).daemon.phase, 'running');
  let [taken, event] = [0];
  while ((event = (await slow.next()).value).missed === 0) taken++;
  t.ok(taken < 1000, `only ${taken} were on their way`);
  t.equal(parseInt(event.message), taken + event.missed + 1, 'the count of lost ones is exact');
});

t.test("the commands' JSON carries the same as Protocol Buffers", async (t) => {
  const { client, stateDir } = await connected(t, SMALL, { cluster: pairLink() });
  const lean = new ControlClient(await openChannel(CONTROL, { stateDir }));
  t.teardown(() => lean.close());
  await lean.weight('198.18.1.1', 0, { reason: 'd\u00e9j\u00e0 vu', forMs: 1e11 });
  const [plain, json] = [await client.status(), await lean.status()];
  json.daemon.reportedAt = plain.daemon.reportedAt;
  t.strictSame(json, plain);
  t.strictSame(await lean.table(), await client.table());
});

t.test('bytes that are not gRPC, and a long state folder', async (t) => {
  const short = await connected(t, SMALL);
  const socket = dial(join(short.stateDir, 'control.sock')).on('error', () => {});
  socket.resume().write('GET / HTTP/1.1\r\nHost: ballast\r\n\r\n');
  await waitFor('the daemon to hang up', () => socket.destroyed);
  t.equal((await short.client.status()).daemon.services, 2);

  const long = await connected(t, SMALL, { stateName: 'long-'.repeat(30) });
  t.equal((await long.client.status()).daemon.services, 2);
  t.ok(statSync(join(long.stateDir, 'control.sock')).isSocket());
});

t.test('connections and requests past their limits are refused, and the next is served', async (t) => {
  const { client, stateDir, notices } = await connected(t, SMALL);
  await t.rejects(client.status({ search: 'x'.repeat(17 * 2 ** 20) }), { code: 'RESOURCE_EXHAUSTED' });
  const lean = new ControlClient(await openChannel(CONTROL, { stateDir }));
  await t.rejects(lean.status({ search: 'x'.repeat(17 * 2 ** 20) }), { code: 'RESOURCE_EXHAUSTED' });
  t.teardown(() => lean.close());
  await Promise.all([client.status(), lean.status()]);

  const crowd = Array.from({ length: 70 }, () =>
    dial(join(stateDir, 'control.sock'))
      .on('error', () => {})
      .resume(),
  );
  await eventually(t, '64 stay open', () => 2 + crowd.filter(({ destroyed }) => !destroyed).length, 64);
  t.match(notices.at(-1), /refused a connection to the control socket: 64 are open already/);
  t.equal((await client.status()).daemon.services, 2, 'those who were there are served');
  for (const socket of crowd) socket.destroy();
  const newcomer = async () => {
    const another = new ControlClient(await openChannel(CONTROL, { stateDir }));
    return (await another.status().finally(() => another.close())).daemon.services;
  };
  await eventually(t, 'and so is a newcomer, once there is room', newcomer, 2);
});

t.test('a stop ends the streams, and the client finds the next daemon', async (t) => {
  const site = await connected(t, SMALL);
  await site.client.depool('198.18.1.4');
  const events = site.client.events({ recent: 1 })[Symbol.asyncIterator]();
  await events.next();
  const ended = t.rejects(collect({ [Symbol.asyncIterator]: () => events }), { code: 'UNAVAILABLE' });
  await site.daemon.stop('restart');
  await ended;
  await t.rejects(site.client.status(), { code: 'UNAVAILABLE' });
  await site.start();
  t.same(listed(await waitFor('the daemon', () => site.client.status({ problemsOnly: true }))), [
    'web 198.18.1.4:80',
  ]);
});

t.test('a cluster node shows its cluster', async (t) => {
  const { client } = await connected(t, SMALL, { cluster: pairLink() });
  t.match((await client.status()).cluster, {
    node: 'lvs1',
    quorate: true,
    resources: [{ id: 'vip', nodes: ['lvs1'] }],
    nodes: [
      { name: 'lvs1', state: 'online' },
      { name: 'lvs2', linksDown: ['eth1'] },
    ],
  });
});
