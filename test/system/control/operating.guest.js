// Drains and doctor on a real kernel.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import t from 'tap';
import { runDaemon } from '#support/daemon.js';
import { buildLab, VIP } from '#support/lab.js';
import { BALLAST, temporaryFolder } from '#support/process.js';
import { ask, openClient } from '#support/traffic.js';
import { eventually, waitFor } from '#support/wait.js';
import { section } from '../../control/site.js';

const { client, director, servers, ipvsadm, table } = await buildLab(t);
const [a, b] = servers;
const GLOBALS = 'checkinterval=1\nchecktimeout=20\nnegotiatetimeout=20\n';
const virtual = (endpoint, method, ...more) =>
  section(
    `virtual=${endpoint}`,
    servers.map(({ address }) => `real=${address}:80 ${method}`),
    'scheduler=rr',
    more,
  );

async function startDirector(t, config, options) {
  const daemon = await runDaemon(t, config && GLOBALS + config, { host: director, ...options });
  const ballast = (...args) => director.run([...BALLAST, ...args, '--state-dir', daemon.stateDir]);
  return Object.assign(daemon, { ballast });
}

/** Clients that each make a few requests on a connection, with pauses, and then open the next. */
function constantLoad(targets) {
  const load = { answered: 0, lost: [], running: true };
  const work = async (target) => {
    for (let connections = 0; load.running && connections < 5000; connections++) {
      const connection = openClient(client, target);
      try {
        for (let request = 0; request < 4; request++) {
          await connection.ask();
          load.answered++;
          await sleep(60 + 200 * Math.random());
        }
      } catch (error) {
        load.lost.push(`${target.address}: ${error.message}`);
        await sleep(100);
      }
      connection.close();
    }
  };
  const workers = targets.flatMap((target) => Array.from({ length: 6 }, () => work(target)));
  return Object.assign(load, { stop: () => ((load.running = false), Promise.all(workers)) });
}

t.afterEach(() => ipvsadm('-C'));

t.test('a rolling restart under load loses no request, by NAT or by direct routing', async (t) => {
  const http = ['service=http', 'request="/health"'];
  const { ballast } = await startDirector(
    t,
    virtual(`${VIP.nat}:80`, 'masq', ...http) + virtual(`${VIP.direct}:80`, 'gate', ...http),
  );
  const load = constantLoad([VIP.nat, VIP.direct].map((address) => ({ address, port: 80 })));
  t.teardown(load.stop);
  const serves = (server, before = server.requests) =>
    waitFor(`${server.name} to serve`, () => server.requests > before + 20);

  for (const server of servers) {
    await serves(server);
    t.match(await ballast('drain', server.address, '--reason', 'upgrade'), {
      status: 0,
      stdout: /drained[^]*drained/,
    });
    server.stop();
    const answered = load.answered;
    await waitFor('the others to carry the load', () => load.answered > answered + 50);
    await server.start();
    t.match(await ballast('pool', server.address, '--wait'), { status: 0 });
    await serves(server);
  }
  t.same(load.lost, [], `none of ${load.answered} requests was lost`);

  // The same load does notice a restart that nobody announced.
  await waitFor('a lost request', async () => (a.stop(), await a.start(), load.lost.length > 0), {
    everyMs: 300,
  });
});

t.test('a drain waits for UDP flows, moves persistent clients, and outlives kill -9', async (t) => {
  const config =
    virtual(`${VIP.nat}:53`, 'masq', 'protocol=udp', 'checktype=on', 'servicename=dns') +
    virtual(`${VIP.nat}:80`, 'masq', 'persistent=600', 'checktype=on', 'servicename=sticky');
  const daemon = await startDirector(t, config);
  const named = (name) => servers.find((server) => server.name === name);

  const web = { address: VIP.nat, port: 80 };
  const sticky = named(await ask(client, web));
  t.match(await daemon.ballast('drain', sticky.address, '--service', 'sticky'), {
    status: 0,
    stdout: 'drained',
  });
  t.not(await ask(client, web), sticky.name, 'the client has moved');

  const flow = openClient(client, { address: VIP.nat, port: 53, protocol: 'udp', timeoutMs: 3000 });
  t.teardown(flow.close);
  const busy = named(await waitFor('an answer', flow.ask));
  t.match(await daemon.ballast('drain', busy.address, '--service', 'dns', '--timeout', '4s'), {
    status: 0,
    stderr: /has 1 UDP flow[^]*left the table at its deadline, with 1 UDP flow/,
  });
  t.not(await waitFor('an answer', flow.ask), busy.name, 'the flow has moved');

  const before = await table();
  await daemon.stop('SIGKILL');
  const next = await startDirector(t, undefined, { folder: daemon.folder });
  t.same(await table(), before);
  const { services } = JSON.parse((await next.ballast('status', '--problems', '--json')).stdout);
  t.same(
    services.map(({ servers: [{ host, state }] }) => [host, state]),
    [
      [busy.address, 'drained'],
      [sticky.address, 'drained'],
    ],
  );
});

