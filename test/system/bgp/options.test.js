// The rarer settings, with BIRD as the router.
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { startBird } from '#support/bgp/bird.js';
import * as site from '#support/bgp/site.js';
import { runDaemon } from '#support/daemon.js';
import { BALLAST, PROJECT, temporaryFolder } from '#support/process.js';
import { ask, serveName } from '#support/traffic.js';
import { eventually, waitFor } from '#support/wait.js';

const { CHECK_TIMES, LOCAL_ASN, localVirtual, PATIENT_BFD, ROUTER, settingsText, VIP } = site;
const [PREFIX, PREFIX6] = [`${VIP.address}/32`, `${VIP.address6}/128`];
const BOTH = [PREFIX, PREFIX6];
const POLLING = { everyMs: 150 };

/** One machine, and BIRD with the neighbors that `describe` gives for it. */
async function withBird(t, describe, more) {
  const built = await site.buildSite(t);
  const machine = await built.addMachine('director');
  const neighbors = [await describe(machine, built)].flat();
  const bird = await startBird(t, built.router, {
    ...{ asn: ROUTER.asn, bfd: PATIENT_BFD, more },
    neighbors: neighbors.map((neighbor) => ({ address: machine.address, asn: LOCAL_ASN, ...neighbor })),
  });
  const routes = (address = neighbors[0].address ?? machine.address) => bird.routes(address);
  const holds = (what, expected, address) =>
    eventually(t, what, async () => Object.keys(await routes(address)).sort(), expected, POLLING);
  return { ...built, machine, bird, routes, holds };
}

const onLoopback = (host) => host.ip('addr show lo').match(/198\.19\.[\d.]+|2001:db8:19:[\w:]+/g) ?? [];
t.jobs = 3;

t.test('the sample settings, and what the status, the metrics and the dashboard show', async (t) => {
  const { machine, bird, routes, holds } = await withBird(t, ({ address6 }, { router }) => {
    router.configure('lan', ['198.18.0.2/24', '2001:db8::3/64']);
    return [
      { bfd: true, more: 'source address 198.18.0.2;' },
      { bfd: true, more: 'source address 2001:db8::3;', address: address6 },
    ];
  });
  const sample = readFileSync(join(PROJECT, 'conf/ballast-bgp.conf'), 'utf8');
  const daemon = await machine.run(t, sample, undefined, { args: ['--listen', '127.0.0.1:9090'] });
  await holds('the first router', BOTH);
  await holds('the second', BOTH, machine.address6);
  t.has((await routes())[PREFIX], { med: 0, communities: ['64600:10', '65535:65281'] });
  for (const address of [machine.address, machine.address6]) await waitFor('BFD', () => bird.bfdUp(address));
  const niceness = await machine.host.mustRun(['ps', '-L', '-o', 'ni=', '-p', String(daemon.pid)]);
  t.strictSame(niceness.match(/-\d+/g), ['-10'], 'only their thread runs ahead of the checks');

  const status = (...args) =>
    machine.host.mustRun([...BALLAST, 'status', '--state-dir', daemon.stateDir, ...args]);
  const shows = (what, read, pattern) =>
    eventually(t, what, async () => pattern.test(await read()), true, POLLING);
  await shows('status', status, /2 of 2 routes announced[^]*edge1 .*established.*\n.*edge2 .*established/);
  const page = (path) => () =>
    machine.host.mustRun(['busybox', 'wget', '-qO-', `http://127.0.0.1:9090${path}`]);
  await shows('metrics', page('/metrics'), /^ballast_bgp_peer_established\{.*edge1.*\} 1$/m);
  await shows('metrics', page('/metrics'), /^ballast_bgp_route_announced\{.*198\.19\.0\.1.*\} 1$/m);
  await shows('dashboard', page('/dashboard/view'), /"name":"edge2"[^}]*established/i);
});

