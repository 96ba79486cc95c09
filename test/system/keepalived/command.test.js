// Ballast through a link named keepalived.
import { existsSync, readFileSync, statSync } from 'node:fs';
import t from 'tap';
import { run } from '#support/process.js';
import { serveName } from '#support/traffic.js';
import { block, instance, password } from '#support/vrrp/conf.js';
import { buildSite } from '#support/vrrp/site.js';
import { waitFor } from '#support/wait.js';

const VIP = '198.18.0.100';
const { machines, until, holders } = buildSite(t);
const [a, b] = machines;
const ours = (...args) => a.host.run([...a.ballastAsKeepalived, ...args], { env: a.env });
const read = (machine, name) => readFileSync(machine.path(name), 'utf8');
const SERVICE = block(
  'virtual_server 127.0.0.1 8080',
  ['protocol TCP', 'lb_algo rr', 'lb_kind NAT', 'delay_loop 0.2'],
  block('real_server 127.0.0.1 80', block('TCP_CHECK', 'retry 0')),
);
const server = await serveName(t, a.host, 'page');

await t.test('the flags that only print', async (t) => {
  t.match((await ours('-v')).stderr, /^Keepalived v2\.2\.7 \(Ballast /);
  for (const args of [
    ['--signum=JSON'],
    ['--signum=DATA'],
    ['--genhash', '-s', '127.0.0.1', '-p', '80', '-u', '/'],
  ])
    t.equal((await ours(...args)).stdout, (await a.host.run(['keepalived', ...args])).stdout, args[0]);
  t.equal((await ours('--nonsense')).status, 1);
  t.match(await ours('-n', '-f', '/missing', '-p', a.path('pid')), {
    status: 2,
    stderr: /cannot read the file/,
  });
  a.write(`@east nonsense\n${instance('web', 1, VIP)}`);
  t.equal((await ours('-t', '-f', a.path('conf'))).status, 0);
  t.match(await ours('-t', '-f', a.path('conf'), '-i', 'east'), { status: 5, stderr: /conf:1: .*nonsense/ });
});

await t.test('the dumps have what those of keepalived have, but for the password', async (t) => {
  for (const machine of machines) {
    machine.link.cut();
    machine.write(
      instance('web', 1, `${VIP}/24 label eth0:1`, 'state MASTER', 'priority 255', password('secret1')),
    );
  }
  await Promise.all([a.start('ballast'), b.start('keepalived')]);
  await until('ab', VIP);
  const DUMPS = { 'keepalived.data': 'SIGUSR1', 'keepalived.stats': 'SIGUSR2', 'keepalived.json': 36 };
  const isWhole = (machine, name) => /Virtual IP|Priority Zero|\]\s*$/.test(read(machine, name));
  for (const [name, signal] of Object.entries(DUMPS)) {
    for (const machine of machines) {
      process.kill(Number(read(machine, 'pid')), signal);
      await waitFor(name, () => isWhole(machine, name));
    }
    t.equal(statSync(a.path(name)).mode & 0o777, 0o600);
    t.notMatch(read(a, name), 'secret');
  }
  const [stats, theirStats] = machines.map((machine) =>
    read(machine, 'keepalived.stats').replace(/Sent: \d+/, ''),
  );
  t.equal(stats, theirStats);
  const isOwn = (line) => /Last transition|src_ip/.test(line);
  const theirLines = read(b, 'keepalived.data').split('\n');
  t.strictSame(
    read(a, 'keepalived.data')
      .split('\n')
      .filter((line) => !isOwn(line) && !theirLines.includes(line)),
    [],
  );
  const [[json], [theirs]] = machines.map((machine) => JSON.parse(read(machine, 'keepalived.json')));
  const { last_transition: since, evips, ...data } = json.data;
  t.has(theirs.data, data);
  t.ok(Math.abs(since - theirs.data.last_transition) < 60 && evips.length === 0);
  t.strictSame(Object.keys(json.stats), Object.keys(theirs.stats));
  await Promise.all(machines.map(({ daemon }) => daemon.stop()));
});

await t.test('in the background, with pid files', async (t) => {
  a.write(instance('web', 1, VIP, 'state MASTER', 'priority 255') + SERVICE);
  const start = (...flags) => ours(...a.files, '-G', '--dataplane', 'proxy', ...flags);
  t.equal((await start('--dont-release-vrrp')).status, 0);
  const pid = Number(read(a, 'pid'));
  const isRunning = () =>
    /^State:\s+[^Z]/m.test(existsSync(`/proc/${pid}`) ? readFileSync(`/proc/${pid}/status`, 'utf8') : '');
  t.teardown(() => void (isRunning() && process.kill(pid, 'SIGKILL')));
  t.strictSame([read(a, 'vrrp.pid'), read(a, 'checkers.pid')], [`${pid}\n`, `${pid}\n`]);
  t.match((await run(['pidof', 'keepalived'])).stdout, String(pid));
  t.match(await start(), { status: 0, stderr: /already running/ });
  await until('a', VIP);
  process.kill(pid);
  await waitFor('the stop', () => !existsSync(a.path('checkers.pid')));
  t.match(a.host.ip(`address show to ${VIP}`), 'valid_lft forever', '-V leaves the address for good');
  a.host.ip(`address del ${VIP}/32 dev eth0`);
});

await t.test('--check runs no instance, and logs servers in the words of keepalived', async (t) => {
  const daemon = await a.start('ballast', '--check', '--dataplane', 'proxy', '--snmp');
  await daemon.printed(/Adding service \[127.0.0.1\]:tcp:80 to VS \[127.0.0.1\]:tcp:8080/);
  server.stop();
  await daemon.printed(/Removing service \[127.0.0.1\]:tcp:80 from VS \[127.0.0.1\]:tcp:8080/);
  t.match(daemon.output, '--snmp has no effect');
  t.strictSame(holders(VIP), ['']);
  t.equal(await daemon.stop(), 0);
});
