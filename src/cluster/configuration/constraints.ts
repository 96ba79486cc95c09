/** Edits of location, colocation and order constraints. */
import { addDuration, parseDate } from '../placement/dates.js';
import { formatScore } from '../placement/values.js';
import {
  allResources,
  type ClusterConfig,
  type ColocationConstraint,
  type LocationConstraint,
  type OrderConstraint,
  type RuleExpression,
} from '../public/resources.js';
import { CommandRefused, type EditContext } from './errors.js';
import { findById, newId, nodeIn, resourcePathIn } from './lookup.js';

export type Constraint = LocationConstraint & Partial<ColocationConstraint> & OrderConstraint;

export function constraintsOf({ locations, orders, colocations }: ClusterConfig): Constraint[] {
  return [...locations, ...orders, ...colocations];
}

/** The resources that a constraint names outside its sets. */
export function endsOf({ resource, with: primary, first, then }: Constraint): string[] {
  return [resource, primary, first, then].filter((id) => id !== undefined);
}

/** `edit` gives undefined to remove a constraint. */
function editConstraints(
  config: ClusterConfig,
  edit: <Kind extends Constraint>(constraint: Kind) => Kind | undefined,
): ClusterConfig {
  const each = <Kind extends Constraint>(list: readonly Kind[]): Kind[] =>
    list.map(edit).filter((one) => one !== undefined);
  return {
    ...config,
    locations: each(config.locations),
    colocations: each(config.colocations),
    orders: each(config.orders),
  };
}

function withoutMembers<Kind extends Constraint>(
  constraint: Kind,
  gone: readonly string[],
): Kind | undefined {
  if (endsOf(constraint).some((id) => gone.includes(id))) return undefined;
  const sets = constraint.sets
    ?.map((set) => ({ ...set, resources: set.resources.filter((id) => !gone.includes(id)) }))
    .filter(({ resources }) => resources.length > 0);
  return sets?.length === 0 ? undefined : { ...constraint, sets };
}

/** Removes from `after` whatever refers to a resource that it no longer has. */
export function dropReferences(before: ClusterConfig, after: ClusterConfig): ClusterConfig {
  const kept = new Set(allResources(after.resources).map(({ id }) => id));
  const gone = allResources(before.resources).flatMap(({ id }) => (kept.has(id) ? [] : id));
  const fencingLevels = after.fencingLevels
    .map((level) => ({ ...level, devices: level.devices.filter((id) => !gone.includes(id)) }))
    .filter(({ devices }) => devices.length > 0);
  return { ...editConstraints(after, (constraint) => withoutMembers(constraint, gone)), fencingLevels };
}

/**
 * Makes constraints name `to` in place of `from`. Unlike pcs, this includes sets, which Pacemaker would
 * otherwise reject.
 */
export function redirectConstraints(config: ClusterConfig, from: string, to: string): ClusterConfig {
  return editConstraints(config, (constraint) => {
    const ends = (['resource', 'with', 'first', 'then'] as const).filter((end) => constraint[end] === from);
    const sets = constraint.sets?.map((set) => ({
      ...set,
      resources: set.resources.map((id) => (id === from ? to : id)),
    }));
    return { ...constraint, ...Object.fromEntries(ends.map((end) => [end, to])), sets };
  });
}

/** Whether a date has passed after which it can never hold again. */
export function isRuleExpired(term: RuleExpression, now: number): boolean {
  if (term.kind === 'rule')
    return term.terms[term.join === 'and' ? 'some' : 'every']((inner) => isRuleExpired(inner, now));
  if (term.kind !== 'date') return false;
  const start = parseDate(term.start);
  const end =
    parseDate(term.end) ??
    (start !== undefined && term.duration ? addDuration(start, term.duration) : Infinity);
  return end < now;
}

export function isExpired({ rules }: LocationConstraint, now: number): boolean {
  return rules?.every(({ rule }) => isRuleExpired(rule, now)) ?? false;
}

