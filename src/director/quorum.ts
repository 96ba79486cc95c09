import type { Quorum } from '../model/config.js';
import { fullWeightOf, isEnabled, isUsable, type ServerFacts, type Situation } from './facts.js';

export interface QuorumState {
  /** Undefined after a start, while it depends on checks that have had no result. */
  readonly held: boolean | undefined;
  /** Of the servers that are up. */
  readonly weight: number;
  readonly needed: number;
}

/** Whether the servers that are up weigh enough. Pure. */
export function assessQuorum(
  { hadQuorum, listComplete }: Situation,
  quorum: Quorum,
  servers: readonly ServerFacts[],
): QuorumState {
  let [configured, weight, awaited] = [0, 0, 0];
  for (const facts of servers) {
    if (!isEnabled(facts)) continue;
    const own = facts.handEdit?.weight ?? fullWeightOf(facts);
    configured += facts.handEdit?.weight ?? facts.weightOverride?.weight ?? facts.server.weight;
    if (isUsable(facts)) weight += own;
    else if (facts.health === 'unknown' && facts.failure === undefined) awaited += own;
  }
  const keeps = hadQuorum ?? (!quorum.startsLost || servers.some(({ wasPooled }) => wasPooled));
  const threshold = quorum.weight + (keeps ? -quorum.hysteresis : quorum.hysteresis);
  // No more is asked than all enabled servers have, so that taking one out on purpose never loses the quorum.
  const needed = Math.max(1, Math.min(threshold, configured));
  if (weight >= needed) return { held: true, weight, needed };
  // Nor does a reload that replaces servers, before the new ones have been checked.
  return { held: !listComplete || weight + awaited >= needed ? hadQuorum : false, weight, needed };
}

export function describeQuorum({ weight, needed }: QuorumState): string {
  return `the servers that are up weigh ${weight}, and the quorum needs ${needed}`;
}
