// The main job on a real kernel, seen only through ipvsadm and a client's requests.
import { text } from 'node:stream/consumers';
import t from 'tap';
import { replaceFile, runDaemon } from '#support/daemon.js';
import { buildLab, VIP } from '#support/lab.js';
import { ask, openClient, tally } from '#support/traffic.js';
import { eventually, waitFor } from '#support/wait.js';

const { client, director, servers, ipvsadm, table } = await buildLab(t);
const [a, b, c] = servers;
const web = { address: VIP.nat, port: 80 };
const GLOBALS = 'checkinterval=300ms\nchecktimeout=20\nnegotiatetimeout=20\n';
const HTTP = ['service=http', 'checktype=negotiate', 'request="/health"'];

const section = (head, ...lines) =>
  `${head}\n${lines
    .flat()
    .map((line) => `\t${line}\n`)
    .join('')}`;
const reals = (list, method) => list.map(({ address }) => `real=${address}:80 ${method}`);
const reals6 = (list, method) => list.map(({ address6 }) => `real6=[${address6}]:80 ${method}`);
const webConfig = (list, ...more) =>
  GLOBALS + section(`virtual=${VIP.nat}:80`, reals(list, 'masq'), HTTP, 'scheduler=rr', more);

/** The weights of the one service in the table, by server name. */
async function weights() {
  const lines = await table();
  const weightOf = ({ address }) =>
    lines.find((line) => line.includes(`-r ${address}:`))?.match(/-w (\d+)/)[1];
  return Object.fromEntries(
    servers.filter(weightOf).map((server) => [server.name, Number(weightOf(server))]),
  );
}

t.beforeEach(() => ipvsadm('-C'));

t.test('balances by NAT, direct routing and IPIP, over IPv6, UDP and a firewall mark', async (t) => {
  // User-mode Linux has no nftables for IPv4.
  const marking = `-t mangle -A PREROUTING -d ${VIP.nat} -p tcp --dport 8000:8009 -j MARK --set-mark 7`;
  await director.mustRun(['iptables-legacy', ...marking.split(' ')]);
  const pair = [a, b];
  const common = ['scheduler=rr', 'checktype=connect'];
  const config = [
    section(`virtual=${VIP.nat}:80`, reals(pair, 'masq'), HTTP, 'scheduler=rr'),
    section(`virtual=${VIP.nat}:53`, reals(pair, 'masq'), 'protocol=udp', 'scheduler=rr', 'checktype=ping'),
    section(`virtual6=[${VIP.nat6}]:80`, reals6(pair, 'masq'), HTTP, 'scheduler=rr'),
    section(`virtual6=[${VIP.direct6}]:80`, reals6(pair, 'gate'), 'scheduler=rr', 'checktype=ping'),
    section('virtual=7', reals(pair, 'masq'), 'protocol=fwm', common),
  ].join('');
  const direct = (method) => section(`virtual=${VIP.direct}:80`, reals(pair, method), common);
  const daemon = await runDaemon(t, GLOBALS + config + direct('gate'), { host: director });

  for (const [what, target] of Object.entries({
    NAT: web,
    'direct routing': { address: VIP.direct, port: 80 },
    'IPv6 NAT': { address: VIP.nat6, port: 80 },
    'IPv6 direct routing': { address: VIP.direct6, port: 80 },
    'firewall mark': { address: VIP.nat, port: 8003 },
  })) {
    t.strictSame(await tally(client, target, 4), { a: 2, b: 2 }, what);
  }
  const flows = [1, 2].map(() => openClient(client, { address: VIP.nat, port: 53, protocol: 'udp' }));
  t.teardown(() => flows.forEach((flow) => flow.close()));
  t.strictSame([await flows[0].ask(), await flows[1].ask()].sort(), ['a', 'b'], 'UDP');

  await daemon.reload(GLOBALS + config + direct('ipip'));
  await eventually(
    t,
    'tunnels',
    async () => (await table()).filter((line) => line.includes(' -i ')).length,
    2,
  );
  t.strictSame(await tally(client, { address: VIP.direct, port: 80 }, 4), { a: 2, b: 2 }, 'IPIP');
  t.ok(
    JSON.parse(await a.host.mustRun(['ip', '-s', '-j', 'link', 'show', 'tunl0']))[0].stats64.rx.packets > 0,
  );

  t.equal(await daemon.stop(), 0);
  t.strictSame(await table(), [], 'a stop leaves nothing');
});