/** Returns the id, unless it is inside a clone: a constraint must name the clone. */
export function constrainable(context: EditContext, config: ClusterConfig, id: string): string {
  const [top] = resourcePathIn(config, id);
  if (top?.kind === 'clone' && top.id !== id)
    context.refuseUnlessForced(`${id} is in a clone; name ${top.id} instead`);
  return id;
}

export function refuseDuplicate(
  context: EditContext,
  existing: readonly Constraint[],
  added: Constraint,
): void {
  const normalized = (constraint: Constraint): string =>
    JSON.stringify(constraint, (key, value: unknown) => {
      if (key === 'id' || value === 'Started' || (key.endsWith('Action') && value === 'start'))
        return undefined;
      return value instanceof Object && !Array.isArray(value)
        ? Object.fromEntries(Object.entries(value).sort())
        : value;
    });
  const duplicate = existing.find((other) => normalized(other) === normalized(added));
  if (duplicate) context.refuseUnlessForced(`the constraint ${duplicate.id} says the same`);
}

/** Replaces any earlier constraint on the same resource and node. */
export function addLocation(
  context: EditContext,
  config: ClusterConfig,
  { resource, pattern }: Pick<LocationConstraint, 'resource' | 'pattern'>,
  plain: Omit<LocationConstraint, 'id'> & { id?: string; node: string; score: number },
): ClusterConfig {
  let { node } = plain;
  try {
    node = nodeIn(config, node);
  } catch (error) {
    context.refuseUnlessForced((error as CommandRefused).message);
  }
  const locations = config.locations.filter(
    (old) =>
      old.id !== plain.id && !(old.resource === resource && old.pattern === pattern && old.node === node),
  );
  const id = newId(
    { ...config, locations },
    plain.id,
    `location-${resource ?? pattern}-${node}-${formatScore(plain.score)}`,
  );
  return { ...config, locations: [...locations, { ...plain, id, resource, pattern, node }] };
}

/** Takes the ids of constraints and of rules. Removing the last rule of a constraint removes the constraint. */
export function removeConstraints(config: ClusterConfig, ids: readonly string[]): ClusterConfig {
  const known = [
    ...config.locations.flatMap((one) => [one, ...(one.rules ?? [])]),
    ...config.colocations,
    ...config.orders,
  ];
  for (const id of ids) findById<{ id: string }>(known, id, 'constraint or rule');
  return editConstraints(config, (constraint) => {
    const rules = constraint.rules?.filter(({ id }) => !ids.includes(id));
    return ids.includes(constraint.id) || rules?.length === 0 ? undefined : { ...constraint, rules };
  });
}

export function addColocation(
  context: EditContext,
  config: ClusterConfig,
  added: ColocationConstraint,
): ClusterConfig {
  refuseDuplicate(context, config.colocations, added);
  return { ...config, colocations: [...config.colocations, added] };
}

export function addOrder(context: EditContext, config: ClusterConfig, added: OrderConstraint): ClusterConfig {
  if (added.kind === 'Serialize' && added.symmetrical)
    throw new CommandRefused('an order of the kind Serialize cannot be symmetrical');
  refuseDuplicate(context, config.orders, added);
  return { ...config, orders: [...config.orders, added] };
}

export function removeColocations(config: ClusterConfig, ids: readonly string[]): ClusterConfig {
  const colocations = config.colocations.filter(
    (one) => ![one.resource, one.with].every((id) => ids.includes(id ?? '')),
  );
  if (colocations.length === config.colocations.length)
    throw new CommandRefused(`there is no colocation of ${ids.join(' with ')}`);
  return { ...config, colocations };
}

export function removeFromOrders(config: ClusterConfig, ids: readonly string[]): ClusterConfig {
  const orders = config.orders.map((one) => withoutMembers(one, ids)).filter((one) => one !== undefined);
  if (JSON.stringify(orders) === JSON.stringify(config.orders))
    throw new CommandRefused(`no order names ${ids.join(' or ')}`);
  return { ...config, orders };
}
