/** Keeps addresses and directors off nodes that cannot serve yet, but never at the price of stopping one. */
import { place } from '../placement/place.js';
import type { Placement } from '../public/placement.js';
import type { ClusterState } from '../public/resource-state.js';
import {
  INFINITY,
  primitivesOf,
  type Agent,
  type ClusterConfig,
  type Resource,
} from '../public/resources.js';
import { ownersOf } from './resource-records.js';

interface PlacedConfig {
  readonly config: ClusterConfig;
  readonly placement: Placement;
}

interface Situation {
  readonly state: ClusterState;
  readonly now: number;
  readonly isBuiltIn: (agent: Agent) => boolean;
}

interface UnreadyNodes {
  /** Names the bans in the reasons of the placement. */
  readonly id: string;
  readonly nodes: readonly string[];
  /** A ban holds only if the resource then goes to one of these. */
  readonly alternatives: (top: Resource) => readonly string[];
}

/** What already runs on an unready node stays there. `avoided` are the nodes to which something would have moved. */
export function keepOff(
  before: PlacedConfig,
  { state, now, isBuiltIn }: Situation,
  { id, nodes, alternatives }: UnreadyNodes,
): PlacedConfig & { readonly avoided: readonly string[] } {
  if (nodes.length === 0) return { ...before, avoided: [] };
  const { config, placement } = before;
  const unreadyFor = (top: Resource): string[] =>
    nodes.filter((node) => !ownersOf(top, state).includes(node));
  const withBans = (tops: readonly Resource[]): PlacedConfig => {
    if (tops.length === 0) return before;
    const bans = tops.flatMap((top) =>
      unreadyFor(top).map((node) => ({ id, resource: top.id, node, score: -INFINITY })),
    );
    const banned = { ...config, locations: [...config.locations, ...bans] };
    return { config: banned, placement: place(banned, state, now) };
  };
  const moving = config.resources.filter(
    (top) =>
      top.kind !== 'clone' &&
      primitivesOf([top]).some(({ agent }) => isBuiltIn(agent)) &&
      alternatives(top).length > 0 &&
      goesTo(placement, top, unreadyFor(top)),
  );
  const trial = withBans(moving);
  const kept = moving.filter((top) => goesTo(trial.placement, top, alternatives(top)));
  const avoided = nodes.filter((node) => kept.some((top) => goesTo(placement, top, [node])));
  return { ...(kept.length === moving.length ? trial : withBans(kept)), avoided };
}

function goesTo({ resources }: Placement, top: Resource, nodes: readonly string[]): boolean {
  return resources.some((decision) => decision.top === top.id && nodes.includes(decision.node ?? ''));
}
