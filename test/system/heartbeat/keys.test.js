// Keys, encryption and unusable links, on whole daemons.
import { chownSync, readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { capturePassword, noticesOf } from '#support/capture.js';
import { buildCluster, PATIENT_TIMES, VIP } from '#support/cluster.js';
import { cable } from '#support/network.js';
import { BALLAST, PROJECT, run } from '#support/process.js';
import { eventually } from '#support/wait.js';

const OLD = '1 sha1 first-TOPSECRET-for-tests\n';
const NEW = '2 sha256 second-TOPSECRET-for-tests\n';
const ABOUT_KEYS = /authkeys|encrypted/;

async function startPair(t, authkeys, { links = 'bcast eth0', prepare, ...options } = {}) {
  const cluster = await buildCluster(t, ['a', 'b'], options);
  // No node dies in these tests, however busy the machine is.
  const times = PATIENT_TIMES.replace('deadtime 2', 'deadtime 60');
  cluster.write({ 'ha.cf': `${times}node a, b\n${links}\ncrm on\n`, authkeys });
  prepare?.(...cluster.nodes);
  await cluster.start();
  await cluster.nodes[0].ha('property set stonith-enabled=false');
  return cluster;
}

async function reload(node, authkeys) {
  node.write({ authkeys });
  const { status, output } = await run([...BALLAST, 'reload', '--state-dir', node.stateDir]);
  if (status !== 0) throw new Error(output);
  return output;
}

t.test('a password is encrypted through a key rotation, a restart and a wipe', async (t) => {
  const { nodes, holders } = await startPair(t, `auth 1\n${OLD}`);
  const [a, b] = nodes;
  const settled = () => Promise.all(nodes.map((node) => node.settled('a', 'b')));
  await a.ha(`resource create vip ocf:heartbeat:IPaddr2 ip=${VIP} cidr_netmask=24`);
  await eventually(t, 'the address runs', () => holders().length, 1);
  t.equal(await capturePassword(a, b), 'encrypted');
  t.strictSame(await noticesOf(a, ABOUT_KEYS), []);

  const logged = nodes.map(({ daemon }) => daemon.output.length);
  for (const [authkeys, change] of [
    [`auth 1\n${OLD}${NEW}`, 'authkeys: key 2 added'],
    [`auth 2\n${OLD}${NEW}`, 'authkeys: sending with key 2 in place of key 1'],
    [`auth 2\n${NEW}`, 'authkeys: key 1 removed'],
  ]) {
    for (const node of nodes) {
      const printed = await reload(node, authkeys);
      t.match(printed, change);
      t.notMatch(printed, /no changes|warning|TOPSECRET/);
      t.equal(await capturePassword(a, b), 'encrypted', `after that step on ${node.name}`);
    }
  }
  const log = nodes.map(({ daemon }, at) => daemon.output.slice(logged[at])).join('');
  t.notMatch(
    log,
    /dropped a packet|node \w is (active|dead)|vip.* stopped|TOPSECRET/,
    'nothing was lost or moved',
  );
  t.match(await reload(a, `# A comment.\nauth 2\n${NEW}`), 'no changes');

  for (const wipe of [false, true]) {
    await b.daemon.stop();
    if (wipe) rmSync(b.stateDir, { recursive: true });
    await b.start();
    await settled();
    t.equal(await capturePassword(b, a), 'encrypted', wipe ? 'after a wipe' : 'after a restart');
  }
});

t.test('a peer whose key differs is named', async (t) => {
  const { nodes } = await startPair(t, `auth 1\n${OLD}`);
  const [a, b] = nodes;
  const differs = (node, fault) => [
    `authkeys differs on ${node.name}: its packets, from ${node.address} on eth0, are dropped, as they are signed with ${fault}`,
  ];
  const notices = (node) => () => noticesOf(node, /authkeys differs/);
  const printed = await reload(b, 'auth 1\n1 sha1 another-TOPSECRET-for-tests\n');
  t.match(printed, 'authkeys: key 1 changed');
  t.match(printed, /authkeys:1: warning: this skips a step of a key rotation: .* reloaded on a /);
  await eventually(t, 'on a', notices(a), differs(b, 'key 1, which is not the same as key 1 here'));
  await eventually(t, 'on b', notices(b), differs(a, 'key 1, which is not the same as key 1 here'));
  t.match(await a.ballast('status'), 'authkeys differs on b');
  await a.daemon.printed(/WARN .*authkeys differs on b/);

  await reload(b, `auth 2\n${OLD}${NEW}`);
  await eventually(t, 'a lacks a key', notices(a), differs(b, 'key 2, which this node lacks'));
  await reload(a, `auth 1\n${OLD}${NEW}`);
  for (const node of nodes) await eventually(t, 'the notices end', () => noticesOf(node, ABOUT_KEYS), []);
  t.notMatch(a.daemon.output + b.daemon.output, 'TOPSECRET');
});

t.test('crc encrypts nothing, and status says so until it has been rotated out', async (t) => {
  const { nodes } = await startPair(t, `auth 1\n1 crc\n${NEW}`);
  const [a, b] = nodes;
  const reasons = () => noticesOf(a, /encrypted/);
  t.strictSame(await reasons(), ['the link to b is not encrypted: this node sends with key 1, which is crc']);
  t.equal(await capturePassword(a, b), 'in clear');
  await reload(a, `auth 2\n1 crc\n${NEW}`);
  t.strictSame(await reasons(), ['the link to b is not encrypted: it sends with key 1, which is crc']);
  await reload(b, `auth 2\n1 crc\n${NEW}`);
  await eventually(t, 'both encrypt', reasons, []);
  t.equal(await capturePassword(a, b), 'encrypted');
  t.match(await noticesOf(a, /authkeys/), [/^key 1 in authkeys is crc/], 'anybody can still send with crc');
  for (const node of nodes) await reload(node, `auth 2\n${NEW}`);
  await eventually(t, 'no notice is left', () => noticesOf(a, ABOUT_KEYS), []);
});

t.test('a published key and a file of another user run, under notices', async (t) => {
  const sample = readFileSync(join(PROJECT, 'conf/ha.d/authkeys.example'), 'utf8');
  const giveTo = (node, uid) => chownSync(join(node.configDir, 'authkeys'), uid, 0);
  const { nodes } = await startPair(t, sample, { prepare: (a) => giveTo(a, 4711) });
  const [a] = nodes;
  const owner = 'authkeys belongs to the user with ID 4711';
  const status = await a.ballast('ha', 'status');
  t.match(status, 'key 1 in authkeys is a published one');
  t.match(status, owner);
  const check = await run([...BALLAST, 'ha', 'check', '--config-dir', a.configDir, '--node', 'a']);
  t.equal(check.status, 2);
  t.match(
    check.stderr,
    /authkeys:1: warning: the file belongs to the user with ID 4711.*\n.*authkeys:\d+: this key is published/,
  );

  giveTo(a, 0);
  await reload(a, sample);
  t.strictSame(await noticesOf(a, /belongs/), [], 'a reload sees the new owner');
  for (const node of nodes) await reload(node, `auth 2\n${NEW}`);
  await eventually(t, 'and a new key', () => noticesOf(a, ABOUT_KEYS), []);
});

t.test('links in a list with commas, of which one cannot be opened', async (t) => {
  const links = 'bcast eth0, eth1,eth2\nserial /dev/ttyAbsent\nucast eth0 absent.invalid';
  const { nodes } = await startPair(t, `auth 1\n${OLD}`, { links, crossover: true });
  const [a, b] = nodes;
  const faults = () => noticesOf(a, /cannot use link/);
  await eventually(t, 'three faults', async () => (await faults()).length, 3);
  t.match(await faults(), [
    'cannot use link eth2: there is no such interface',
    /link \/dev\/ttyAbsent: .*ENOENT/,
    'cannot use link eth0 to absent.invalid: its address cannot be found',
  ]);
  t.match(await a.ballast('status'), 'cannot use link eth2');

  a.secondLink.cut();
  t.equal(await capturePassword(a, b), 'encrypted', 'eth0 alone carries the cluster');
  cable([a.host, 'eth2', ['198.18.2.1/24']], [b.host, 'eth2', ['198.18.2.2/24']]);
  await eventually(t, 'an interface that comes ends its notice', async () => (await faults()).length, 2);
});