t.test("pybal.conf's keys, where a dead pool stays announced unless told otherwise", async (t) => {
  // BIRD is not on port 179, so a session shows that we listen where we are told.
  const { machine, client, routes, holds } = await withBird(t, () => ({ port: 1790, theirPort: 1179 }));
  const folder = temporaryFolder(t);
  writeFileSync(join(folder, 'pool'), "{'host': '127.0.0.1', 'weight': 1, 'enabled': True}\n");
  machine.host.configure('lo', [...BOTH, '198.19.0.3/32']);
  const section = (name, ip, port, more) => `[${name}]
protocol = tcp\nip = ${ip}\nport = ${port}\nscheduler = wrr\nconfig = file://${folder}/pool\n${more}
depool-threshold = 0\nmonitors = ['ProxyFetch']\nproxyfetch.url = ['http://localhost/health']
proxyfetch.interval = 1\nproxyfetch.timeout = 20\n`;
  const config = (more = '') => `[global]
bgp = yes\nbgp-local-asn = ${LOCAL_ASN}\nbgp-peer-address = ${ROUTER.address}\nbgp-as-path = 64600 64496
bgp-med = 50\nbgp-nexthop-ipv4 = ${machine.address}\nbgp-nexthop-ipv6 = 2001:db8::99
bgp-local-ips = ['${machine.address}']\nbgp-local-port = 1179\n${more}
${section('web', VIP.address, 8081, '')}${section('private', '198.19.0.3', 8081, 'bgp = no')}
${section('web6', VIP.address6, 8081, 'bgp-med = 9')}`;
  const server = await serveName(t, machine.host, 'apache', { port: 8081, addresses: ['127.0.0.1'] });
  const daemon = await runDaemon(t, config(), { host: machine.host, folder, args: ['--dataplane', 'proxy'] });
  await holds('announced', BOTH);
  t.has(await routes(), {
    [PREFIX]: { asPath: '64600 64496', med: 50, nextHop: machine.address },
    [PREFIX6]: { med: 9, nextHop: '2001:db8::99' },
  });
  await eventually(t, 'served', () => ask(client, { address: VIP.address, port: 8081 }), 'apache');

  server.healthy = false;
  await daemon.printed(/web\b.*(down|no server)/);
  await daemon.reload(config().replace('bgp-med = 50', 'bgp-med = 51'));
  await eventually(t, 'still announced', async () => (await routes())[PREFIX]?.med, 51);
  await daemon.reload(config('bgp-announce-when = any-ready'));
  await holds('honest on request', []);
});

t.test('a peer that offers no capability gets a 4-byte AS number in AS4_PATH', async (t) => {
  const { machine, routes, holds } = await withBird(t, () => ({ asn: 23456, more: 'capabilities off;' }));
  const daemon = await machine.run(t, settingsText({ 'local-asn': 4200000001 }));
  await holds('IPv4 only', [PREFIX]);
  t.equal((await routes())[PREFIX].asPath, '4200000001');
  await daemon.printed(/cannot announce IPv6 addresses/);
});

t.test('a peer two hops away, with a port, a source address, TTL security and multihop BFD', async (t) => {
  const { client, addMachine } = await site.buildSite(t);
  const machine = await addMachine('director');
  const [source, far] = ['198.18.0.50', '198.18.9.2'];
  machine.host.configure('lan', [`${source}/24`]);
  const more = `multihop 2; ttl security on; passive on; source address ${far};`;
  const neighbors = [{ address: source, asn: LOCAL_ASN, port: 1790, bfd: true, more }];
  const bird = await startBird(t, client, { asn: ROUTER.asn, bfd: PATIENT_BFD, neighbors });
  const settings = (multihop) =>
    settingsText(
      { 'next-hop-ipv4': '198.18.0.77', 'router-id': '10.9.8.7', ...site.PATIENT_BFD_KEYS },
      { address: far, port: 1790, 'source-address': source, multihop, 'ttl-security': 'yes' },
    );
  const daemon = await machine.run(t, settings(2));
  await eventually(
    t,
    'the next hop',
    async () => (await bird.routes(source))[PREFIX]?.nextHop,
    '198.18.0.77',
  );
  t.match(await bird.details(source), /Neighbor ID: +10\.9\.8\.7/);
  await waitFor('BFD', () => bird.bfdUp(source));
  await daemon.reconfigure(settings(1));
  await daemon.printed(/no answer on port 1790/);
  t.equal(await bird.established(source), false, 'with multihop = 1, what has crossed a router is dropped');
});

t.test('IPv4 routes over a link that has only IPv6', async (t) => {
  const { machine, client, holds } = await withBird(t, ({ host, address, address6 }) => {
    host.ip(`addr del ${address}/24 dev lan`, `route add 0.0.0.0/0 via inet6 ${ROUTER.address6} dev lan`);
    return { address: address6, channel: 'extended next hop on;' };
  });
  await machine.run(t, settingsText({}, { address: ROUTER.address6 }));
  await holds('announced', BOTH);
  await eventually(
    t,
    'served',
    () => ask(client, { address: VIP.address, port: 80, timeoutMs: 500 }),
    'director',
  );
});

