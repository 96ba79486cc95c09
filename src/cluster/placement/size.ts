/** What a configuration comes to once its clones, sets and patterns are spelled out. Placement takes time for each. */
import {
  primitivesOf,
  type ClusterConfig,
  type LocationConstraint,
  type OrderConstraint,
  type ColocationConstraint,
  type Resource,
  type ResourceSet,
} from '../public/resources.js';
import { isSequential } from './colocations.js';
import { EvaluationTime } from './dates.js';
import { isUnique, metaOf, resourcePaths } from './definitions.js';
import { MOST_INSTANCES } from './resources.js';
import { parseScore, parseCount } from './values.js';

/** They keep a placement on 16 nodes under a second. */
export const EXPANDED_LIMITS = [
  { name: 'instances', most: 6000, what: 'primitives, with each instance of a clone' },
  { name: 'probes', most: 64_000, what: 'probes of a resource on a node' },
  { name: 'pairs', most: 300_000, what: 'pairs of resources in colocations and orders' },
  { name: 'scores', most: 1_000_000, what: 'scores from location constraints' },
] as const;

/** A constraint between two clones costs little for each pair of their instances. */
const INSTANCE_PAIRS_PER_PAIR = 16;
/** A search with a regular expression costs as much as this many scores. */
const SCORES_PER_SEARCH = 16;

interface ResourceSize {
  readonly primitives: number;
  /** 1 outside a clone. */
  readonly instances: number;
  readonly probes: number;
}

export function expandedSize(
  config: ClusterConfig,
  now: number,
): Record<(typeof EXPANDED_LIMITS)[number]['name'], number> {
  const nodes = Math.max(config.nodes.length, 1);
  const evaluationTime = new EvaluationTime(now);
  const sizeOfResource = (resource: Resource): ResourceSize => {
    const members = primitivesOf([resource]).length;
    if (resource.kind !== 'clone') return { primitives: members, instances: 1, probes: members * nodes };
    const meta = metaOf(config, [resource], evaluationTime);
    const instances = Math.min(parseCount(meta['clone-max']) ?? nodes, MOST_INSTANCES);
    return {
      primitives: members * instances,
      instances,
      probes: members * nodes * (isUnique(meta) ? instances : 1),
    };
  };
  const sizes = new Map<string, ResourceSize>();
  for (const path of resourcePaths(config.resources)) {
    const [top, resource] = [path[0], path.at(-1)];
    // In a constraint, anything inside a clone stands for the clone.
    if (top && resource)
      sizes.set(resource.id, (top.kind === 'clone' && sizes.get(top.id)) || sizeOfResource(resource));
  }
  const sizeOf = (id = ''): ResourceSize => sizes.get(id) ?? { primitives: 0, instances: 0, probes: 0 };
  const instances = sum(config.resources, ({ id }) => sizeOf(id).primitives);
  const scoresOf = ({ resource, pattern, sets, rules }: LocationConstraint): number => {
    const each = rules?.length ? rules.length * nodes : 1;
    if (pattern !== undefined) return config.resources.length * SCORES_PER_SEARCH + instances * each;
    return (
      each * sum(sets?.flatMap(({ resources }) => resources) ?? [resource], (id) => sizeOf(id).primitives)
    );
  };
  const weightOf = (ids: readonly (string | undefined)[]): number => {
    const [most = 1, second = 1] = ids.map((id) => sizeOf(id).instances).sort((a, b) => b - a);
    return Math.max(most, (most * second) / INSTANCE_PAIRS_PER_PAIR);
  };
  const pairsOf = (constraint: ColocationConstraint | OrderConstraint): number => {
    const { sets } = constraint;
    if (sets) return pairsInSets(constraint, sets) * weightOf(sets.flatMap(({ resources }) => resources));
    return weightOf(
      'score' in constraint ? [constraint.resource, constraint.with] : [constraint.first, constraint.then],
    );
  };
  return {
    instances,
    probes: sum(config.resources, ({ id }) => sizeOf(id).probes),
    pairs:
      sum(config.colocations, pairsOf) + sum(config.orders, (order) => pairsOf(order) * directionsOf(order)),
    scores: sum(config.locations, scoresOf),
  };
}

/** A symmetrical order has a second pair for the opposite actions. */
function directionsOf({ kind, symmetrical = true }: OrderConstraint): number {
  return symmetrical && kind !== 'Serialize' ? 2 : 1;
}

function pairsInSets(
  constraint: ColocationConstraint | OrderConstraint,
  sets: readonly ResourceSet[],
): number {
  const isColocation = 'score' in constraint;
  const within = (set: ResourceSet): number => {
    const { length } = set.resources;
    const allPairs = isColocation
      ? isSequential(set) && (parseScore(set.options.score) ?? constraint.score) <= 0
      : (set.options.kind ?? constraint.kind)?.toLowerCase() === 'serialize';
    if (allPairs) return (length * (length - 1)) / 2;
    return isSequential(set) ? length - 1 : 0;
  };
  // Only one end of a sequential set is colocated with the next set.
  const ends = (set: ResourceSet | undefined): number =>
    set && isColocation && isSequential(set) ? 1 : (set?.resources.length ?? 0);
  return sum(sets, (set, at) => within(set) + ends(sets[at - 1]) * ends(set));
}

function sum<Item>(items: readonly Item[], valueOf: (item: Item, at: number) => number): number {
  return items.reduce((total, item, at) => total + valueOf(item, at), 0);
}
