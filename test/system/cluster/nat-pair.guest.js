// The classic pair on the kernel's IPVS: two balancers between a client network and a server network, with NAT, two
// service addresses and the servers' gateway in one line of haresources. A folder as the argument replaces the files.
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import t from 'tap';
import { clusterNode } from '#support/cluster.js';
import { Host, Switch } from '#support/network.js';
import { mustRun } from '#support/process.js';
import { ask, openClient, serveName } from '#support/traffic.js';
import { eventually, waitFor } from '#support/wait.js';

const [FIRST, SECOND, GATEWAY] = ['10.10.10.100', '10.10.10.110', '10.0.0.1'];
const PATIENTLY = { timeoutMs: 240_000, everyMs: 250 };
const virtual = (address, server) =>
  `virtual=${address}:80\n\treal=${server}:80 masq\n\tservice=http\n\trequest="/"\n\treceive="test page"\n`;
const [folder] = process.argv.slice(2);
const FILES = folder
  ? Object.fromEntries(readdirSync(folder).map((name) => [name, readFileSync(join(folder, name))]))
  : {
      'ha.cf':
        'keepalive 500ms\ndeadtime 8\ninitdead 240\nnice_failback on\nbcast eth1\nnode balancer1 balancer2\nlogfile /var/log/ha-log\n',
      haresources: `balancer1 ${FIRST} ${SECOND} ${GATEWAY} ldirectord\n`,
      'ldirectord.cf': `checkinterval=5\nnegotiatetimeout=60\n${virtual(FIRST, '10.0.0.10')}${virtual(SECOND, '10.0.0.50')}`,
    };

await mustRun(['modprobe', '--all', 'veth', 'bridge']);
const [outside, inside, client] = [new Switch(t), new Switch(t), new Host(t, 'client')];
outside.plug(client, 'eth0', ['10.10.10.200/24']);
for (const [name, address] of [
  ['first', '10.0.0.10'],
  ['second', '10.0.0.50'],
]) {
  const host = new Host(t, name);
  inside.plug(host, 'eth0', [`${address}/24`]);
  host.ip(`route add default via ${GATEWAY}`);
  await serveName(t, host, `${name} test page`);
}

/** A machine that has just been switched on, and so knows no connection. */
async function boot(name, number) {
  const host = new Host(t, name);
  const links = [
    inside.plug(host, 'eth0', [`10.0.0.${number}/24`]),
    outside.plug(host, 'eth1', [`10.10.10.${number}/24`]),
  ];
  host.sysctl('net.ipv4.ip_forward=1');
  const node = Object.assign(clusterNode(t, name, { host, args: [] }), { links });
  node.write(FILES);
  await node.launch().printed(/\[cluster\] running as/, PATIENTLY);
  return node;
}

const holdsAll = (node) => [FIRST, SECOND, GATEWAY].every((address) => node.holds(address));
const connections = (node) => node.host.ipvsadm('-Lnc');
const [one, two] = await Promise.all([boot('balancer1', 3), boot('balancer2', 5)]);

await t.test('the preferred node serves, and the standby has its table ready', async (t) => {
  await eventually(t, 'balancer1 has the three addresses', () => holdsAll(one), true, PATIENTLY);
  const answer = (address) => ask(client, { address, port: 80, timeoutMs: 5000 });
  await eventually(t, 'the first service', () => answer(FIRST), 'first test page', PATIENTLY);
  await eventually(t, 'the second service', () => answer(SECOND), 'second test page', PATIENTLY);
  await waitFor(
    'the table of the standby',
    async () => /-r 10.0.0.10:80 -m -w 1/.test(await two.host.ipvsadm('-Sn')),
    PATIENTLY,
  );
  t.match(readFileSync('/var/log/ha-log', 'utf8'), /IPaddr_10.0.0.1 started/, "ha.cf's logfile is written");
});

await t.test('an open connection survives a failover and a failback', async (t) => {
  const connection = openClient(client, { address: FIRST, port: 80, timeoutMs: PATIENTLY.timeoutMs });
  t.teardown(connection.close);
  let [answers, talking] = [0, true];
  const talk = (async () => {
    for (; talking; await sleep(300)) if ((await connection.ask()) === 'first test page') answers++;
  })();
  const carriesOn = (what) => {
    const before = answers;
    return Promise.race([talk, eventually(t, what, () => answers > before + 2, true, PATIENTLY)]);
  };
  await carriesOn('it is open');
  await waitFor(
    'the standby to learn of it',
    async () => /ESTABLISHED/.test(await connections(two)),
    PATIENTLY,
  );

  for (const link of one.links) link.unplug();
  await one.daemon.stop('SIGKILL');
  await eventually(t, 'balancer2 takes over', () => holdsAll(two), true, PATIENTLY);
  await carriesOn('it survives the failover');

  const back = await boot('balancer1', 3);
  await back.settled('balancer1', 'balancer2');
  t.ok(holdsAll(two), 'nice_failback leaves the addresses where they are');
  t.notMatch(await back.ha('status'), `${two.name} is learning`, 'the node that serves is not said to learn');
  await back.ballast('ha', 'takeover');
  await eventually(
    t,
    'hb_takeover brings them back',
    () => holdsAll(back) && !two.holds(FIRST),
    true,
    PATIENTLY,
  );
  await carriesOn('it survives the failback');
  talking = false;
  await talk;
});
