// Flapping servers, reloads and API clients that come and go: on IPVS in a lab guest, and elsewhere on the proxy.
// BALLAST_SOAK_MINUTES=20 gives the long form, with 1,000 reloads.
import { existsSync, readdirSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import t from 'tap';
import { connect } from '#src/index.js';
import { runDaemon } from '#support/daemon.js';
import { cable, Host } from '#support/network.js';
import { PROJECT } from '#support/process.js';
import { ask, serveName, tally } from '#support/traffic.js';
import { eventually, waitFor } from '#support/wait.js';

const MINUTES = Number(process.env.BALLAST_SOAK_MINUTES ?? 0);
const RELOADS = MINUTES > 0 ? 1000 : 200;
const ON_IPVS = existsSync('/proc/net/ip_vs');
const MB = 2 ** 20;

const [VIP, address] = ['198.18.0.1', '198.18.0.2'];
const [director, host] = [new Host(t, 'director'), new Host(t, 'servers')];
cable([director, 'eth0', [`${VIP}/24`]], [host, 'eth0', [`${address}/24`]]);
const servers = [];
for (let port = 8000; port < 8010; port++) {
  servers.push(await serveName(t, host, String(port), { port, addresses: [address] }));
}
const [steady, ...flapping] = servers;
const SERVICES = {
  81: ['service=http', 'request="/health"'],
  82: ['service=http', 'request="/health"', 'httpkeepalive=yes'],
  83: ['checktype=connect', 'idleconnection=yes'],
};

/** Each round has other servers, weights and probes, so that anything kept for an old one adds up. */
function listed(round) {
  return servers
    .filter((server, index) => server === steady || (index + round) % 4 !== 0)
    .map(({ port }) => ({ port, weight: 1 + ((port + round) % 3) }));
}
function config(round) {
  const section = ([port, lines]) =>
    [`virtual=${VIP}:${port}`, 'scheduler=rr', ...lines]
      .concat(listed(round).map((server) => `real=${address}:${server.port} masq ${server.weight}`))
      .join('\n\t');
  const globals = `checkinterval=1\nchecktimeout=${30 + round}\nnegotiatetimeout=${30 + round}\nquiescent=yes`;
  return `${[globals, ...Object.entries(SERVICES).map(section)].join('\n')}\n`;
}
function wantedTable(round, down) {
  const lines = Object.keys(SERVICES).flatMap((port) => [
    `-A -t ${VIP}:${port} -s rr`,
    ...listed(round).map(
      (server) =>
        `-a -t ${VIP}:${port} -r ${address}:${server.port} -m -w ${server.port === down ? 0 : server.weight}`,
    ),
  ]);
  return lines.sort();
}

const daemon = await runDaemon(t, config(0), {
  host: director,
  args: ['--dataplane', ON_IPVS ? 'ipvs' : 'proxy', '--listen', '127.0.0.1:9090'],
  nodeOptions: ['--expose-gc', '--import', `${PROJECT}test/support/report-heap.js`],
});
const stopped = new Set();

async function table() {
  if (ON_IPVS) return (await director.ipvsadm('-Sn')).trim().split('\n').sort();
  const client = connect({ stateDir: daemon.stateDir });
  const services = await client.table().finally(() => client.close());
  const lines = services.flatMap(({ port, scheduler, servers: entries }) => [
    `-A -t ${VIP}:${port} -s ${scheduler}`,
    ...entries.map((entry) => `-a -t ${VIP}:${port} -r ${entry.address}:${entry.port} -m -w ${entry.weight}`),
  ]);
  return lines.sort();
}

async function toggle(server) {
  if (stopped.delete(server)) return server.start();
  stopped.add(server);
  server.stop();
}

async function visit(round) {
  const client = connect({ stateDir: daemon.stateDir });
  const events = client.events({ recent: 1 })[Symbol.asyncIterator]();
  await events.next();
  await client.status();
  await client.weight(`${address}:${steady.port}`, 1 + (round % 5));
  await client.weight(`${address}:${steady.port}`, undefined);
  // Every other client leaves without ending its stream.
  if (round % 2 === 0) await events.return();
  client.close();
  await ask(director, { address: '127.0.0.1', port: 9090 }, '/healthz');
}

async function churn(first, last) {
  for (let round = first; round <= last; round++) {
    const pace = sleep((MINUTES * 60_000) / RELOADS);
    await toggle(flapping[(round * 7) % flapping.length]);
    if ((await daemon.reload(config(round))) !== 'reloaded') throw new Error(`reload ${round} was refused`);
    await Promise.all([visit(round), pace]);
  }
}

const descriptors = () => readdirSync(`/proc/${daemon.pid}/fd`).length;

/** Brings the servers and the file to one known state, and measures the daemon in it. */
async function settle(t) {
  for (const server of [...stopped]) await toggle(server);
  await toggle(servers[1]);
  await daemon.reload(config(0));
  await eventually(t, 'the table is the wanted one', table, wantedTable(0, servers[1].port));
  const from = daemon.output.length;
  daemon.signal('SIGWINCH');
  const [, held, resident] = await daemon.printed(/holding (\d+) bytes, resident (\d+)\n/, { from });
  const state = { heldMb: held / MB, residentMb: resident / MB, descriptors: descriptors() };
  t.comment(JSON.stringify(state));
  return state;
}

t.test('memory and descriptors stay flat, and the table is right', async (t) => {
  // The first rounds load code and fill the bounded histories.
  await churn(1, RELOADS * 0.3);
  const before = await settle(t);
  await churn(RELOADS * 0.3 + 1, RELOADS);
  const after = await settle(t);

  // In the short form, the journal of events is still filling.
  t.ok(after.heldMb - before.heldMb < (MINUTES > 0 ? 2 : 5), 'memory is flat', { before, after });
  t.ok(await waitFor('descriptors to be flat', () => descriptors() <= before.descriptors + 3));
  t.notOk((await tally(director, { address: VIP, port: 81 }, 12)).failed, 'traffic flows');
  t.notMatch(daemon.output, /internal error|Warning: /);
  t.equal(await daemon.stop(), 0);
});
