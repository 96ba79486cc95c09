/** Constraints as text, in the words of the pcs commands that make them. */
import { indented } from '../../util/text-layout.js';
import { formatScore } from '../placement/values.js';
import type {
  ClusterConfig,
  ColocationConstraint,
  LocationConstraint,
  OrderConstraint,
} from '../public/resources.js';
import { isExpired, type Constraint } from './constraints.js';
import { formatPairs, formatRule } from './rule-text.js';

export type ConstraintType = 'location' | 'order' | 'colocation';

export interface ConstraintListOptions {
  readonly now: number;
  readonly ids: boolean;
  readonly expired: boolean;
}

function spaced(...parts: (string | false | undefined)[]): string {
  return parts.filter(Boolean).join(' ');
}

function options(values: Record<string, string | boolean | undefined>): string {
  return formatPairs(
    Object.fromEntries(
      Object.entries(values).flatMap(([name, value]) => (value === undefined ? [] : [[name, String(value)]])),
    ),
  );
}

function setsText({ sets }: Constraint): string | undefined {
  return sets?.map((set) => spaced('set', ...set.resources, formatPairs(set.options))).join(' ');
}

function locationLines(location: LocationConstraint, { now, ids }: ConstraintListOptions): string[] {
  const { id, resource, pattern, node, score = 0, role, discovery, rules = [] } = location;
  const head = spaced(
    resource ?? setsText(location) ?? `regexp%${pattern}`,
    node !== undefined && `${score < 0 ? 'avoids' : 'prefers'} ${node}=${formatScore(Math.abs(score))}`,
    options({ role: role === 'Started' ? undefined : role, 'resource-discovery': discovery }),
    isExpired(location, now) && '(expired)',
    ids && `(id:${id})`,
  );
  const ruleLines = rules.map((one) => {
    const scoring = {
      role: one.role,
      score: one.score === undefined ? undefined : formatScore(one.score),
      'score-attribute': one.scoreAttribute,
    };
    return spaced('rule', options(scoring), formatRule(one.rule), ids && `(id:${one.id})`);
  });
  return [head, ...indented(ruleLines)];
}

function orderText(order: OrderConstraint): string {
  const {
    first,
    then,
    firstAction = 'start',
    thenAction = firstAction,
    kind = 'Mandatory',
    symmetrical,
    requireAll,
  } = order;
  const ends = order.sets
    ? `${setsText(order)} setoptions`
    : `${firstAction} ${first} then ${thenAction} ${then}`;
  return spaced(ends, options({ kind, symmetrical, 'require-all': requireAll }));
}

function colocationText(colocation: ColocationConstraint): string {
  const { resource, role, withRole, score, nodeAttribute, influence } = colocation;
  const pair = spaced(
    role !== 'Started' && role,
    resource,
    'with',
    withRole !== 'Started' && withRole,
    colocation.with,
  );
  const ends = colocation.sets ? `${setsText(colocation)} setoptions` : pair;
  return spaced(ends, options({ score: formatScore(score), 'node-attribute': nodeAttribute, influence }));
}

export function constraintLines(
  config: ClusterConfig,
  listing: ConstraintListOptions,
  only?: ConstraintType,
): string[] {
  const tagged = (text: string, id: string): string => spaced(text, listing.ids && `(id:${id})`);
  const current = config.locations.filter((one) => listing.expired || !isExpired(one, listing.now));
  const sections = {
    location: ['Location Constraints:', ...indented(current.flatMap((one) => locationLines(one, listing)))],
    order: ['Ordering Constraints:', ...indented(config.orders.map((one) => tagged(orderText(one), one.id)))],
    colocation: [
      'Colocation Constraints:',
      ...indented(config.colocations.map((one) => tagged(colocationText(one), one.id))),
    ],
  };
  return only ? sections[only] : Object.values(sections).flat();
}
