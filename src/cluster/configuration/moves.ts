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
import type { ConfigEditor } from './change.js';
import { isExpired } from './constraints.js';
import { CommandRefused, type EditContext } from './errors.js';
import { activeNodes, decisionsAbout, nodeIn, resourceIn, resourcePathIn } from './lookup.js';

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
function constraintFor(request: MoveOrBan, snapshot: ClusterSnapshot, moving: boolean): LocationConstraint {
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

function isBan({ id }: LocationConstraint): boolean {
  return id.startsWith('cli-ban-');
}

/** Adds the constraint, and removes an earlier move or ban that contradicts it for the same node. */
function withCliConstraint(config: ClusterConfig, added: LocationConstraint): ClusterConfig {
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
function simulate(snapshot: ClusterSnapshot, config: ClusterConfig): ClusterSnapshot {
  const { state, now } = snapshot;
  return { ...snapshot, config, state: afterPlacement(state, place(config, state, now), now) };
}

/** Adds the constraint of a move or a ban, which stays until it is cleared or its lifetime ends. */
export function moveWithConstraint(
  context: EditContext,
  snapshot: ClusterSnapshot,
  request: MoveOrBan,
  moving: boolean,
): ClusterConfig {
  const added = constraintFor(request, snapshot, moving);
  if (isBan(added) && !request.lifetime) {
    context.warn(
      `${added.id} keeps ${request.id} off ${nodeOf(added)} until "resource clear", even if no other node is left`,
    );
  }
  return withCliConstraint(snapshot.config, added);
}

/** Removes what moves and bans have left. */
export function clearMoves(
  { config, now }: ClusterSnapshot,
  { id, node, promoted }: MoveOrBan,
  onlyExpired: boolean,
): ClusterConfig {
  resourceIn(config, id);
  // A node that has been removed from the cluster may still have its constraints.
  const constrained = config.locations.map(nodeOf).find((one) => one?.toLowerCase() === node?.toLowerCase());
  const name = node === undefined ? undefined : (constrained ?? nodeIn(config, node));
  const isCleared = (one: LocationConstraint): boolean =>
    isCliConstraint(one) &&
    one.resource === id &&
    (name === undefined || nodeOf(one) === name) &&
    (!promoted || one.role === 'Promoted') &&
    (!onlyExpired || isExpired(one, now));
  return { ...config, locations: config.locations.filter((one) => !isCleared(one)) };
}

/**
 * As in pcs 0.11, the constraint is removed after the move. As in 0.9, it stays if the resource would move back
 * without it, unless `strict` refuses such a move.
 */
export async function moveResource(editor: ConfigEditor, request: MoveOrBan, strict: boolean): Promise<void> {
  const { id, promoted } = request;
  const added = constraintFor(request, await editor.snapshot(), true);
  const without = (config: ClusterConfig): ClusterConfig => ({
    ...config,
    locations: config.locations.filter((one) => one.id !== added.id),
  });
  const arrived = (snapshot: ClusterSnapshot): boolean => {
    const nodes = activeNodes(snapshot, id, promoted);
    return nodes.length > 0 && nodes.includes(nodeOf(added) ?? '') !== isBan(added);
  };
  await editor.change((before, snapshot) => {
    const moved = simulate(snapshot, withCliConstraint(before, added));
    if (!arrived(moved))
      editor.refuseUnlessForced(`${id} would not move: ${decisionsAbout(moved, id)[0]?.reason}`);
    if (strict && place(without(moved.config), moved.state, moved.now).actions.length > 0)
      throw new CommandRefused('resources would move again once the constraint is removed');
    return moved.config;
  });
  await editor.settle();
  let failure: string | undefined;
  await editor.change((config, snapshot) => {
    failure = arrived(snapshot)
      ? undefined
      : `${id} did not move: ${decisionsAbout(snapshot, id)[0]?.reason}`;
    if (failure !== undefined || arrived(simulate(snapshot, without(config)))) return without(config);
    editor.warn(`${added.id} stays until "resource clear ${id}", as ${id} would move back without it`);
    return config;
  });
  if (failure !== undefined) throw new Error(failure);
}