t.test('follows failures, the fallback, edits of the file and edits of the table', async (t) => {
  const config = (list) => `autoreload=yes\n${webConfig(list, `fallback=${c.address}:80 masq`)}`;
  await ipvsadm('-A -t 198.19.9.9:25 -s lc');
  const daemon = await runDaemon(t, config([a, b]), { host: director });

  a.stop();
  await eventually(t, 'a dead server has weight 0', weights, { a: 0, b: 1 });
  t.strictSame(await tally(client, web, 4), { b: 4 });
  b.healthy = false;
  await eventually(t, 'the fallback comes in', weights, { a: 0, b: 0, c: 1 });
  t.strictSame(await tally(client, web, 2), { c: 2 });
  b.healthy = true;
  await a.start();
  await eventually(t, 'both return', weights, { a: 1, b: 1 });
  t.strictSame(await tally(client, web, 4), { a: 2, b: 2 });

  for (const [list, expected] of [
    [[b], { b: 1 }],
    [[a, b], { a: 1, b: 1 }],
  ]) {
    replaceFile(daemon.path, config(list));
    await eventually(t, 'the table follows the file', weights, expected);
    t.strictSame(await tally(client, web, list.length), expected);
  }

  await ipvsadm(`-e -t ${VIP.nat}:80 -r ${a.address}:80 -m -w 0`);
  await daemon.printed(/set to weight 0 with ipvsadm/);
  await ipvsadm(`-E -t ${VIP.nat}:80 -s lc`);
  await waitFor('the scheduler to be repaired', async () =>
    (await table()).includes(`-A -t ${VIP.nat}:80 -s rr`),
  );
  t.strictSame(await weights(), { a: 0, b: 1 }, 'the hand edit holds');
  await daemon.reload();
  await eventually(t, 'until a reload', weights, { a: 1, b: 1 });
  t.ok((await table()).includes('-A -t 198.19.9.9:25 -s lc'), "another's service is untouched");

  await ipvsadm('-C');
  await eventually(t, 'a flush is repaired', weights, { a: 1, b: 1 });
  t.strictSame(await tally(client, web, 4), { a: 2, b: 2 });
});

t.test('a restart with cleanstop=no, or after kill -9, drops no connection', async (t) => {
  const config = webConfig([a, b], 'cleanstop=no');
  let daemon = await runDaemon(t, config, { host: director });
  const open = openClient(client, web);
  t.teardown(open.close);
  const first = await open.ask();
  for (const signal of ['SIGTERM', 'SIGKILL']) {
    let restarted = false;
    const answers = new Set();
    const load = (async () => {
      for (let made = 0; !restarted && made < 5000; made++) answers.add(await ask(client, web).catch(String));
    })();
    await daemon.stop(signal);
    daemon = await runDaemon(t, config, { host: director, folder: daemon.folder, args: ['--verbose'] });
    restarted = true;
    await load;
    t.strictSame([[...answers].sort(), await open.ask()], [['a', 'b'], first], signal);
    t.notMatch(daemon.output, /table: /, 'nothing was written');
  }
});

