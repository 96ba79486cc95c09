import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { buffer } from 'node:stream/consumers';
import t from 'tap';
import { openDataplane } from '#src/dataplane/open.js';
import { FakeClock } from '#support/clock.js';
import { recordingLog } from '#support/log.js';
import { serverEntry, serviceEntry } from '#support/model.js';
import { freePort } from '#support/process.js';
import { ask, openClient, serveName } from '#support/traffic.js';
import { eventually } from '#support/wait.js';
import { dataplaneContract } from './contract.js';

const [clock, log] = [new FakeClock(), recordingLog()];
const dataplane = await openDataplane('proxy', { clock, log });
const loopback = { address: '127.0.0.1', address6: '::1' };
const servers = [];
for (const name of 'abc') {
  const place = { port: await freePort(), addresses: Object.values(loopback) };
  servers.push(Object.assign(await serveName(t, undefined, name, place), loopback));
}
t.teardown(() => dataplane.close());
const newTarget = async (family) => ({ address: family === 6 ? '::1' : '127.0.0.1', port: await freePort() });

async function serviceFor(port, id = {}, settings = {}) {
  const service = serviceEntry({ ...(await newTarget(4)), ...id }, settings);
  const server = serverEntry('127.0.0.1', { port });
  await dataplane.apply({ kind: 'add-service', service });
  await dataplane.apply({ kind: 'add-server', service, server });
  return { service, server, live: async () => (await dataplane.readServers(service.id))[0] };
}

t.test('the contract', (t) =>
  dataplaneContract(t, { dataplane, servers, newTarget, sources: ['127.0.0.1', '127.0.0.2'] }),
);

t.test('refuses what it cannot honour', async (t) => {
  t.match(log.lines, [/treats every forwarding method as masq/]);
  t.match(dataplane.refusal(serviceEntry({ mark: 7 })), /firewall marks/);
  t.match(dataplane.refusal(serviceEntry({ port: 0 })), /every port/);
  t.match(
    dataplane.refusal(serviceEntry({}, { scheduler: 'mh' })),
    /no scheduler "mh".*rr, wrr, lc, wlc, sh/,
  );

  const taken = serviceEntry({ address: '127.0.0.1', port: servers[0].port });
  await t.rejects(
    dataplane.apply({ kind: 'add-service', service: taken }),
    /cannot listen on .*already in use/,
  );
  t.equal(await dataplane.readServers(taken.id), undefined);
  const { service } = await serviceFor(servers[0].port);
  const itself = serverEntry('127.0.0.1', { port: service.id.port });
  await t.rejects(dataplane.apply({ kind: 'add-server', service, server: itself }), /send to itself/);
});

t.test('carries a large stream whole, and a reply that comes after the client has finished', async (t) => {
  const echo = createServer({ allowHalfOpen: true }, (socket) => {
    const chunks = [];
    socket.on('data', (chunk) => chunks.push(chunk)).on('end', () => socket.end(Buffer.concat(chunks)));
  });
  await once(echo.listen(0, '127.0.0.1'), 'listening');
  t.teardown(() => echo.close());
  const { service, live } = await serviceFor(echo.address().port);
  const sent = randomBytes(8 << 20);
  t.ok(sent.equals(await buffer(connect(service.id.port, '127.0.0.1').end(sent))));
  await eventually(t, 'nothing stays open', async () => (await live()).activeConnections, 0);
});

t.test('resets the client of a dead or deleted server', async (t) => {
  const dead = await serviceFor(await freePort());
  await t.rejects(ask(undefined, dead.service.id), /ECONNRESET|EPIPE/);
  t.equal((await dead.live()).activeConnections, 0);

  const { service, server } = await serviceFor(servers[0].port);
  const client = openClient(undefined, service.id);
  await client.ask();
  const failure = once(client.socket, 'error');
  await dataplane.apply({ kind: 'delete-server', service, server });
  t.match(await failure, [{ code: 'ECONNRESET' }]);
});

t.test('forgets a silent flow, and then its client', async (t) => {
  const { service, live } = await serviceFor(servers[0].port, { protocol: 'udp' }, { persistentSeconds: 60 });
  await ask(undefined, service.id);
  await clock.advance(299_000);
  t.hasStrict(await live(), { inactiveConnections: 1, persistentClients: 1 });
  await clock.advance(2000);
  t.hasStrict(await live(), { inactiveConnections: 0, persistentClients: 1 });
  await clock.advance(60_000);
  t.hasStrict(await live(), { persistentClients: 0 });
});
