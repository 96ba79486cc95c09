// Takes a cluster through a few random events, and compares our decision with Pacemaker's after each.
import { copyFileSync } from 'node:fs';
import { mustPcs, randomChange } from '#support/pcs.js';
import { difference, ourDecision, theirDecision } from './oracle.js';

function randomFault({ pick }, nodes, placement) {
  const [resource, role, node] = pick(...placement)?.split(' ') ?? [];
  const monitor = `${resource}_monitor_${{ fence: 60_000 }[resource] ?? (role === 'Promoted' ? 9000 : 10_000)}@${node}`;
  const failures = [
    `${monitor}=7`,
    `${monitor}=1`,
    `${monitor}=${pick(2, 5, 6)}`,
    `${resource}_${pick('start', 'stop')}_0@${node}=1`,
  ];
  const ofNodes = [
    ['--node-fail', pick(...nodes)],
    ['--node-fail', pick(...nodes), '--quorum', pick('true', 'false')],
  ];
  return pick(...ofNodes, ...(resource ? failures.map((failure) => ['--op-inject', failure]) : []));
}

/** Gives `{ event, input, found, orders }` for each step, where `found` is the difference, if any. */
export async function compareThroughEvents(random, cluster, file, steps) {
  const results = [];
  let [current, placement] = [file, []];
  for (let step = 0; step < steps; step++) {
    const [input, output] = [`${file}.${step}.in`, `${file}.${step}.out`];
    let events =
      step === 0 ? [...cluster.nodes.flatMap((node) => ['--node-up', node]), '--quorum', 'true'] : [];
    let event = 'start';
    if (step > 0 && random.chance(0.5)) {
      copyFileSync(current, (current = `${current}.changed`));
      await mustPcs(current, (event = randomChange(random, cluster)));
    } else if (step > 0) event = (events = randomFault(random, cluster.nodes, placement)).join(' ');
    const theirs = await theirDecision(current, events, { input, output });
    if (!theirs) break;
    results.push({
      event,
      input,
      found: difference(theirs, await ourDecision(input)),
      orders: theirs.order.size,
    });
    [current, placement] = [output, theirs.placement];
  }
  return results;
}
