// SRV priorities in real IPVS: a move to the standby and back, and a restart that adopts the table.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { serveZone } from '#support/name-server.js';
import { cable, Host } from '#support/network.js';
import { BALLAST, mustRun, start, temporaryFolder } from '#support/process.js';
import { ask, openClient, serveName } from '#support/traffic.js';
import { eventually } from '#support/wait.js';
import { withNameFiles } from './machine.js';

const SERVICE = { address: '198.19.0.1', port: 80 };
const [PRIMARY, STANDBY] = ['198.18.0.11:8001', '198.18.0.12:8002'];

await mustRun(['modprobe', 'veth']);
const [client, director, backend] = ['client', 'director', 'backend'].map((label) => new Host(t, label));
cable([client, 'wan', ['198.19.0.2/24']], [director, 'wan', ['198.19.0.1/24']]);
cable([backend, 'lan', ['198.18.0.11/24', '198.18.0.12/24']], [director, 'lan', ['198.18.0.1/24']]);
backend.ip('route add default via 198.18.0.1');
director.sysctl('net.ipv4.ip_forward=1');
const primary = await serveName(t, backend, 'primary', { port: 8001 });
await serveName(t, backend, 'standby', { port: 8002 });
const SRV = [
  { target: 'standby.test', port: 8002, priority: 20, weight: 0 },
  { target: 'primary.test', port: 8001, priority: 10, weight: 5 },
];
const zone = {
  'web.test': { SRV },
  'primary.test': { A: ['198.18.0.11'] },
  'standby.test': { A: ['198.18.0.12'] },
};
const dns = await serveZone(t, zone, { host: director, port: 53 });

const folder = temporaryFolder(t);
const config = join(folder, 'ldirectord.cf');
const lines = ['pool="dns+srv://web.test" masq', 'service=http', 'request="/health"', 'checkinterval=1'];
lines.push('negotiatetimeout=60', 'quiescent=no', 'cleanstop=no');
writeFileSync(config, `virtual=198.19.0.1:80\n${lines.map((line) => `\t${line}\n`).join('')}`);
const command = withNameFiles(t, director, {});
const startDaemon = async () => {
  const daemon = start(t, command([...BALLAST, 'run', config, '--state-dir', join(folder, 'state')]));
  await daemon.printed(/\[director\] running/);
  return daemon;
};
const table = async () => (await director.ipvsadm('-Sn')).match(/(?<=-r ).*/g)?.sort();

t.test('to the standby and back', async (t) => {
  let daemon = await startDaemon();
  await eventually(t, 'the lowest priority alone', table, [`${PRIMARY} -m -w 5`]);
  t.equal(await ask(client, SERVICE), 'primary');
  primary.healthy = false;
  await eventually(t, 'the standby takes over', table, [`${STANDBY} -m -w 1`]);
  const connection = openClient(client, SERVICE);
  t.teardown(connection.close);
  t.equal(await connection.ask(), 'standby');

  await daemon.stop();
  dns.failure = 'SERVFAIL';
  daemon = await startDaemon();
  await daemon.printed(/standby\.test:8002 \(enabled\/up\/pooled\)/);
  t.strictSame(await table(), [`${STANDBY} -m -w 1`], 'a restart without DNS keeps the table');

  primary.healthy = true;
  await eventually(t, 'the traffic goes back', table, [`${PRIMARY} -m -w 5`, `${STANDBY} -m -w 0`]);
  t.strictSame(
    [await ask(client, SERVICE), await connection.ask()],
    ['primary', 'standby'],
    'and no connection is cut',
  );
  connection.close();
  await eventually(t, 'the standby leaves the table once it is idle', table, [`${PRIMARY} -m -w 5`]);
});
