// 20,000 servers with an HTTP check at 5 s, of which a tenth are hung, on the proxy data plane.
// BALLAST_BENCH_SERVERS sets another size.
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { Host } from '#support/network.js';
import { PROJECT } from '#support/process.js';
import { ballast } from './directors/directors.js';
import { GOOD_PORT, HUNG_PORT, LARGE_SITE_SERVERS, largeSite } from './directors/site.js';
import { cpuSeconds, peakMegabytes } from './directors/usage.js';
import { report, rounds, scoped } from './harness.js';

const SPREAD_MS = 10_000;
const MEASURE_MS = 30_000;

function falseVerdicts({ outcomes }) {
  const [good, hung] = [outcomes[GOOD_PORT], outcomes[HUNG_PORT]];
  return good.fail + good.inconclusive + hung.pass + hung.inconclusive;
}

async function measure(t) {
  const host = new Host(t, 'director');
  const site = await largeSite(t, host);
  const hook = `NODE_OPTIONS=--import=${join(PROJECT, 'scripts/bench/directors/tally-checks.js')}`;
  const daemon = ballast({ args: ['--dataplane', 'proxy'] })(t, site).launch({
    start: (argv) => host.start(['env', hook, ...argv]),
  });
  const takeTally = async () => {
    const from = daemon.output.length;
    daemon.signal('SIGWINCH');
    return JSON.parse((await daemon.printed(/^tally (.*)\n/m, { from }))[1]);
  };
  await daemon.printed(/\[director\] running/, { everyMs: 500, timeoutMs: 300_000 });
  await sleep(SPREAD_MS);
  const atStart = await takeTally();
  const [startedAt, cpuBefore] = [performance.now(), cpuSeconds(daemon.pid)];
  await sleep(MEASURE_MS);
  const steady = await takeTally();
  const seconds = (performance.now() - startedAt) / 1000;
  const count = steady.byLateMs.reduce((sum, each) => sum + each);
  let seen = 0;
  return {
    rate: count / seconds,
    cpu: (100 * (cpuSeconds(daemon.pid) - cpuBefore)) / seconds,
    memory: peakMegabytes(daemon.pid),
    wrong: falseVerdicts(atStart) + falseVerdicts(steady),
    late: steady.byLateMs.findIndex((each) => (seen += each) >= 0.99 * count),
  };
}

const runs = [];
for (let round = 0; round < rounds(3); round++) runs.push(await scoped(measure));
const show = (key, title, unit, target) =>
  report(title, unit, { ballast: runs.map((run) => run[key]) }, { target });
show(
  'rate',
  `Checks of ${LARGE_SITE_SERVERS} servers at 5 s, a tenth hung`,
  'a second',
  `${LARGE_SITE_SERVERS / 5}`,
);
show('cpu', 'CPU', 'percent of one core', 'at most 100');
show('memory', 'Peak resident memory, the start included', 'MB', 'at most 250');
show('wrong', 'False or missing verdicts, the start included', 'count', '0');
show('late', 'Lateness within which 99% of checks started', 'ms', 'at most 50');
