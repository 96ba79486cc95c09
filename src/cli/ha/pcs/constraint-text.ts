/** Lists constraints, in the words of the commands that make them. */
import { formatScore } from '../../../cluster/placement/values.js';
import type { ClusterConfig, Colocation, Location, Order } from '../../../model/resources.js';
import { indented } from '../placement-text.js';
import { formatPairs, formatRule, isExpired } from './rule-text.js';
import type { Command, Session } from './session.js';
import { constraintsOf, endsOf, resourceIn, type Constraint } from './tree.js';
import { Misuse } from './words.js';

type Kind = 'location' | 'order' | 'colocation';

export interface Listing {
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

function locationLines(location: Location, { now, ids }: Listing): string[] {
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

function orderText(order: Order): string {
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

function colocationText(colocation: Colocation): string {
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

export function constraintLines(config: ClusterConfig, listing: Listing, only?: Kind): string[] {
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

async function list(session: Session, only?: Kind): Promise<void> {
  const { config, now } = await session.snapshot();
  const [by = 'resources', ...names] = session.words;
  if (by !== 'resources' && by !== 'nodes') throw new Misuse('list by "resources" or by "nodes"');
  const keyOf = ({ node, resource, pattern }: Location): string =>
    (by === 'nodes' ? node : (resource ?? `regexp%${pattern}`)) ?? '';
  const locations = config.locations
    .filter(
      (one) => names.length === 0 || names.some((name) => name.replace(/^(resource)?%/, '') === keyOf(one)),
    )
    .sort((a, b) => keyOf(a).localeCompare(keyOf(b)));
  session.print(
    constraintLines(
      { ...config, locations },
      { now, ids: session.has('--full'), expired: session.has('--all') },
      only,
    ),
  );
}

async function listReferences(session: Session): Promise<void> {
  const config = await session.config();
  for (const id of session.words) {
    resourceIn(config, id);
    const found = constraintsOf(config).filter(
      (one) => endsOf(one).includes(id) || one.sets?.some((set) => set.resources.includes(id)),
    );
    session.print([
      `Resource: ${id}`,
      ...indented(found.length > 0 ? found.map((one) => one.id) : ['No Matches.']),
    ]);
  }
}

export const CONSTRAINT_LISTS: readonly Command[] = [
  {
    name: 'constraint config|show|list|',
    usage: '[--full] [--all]',
    summary: 'list the constraints; --full adds ids, --all the expired',
    run: (session) => list(session),
  },
  {
    name: 'constraint location config|show|list|',
    usage: '[resources [ID]... | nodes [NODE]...] [--full] [--all]',
    summary: 'list the location constraints',
    words: [0],
    run: (session) => list(session, 'location'),
  },
  {
    name: 'constraint colocation config|show|list|',
    usage: '[--full]',
    summary: 'list the colocations',
    run: (session) => list(session, 'colocation'),
  },
  {
    name: 'constraint order config|show|list|',
    usage: '[--full]',
    summary: 'list the orders',
    run: (session) => list(session, 'order'),
  },
  {
    name: 'constraint ref',
    usage: 'ID...',
    summary: 'list the constraints that name a resource',
    words: [1],
    run: listReferences,
  },
];
