// Random clusters, built with the real pcs, meet random events. After each, crm_simulate and we decide.
import { join } from 'node:path';
import t from 'tap';
import { dice, mustPcs, randomCluster, writeEmptyCib } from '#support/pcs.js';
import { temporaryFolder } from '#support/process.js';
import { readCib, realPcs } from './oracle.js';
import { compareThroughEvents } from './scenario.js';

const SEEDS = Number(process.env.BALLAST_SEEDS ?? 40);
// pcs needs some seconds for a cluster. Our commands build the others, once they are seen to build the same.
const BUILT_BY_PCS = SEEDS / 8;
const STEPS = 5;

/** The decisions in which Pacemaker 2.1.5 is at fault, by seed and step. */
const KNOWN = new Map([
  ['13.4', ['actions', 'it moves a healthy instance of a cloned group onto the node of a failed one']],
  ['32.1', ['actions', 'it makes two instances of an anonymous clone trade places']],
  ['40.1', ['placement', 'it puts two instances of a cloned group on one node']],
]);

const folder = temporaryFolder(t);
const tally = { decisions: 0, orders: 0, differing: 0 };

for (let seed = 1; seed <= SEEDS; seed++) {
  t.test(`seed ${seed}`, async (t) => {
    const random = dice(seed);
    const cluster = randomCluster(random);
    let file = writeEmptyCib(join(folder, `${seed}-ours.xml`), cluster.nodes);
    await mustPcs(file, ...cluster.commands);
    if (seed <= BUILT_BY_PCS) {
      const ours = await readCib(file);
      file = writeEmptyCib(join(folder, `${seed}-pcs.xml`), cluster.nodes);
      const { statuses, output } = await realPcs(file, cluster.commands);
      t.notOk(statuses.some(Boolean), 'pcs takes every command', { output });
      t.strictSame(ours.config, (await readCib(file)).config, 'and builds what we build');
    }
    for (const [step, { event, found, orders }] of (
      await compareThroughEvents(random, cluster, file, STEPS)
    ).entries()) {
      tally.decisions++;
      tally.orders += orders;
      tally.differing += Number(found !== undefined);
      const known = KNOWN.get(`${seed}.${step}`);
      // Other seeds meet Pacemaker's faults elsewhere, so there only the share counts.
      if (seed > 40) t.pass(`${event}: ${JSON.stringify(found ?? 'agreed')}`);
      else
        t.equal(found?.kind, known?.[0], `${event}${known ? `: ${known[1]}` : ''}`, {
          found,
          commands: cluster.commands,
        });
    }
  });
}

t.test('in all', async (t) => {
  t.ok(tally.decisions > SEEDS * STEPS * 0.9 && tally.orders > tally.decisions, JSON.stringify(tally));
  t.ok(tally.differing < tally.decisions * 0.05, 'placement, actions and their order agree in more than 95%');
});
