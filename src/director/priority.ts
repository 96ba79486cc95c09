// Which priority of an SRV pool gets the traffic. Servers without a priority are not affected.
import { isHeldDown, isUsable, type ServerFacts } from './facts.js';

/** So that a start does not send its first clients to a standby, only because that one answered first. */
const FIRST_CHECK_WAIT_MS = 2000;

export interface ActivePriority {
  readonly priority: number;
  /** What its best server is. `adopted` was serving at the start, and `awaited` is having its first check. */
  readonly state: 'up' | 'adopted' | 'awaited' | 'down';
  /** No lower priority is listed. */
  readonly isLowest: boolean;
}

/** `mayServe` tells whether only its health could keep a server out. Undefined if no such server has a priority. */
export function choosePriority(
  servers: readonly ServerFacts[],
  mayServe: (facts: ServerFacts) => boolean,
  now: number,
): ActivePriority | undefined {
  const ranked = servers.filter((facts) => facts.server.srv !== undefined && mayServe(facts));
  const lowest = lowestOf(ranked);
  if (lowest === undefined) return undefined;
  const choose = (priority: number, state: ActivePriority['state']): ActivePriority => ({
    priority,
    state,
    isLowest: priority === lowestOf(servers),
  });

  const healthy = ranked.filter((facts) => facts.health === 'up' || (isUsable(facts) && facts.wasPooled));
  // A flapping server does not take the traffic back from a steady one, but is better than none.
  const best = lowestOf(healthy.filter((facts) => !isHeldDown(facts, now))) ?? lowestOf(healthy);
  if (best === undefined) {
    // The depool threshold holds the servers that had the traffic last. If the check is broken, they still work.
    const last =
      lowestOf(ranked.filter(({ poolState }) => poolState !== 'out')) ??
      lowestOf(ranked.filter(({ hasServed }) => hasServed));
    return choose(last ?? lowest, 'down');
  }

  const isAwaited = ({ health, failure, listedAt = -Infinity }: ServerFacts): boolean =>
    health === 'unknown' && failure === undefined && now - listedAt < FIRST_CHECK_WAIT_MS;
  const awaited = ranked.some(({ wasPooled }) => wasPooled) ? undefined : lowestOf(ranked.filter(isAwaited));
  if (awaited !== undefined && awaited < best) return choose(awaited, 'awaited');
  const isUp = healthy.some(({ health, server }) => health === 'up' && server.srv?.priority === best);
  return choose(best, isUp ? 'up' : 'adopted');
}

/** Whether it is one of the servers to which the depool threshold applies. */
export function isInActivePriority(
  { server: { srv } }: ServerFacts,
  active: ActivePriority | undefined,
): boolean {
  return !srv || !active || srv.priority === active.priority;
}

/** Whether a lower priority keeps it out. One that is serving leaves only for a server that has passed its check. */
export function isStandby({ server: { srv }, wasPooled }: ServerFacts, active: ActivePriority): boolean {
  return srv !== undefined && srv.priority > active.priority && !(wasPooled && active.state === 'adopted');
}

function lowestOf(servers: readonly ServerFacts[]): number | undefined {
  let lowest: number | undefined;
  for (const { server } of servers)
    if (server.srv) lowest = Math.min(lowest ?? Infinity, server.srv.priority);
  return lowest;
}
