// Checks across a real link: ping, PyBal's monitors, and a server that falls silent.
import { readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { runDaemon } from '#support/daemon.js';
import { virtual } from '#support/ldirectord-cf.js';
import { Host, Switch } from '#support/network.js';
import { BALLAST, temporaryFolder } from '#support/process.js';
import { serveName } from '#support/traffic.js';
import { eventually, waitFor } from '#support/wait.js';
import { SERVERS } from './servers.js';

const SQL = ['login="a"', 'database="a"', 'request="select 1"'];
const NEEDS = {
  dns: ['request="a.test"'],
  radius: ['login="a"', 'passwd="b"', 'secret="c"'],
  pgsql: SQL,
  mysql: SQL,
};

function buildLink(t) {
  const [director, server, lan] = [new Host(t, 'director'), new Host(t, 'server'), new Switch(t)];
  lan.plug(director, 'eth0', ['198.18.0.1/24', '2001:db8::1/64']);
  const link = lan.plug(server, 'eth0', ['198.18.0.2/24', '2001:db8::2/64']);
  const path = join(temporaryFolder(t), 'services');
  const probe = async (text, before = []) => {
    writeFileSync(path, text);
    const { stdout, output } = await director.run([...before, ...BALLAST, 'probe', '--json', path]);
    if (!stdout) throw new Error(output);
    return JSON.parse(stdout).results.map(({ verdict, reason }) => `${verdict}: ${reason}`);
  };
  return { director, server, link, probe };
}

t.test('ping', async (t) => {
  const { director, server, probe } = buildLink(t);
  const config = (timeout) => `checktimeout=${timeout}
virtual=192.0.2.1:80
    real=198.18.0.2 gate
    checktype=ping
    checkcount=2
virtual6=[2001:db8:1::1]:80
    real6=[2001:db8::2] gate
    checktype=ping
    checkcount=2
`;
  const both = (result) => [result, result];
  const unprivileged = ['setpriv', '--bounding-set=-all', '--inh-caps=-all'];
  t.strictSame(await probe(config(20)), both('up: echo reply'), 'with raw sockets');
  t.match(
    await probe(config(20), unprivileged),
    both(/^unknown: ping needs CAP_NET_RAW/),
    'without any right',
  );
  director.sysctl('net.ipv4.ping_group_range=0 0');
  t.strictSame(await probe(config(20), unprivileged), both('up: echo reply'), 'with ping sockets');
  server.sysctl('net.ipv4.icmp_echo_ignore_all=1', 'net.ipv6.icmp.echo_ignore_all=1');
  t.strictSame(await probe(config(0.3)), both('down: timed out after 300ms waiting for an echo reply'));
  t.match(await server.mustRun(['nstat', '-asz', 'Icmp6InEchos']), /Icmp6InEchos +4 /, 'it tries twice');
});

t.test("PyBal's DNSQuery and UDP against dnsmasq", async (t) => {
  const { server, probe } = buildLink(t);
  const dnsmasq = server.start(SERVERS.dnsmasq()[0]);
  await dnsmasq.printed(/started/);
  const pool = join(temporaryFolder(t), 'pool');
  writeFileSync(pool, "{'host': '198.18.0.2', 'weight': 1, 'enabled': True}\n");
  const sections = [
    "['UDP']",
    "['DNSQuery']\ndnsquery.hostnames = ['www.example.test']",
    "['DNSQuery']\ndnsquery.hostnames = ['missing.test']",
    "['DNSQuery']\ndnsquery.hostnames = ['missing.test']\ndnsquery.fail-on-nxdomain = yes",
    "['DNSQuery']\ndnsquery.hostnames = ['elsewhere.example']",
  ].map(
    (monitors, index) =>
      `[dns${index}]\nprotocol = udp\nip = 192.0.2.${index + 1}\nport = 53\nscheduler = rr\nconfig = file://${pool}\nmonitors = ${monitors}\n`,
  );
  t.strictSame(await probe(sections.join('')), [
    ...['up: no ICMP error', 'up: NOERROR for www.example.test', 'up: NXDOMAIN for missing.test'],
    ...['down: NXDOMAIN for missing.test', 'down: REFUSED for elsewhere.example'],
  ]);
  await dnsmasq.stop();
  t.strictSame([...new Set(await probe(sections.join('')))], ['down: connection refused']);
});

t.test('an idle connection notices a cut cable, and its mending', async (t) => {
  const { director, server, link } = buildLink(t);
  await serveName(t, server, 'a');
  const text = `checkinterval=1
checktimeout=1
virtual=127.0.0.1:80
    real=198.18.0.2:80 masq
    checktype=on
    idleconnection=yes
`;
  const daemon = await runDaemon(t, text, { host: director, args: ['--dataplane', 'proxy'] });
  await daemon.printed(/enabled\/up\/pooled/);
  link.cut();
  await t.resolves(daemon.printed(/enabled\/down\/not pooled.*idle check failed/));
  const from = daemon.output.length;
  link.mend();
  await t.resolves(daemon.printed(/enabled\/up\/pooled/, { from }));
});

t.test('with its interface down, every check fails at once and leaks no descriptor', async (t) => {
  const { director } = buildLink(t);
  const negotiated = (protocol, names) =>
    names
      .split(' ')
      .map((name) => [
        `protocol=${protocol}`,
        'checktype=negotiate',
        `service=${name}`,
        ...(NEEDS[name] ?? []),
      ]);
  const checks = [
    ...['checktype=connect', 'checktype=ping'],
    ...negotiated('tcp', 'http https smtp ldap pgsql mysql grpc'),
    ...negotiated('udp', 'dns radius sip simpletcp'),
  ];
  const text = checks
    .map((check, index) => virtual(`127.0.0.1:${8000 + index}`, 'real=198.18.0.2:80 masq', check))
    .join('');
  director.ip('link set eth0 down');
  const args = ['--dataplane', 'proxy', '--verbose'];
  const daemon = await runDaemon(t, `checkinterval=50ms\nchecktimeout=60\n${text}`, { host: director, args });
  const failures = (index) =>
    daemon.output.match(new RegExp(`:${8000 + index}\\S*\\] \\[.*network is unreachable`, 'g'))?.length ?? 0;
  const rounds = (count) =>
    waitFor(`${count} rounds`, () => checks.every((_, index) => failures(index) >= count));
  const descriptors = () => readdirSync(`/proc/${daemon.pid}/fd`).length;
  await rounds(2);
  // The reserved descriptors are closed while code loads, so one count can be too low.
  let before = 0;
  for (let count = 3; count <= 10; count++) {
    await rounds(count);
    before = Math.max(before, descriptors());
  }
  await rounds(Math.max(...checks.map((_, index) => failures(index))) + 30);
  await eventually(t, 'no more are open than at first', () => descriptors() <= before, true);
});
