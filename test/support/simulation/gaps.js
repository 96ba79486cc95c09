// The rule that a planned act leaves no gap in service.
import { SLOWEST_AGENT_MS } from './machine.js';

/** While a group moves, its second member waits for the first to stop and start, and for a few messages. */
const LONGEST_HANDOVER_MS = 2 * SLOWEST_AGENT_MS + 100;
const LONGEST_WAIT_MS = 30_000;

/**
 * Runs `act`, and then the world until the cluster is whole. Meanwhile nobody may be fenced and no resource may stop.
 * With `mayMove` a resource may stop, if it starts again as soon as the agents allow.
 */
export function withoutGap(site, { mayMove = false }, act) {
  const { world, fenced } = site;
  const fencedBefore = fenced.length;
  let watching = true;
  site.onStop = (machine, resource) => {
    if (!mayMove) return site.violate(`a planned act stopped ${resource} on ${machine.name}`);
    const stoppedAt = world.now;
    world.after(LONGEST_HANDOVER_MS, () => {
      if (watching && !(site.startedAt.get(resource) >= stoppedAt))
        site.violate(`a planned act left ${resource} without an owner`);
    });
  };
  act();
  awaitWhole(site);
  watching = false;
  site.onStop = undefined;
  if (fenced.length > fencedBefore) site.violate(`during a planned act, ${fenced.at(-1)}`);
}

/** Runs the world until `condition` holds. It is a violation if that never happens. */
export function awaitThat(site, what, condition) {
  if (!site.world.runUntil(() => site.violations.length > 0 || condition(), LONGEST_WAIT_MS, 50))
    site.violate(`the operator waited in vain until ${what}`);
}

export function awaitWhole(site) {
  awaitThat(site, 'the cluster was whole', () => site.isWhole());
}
