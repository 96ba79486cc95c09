// 200 VRRP instances at 100 ms between two nodes, each the master of half. One also checks the servers of scale.js, on
// the proxy data plane, and is reloaded. BALLAST_BENCH_SERVERS sets another number of servers.
import { readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { SIGNALS } from '#src/cli/keepalived/signals.js';
import { instance } from '#support/vrrp/conf.js';
import { buildSite } from '#support/vrrp/site.js';
import { waitFor } from '#support/wait.js';
import { keepalivedText } from './directors/directors.js';
import { LARGE_SITE_SERVERS, largeSite } from './directors/site.js';
import { cpuSeconds, peakMegabytes } from './directors/usage.js';
import { report, rounds, scoped } from './harness.js';

const IDS = Array.from({ length: 200 }, (_, index) => index + 1);
const INTERVAL_MS = 100;
const STEADY_MS = 30_000;
const RELOADS = 5;
const BETWEEN_RELOADS_MS = 3000;
const PATIENTLY = { everyMs: 500, timeoutMs: 300_000 };

const addressOf = (id) => `198.18.1.${id}`;

/** The machine is to be the master of the instances whose ID has this parity. */
function instances(parity) {
  const lines = (id) => [`priority ${id % 2 === parity ? 150 : 100}`, `advert_int ${INTERVAL_MS / 1000}`];
  return IDS.map((id) => instance(`i${id}`, id, addressOf(id), 'version 3', lines(id))).join('');
}

/** How often the machine's instances have become master, by its own counters. */
async function takeoversBy(machine) {
  process.kill(machine.daemon.pid, SIGNALS.JSON);
  const dump = await waitFor('the dump', () => readFileSync(machine.path('keepalived.json'), 'utf8'));
  return JSON.parse(dump).reduce((sum, { stats }) => sum + stats.become_master, 0);
}

async function measure(t) {
  const { machines, holders } = buildSite(t);
  const [director, peer] = machines;
  director.patience = PATIENTLY;
  const site = await largeSite(t, director.host);
  const directorText = () => instances(0) + keepalivedText(site);
  const isSettled = () =>
    holders(...IDS.map(addressOf)).every((name, index) => name === machines[IDS[index] % 2].name);
  const settled = () => waitFor('each node to have its half', isSettled, PATIENTLY);

  peer.write(instances(1));
  await peer.start('ballast', '--dataplane', 'proxy');
  await waitFor('the peer to have them all', () => holders(...IDS.map(addressOf)).every(Boolean));
  director.write(directorText());
  await director.start('ballast', '--dataplane', 'proxy');
  await settled();

  const [startedAt, cpuBefore] = [performance.now(), machines.map(({ daemon }) => cpuSeconds(daemon.pid))];
  await sleep(STEADY_MS);
  const seconds = (performance.now() - startedAt) / 1000;
  const cpu = machines.map(
    ({ daemon }, index) => (100 * (cpuSeconds(daemon.pid) - cpuBefore[index])) / seconds,
  );

  for (let reload = 0; reload < RELOADS; reload++) {
    site.services[0].servers[0].weight = 2 + reload;
    const printed = await director.reload(directorText());
    if (!printed.includes('Reload complete')) throw new Error(`the reload was refused: ${printed}`);
    await sleep(BETWEEN_RELOADS_MS);
  }
  await settled();
  // The peer took every instance while it was alone, and the director then took its half.
  const takeovers = (await takeoversBy(director)) + (await takeoversBy(peer));
  return {
    cpu,
    memory: machines.map(({ daemon }) => peakMegabytes(daemon.pid)),
    falseTakeovers: takeovers - 1.5 * IDS.length,
  };
}

const runs = [];
for (let round = 0; round < rounds(2); round++) runs.push(await scoped(measure));
const byNode = (key) => ({
  'with the checks': runs.map((run) => run[key][0]),
  'VRRP alone': runs.map((run) => run[key][1]),
});
report(
  `False takeovers among ${IDS.length} instances at ${INTERVAL_MS} ms, beside ${LARGE_SITE_SERVERS} servers, ` +
    `in a start, ${STEADY_MS / 1000} s and ${RELOADS} reloads`,
  'count',
  { ballast: runs.map(({ falseTakeovers }) => falseTakeovers) },
  { target: '0' },
);
report('CPU', 'percent of one core', byNode('cpu'));
report('Peak resident memory, the start and the reloads included', 'MB', byNode('memory'));
