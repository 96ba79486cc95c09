// Tunnel types, mixed IP versions, SCTP and the SIP engine on a real kernel, each with a client's traffic.
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { createServer, Socket } from 'node:net';
import t from 'tap';
import { bindService } from '#src/dataplane/proxy/bind.js';
import { checked } from '#src/linux/libc.js';
import * as raw from '#src/linux/socket.js';
import { runDaemon } from '#support/daemon.js';
import { buildLab, VIP } from '#support/lab.js';
import { virtual } from '#support/ldirectord-cf.js';
import { BALLAST, mustRun } from '#support/process.js';
import { tally, within } from '#support/traffic.js';
import { eventually, waitFor } from '#support/wait.js';

const IPPROTO_SCTP = 132;
await mustRun(['modprobe', '--all', 'fou', 'ip_gre', 'sit', 'ip6_tunnel', 'sctp']);
const { client, director, servers, ipvsadm, table } = await buildLab(t, { servers: 2 });
const [a, b] = servers;
const GLOBALS = 'checkinterval=300ms\nchecktimeout=20\nnegotiatetimeout=20\nquiescent=no\n';
const HTTP = ['service=http', 'checktype=negotiate', 'request="/health"', 'scheduler=rr'];
const direct = { address: VIP.direct, port: 80 };
const serverLines = async () =>
  (await table()).filter((line) => line.startsWith('-a') && !line.includes(' -f '));
const received = async ({ host }, link) =>
  JSON.parse(await host.mustRun(['ip', '-s', '-j', 'link', 'show', link]))[0].stats64.rx.packets;

for (const { host, address6 } of servers) {
  host.ip('fou add port 6080 gue', `link add tun6 type ip6tnl mode any local ${address6}`);
  for (const link of ['gre0', 'tun6']) host.configure(link, [`${VIP.direct}/32`]);
  host.configure('sit0');
  // Plain IPIP is dropped, so that only the other tunnels can carry an answer.
  await host.mustRun('iptables-legacy -A INPUT -p 4 -j DROP'.split(' '));
}

t.beforeEach(() => ipvsadm('-C'));

async function assertPlan(t, { path }) {
  const planned = await mustRun([...BALLAST, 'plan', path]);
  const lines = (await table()).filter((line) => !line.includes(' -f '));
  t.strictSame(planned.trim().split('\n').sort(), lines, 'plan prints it as ipvsadm does');
}

t.test('GUE and GRE carry clients and checks, and plain IPIP comes back when the line goes', async (t) => {
  const reals = servers.map(({ address }) => `real=${address}:80 ipip`);
  const config = (...more) => GLOBALS + virtual(`${VIP.direct}:80`, reals, HTTP, more);
  const daemon = await runDaemon(t, config('tunnel=gue 6080 csum', 'checkpath=vip'), { host: director });
  const tunnels = async () => (await serverLines()).map((line) => line.replace(/.*-w 1 /, ''));
  const gue = '--tun-type gue --tun-port 6080 --tun-csum';
  await eventually(t, 'both pass through GUE', tunnels, [gue, gue]);
  t.strictSame(await tally(client, direct, 4), { a: 2, b: 2 }, 'GUE');
  await assertPlan(t, daemon);

  await daemon.reload(config('tunnel=gre'));
  await eventually(t, 'the table has GRE', tunnels, Array(2).fill('--tun-type gre --tun-nocsum'));
  t.strictSame(await tally(client, direct, 4), { a: 2, b: 2 }, 'GRE');
  t.ok((await received(a, 'gre0')) > 0);
  await daemon.reload(config());
  await eventually(t, 'and then plain IPIP', tunnels, Array(2).fill('--tun-type ipip'));
});

t.test('a tunnel that was set by hand outlasts a change of weight, a deletion and a restart', async (t) => {
  await ipvsadm(`-A -t ${VIP.direct}:80 -s rr`);
  await ipvsadm(`-a -t ${VIP.direct}:80 -r ${a.address}:80 -i -w 1 -x 500 --tun-type gue --tun-port 6080`);
  const config = GLOBALS + virtual(`${VIP.direct}:80`, `real=${a.address}:80 ipip 5`, HTTP);
  const first = await runDaemon(t, config, { host: director });
  t.strictSame(await tally(client, direct, 2), { a: 2 });
  t.match(first.output, /differed from the file: changed a server from ".* -x 500" to/);
  a.healthy = false;
  await eventually(t, 'it is deleted', serverLines, []);
  await first.stop('SIGUSR2');
  a.healthy = true;
  await runDaemon(t, config, { host: director, folder: first.folder });
  t.match(await serverLines(), [/-w 5 --tun-type gue --tun-port 6080/]);
  t.strictSame(await tally(client, direct, 2), { a: 2 });
});

