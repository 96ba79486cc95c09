/** What the running cluster adds to the configuration before `place` sees it. */
import type { Holding } from '../../model/membership.js';
import type { Placement } from '../../model/placement.js';
import type { ClusterState, ResourceState } from '../../model/resource-state.js';
import { INFINITY, primitivesOf } from '../../model/resources.js';
import type { Agent, ClusterConfig, Location, Resource } from '../../model/resources.js';
import { place } from '../placement/place.js';
import type { Pin, Report } from './protocol.js';

/** Above any preference or stickiness of haresources, and below what one more reachable ping node is worth. */
const PIN_SCORE = 5000;
const LATEST_OWNER_SCORE = 500;
export const SCORE_PER_PING_NODE = 10_000;
const RETRY_STOPPED_AFTER = '10s';

export interface Leanings {
  readonly reports: ReadonlyMap<string, Report>;
  /** Undefined unless the resources come from haresources. */
  readonly haresources:
    | {
        readonly failsBack: boolean;
        /** Beside a real Heartbeat, the groups that this node may run. */
        readonly allowed: { readonly node: string; readonly holding: Holding } | undefined;
      }
    | undefined;
  /** Nothing keeps two partitions from running the same resource. */
  readonly maySplit: boolean;
  isBuiltIn(agent: Agent): boolean;
}

export function decide(
  config: ClusterConfig,
  state: ClusterState,
  now: number,
  leanings: Leanings,
): Placement {
  const leaning = withLeanings(config, state, leanings);
  const placement = place(leaning, state, now);
  const cold = [...leanings.reports].filter(([, { warm }]) => !warm).map(([node]) => node);
  if (cold.length === 0) return placement;

  // What carries connections waits for a node to learn them, but only if it can stay where it is meanwhile.
  const goesTo = ({ resources }: Placement, top: Resource, nodes: readonly string[]): boolean =>
    resources.some((decision) => decision.top === top.id && nodes.includes(decision.node ?? ''));
  const unready = (top: Resource): string[] => cold.filter((node) => !ownersOf(top, state).includes(node));
  const without = (tops: readonly Resource[]): Placement => {
    const bans = tops.flatMap((top) =>
      unready(top).map((node) => score('waiting-for-connection-sync', top.id, node, -INFINITY)),
    );
    return place({ ...leaning, locations: [...leaning.locations, ...bans] }, state, now);
  };
  const early = config.resources.filter(
    (top) =>
      top.kind !== 'clone' &&
      primitivesOf([top]).some(({ agent }) => leanings.isBuiltIn(agent)) &&
      ownersOf(top, state).length > 0 &&
      goesTo(placement, top, unready(top)),
  );
  if (early.length === 0) return placement;
  const patient = without(early);
  const staying = early.filter((top) => goesTo(patient, top, ownersOf(top, state)));
  return staying.length === early.length ? patient : without(staying);
}

export function withLeanings(config: ClusterConfig, state: ClusterState, leanings: Leanings): ClusterConfig {
  if (leanings.haresources) return asHeartbeatWould(config, state, leanings);
  if (!leanings.maySplit) return config;
  // Two owners of an address have damaged nothing, so one of them may simply carry on.
  const harmless = primitivesOf(config.resources).filter(({ agent }) => leanings.isBuiltIn(agent));
  const { values, conditional = [] } = config.resourceDefaults;
  if (harmless.length === 0 || values['multiple-active'] !== undefined) return config;
  const terms = harmless.map(({ agent }) => ({ kind: 'agent', ...agent }) as const);
  const rule = { kind: 'rule', join: 'or', terms } as const;
  const keepOne = { id: 'healed-split', rule, values: { 'multiple-active': 'stop_unexpected' } };
  return { ...config, resourceDefaults: { values, conditional: [...conditional, keepOne] } };
}

function asHeartbeatWould(
  config: ClusterConfig,
  state: ClusterState,
  { reports, haresources }: Leanings,
): ClusterConfig {
  const { allowed, failsBack } = haresources ?? {};
  const groups = config.resources.filter(({ kind }) => kind === 'group');
  const added = latestPins(reports).map(({ group, node }) => score('hb_standby', group, node, PIN_SCORE));
  for (const group of groups) {
    if (allowed && !includes(allowed.holding, sideOf(config, group, allowed.node))) {
      added.push(score('held-by-heartbeat', group.id, allowed.node, -INFINITY));
    }
    // When a split heals, the clients are with the node that took over.
    const rank = (node: string): number => reports.get(node)?.takeover ?? 0;
    const [latest, other] = nodesWithPartOf(group, state).sort((a, b) => rank(b) - rank(a));
    const stays = !failsBack || reports.get(other ?? '')?.warm === false;
    if (stays && latest !== undefined && other !== undefined && rank(latest) > rank(other)) {
      added.push(score('took-over', group.id, latest, LATEST_OWNER_SCORE));
    }
  }
  // haresources knows no cleanup, so what runs nowhere is tried again.
  const resources = config.resources.map((top) =>
    groups.includes(top) && ownersOf(top, state).length === 0
      ? {
          ...top,
          meta: { ...top.meta, values: { ...top.meta.values, 'failure-timeout': RETRY_STOPPED_AFTER } },
        }
      : top,
  );
  return { ...config, resources, locations: [...config.locations, ...added] };
}

function score(why: string, resource: string, node: string, points: number): Location {
  return { id: why, resource, node, score: points };
}

export function latestPins(reports: ReadonlyMap<string, Pick<Report, 'pins'>>): Pin[] {
  const pins = [...reports.values()].flatMap((report) => report.pins);
  const inOrder = pins.sort((a, b) => a.serial - b.serial || (a.node < b.node ? 1 : -1));
  return [...new Map(inOrder.map((pin) => [pin.group, pin])).values()];
}

/** The online nodes on which all of it runs. */
export function ownersOf(top: Resource, { nodes }: ClusterState): string[] {
  const parts = primitivesOf([top]);
  const runs = (record: ResourceState | undefined): boolean =>
    record !== undefined && record.role !== 'Stopped' && record.pending !== 'stop' && !hasFailed(record);
  return nodes
    .filter(({ presence }) => presence === 'online')
    .filter(({ resources }) => parts.every((part) => runs(resources.find(({ id }) => id === part.id))))
    .map(({ name }) => name);
}

function nodesWithPartOf(top: Resource, { nodes }: ClusterState): string[] {
  const parts = primitivesOf([top]).map(({ id }) => id);
  return nodes
    .filter(({ presence }) => presence === 'online')
    .filter(({ resources }) => resources.some(({ id, role }) => role !== 'Stopped' && parts.includes(id)))
    .map(({ name }) => name);
}

function hasFailed({ failures = [] }: ResourceState): boolean {
  return failures.some(({ since }) => since !== 'stopped');
}

/** A line of haresources is local to the node that it names. */
export function sideOf({ locations }: ClusterConfig, group: Resource, node: string): 'local' | 'foreign' {
  return locations.some((location) => location.resource === group.id && location.node === node)
    ? 'local'
    : 'foreign';
}

export function includes(holding: Holding, side: 'local' | 'foreign'): boolean {
  return holding === 'all' || holding === side;
}
