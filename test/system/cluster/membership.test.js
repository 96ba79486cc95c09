// Nodes are added and removed while the cluster runs, with ucast links and a fence device that really kills.
import { cpSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { buildCluster, PATIENT_TIMES, VIP } from '#support/cluster.js';
import { eventually, waitFor } from '#support/wait.js';
import { PASSWORD, powerSwitch, watchForTwins } from './power-switch.js';

const power = powerSwitch(t);
const { nodes, holders } = await buildCluster(t, ['a', 'b', 'c']);
const [a, b, c] = nodes;
power.wire(nodes);
const twins = watchForTwins(t, nodes);

const haCf = (...members) =>
  `${PATIENT_TIMES}crm on\nnode ${members.map(({ name }) => name).join(' ')}\n` +
  members.map(({ address }) => `ucast eth0 ${address}\n`).join('');
const readHaCf = ({ configDir }) => readFileSync(join(configDir, 'ha.cf'), 'utf8');
const nodesOn = async (node) => (await node.snapshot()).state.nodes.map(({ name }) => name);
const says = (node, text) =>
  waitFor(`${node.name} to say "${text}"`, async () => (await node.ha('status')).includes(text));
const settled = (...members) =>
  Promise.all(members.map((node) => node.settled(...members.map(({ name }) => name))));

/** Restarts a node with another ha.cf. `meanwhile` runs while it is stopped. */
async function restart(node, text, meanwhile) {
  node.write({ 'ha.cf': text });
  await node.daemon.stop();
  await meanwhile?.();
  await node.start();
}

for (const node of [a, b]) node.write({ 'ha.cf': haCf(a, b) });
await Promise.all([a.start(), b.start()]);
await settled(a, b);
await a.ha(
  `stonith create power fence_test pcmk_host_list=a,b,c password=${PASSWORD}`,
  'resource defaults update resource-stickiness=100',
  `resource create vip IPaddr2 ip=${VIP} cidr_netmask=24`,
);
await settled(a, b);

await t.test('a node that is added is neither awaited nor fenced until it joins', async (t) => {
  for (const [node, other] of [
    [b, a],
    [a, b],
  ]) {
    await restart(node, haCf(a, b, c), () =>
      eventually(t, `${other.name} serves alone`, holders, [other.name]),
    );
    await settled(a, b);
  }
  await says(a, 'c has not joined the cluster');
  c.write({ 'ha.cf': haCf(a, b, c) });
  await c.start();
  await settled(a, b, c);
  t.strictSame([holders(), power.history(), (await c.snapshot()).notices], [['b'], [], []]);
});

await t.test('a node that serves is dropped from one ha.cf, with its ucast line', async (t) => {
  await a.ha('resource move vip c', 'resource create other ocf:heartbeat:Dummy', 'resource ban other c');
  await settled(a, b, c);
  await restart(a, haCf(a, b));
  await settled(a, b, c);
  await says(b, 'c is not in ha.cf on a, but still counts');
  t.strictSame([holders(), power.history()], [['c'], []]);
});

await t.test('it is removed once it has stopped, and its constraints can be cleared', async (t) => {
  await c.daemon.stop();
  await eventually(t, 'a has forgotten it', () => nodesOn(a), ['a', 'b']);
  b.write({ 'ha.cf': haCf(a, b).replace('deadtime 2', 'deadtime 3') });
  t.strictSame((await b.ballast('reload')).trim().split('\n'), [
    'ha.cf: node c removed',
    `ha.cf: ucast eth0 ${c.address} (port 694) removed`,
    'ha.cf has changed (deadtime, deadping), which takes effect when this node is restarted',
    'reloaded: 3 changes',
  ]);
  t.match(await b.ballast('status'), /ha.cf has changed \(deadtime/, 'that stands');
  b.write({ 'ha.cf': haCf(a, b) });
  t.match(await b.ballast('reload'), /no changes/);
  t.notMatch(await b.ballast('status'), /ha.cf has changed/, 'until it is undone');
  t.match(await b.ha('constraint --full'), /cli-ban-other-on-c/);
  t.notMatch(await b.ha('resource clear other c', 'constraint --full'), /cli-ban-other-on-c/);
  await settled(a, b);
  t.equal(holders().length, 1);
});

await t.test('cluster node add', async (t) => {
  const refusal = async (line) => (await a.tryHa(line)).stderr;
  t.match(await refusal(['cluster', 'node', 'add', 'c', 'addr=x\nrespawn root id']), /neither a host name/);
  t.match(await refusal('cluster node add c addr=198.18.0.3 addr=198.18.1.3'), /one addr= for each link/);
  t.match(await refusal('cluster node add c d'), /one at a time/);
  b.write({ 'ha.cf': `${haCf(a, b)}nonsense\n` });
  t.match(await refusal(`cluster node add c addr=${c.address}`), /on b: .*ha.cf:\d+: .*nothing was changed/);
  t.equal(readHaCf(a), haCf(a, b));
  b.write({ 'ha.cf': haCf(a, b) });

  t.match(await a.ha(`cluster node add c addr=${c.address}`), /Updated ha.cf on a, b/);
  const edited = haCf(a, b, c).replace('node a b c', 'node a b\nnode c');
  t.strictSame([a, b].map(readHaCf), [edited, edited]);
  await b.ha(`cluster node add c addr=${c.address}`);
  t.equal(readHaCf(a), edited, 'a second time changes nothing');
  cpSync(a.configDir, c.configDir, { recursive: true });
  await c.start();
  await settled(a, b, c);
});

await t.test('cluster node remove', async (t) => {
  await a.ha('constraint location vip prefers c', 'stonith level add 1 c power');
  await eventually(t, 'c serves', holders, ['c']);
  t.match((await c.tryHa('cluster node remove c')).stderr, /run this on a node that stays/);
  t.match((await a.tryHa('cluster node remove d')).stderr, /there is no node "d"/);
  await b.daemon.stop();
  await settled(a, c);
  t.match((await a.tryHa('cluster node remove c')).stderr, /without c there would be no quorum/);
  await b.start();
  await settled(a, b, c);

  t.match(await b.ha('cluster node remove c'), /Removed c/);
  t.equal(await c.daemon.exited, 0, 'c stops');
  await settled(a, b);
  t.equal(holders().length, 1);
  t.strictSame([a, b].map(readHaCf), [haCf(a, b), haCf(a, b)]);
  const { locations, fencingLevels } = (await a.snapshot()).config;
  t.strictSame([locations, fencingLevels], [[], []]);
  t.equal(await c.launch().exited, 2, 'and does not start again');
});

await t.test('with one of three stopped, a restart with the edited ha.cf costs no quorum', async (t) => {
  await a.ha(`cluster node add c addr=${c.address}`);
  cpSync(a.configDir, c.configDir, { recursive: true });
  await c.start();
  await settled(a, b, c);
  await c.daemon.stop();
  await settled(a, b);
  await restart(a, haCf(a, b), async () => {
    await settled(b);
    t.strictSame(holders(), ['b']);
  });
  await settled(a, b);
});

t.strictSame([twins(), power.history()], [[], []], 'the address was never on two nodes, and none was fenced');
