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
  const orderings: Ordering[] = [];
  for (const order of workingSet.config.orders) {
    const terms = { kind: order.kind ?? 'Mandatory', symmetrical: order.symmetrical ?? true };
    const { sets } = order;
    if (sets) sets.forEach((set, at) => addSet(orderings, workingSet, set, sets[at - 1], terms));
    else orderings.push(...ofPair(workingSet, order, terms));
  }
  return orderings;
}

function ofPair(workingSet: WorkingSet, order: OrderConstraint, terms: OrderOptions): Ordering[] {
  const { first = '', then = '', firstAction = 'start', thenAction = firstAction } = order;
  const found: Ordering[] = [];
  addBetween(
    found,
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

function addSet(
  orderings: Ordering[],
  workingSet: WorkingSet,
  set: ResourceSet,
  earlier: ResourceSet | undefined,
  outer: OrderOptions,
): void {
  const taskOf = ({ options }: ResourceSet): ResourceTask => oneOf(options.action, TASKS) ?? 'start';
  const task = taskOf(set);
  const terms = { ...outer, kind: oneOf(set.options.kind, ORDER_KINDS) ?? outer.kind };
  set.resources.forEach((id, at) => {
    const chain = isSequential(set) ? set.resources.slice(Math.max(at - 1, 0), at) : [];
    const ids = terms.kind === 'Serialize' ? set.resources.slice(0, at) : chain;
    addBetween(orderings, workingSet, { ids, task }, { ids: [id], task }, terms);
  });
  if (!earlier) return;
  const goesUp = taskOf(earlier) === 'start' || taskOf(earlier) === 'promote';
  const anyOne = goesUp && parseBoolean(earlier.options['require-all']) === false;
  const first = { ids: earlier.resources, task: taskOf(earlier), anyOne };
  addBetween(orderings, workingSet, first, { ids: set.resources, task }, outer);
}

function addBetween(
  orderings: Ordering[],
  workingSet: WorkingSet,
  first: OrderSide,
  later: OrderSide,
  { kind, symmetrical }: OrderOptions,
): void {
  const resourcesOf = ({ ids }: OrderSide): SchedulerResource[] =>
    ids.map((id) => workingSet.byId.get(id)).filter((resource) => resource !== undefined);
  const add = (
    firsts: readonly SchedulerResource[],
    firstTask: ResourceTask,
    then: SchedulerResource,
    thenTask: ResourceTask,
    strength: OrderingStrength,
    minimum?: number,
  ): void => {
    const name = firsts.length > 1 ? firsts.map(({ key }) => key).join(' or ') : (firsts[0]?.key ?? '');
    orderings.push({
      firsts,
      firstTask,
      then,
      thenTask,
      strength: kind === 'Mandatory' ? strength : 'optional',
      minimum,
      name,
    });
  };
  const firsts = resourcesOf(first);
  const strength = symmetrical ? 'mandatory' : 'asymmetric';
  for (const then of resourcesOf(later)) {
    const others = firsts.filter((resource) => resource !== then);
    if (first.anyOne) add(others, first.task, then, later.task, strength, 1);
    else for (const other of others) add([other], first.task, then, later.task, strength);
    if (!symmetrical || kind === 'Serialize') continue;
    const thens = [then];
    for (const other of others) add(thens, OPPOSITE[later.task], other, OPPOSITE[first.task], 'reverse');
  }
}
