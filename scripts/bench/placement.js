// The hardest shapes of constraints at their largest size: `place` in each situation, and `simulate` beside crm_simulate.
import { spawnSync } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { exportCib } from '#src/cluster/cib/export.js';
import { formatXml } from '#src/cluster/cib/xml.js';
import { place } from '#src/cluster/placement/place.js';
import { reviewConfig } from '#src/cluster/placement/validate.js';
import { buildReport } from '#src/cluster/status/report.js';
import { statusLines } from '#src/cluster/status/status-text.js';
import { SHAPES, shapedCluster, situationsOf } from '#support/placement-shapes.js';
import { BALLAST, temporaryFolder } from '#support/process.js';
import { report, rounds, scoped } from './harness.js';

const MOST_NODES = 16;
/** For the commands. The status of the largest shapes on 16 nodes does not fit in a CIB file. */
const FILE_NODES = 3;
const GIVE_UP_MS = 10_000;

function timed(task) {
  const begun = performance.now();
  task();
  return performance.now() - begun;
}

const samples = (task) => Array.from({ length: rounds(3) }, () => timed(task));

/** A program that has not ended in time is run only once, and counts with that time. */
function samplesOfProgram([program, ...args]) {
  const times = [];
  while (times.length < rounds(3) && !(times.at(-1) >= GIVE_UP_MS)) {
    const run = () => {
      const { status, error } = spawnSync(program, args, {
        stdio: 'ignore',
        timeout: GIVE_UP_MS,
        killSignal: 'SIGKILL',
      });
      if (status !== 0 && error?.code !== 'ETIMEDOUT') throw new Error(`${program} ${args.join(' ')} failed`);
    };
    times.push(timed(run));
  }
  return times;
}

await scoped(async (t) => {
  const file = join(temporaryFolder(t), 'cib.xml');
  for (const [name, [size]] of Object.entries(SHAPES)) {
    const config = shapedCluster(name, size, MOST_NODES);
    const situations = situationsOf(config);
    const snapshot = { config, state: situations.running, now: 0, notices: [] };
    const placements = Object.entries(situations).map(([situation, state]) => [
      situation,
      samples(() => place(config, state, 0)),
    ]);
    report(
      `${name}: ${size} on ${MOST_NODES} nodes`,
      'ms',
      {
        ...Object.fromEntries(placements),
        validation: samples(() => reviewConfig(config)),
        status: samples(() => statusLines({ report: buildReport(snapshot), full: true }, config.resources)),
      },
      { target: 'each under 1,000 ms' },
    );

    const small = shapedCluster(name, size, FILE_NODES);
    writeFileSync(
      file,
      formatXml(exportCib(small, 1, { state: situationsOf(small)['first start'], now: 0 })),
    );
    report(
      `${name}: a first start on ${FILE_NODES} nodes, from a file; given up after ${GIVE_UP_MS}`,
      'ms',
      {
        ballast: samplesOfProgram([...BALLAST, 'ha', 'simulate', file]),
        crm_simulate: samplesOfProgram(['crm_simulate', '--xml-file', file, '--run']),
      },
      { against: 'crm_simulate' },
    );
  }
});
