// Mistakes in editing the nodes of a running pair that has neither fencing nor a tie-breaker.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';
import t from 'tap';
import { PATIENT_TIMES } from '#support/cluster.js';
import { startServing, statusSays } from '#support/stored-state.js';
import { waitFor } from '#support/wait.js';

const LONGER_THAN_DEADTIME_MS = 4000;
const haCf = (...addresses) =>
  `${PATIENT_TIMES}crm on\nnode a b\n${addresses.map((address) => `ucast eth0 ${address}\n`).join('')}`;
const readHaCf = ({ configDir }) => readFileSync(join(configDir, 'ha.cf'), 'utf8');

const { nodes, holders } = await startServing(t, ['a', 'b'], 'a', {
  prepare: (pair) => pair.forEach((node) => node.write({ 'ha.cf': haCf(pair[0].address, pair[1].address) })),
});
const [a, b] = nodes;
const good = haCf(a.address, b.address);

await t.test('a reload that loses the ucast line of a peer does not cut that peer off', async (t) => {
  a.write({ 'ha.cf': haCf(a.address, '198.18.0.22') });
  await a.ballast('reload');
  await delay(LONGER_THAN_DEADTIME_MS);
  t.strictSame(holders(), ['a']);
  await statusSays(a, /no ucast line of ha.cf reaches b on eth0.*"ucast eth0 198.18.0.2"/);
  a.write({ 'ha.cf': good });
  await a.ballast('reload');
  await waitFor('the notice to go', async () => !(await a.ha('status')).includes('no ucast line'));
});

await t.test('a removal does not take the address of a node that stays', async (t) => {
  await a.ha('cluster node add c addr=198.18.0.3');
  const { stderr } = await a.tryHa(`cluster node remove c addr=${b.address}`);
  t.match(stderr, /198.18.0.2 is the address of b.*nothing was changed/);
  await a.ha('cluster node remove c addr=198.18.0.3');
  t.strictSame(nodes.map(readHaCf), [good, good]);
});

await t.test('a node that cannot hand its resources over is not removed', async (t) => {
  await a.ha('node maintenance a');
  await Promise.all(nodes.map((node) => node.settled('a', 'b')));
  t.match((await b.tryHa('cluster node remove a')).stderr, /on a: vip is unmanaged.*nothing was changed/);
  t.strictSame([nodes.map(readHaCf), holders()], [[good, good], ['a']]);
});