t.test('an IPv6 service has IPv4 servers, and the reverse', async (t) => {
  const config =
    virtual(`[${VIP.direct6}]:80`, `real=${a.address}:80 ipip`, HTTP) +
    virtual(`${VIP.direct}:80`, `real6=[${b.address6}]:80 ipip`, HTTP);
  const daemon = await runDaemon(t, GLOBALS + config, { host: director });
  t.strictSame(await tally(client, { address: VIP.direct6, port: 80 }, 2), { a: 2 });
  t.strictSame(await tally(client, direct, 2), { b: 2 });
  await assertPlan(t, daemon);
  a.healthy = b.healthy = false;
  await eventually(t, 'both leave when they fail', serverLines, []);
  a.healthy = b.healthy = true;
});

function sctpSocket(host) {
  return within(host, () =>
    checked(
      'socket',
      raw.sys.socket(2, raw.SOCK_STREAM | raw.SOCK_NONBLOCK | raw.SOCK_CLOEXEC, IPPROTO_SCTP),
    ),
  );
}

t.test('an SCTP service is balanced, and checked over SCTP', async (t) => {
  const listeners = servers.map(({ host, name, address }) => {
    const [fd, local] = [sctpSocket(host), raw.encodeSocketAddress({ address, port: 3868 })];
    checked('bind', raw.sys.bind(fd, local, local.length));
    return createServer((socket) =>
      socket
        .on('error', () => {})
        .resume()
        .write(name),
    ).listen({ fd });
  });
  t.teardown(() => listeners.forEach((listener) => listener.close()));
  const ask = async () => {
    const fd = sctpSocket(client);
    // With one address on each side, no packet goes round the director.
    const [from, to] = [
      ['198.18.0.2', 0],
      [VIP.nat, 3868],
    ].map(([address, port]) => raw.encodeSocketAddress({ address, port }));
    checked('bind', raw.sys.bind(fd, from, from.length));
    raw.sys.connect(fd, to, to.length);
    const socket = new Socket({ fd });
    return String(await once(socket, 'data').finally(() => socket.destroy()));
  };
  const reals = servers.map(({ address }) => `real=${address}:3868 masq`);
  const config = GLOBALS + virtual(`${VIP.nat}:3868`, reals, 'protocol=sctp', 'scheduler=rr');
  const daemon = await runDaemon(t, config, { host: director });
  t.strictSame([await ask(), await ask()].sort(), ['a', 'b']);
  await assertPlan(t, daemon);
  listeners[0].close();
  await daemon.printed(/connect check failed: connection refused/);
  await waitFor('it to leave', async () => (await serverLines()).length === 1);
  t.strictSame([await ask(), await ask()], ['b', 'b']);
});

t.test('the SIP engine keeps a call with its server, whether the file or ipvsadm names it', async (t) => {
  const arrivals = [];
  const listen = (host) => {
    const { fd } = within(host, () => bindService('udp', { address: '0.0.0.0', port: 5060 }));
    const socket = createSocket('udp4').bind({ fd });
    t.teardown(() => socket.close());
    return socket;
  };
  const phone = listen(client);
  for (const { host, name } of servers) listen(host).on('message', () => arrivals.push(name));
  const serversOf = async (...calls) => {
    for (const [index, call] of calls.entries()) {
      phone.send(`OPTIONS sip:shop@example.org SIP/2.0\r\nCall-ID: ${call}\r\n\r\n`, 5060, VIP.nat);
      await waitFor('the message', () => arrivals.length > index);
    }
    return arrivals.splice(0);
  };
  const reals = servers.map(({ address }) => `real=${address}:5060 masq`);
  const lines = [reals, 'protocol=udp', 'scheduler=rr', 'checktype=on', 'ops=yes'].flat();
  const config = (...more) => GLOBALS + virtual(`${VIP.nat}:5060`, lines, more);

  await ipvsadm(`-A -u ${VIP.nat}:5060 -s rr -p 60 --pe sip -o`);
  const daemon = await runDaemon(t, config('persistent=120'), { host: director });
  const [one, two, ...again] = await serversOf('one', 'two', 'one', 'two');
  t.strictSame([one !== two, again], [true, [one, two]], 'kept through an edit of the service');
  await daemon.reload(config('persistent=120', 'persistenceengine=none'));
  await waitFor('the engine to go', async () => !(await table()).join().includes('--pe'));
  t.equal(new Set(await serversOf('three', 'four')).size, 1, "without it, the client's address decides");
  await daemon.reload(config('persistent=120', 'persistenceengine=sip'));
  await waitFor('the engine', async () => (await table()).join().includes('--pe sip'));
  t.equal(new Set(await serversOf('five', 'six')).size, 2, 'and the file can ask for it');
  await assertPlan(t, daemon);
});