const faultsIn = ({ stdout }) =>
  JSON.parse(stdout)
    .findings.filter(({ severity }) => severity !== 'ok')
    .map(({ rule, message, fix }) => `${rule}: ${message}; ${fix}`);

t.test('doctor finds an ARP answer and a black hole, and nothing on a sound site', async (t) => {
  const { ballast } = await startDirector(
    t,
    virtual(`${VIP.direct}:80`, 'gate', 'checktype=connect') +
      virtual(`${VIP.nat}:80`, 'masq', 'checktype=connect'),
  );
  const direct = { address: VIP.direct, port: 80 };
  const connectMany = (count) =>
    Array.from({ length: count }, () => openClient(client, direct)).forEach(({ close }) => t.teardown(close));
  const held = Array.from({ length: 36 }, () => openClient(client, direct));
  for (const connection of held) await connection.ask();
  const sound = await ballast('doctor', '--json');
  t.same([sound.status, faultsIn(sound)], [0, []]);
  for (const connection of held) connection.close();

  a.host.sysctl('net.ipv4.conf.all.arp_ignore=0');
  b.host.ip(`addr del ${VIP.direct}/32 dev lo`, `addr del ${VIP.direct}/32 dev tunl0`);
  connectMany(90);
  const rules = async () =>
    faultsIn(await ballast('doctor', '--json')).map((fault) => fault.split(/ (?:for|of) /)[0]);
  await eventually(t, 'both faults', rules, [
    `arp: the real server ${a.address} answers ARP`,
    `black-hole: ${b.address}:80`,
  ]);
  t.match(await ballast('doctor'), {
    status: 1,
    stdout: /fix: on 198.18.1.11, run "sysctl -w .*arp_ignore=1[^]*fix: put the service address on its lo/,
  });
});

t.test('doctor examines the machine for a file, without a daemon', async (t) => {
  director.sysctl('net.ipv4.ip_forward=0');
  director.ip('route add 198.18.9.0/24 via 198.18.1.2');
  const path = join(temporaryFolder(t), 'ldirectord.cf');
  const many = ['real=198.18.1.1->198.18.1.200:80 masq', 'checktype=connect'];
  writeFileSync(
    path,
    section(
      'virtual=198.19.0.77:80',
      many,
      'real=198.18.9.1:80 gate',
      'real=198.18.8.1:80 gate',
      'scheduler=unheard',
    ),
  );
  t.match(faultsIn(await director.run(['prlimit', '--nofile=256', ...BALLAST, 'doctor', path, '--json'])), [
    /^scheduler: the kernel has no scheduler "unheard".*modprobe ip_vs_unheard/,
    /^forwarding: IPv4 forwarding is off.*net.ipv4.ip_forward=1/,
    /^service-address: 198.19.0.77 is not an address of this machine.*ip address add 198.19.0.77\/32/,
    /^server-route: there is no route to 198.18.8.1/,
    /^server-route: direct routing .* 198.18.9.1/,
    /^descriptors: .*may open 256 descriptors, and needs 394.*LimitNOFILE=1024/,
  ]);
  const unprivileged = [
    'setpriv',
    '--bounding-set=-net_admin',
    ...BALLAST,
    'doctor',
    '--state-dir',
    temporaryFolder(t),
  ];
  t.match(await director.run(unprivileged), {
    status: 1,
    stdout: /no daemon is running[^]*not allowed to use IPVS\n +fix: run as root/,
  });
});
