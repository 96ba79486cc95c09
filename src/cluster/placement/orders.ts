/** Spells out order constraints and their sets as precedences between the actions of units. */
import type { Order, ResourceSet, ResourceVerb } from '../../model/resources.js';
import { isSequential } from './ties.js';
import { oneOf, parseBoolean, parseCount } from './values.js';
import type { Unit, World } from './world.js';

export const VERBS = ['start', 'stop', 'promote', 'demote'] as const;
export const ORDER_KINDS = ['Mandatory', 'Optional', 'Serialize'] as const;

const OPPOSITE: Readonly<Record<ResourceVerb, ResourceVerb>> = {
  start: 'stop',
  stop: 'start',
  promote: 'demote',
  demote: 'promote',
};

/**
 * - `binding`: the later action needs the earlier one, and is repeated whenever that is.
 * - `gate`: the later action needs the earlier one, but what has already happened stands.
 * - `undoing`: the way back from a binding order.
 * - `advisory`: only an order in time, if both happen anyway.
 */
export type Force = 'binding' | 'gate' | 'undoing' | 'advisory';

export interface Precedence {
  /** Several only if `quorum` is set. */
  readonly firsts: readonly Unit[];
  readonly firstVerb: ResourceVerb;
  readonly then: Unit;
  readonly thenVerb: ResourceVerb;
  readonly force: Force;
  /** So many of `firsts` suffice, and their restarts do not matter. */
  readonly quorum?: number;
  /** What to call `firsts` in a reason. */
  readonly name: string;
}

interface Side {
  readonly ids: readonly string[];
  readonly verb: ResourceVerb;
  readonly anyOne?: boolean;
}

interface Terms {
  readonly kind: (typeof ORDER_KINDS)[number];
  readonly symmetrical: boolean;
}

export function buildPrecedences(world: World): Precedence[] {
  return world.config.orders.flatMap((order) => {
    const terms = { kind: order.kind ?? 'Mandatory', symmetrical: order.symmetrical ?? true };
    if (order.sets) return order.sets.flatMap((set, at) => ofSet(world, set, order.sets?.[at - 1], terms));
    return ofPair(world, order, terms);
  });
}

function ofPair(world: World, order: Order, terms: Terms): Precedence[] {
  const { first = '', then = '', firstAction = 'start', thenAction = firstAction } = order;
  const found = between(world, { ids: [first], verb: firstAction }, { ids: [then], verb: thenAction }, terms);
  const clone = world.named.get(first);
  if (clone?.kind !== 'clone') return found;
  const quorum = parseCount(clone.meta['clone-min']) ?? Number(order.requireAll === false);
  return found.map((one) =>
    quorum > 0 && one.firsts[0] === clone ? { ...one, firsts: clone.children, quorum } : one,
  );
}

function ofSet(world: World, set: ResourceSet, earlier: ResourceSet | undefined, outer: Terms): Precedence[] {
  const verbOf = ({ options }: ResourceSet): ResourceVerb => oneOf(options.action, VERBS) ?? 'start';
  const verb = verbOf(set);
  const terms = { ...outer, kind: oneOf(set.options.kind, ORDER_KINDS) ?? outer.kind };
  const within = set.resources.flatMap((id, at) => {
    const chain = isSequential(set) ? set.resources.slice(Math.max(at - 1, 0), at) : [];
    const ids = terms.kind === 'Serialize' ? set.resources.slice(0, at) : chain;
    return between(world, { ids, verb }, { ids: [id], verb }, terms);
  });
  if (!earlier) return within;
  const goesUp = verbOf(earlier) === 'start' || verbOf(earlier) === 'promote';
  const anyOne = goesUp && parseBoolean(earlier.options['require-all']) === false;
  const first = { ids: earlier.resources, verb: verbOf(earlier), anyOne };
  return [...within, ...between(world, first, { ids: set.resources, verb }, outer)];
}

function between(world: World, first: Side, later: Side, { kind, symmetrical }: Terms): Precedence[] {
  const unitsOf = ({ ids }: Side): Unit[] => ids.flatMap((id) => world.named.get(id) ?? []);
  const firsts = unitsOf(first);
  const mandatory = kind === 'Mandatory';
  const binding = symmetrical ? 'binding' : 'gate';
  return unitsOf(later).flatMap((then) => {
    const others = firsts.filter((unit) => unit !== then);
    const forward = (first.anyOne ? [others] : others.map((unit) => [unit])).map((units): Precedence => ({
      firsts: units,
      firstVerb: first.verb,
      then,
      thenVerb: later.verb,
      force: mandatory ? binding : 'advisory',
      quorum: first.anyOne ? 1 : undefined,
      name: units.map(({ key }) => key).join(' or '),
    }));
    if (!symmetrical || kind === 'Serialize') return forward;
    const backward = others.map((unit): Precedence => ({
      firsts: [then],
      firstVerb: OPPOSITE[later.verb],
      then: unit,
      thenVerb: OPPOSITE[first.verb],
      force: mandatory ? 'undoing' : 'advisory',
      name: then.key,
    }));
    return [...forward, ...backward];
  });
}
