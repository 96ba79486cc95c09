// The life of a cluster on the kernel's IPVS, by the steps of the manual, while a client uses its service: a pair grows
// to three, is restarted in place, has a node rebuilt, and shrinks again.
import { cpSync, rmSync } from 'node:fs';
import t from 'tap';
import { clusterNode } from '#support/cluster.js';
import { keepAsking } from '#support/load.js';
import { Host, Switch } from '#support/network.js';
import { mustRun } from '#support/process.js';
import { ask, openClient, serveName } from '#support/traffic.js';
import { eventually, waitFor } from '#support/wait.js';

const [VIP, GATEWAY, SERVER] = ['198.18.0.100', '198.18.1.100', '198.18.1.10'];
const PATIENTLY = { timeoutMs: 240_000, everyMs: 250 };
const SERVICE = { address: VIP, port: 80, timeoutMs: PATIENTLY.timeoutMs };
const PAGE = { expected: /^page$/ };
/** No node dies in a planned act. With these times, one that waited for a death would fail the test. */
const TIMES = 'keepalive 1\ndeadtime 300\ninitdead 600\nrealtime off\n';

await mustRun(['modprobe', '--all', 'veth', 'bridge']);
const [outside, inside, client, web] = [
  new Switch(t),
  new Switch(t),
  new Host(t, 'client'),
  new Host(t, 'web'),
];
outside.plug(client, 'eth0', ['198.18.0.200/24']);
inside.plug(web, 'eth0', [`${SERVER}/24`]);
web.ip(`route add default via ${GATEWAY}`);
await serveName(t, web, 'page');

const nodes = ['a', 'b', 'c'].map((name, index) => {
  const [host, address] = [new Host(t, name), `198.18.0.${index + 1}`];
  outside.plug(host, 'eth0', [`${address}/24`]);
  inside.plug(host, 'eth1', [`198.18.1.${index + 1}/24`]);
  host.sysctl('net.ipv4.ip_forward=1');
  return Object.assign(clusterNode(t, name, { host, args: [] }), { address });
});
const [a, b, c] = nodes;
const start = (node) => node.launch().printed(/\[cluster\] running as/, PATIENTLY);
const holders = () => nodes.filter((node) => node.holds(VIP)).map(({ name }) => name);

/** Waits until each of these nodes has just these nodes, all online, and nothing to say. */
async function whole(t, ...members) {
  const expected = { nodes: members.map(({ name }) => `${name} online`), notices: [] };
  for (const member of members) {
    const seen = async () => {
      const { state, notices } = await member.snapshot();
      return { nodes: state.nodes.map(({ name, presence }) => `${name} ${presence}`), notices };
    };
    await eventually(t, `${member.name} sees a whole cluster`, seen, expected, PATIENTLY);
  }
}

await t.test('a pair serves', async (t) => {
  for (const node of [a, b]) {
    node.write({
      'ha.cf': `${TIMES}crm on\nnode a b\nucast eth0 ${a.address}\nucast eth0 ${b.address}\n`,
      'ldirectord.cf': `checkinterval=5\nnegotiatetimeout=200\nvirtual=${VIP}:80\n\treal=${SERVER}:80 masq\n\tservice=http\n`,
    });
  }
  await Promise.all([a, b].map(start));
  await eventually(t, 'the pair has quorum', async () => (await a.snapshot()).state.quorate, true, PATIENTLY);
  await a.ha(
    'resource create director ocf:heartbeat:ldirectord configfile=ldirectord.cf --group web',
    `resource create gateway IPaddr2 ip=${GATEWAY} cidr_netmask=24 --group web`,
    `resource create vip IPaddr2 ip=${VIP} cidr_netmask=24 --group web`,
    'constraint location web prefers a=50',
    'resource defaults update resource-stickiness=100',
    'property set stonith-enabled=false',
  );
  await eventually(
    t,
    'the pair serves',
    () => ask(client, { ...SERVICE, timeoutMs: 5000 }),
    'page',
    PATIENTLY,
  );
  await whole(t, a, b);
});

const connection = openClient(client, SERVICE);
t.teardown(connection.close);
const onOneConnection = keepAsking(t, () => connection.ask(), PAGE);
const onNewConnections = keepAsking(t, () => ask(client, SERVICE), PAGE);

async function isUndisturbed(t) {
  for (const load of [onOneConnection, onNewConnections]) await load.carriesOn(t);
  t.strictSame(holders(), ['a']);
  t.notMatch(a.daemon.output, / stopped in /, 'a has stopped nothing');
}

await t.test('the pair grows to three', async (t) => {
  await b.ha(`cluster node add c addr=${c.address}`);
  cpSync(a.configDir, c.configDir, { recursive: true });
  await start(c);
  await whole(t, a, b, c);
  await isUndisturbed(t);
});

await t.test('each daemon is replaced, as in an upgrade', async (t) => {
  for (const node of nodes) {
    const restart = [...node.program, 'ha', 'restart', '--timeout', '200', '--state-dir', node.stateDir];
    await mustRun(restart, { timeout: 2 * PATIENTLY.timeoutMs });
    await whole(t, a, b, c);
  }
  await isUndisturbed(t);
});

await t.test('b is rebuilt', async (t) => {
  t.equal(await b.daemon.stop(), 0);
  rmSync(b.stateDir, { recursive: true });
  await start(b);
  await whole(t, a, b, c);
  t.match(await b.ha('resource config'), /Group: web/, 'it has the configuration again');
  await isUndisturbed(t);
});

await t.test('the node that serves is removed, and the new node takes its connections', async (t) => {
  await b.ha('constraint location web prefers c=20');
  // The kernel syncs a connection up to a few seconds after it has opened, so any move may cut the newest.
  await onNewConnections.stop();
  const isKnownToC = async () =>
    new RegExp(`ESTABLISHED \\S+:${connection.socket.localPort} `).test(await c.host.ipvsadm('-Lnc'));
  await waitFor('c to learn of the open connection', isKnownToC, PATIENTLY);
  t.match(await b.ha('cluster node remove a'), /Removed a/);
  t.equal(await a.daemon.exited, 0);
  await whole(t, b, c);
  await eventually(t, 'c has the address', holders, ['c'], PATIENTLY);
  await onOneConnection.carriesOn(t);
  await keepAsking(t, () => ask(client, SERVICE), PAGE).carriesOn(t);
  await onOneConnection.stop();
});