t.test('sticky clients and UDP flows leave a dead server', async (t) => {
  const udp = section(`virtual=${VIP.nat}:53`, reals([a, b], 'masq'), 'protocol=udp', HTTP);
  const daemon = await runDaemon(t, webConfig([a, b], 'persistent=600') + udp, { host: director });
  t.match(daemon.output, /set net.ipv4.vs.expire_quiescent_template to 1/);
  const flow = openClient(client, { address: VIP.nat, port: 53, protocol: 'udp', timeoutMs: 2000 });
  t.teardown(flow.close);
  for (const request of [() => ask(client, web), flow.ask]) {
    const [chosen, other] = (await waitFor('an answer', request)) === 'a' ? [a, b] : [b, a];
    chosen.healthy = false;
    await eventually(t, 'the client moves', request, other.name);
    chosen.healthy = true;
    await waitFor(
      'all to be back',
      async () => (await table()).filter((line) => line.endsWith('-w 1')).length === 4,
    );
  }
});

t.test('with idleconnection, a killed server leaves without waiting for its check', async (t) => {
  const server = a.host.start(['busybox', 'httpd', '-f', '-p', '81', '-h', '/etc']);
  await waitFor('the server', async () => (await a.host.mustRun(['ss', '-Hltn', 'sport = 81'])) !== '');
  const lines = [
    `real=${a.address}:81 masq`,
    'checktype=connect',
    'checkinterval=3600',
    'idleconnection=yes',
  ];
  await runDaemon(t, GLOBALS + section(`virtual=${VIP.nat}:80`, lines), { host: director });
  t.strictSame(await weights(), { a: 1 });
  server.signal('SIGKILL');
  await server.exited;
  process.kill(-server.pid, 'SIGKILL');
  await eventually(t, 'it is out', weights, { a: 0 });
});

t.test(
  'a restart keeps an edit made with ipvsadm, and deletes a service that has left the file',
  async (t) => {
    const extra = (port) => section(`virtual=${VIP.nat}:${port}`, reals([a], 'masq'), 'checktype=connect');
    const services = async () => (await table()).flatMap((line) => /^-A .*:(\d+) /.exec(line)?.[1] ?? []);
    await ipvsadm('-A -t 198.19.9.9:25 -s lc');
    const first = await runDaemon(t, webConfig([a, b]) + extra(81) + extra(82), { host: director });
    await ipvsadm(`-d -t ${VIP.nat}:80 -r ${b.address}:80`);
    await first.stop('SIGUSR2');
    await ipvsadm(`-E -t ${VIP.nat}:82 -s lc`);

    const second = await runDaemon(t, webConfig([a, b]), { host: director, folder: first.folder });
    await eventually(t, 'what is not ours, or no longer, stays', services, ['80', '82', '25']);
    t.match(second.output, /deleting the service .*:81.*while no daemon ran/);
    t.match(second.output, /removed with ipvsadm/);
    t.strictSame(await tally(client, web, 4), { a: 4 });
  },
);

t.test(
  'with direct routing, a client that reuses its ports does not meet the dead server again',
  async (t) => {
    director.sysctl('net.ipv4.vs.expire_nodest_conn=0');
    const config = GLOBALS + section(`virtual=${VIP.direct}:80`, reals([a, b], 'gate'), HTTP, 'scheduler=rr');
    await runDaemon(t, config, { host: director });
    // The server closes first, so the client's port is free again at once.
    const askFrom = async (fromPort) => {
      const { socket, close } = openClient(client, {
        address: VIP.direct,
        port: 80,
        from: '198.18.1.2',
        fromPort,
      });
      socket.write('GET / HTTP/1.0\r\n\r\n');
      const reply = await text(socket).finally(close);
      await waitFor(
        'the port',
        async () => (await client.mustRun(['ss', '-Htan', `sport = ${fromPort}`])) === '',
      );
      return reply.at(-1);
    };
    t.strictSame([await askFrom(5001), await askFrom(5002)].sort(), ['a', 'b']);
    b.stop();
    t.teardown(b.start);
    await eventually(t, 'it has weight 0', weights, { a: 1, b: 0 });
    t.strictSame([await askFrom(5001), await askFrom(5002)], ['a', 'a']);
  },
);
