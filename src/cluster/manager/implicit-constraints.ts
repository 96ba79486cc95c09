/** The constraints that the running cluster adds to the configuration before `place` sees it. */
import type { Holding } from '../../heartbeat/public/types.js';
import { place } from '../placement/place.js';
import type { Placement } from '../public/placement.js';
import type { ClusterState } from '../public/resource-state.js';
import {
  agentName,
  INFINITY,
  primitivesOf,
  type Agent,
  type ClusterConfig,
  type LocationConstraint,
} from '../public/resources.js';
import { placedResources, withNewMembersJoining } from './edited-groups.js';
import { includesSide, latestMoves, sideOf } from './haresources.js';
import { keepOff } from './keep-off.js';
import type { MemberReport } from './protocol.js';
import { nodesWithPartOf, ownersOf } from './resource-records.js';

/** Above any preference or stickiness of haresources, and below what one more reachable ping node is worth. */
const MOVE_SCORE = 5000;
const LATEST_OWNER_SCORE = 500;
export const SCORE_PER_PING_NODE = 10_000;
const RETRY_STOPPED_AFTER = '10s';

/** What the implicit constraints follow from. */
export interface ConstraintSources {
  readonly reports: ReadonlyMap<
    string,
    Pick<MemberReport, 'moves' | 'connectionsSynced' | 'drained' | 'takeoverRank'>
  >;
  /** Undefined unless the resources come from haresources. */
  readonly haresources:
    | {
        readonly failsBack: boolean;
        /** Beside a real Heartbeat, the groups that this node may run. */
        readonly allowed: { readonly node: string; readonly holding: Holding } | undefined;
      }
    | undefined;
  /** Neither quorum nor fencing keeps two partitions from running the same resource. */
  readonly splitBrainPossible: boolean;
  readonly isBuiltIn: (agent: Agent) => boolean;
}

/**
 * An address or a director does not move to a drained node, provided that it can run on another. Nor does it move to a
 * node whose connection sync is incomplete, provided that it can stay where it is: a failback waits, and a failover
 * does not.
 */
export function placeWithImplicitConstraints(
  given: ClusterConfig,
  state: ClusterState,
  now: number,
  sources: ConstraintSources,
): Placement {
  const config = withImplicitConstraints(given, state, sources);
  const reports = [...sources.reports];
  const drained = reports.filter(([, report]) => report.drained).map(([node]) => node);
  const unsynced = reports.filter(([, report]) => !report.connectionsSynced).map(([node]) => node);
  const situation = { state, now, isBuiltIn: sources.isBuiltIn };
  const unrestricted = { config, placement: place(config, state, now) };
  const offDrained = keepOff(unrestricted, situation, {
    id: 'drained',
    nodes: drained,
    alternatives: () => state.nodes.map(({ name }) => name),
  });
  const { placement, avoided } = keepOff(offDrained, situation, {
    id: 'waiting-for-connection-sync',
    nodes: unsynced,
    alternatives: (top) => ownersOf(top, state),
  });
  return avoided.length > 0 ? { ...placement, awaitingSync: avoided } : placement;
}

export function withImplicitConstraints(
  config: ClusterConfig,
  state: ClusterState,
  sources: ConstraintSources,
): ClusterConfig {
  if (sources.haresources) return withHeartbeatRules(config, state, sources);
  if (!sources.splitBrainPossible) return config;
  // Two owners of an address damage no data. So when a split heals, one copy keeps running instead of both restarting.
  const builtIns = primitivesOf(config.resources).filter(({ agent }) => sources.isBuiltIn(agent));
  const { values, conditional = [] } = config.resourceDefaults;
  if (builtIns.length === 0 || values['multiple-active'] !== undefined) return config;
  const agents = new Map(builtIns.map(({ agent }) => [agentName(agent), agent]));
  const terms = [...agents.values()].map((agent) => ({ kind: 'agent', ...agent }) as const);
  const rule = { kind: 'rule', join: 'or', terms } as const;
  const keepOne = { id: 'healed-split', rule, values: { 'multiple-active': 'stop_unexpected' } };
  return { ...config, resourceDefaults: { values, conditional: [...conditional, keepOne] } };
}

function withHeartbeatRules(
  config: ClusterConfig,
  state: ClusterState,
  { reports, haresources }: ConstraintSources,
): ClusterConfig {
  const { allowed, failsBack } = haresources ?? {};
  const groups = config.resources.filter(({ kind }) => kind === 'group');
  const added = latestMoves(reports).map(({ group, node }) =>
    location('hb_standby', group, node, MOVE_SCORE),
  );
  for (const group of groups) {
    if (allowed && !includesSide(allowed.holding, sideOf(config, group, allowed.node))) {
      added.push(location('held-by-heartbeat', group.id, allowed.node, -INFINITY));
    }
    // When a split heals, the clients are using the node that took over, so that node is preferred.
    const rank = (node: string): number => reports.get(node)?.takeoverRank ?? 0;
    const [latest, other] = nodesWithPartOf(group, state).sort((a, b) => rank(b) - rank(a));
    const stays = !failsBack || reports.get(other ?? '')?.connectionsSynced === false;
    if (stays && latest !== undefined && other !== undefined && rank(latest) > rank(other)) {
      added.push(location('took-over', group.id, latest, LATEST_OWNER_SCORE));
    }
  }
  const placed = placedResources(state);
  const resources = config.resources.map((top) => {
    if (top.kind !== 'group' || ownersOf(top, state).length > 0) return top;
    // Heartbeat has no cleanup command, so the failures of a group that runs nowhere expire by themselves.
    const meta = { ...top.meta, values: { ...top.meta.values, 'failure-timeout': RETRY_STOPPED_AFTER } };
    return { ...withNewMembersJoining(top, placed), meta };
  });
  return { ...config, resources, locations: [...config.locations, ...added] };
}

function location(id: string, resource: string, node: string, score: number): LocationConstraint {
  return { id, resource, node, score };
}
