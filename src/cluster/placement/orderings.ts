/** Expands order constraints and their sets into orderings between the actions of resources. */
import { parseBoolean } from '../../util/boolean.js';
import type { OrderConstraint, ResourceSet, ResourceTask } from '../public/resources.js';
import { isSequential } from './colocations.js';
import { oneOf, parseCount } from './values.js';
import type { SchedulerResource, WorkingSet } from './working-set.js';

export const TASKS = ['start', 'stop', 'promote', 'demote'] as const;
export const ORDER_KINDS = ['Mandatory', 'Optional', 'Serialize'] as const;

const OPPOSITE: Readonly<Record<ResourceTask, ResourceTask>> = {
  start: 'stop',
  stop: 'start',
  promote: 'demote',
  demote: 'promote',
};

/**
 * - `mandatory`: the later action needs the earlier one, and is repeated whenever that is.
 * - `asymmetric`: mandatory with `symmetrical=false`. A resource that already runs is left alone.
 * - `reverse`: the opposite actions of a mandatory ordering, in the opposite order.
 * - `optional`: applies only if both actions run anyway.
 */
export type OrderingStrength = 'mandatory' | 'asymmetric' | 'reverse' | 'optional';

export interface Ordering {
  /** More than one only if `minimum` is set. */
  readonly firsts: readonly SchedulerResource[];
  readonly firstTask: ResourceTask;
  readonly then: SchedulerResource;
  readonly thenTask: ResourceTask;
  readonly strength: OrderingStrength;
  /**
   * This many of `firsts` are enough (`clone-min`, `require-all=false`), and their restarts cause no others.
   */
  readonly minimum?: number;
  /** What to call `firsts` in a reason. */
  readonly name: string;
}

interface OrderSide {
  readonly ids: readonly string[];
  readonly task: ResourceTask;
  readonly anyOne?: boolean;
}

interface OrderOptions {
  readonly kind: (typeof ORDER_KINDS)[number];
  readonly symmetrical: boolean;
}

export function buildOrderings(workingSet: WorkingSet): Ordering[] {
  return workingSet.config.orders.flatMap((order) => {
    const terms = { kind: order.kind ?? 'Mandatory', symmetrical: order.symmetrical ?? true };
    if (order.sets)
      return order.sets.flatMap((set, at) => ofSet(workingSet, set, order.sets?.[at - 1], terms));
    return ofPair(workingSet, order, terms);
  });
}

function ofPair(workingSet: WorkingSet, order: OrderConstraint, terms: OrderOptions): Ordering[] {
  const { first = '', then = '', firstAction = 'start', thenAction = firstAction } = order;
  const found = between(
    workingSet,
    { ids: [first], task: firstAction },
    { ids: [then], task: thenAction },
    terms,
  );
  const clone = workingSet.byId.get(first);
  if (clone?.kind !== 'clone') return found;
  const minimum = parseCount(clone.meta['clone-min']) ?? Number(order.requireAll === false);
  return found.map((one) =>
    minimum > 0 && one.firsts[0] === clone ? { ...one, firsts: clone.children, minimum } : one,
  );
}

function ofSet(
  workingSet: WorkingSet,
  set: ResourceSet,
  earlier: ResourceSet | undefined,
  outer: OrderOptions,
): Ordering[] {
  const taskOf = ({ options }: ResourceSet): ResourceTask => oneOf(options.action, TASKS) ?? 'start';
  const task = taskOf(set);
  const terms = { ...outer, kind: oneOf(set.options.kind, ORDER_KINDS) ?? outer.kind };
  const within = set.resources.flatMap((id, at) => {
    const chain = isSequential(set) ? set.resources.slice(Math.max(at - 1, 0), at) : [];
    const ids = terms.kind === 'Serialize' ? set.resources.slice(0, at) : chain;
    return between(workingSet, { ids, task }, { ids: [id], task }, terms);
  });
  if (!earlier) return within;
  const goesUp = taskOf(earlier) === 'start' || taskOf(earlier) === 'promote';
  const anyOne = goesUp && parseBoolean(earlier.options['require-all']) === false;
  const first = { ids: earlier.resources, task: taskOf(earlier), anyOne };
  return [...within, ...between(workingSet, first, { ids: set.resources, task }, outer)];
}

function between(
  workingSet: WorkingSet,
  first: OrderSide,
  later: OrderSide,
  { kind, symmetrical }: OrderOptions,
): Ordering[] {
  const resourcesOf = ({ ids }: OrderSide): SchedulerResource[] =>
    ids.flatMap((id) => workingSet.byId.get(id) ?? []);
  const firsts = resourcesOf(first);
  const mandatory = kind === 'Mandatory';
  const mandatoryStrength = symmetrical ? 'mandatory' : 'asymmetric';
  return resourcesOf(later).flatMap((then) => {
    const others = firsts.filter((resource) => resource !== then);
    const forward = (first.anyOne ? [others] : others.map((resource) => [resource])).map(
      (resources): Ordering => ({
        firsts: resources,
        firstTask: first.task,
        then,
        thenTask: later.task,
        strength: mandatory ? mandatoryStrength : 'optional',
        minimum: first.anyOne ? 1 : undefined,
        name: resources.map(({ key }) => key).join(' or '),
      }),
    );
    if (!symmetrical || kind === 'Serialize') return forward;
    const backward = others.map((resource): Ordering => ({
      firsts: [then],
      firstTask: OPPOSITE[later.task],
      then: resource,
      thenTask: OPPOSITE[first.task],
      strength: mandatory ? 'reverse' : 'optional',
      name: then.key,
    }));
    return [...forward, ...backward];
  });
}
