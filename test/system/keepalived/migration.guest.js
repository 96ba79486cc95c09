// A pair of Debian's keepalived on the kernel's IPVS is moved to Ballast and back, one node at a time, under load.
//
// The kernel syncs a connection up to a few seconds after it has opened, so under either program a move would cut the
// newest. The short connections therefore go to a hashing scheduler, with sloppy_tcp, by which the next master finds
// their server again. The long ones go to round robin, where only connection sync tells it.
import t from 'tap';
import { keepAsking } from '#support/load.js';
import { Host } from '#support/network.js';
import { mustRun } from '#support/process.js';
import { ask, openClient, serveName } from '#support/traffic.js';
import { block, instance } from '#support/vrrp/conf.js';
import { buildSite } from '#support/vrrp/site.js';
import { eventually, waitFor } from '#support/wait.js';

const VIP = '198.18.0.100';
const SERVERS = ['198.18.0.11', '198.18.0.12'];
const PATIENTLY = { timeoutMs: 120_000, everyMs: 500 };
const [SHORT, LONG] = [80, 81].map((port) => ({ address: VIP, port, timeoutMs: PATIENTLY.timeoutMs }));
const PRIORITY = { high: 150, usual: 100, low: 50, lowest: 10 };

function service({ port }, ...scheduler) {
  const check = block('TCP_CHECK', 'connect_timeout 200');
  const servers = SERVERS.map((address) => block(`real_server ${address} ${port}`, check));
  const head = `virtual_server ${VIP} ${port}`;
  return block(head, 'protocol TCP', 'lb_kind DR', 'delay_loop 5', scheduler, servers);
}

const conf = (priority) =>
  block('global_defs', 'lvs_sync_daemon eth0 web') +
  instance('web', 51, VIP, 'state BACKUP', `priority ${priority}`, 'advert_int 2') +
  service(SHORT, 'lb_algo sh', 'sh-port') +
  service(LONG, 'lb_algo rr');

await mustRun(['modprobe', '--all', 'veth', 'bridge', 'ip_vs']);
const { lan, machines, client, holders } = buildSite(t);
const [a, b] = machines;
for (const { host } of machines) host.sysctl('net.ipv4.vs.sloppy_tcp=1');
for (const address of SERVERS) {
  const host = new Host(t, 'server');
  host.sysctl('net.ipv4.conf.all.arp_ignore=1', 'net.ipv4.conf.all.arp_announce=2');
  lan.plug(host, 'eth0', [`${address}/24`]);
  host.configure('lo', [`${VIP}/32`]);
  for (const { port } of [SHORT, LONG]) await serveName(t, host, 'page', { port });
}

const loads = [];
const longPorts = [];
const addLoad = (request, everyMs) => loads.push(keepAsking(t, request, { expected: /^page$/, everyMs }));

/** keepalived leaves the kernel to sync a connection with every 50th packet, so this one must not be quiet. */
function openLongConnection() {
  const connection = openClient(client, LONG);
  t.teardown(connection.close);
  longPorts.push(connection.socket.localPort);
  addLoad(() => connection.ask(), 250);
}

async function start(machine, program, priority) {
  machine.write(conf(priority));
  await machine.start(program);
  const servers = async () => (await machine.host.ipvsadm('-Sn')).match(/-g -w 1/g)?.length;
  await waitFor(`the table of ${machine.name}`, async () => (await servers()) === 4, PATIENTLY);
}

const stop = async (t, machine) => t.equal(await machine.daemon.stop(), 0, `${machine.name} stops`);

async function knows(machine, clientPorts) {
  const known = await machine.host.ipvsadm('-Lnc');
  return clientPorts.every((port) => new RegExp(`ESTABLISHED \\S+:${port} `).test(known));
}

/** A connection that opens now is one that the backup can only know from the programs that run now. */
async function learns(t, backup) {
  openLongConnection();
  const knowsAll = () => knows(backup, longPorts);
  await eventually(t, `${backup.name} knows every long connection`, knowsAll, true, PATIENTLY);
}

async function serves(t, master) {
  await eventually(t, `${master.name} alone has the address`, () => holders(VIP), [master.name], PATIENTLY);
  await Promise.all(loads.map((load) => load.carriesOn(t)));
}

async function syncThreadsAre(t, machine, expected) {
  const threads = async () => {
    const listed = await machine.host.ipvsadm('-L --daemon');
    return Array.from(listed.matchAll(/^(\w+) sync.*syncid=(\d+)/gm), ([, role, id]) => `${role} ${id}`);
  };
  await eventually(t, `the sync threads of ${machine.name}`, threads, expected, PATIENTLY);
}

await t.test('a pair of keepalived serves', async (t) => {
  await start(a, 'keepalived', PRIORITY.high);
  await start(b, 'keepalived', PRIORITY.usual);
  await serves(t, a);
  addLoad(() => ask(client, SHORT), 100);
  openLongConnection();
  await serves(t, a);
});

await t.test('the backup becomes Ballast', async (t) => {
  await stop(t, b);
  await start(b, 'ballast', PRIORITY.usual);
  t.equal(await b.host.ipvsadm('-Sn'), await a.host.ipvsadm('-Sn'), 'with the same table');
  await syncThreadsAre(t, b, ['master 51', 'backup 51']);
  await learns(t, b);
  await serves(t, a);
  t.notMatch(b.daemon.output, 'Entering MASTER STATE', 'it has only watched');
});

// At a stop, keepalived may delete its services before its address, and the kernel refuses connections meanwhile.
await t.test('keepalived gives way by a lower priority', async (t) => {
  a.write(conf(PRIORITY.low));
  a.daemon.signal('SIGHUP');
  await serves(t, b);
});

await t.test('the other node becomes Ballast, and preempts once it knows the connections', async (t) => {
  await stop(t, a);
  openLongConnection();
  await start(a, 'ballast', PRIORITY.high);
  await serves(t, a);
});

// Only Ballast still listens to connection sync once it is master, so the newest connection is looked for on that.
await t.test('the master hands over as it stops, and becomes keepalived again', async (t) => {
  const newest = openClient(client, LONG);
  t.teardown(newest.close);
  await newest.ask();
  await stop(t, a);
  await serves(t, b);
  await syncThreadsAre(t, a, []);
  const isKnown = () => knows(b, [newest.socket.localPort]);
  await eventually(t, 'it has first sent a connection that had only just opened', isKnown, true, PATIENTLY);
  // keepalived does not wait for the connections before it preempts, so it starts with the lower priority.
  await start(a, 'keepalived', PRIORITY.low);
  await syncThreadsAre(t, a, ['backup 51']);
  await learns(t, a);
  await serves(t, b);
});

await t.test('Ballast hands over to keepalived as it stops', async (t) => {
  await stop(t, b);
  await serves(t, a);
  await syncThreadsAre(t, b, []);
  await syncThreadsAre(t, a, ['master 51']);
});

await t.test('the other node becomes keepalived again, and takes over', async (t) => {
  await start(b, 'keepalived', PRIORITY.lowest);
  await learns(t, b);
  b.write(conf(PRIORITY.high));
  b.daemon.signal('SIGHUP');
  await serves(t, b);
  await Promise.all(loads.map((load) => load.stop()));
});
