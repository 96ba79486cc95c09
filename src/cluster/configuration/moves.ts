/** Moves and bans, location constraints with the ids that Pacemaker gives them: `cli-prefer-` and `cli-ban-`. */
import { addDuration, formatDate, parsePeriod } from '../placement/dates.js';
import { isPromotable } from '../placement/definitions.js';
import { afterPlacement } from '../placement/forecast.js';
import { IdMaker } from '../placement/ids.js';
import { place } from '../placement/place.js';
import type { ClusterSnapshot } from '../public/resource-manager.js';
import {
  INFINITY,
  type ClusterConfig,
  type LocationConstraint,
  type RuleExpression,
} from '../public/resources.js';
import { CommandRefused } from './errors.js';
import { activeNodes, nodeIn, resourcePathIn } from './lookup.js';

export interface MoveOrBan {
  readonly id: string;
  readonly node: string | undefined;
  readonly promoted: boolean;
  readonly lifetime: ReturnType<typeof parsePeriod>;
}

function banId(id: string, node: string): string {
  return new IdMaker([]).fresh(`cli-ban-${id}-on-${node}`);
}

function cliConstraint(
  { id: resource, promoted, lifetime }: MoveOrBan,
  node: string,
  score: number,
  now: number,
): LocationConstraint {
  const id = score > 0 ? `cli-prefer-${resource}` : banId(resource, node);
  const base = { id, resource, role: promoted ? 'Promoted' : 'Started' } as const;
  if (!lifetime) return { ...base, node, score };
  const terms: RuleExpression[] = [
    { kind: 'attribute', attribute: '#uname', operation: 'eq', value: node, type: 'string' },
    { kind: 'date', operation: 'lt', end: formatDate(addDuration(now, lifetime)) },
  ];
  return { ...base, rules: [{ id: `${id}-rule`, score, rule: { kind: 'rule', join: 'and', terms } }] };
}

export function nodeOf({ node, rules }: LocationConstraint): string | undefined {
  return node ?? rules?.[0]?.rule.terms.find((term) => term.kind === 'attribute')?.value;
}

/** The constraint that a move or a ban calls for. Without a node, both ban the one that the resource is on. */
export function constraintFor(
  request: MoveOrBan,
  snapshot: ClusterSnapshot,
  moving: boolean,
): LocationConstraint {
  const { id, node, promoted } = request;
  const [top] = resourcePathIn(snapshot.config, id);
  if (top?.kind === 'clone' && top.id !== id)
    throw new CommandRefused(`${id} is in a clone; name ${top.id} instead`);
  if (promoted && !(top && isPromotable(top.meta.values)))
    throw new CommandRefused(`${id} is not a promotable clone`);
  if (node !== undefined)
    return cliConstraint(request, nodeIn(snapshot.config, node), moving ? INFINITY : -INFINITY, snapshot.now);
  const [current, ...others] = activeNodes(snapshot, id, promoted);
  if (current === undefined)
    throw new CommandRefused(`${id} is not ${promoted ? 'promoted' : 'running'} anywhere; name a node`);
  if (others.length > 0) throw new CommandRefused(`${id} is active on several nodes; name one`);
  return cliConstraint(request, current, -INFINITY, snapshot.now);
}

export function isBan({ id }: LocationConstraint): boolean {
  return id.startsWith('cli-ban-');
}

/** Adds the constraint, and removes an earlier move or ban that contradicts it for the same node. */
export function withCliConstraint(config: ClusterConfig, added: LocationConstraint): ClusterConfig {
  const isReplaced = (old: LocationConstraint): boolean =>
    old.id === added.id ||
    (isCliConstraint(old) &&
      old.resource === added.resource &&
      nodeOf(old) === nodeOf(added) &&
      (!isBan(added) || old.role === added.role));
  return { ...config, locations: [...config.locations.filter((old) => !isReplaced(old)), added] };
}

export function isCliConstraint({ id }: LocationConstraint): boolean {
  return /^cli-(ban|prefer)-/.test(id);
}

/** The state once the cluster has done all that a configuration calls for. */
export function simulate(snapshot: ClusterSnapshot, config: ClusterConfig): ClusterSnapshot {
  const { state, now } = snapshot;
  return { ...snapshot, config, state: afterPlacement(state, place(config, state, now), now) };
}
