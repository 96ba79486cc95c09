// Each monitor of a pybal.conf against a server that works and one that does not, seen through PyBal's routes.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { runDaemon } from '#support/daemon.js';
import { serveZone } from '#support/name-server.js';
import { Host } from '#support/network.js';
import { poolLines } from '#support/pools.js';
import { run, temporaryFolder } from '#support/process.js';
import { ask, serveName } from '#support/traffic.js';
import { eventually } from '#support/wait.js';

const [GOOD, BAD] = ['127.0.0.2', '127.0.0.3'];
const [host, folder] = [new Host(t, 'pybal'), temporaryFolder(t)];
const SERVICES = {
  ProxyFetch: ['tcp', 80, "proxyfetch.url = ['http://www.test/health']", 'proxyfetch.interval = 1'],
  IdleConnection: ['tcp', 81],
  RunCommand: [
    ...['tcp', 82, 'runcommand.command = /bin/sh'],
    `runcommand.arguments = ['-c', 'test "$0 $HOME" = "${GOOD}:82 "', server.host + ':' + str(server.port)]`,
  ],
  DNSQuery: ['udp', 53, "dnsquery.hostnames = ['www.test']", 'dnsquery.interval = 1'],
  UDP: ['udp', 83, 'udp.interval = 1'],
};
const section = ([name, [protocol, port, ...keys]]) =>
  [`[${name}]`, `protocol = ${protocol}`, `port = ${port}`, `monitors = ['${name}']`, ...keys].join('\n');
const config = [
  '[global]\ninstrumentation = yes',
  `[DEFAULT]\nip = 127.0.0.1\nscheduler = rr\nconfig = file://${folder}/pool`,
  ...Object.entries(SERVICES).map(section),
].join('\n');

writeFileSync(join(folder, 'pool'), poolLines({ [GOOD]: 1, [BAD]: 1 }));
const serve = (address, port) => serveName(t, host, 'web', { port, addresses: [address] });
await Promise.all([80, 83].map((port) => serve(GOOD, port)));
const held = await serve(GOOD, 81);
(await serve(BAD, 80)).healthy = false;
await serveZone(t, {}, { host, address: GOOD, port: 53 });
(await serveZone(t, {}, { host, address: BAD, port: 53 })).failure = 'SERVFAIL';
const daemon = await runDaemon(t, `${config}\n`, { host, folder, args: ['--dataplane', 'proxy'] });
const get = (path) => ask(host, { address: '127.0.0.1', port: 9090 }, path);

t.test('each monitor tells them apart', async (t) => {
  for (const name of Object.keys(SERVICES)) {
    await eventually(
      t,
      name,
      () => get(`/pools/${name}`),
      `${GOOD}:\tenabled/up/pooled\n${BAD}:\tenabled/down/not pooled\n`,
    );
    t.ok(await daemon.printed(new RegExp(`Monitoring instance ${name} reports server ${BAD} `)));
  }
  t.equal(await ask(host, { address: '::1', port: 9090 }, '/alerts'), 'OK - All pools are healthy');
});

t.test('a broken connection is logged and counted, and promtool can read the metrics', async (t) => {
  held.stop();
  await daemon.printed(
    /\[IdleConnection\] 127.0.0.2 \(enabled\/up\/pooled\): Connection to 127.0.0.2:81 (lost|failed)\./,
  );
  await daemon.printed(/Could not depool server 127.0.0.2 because of too many down!/);
  const script = "process.stdout.write(await (await fetch('http://127.0.0.1:9090/metrics')).text())";
  const metrics = await host.mustRun([process.execPath, '--input-type=module', '-e', script]);
  t.match(
    metrics,
    /^pybal_monitor_idleconnection_connections_(lost|failed)_total\{.*host="127.0.0.2".*\} [1-9]/m,
  );
  t.match(metrics, /^pybal_monitor_runcommand_run_duration_seconds\{.*result="failed"\} /m);
  // PyBal's own name for this gauge breaks a convention, which is all that promtool may object to.
  const { output } = await run(['promtool', 'check', 'metrics'], { input: metrics });
  t.strictSame(
    output.split('\n').filter((line) => line !== '' && !line.startsWith('pybal_bgp_session_state_count')),
    [],
  );
});