t.test('a wrong password or AS number is named, and a reload mends it', async (t) => {
  const { machine, holds } = await withBird(t, () => ({ password: 'right' }));
  const daemon = await machine.run(t, settingsText({}, { password: 'wrong' }));
  await daemon.printed(/no answer on port 179; is the password right\?/);
  await daemon.reconfigure(settingsText({}, { password: 'right', asn: 64999 }));
  await daemon.printed(/bad peer AS: it is in AS 64601, not 64999/);
  await daemon.reconfigure(settingsText({ 'local-asn': 64999 }, { password: 'right' }));
  await daemon.printed(/the peer says: bad peer AS/);
  t.notMatch(daemon.output, /established/);
  await daemon.reconfigure(settingsText({}, { password: 'right' }));
  await holds('announced', BOTH);
});

t.test("a router's own routes are dropped, and many of ours arrive", async (t) => {
  const addressNumber = (first, index) => `${first}.${index >> 8}.${index & 255}`;
  const theirs = Array.from({ length: 20_000 }, (_, index) => {
    return `route ${addressNumber('10.1', index)}/32 blackhole { bgp_med = ${index}; };`;
  });
  const { machine, bird, routes } = await withBird(
    t,
    () => ({}),
    `protocol static { ipv4; ${theirs.join('\n')} }`,
  );
  const ours = Array.from({ length: 900 }, (_, index) => localVirtual(addressNumber('198.19', 256 + index)));
  const daemon = await machine.run(t, settingsText(), CHECK_TIMES + ours.join(''));
  await eventually(t, 'all of ours', async () => Object.keys(await routes()).length, ours.length, POLLING);
  await waitFor('all of theirs', async () => / 20000 exported/.test(await bird.details(machine.address)));
  machine.server.healthy = false;
  await eventually(t, 'all withdrawn', routes, {}, POLLING);
  t.notMatch(daemon.output, /session gone/);
  t.notMatch(machine.host.ip('route show table all'), /10\.1\./);
});

t.test('a route with a next hop that no host can have costs no session', async (t) => {
  const { machine, bird, holds } = await withBird(
    t,
    () => ({ channel: 'next hop address 240.0.0.1;' }),
    'protocol static { ipv4; route 10.1.0.0/24 blackhole; }',
  );
  const daemon = await machine.run(t, settingsText());
  await waitFor('their route', async () => / 1 exported/.test(await bird.details(machine.address)));
  await holds('announced', BOTH);
  machine.server.healthy = false;
  await holds('withdrawn', []);
  t.notMatch(daemon.output, /session gone/);
});

t.test("BIRD's multihop BFD for iBGP draws a hint, which works", async (t) => {
  const { machine, bird } = await withBird(t, () => ({
    asn: ROUTER.asn,
    bfd: true,
    more: `multihop; source address ${ROUTER.address};`,
  }));
  const settings = (peer) => settingsText({ 'local-asn': ROUTER.asn, ...site.PATIENT_BFD_KEYS }, peer);
  const daemon = await machine.run(t, settings());
  await daemon.printed(/no BFD with .*BIRD uses multihop BFD for iBGP/);
  await daemon.reconfigure(settings({ multihop: 2 }));
  await eventually(t, 'BFD is up', () => bird.bfdUp(machine.address), true, POLLING);
});

t.test('a reload turns BGP on and off, and lo gets and loses only our addresses', async (t) => {
  const { machine, holds } = await withBird(t, () => ({}));
  const { host } = machine;
  const [own, other] = ['198.19.0.7', '198.19.0.8'];
  const config = (...addresses) => CHECK_TIMES + addresses.map((address) => localVirtual(address)).join('');
  const settings = settingsText({ 'drain-time': '100ms' });
  host.configure('lo', [`${own}/32`]);
  const bound = (what, expected) => eventually(t, what, () => onLoopback(host).sort(), expected);

  let daemon = await machine.run(t, '', config(own));
  await daemon.reconfigure(settings, config(own, VIP.address, other));
  await holds('turned on', [PREFIX, `${own}/32`, `${other}/32`]);
  host.ip(`addr del ${PREFIX} dev lo`);
  await bound('a deleted address is put back', [VIP.address, own, other]);
  await daemon.reload(config(own, VIP.address));
  await bound('one that is no longer listed goes', [VIP.address, own]);
  await daemon.reconfigure('');
  await holds('turned off', []);

  await daemon.stop('SIGKILL');
  daemon = await machine.run(t, settings, config(own, VIP.address6), { folder: daemon.folder });
  await bound('the next daemon clears what the last one left', [own, VIP.address6]);
  t.equal(await daemon.stop(), 0);
  t.strictSame(onLoopback(host), [own], "a stop leaves the operator's own");
});
