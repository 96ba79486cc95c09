/** `constraint location` and `constraint rule`. */
import { formatScore, oneOf, parseRole, parseScore } from '../../../cluster/placement/values.js';
import {
  INFINITY,
  type Attributes,
  type ClusterConfig,
  type Location,
  type LocationRule,
  type Role,
} from '../../../model/resources.js';
import { parseRule } from './rule-text.js';
import type { Command, Session } from './session.js';
import { editConstraints, resourcePathIn, newId, nodeIn, type Constraint } from './tree.js';
import { isPair, Misuse, pick, readPairs, readValue, Refusal, splitPair } from './words.js';

export function readScore(text: string | undefined): number {
  return readValue('score', text, 'a whole number, INFINITY or -INFINITY', parseScore) ?? INFINITY;
}

export function readRole(text: string | undefined): Role | undefined {
  return readValue('role', text, 'Started, Stopped, Promoted or Unpromoted', parseRole);
}

/** The id, once it is sure that a constraint may name it. */
export function constrainable(session: Session, config: ClusterConfig, id: string): string {
  const [top] = resourcePathIn(config, id);
  if (top?.kind === 'clone' && top.id !== id) session.object(`${id} is in a clone; name ${top.id} instead`);
  return id;
}

export function refuseRepeat(session: Session, existing: readonly Constraint[], added: Constraint): void {
  const essence = (constraint: Constraint): string =>
    JSON.stringify(constraint, (key, value: unknown) => {
      if (key === 'id' || value === 'Started' || (key.endsWith('Action') && value === 'start'))
        return undefined;
      return value instanceof Object && !Array.isArray(value)
        ? Object.fromEntries(Object.entries(value).sort())
        : value;
    });
  const twin = existing.find((other) => essence(other) === essence(added));
  if (twin) session.object(`the constraint ${twin.id} says the same`);
}

function readSubject(
  session: Session,
  config: ClusterConfig,
  word: string,
): Pick<Location, 'resource' | 'pattern'> {
  if (word.startsWith('regexp%')) return { pattern: word.slice('regexp%'.length) };
  return { resource: constrainable(session, config, word.replace(/^(resource)?%/, '')) };
}

function readDiscovery(options: Attributes): Location['discovery'] {
  const choices = ['always', 'never', 'exclusive'] as const;
  return readValue('resource-discovery', options['resource-discovery'], choices.join(', '), (text) =>
    oneOf(text, choices),
  );
}

/** It takes the place of what was said before about the same resource and node. */
function addPlain(
  session: Session,
  config: ClusterConfig,
  subject: string,
  plain: Omit<Location, 'id'> & { id?: string; node: string; score: number },
): ClusterConfig {
  const { resource, pattern } = readSubject(session, config, subject);
  let { node } = plain;
  try {
    node = nodeIn(config, node);
  } catch (error) {
    session.object((error as Refusal).message);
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

/** The options before a rule, and the rule. */
function splitRule(words: readonly string[], known: readonly string[]): [Attributes, string[]] {
  const end = words.findIndex((word) => !isPair(word) || /^\S+\s/.test(word));
  if (end < 0) throw new Misuse('the rule has no expression');
  return [
    readPairs(words.slice(0, end), ['id', 'role', 'score', 'score-attribute', ...known]),
    words.slice(end),
  ];
}

function buildRule(
  config: ClusterConfig,
  constraint: string,
  options: Attributes,
  words: readonly string[],
): LocationRule {
  const { id, role, score, 'score-attribute': scoreAttribute } = options;
  if (score !== undefined && scoreAttribute !== undefined)
    throw new Misuse('give either score or score-attribute');
  return {
    id: newId(config, id, `${constraint}-rule`),
    rule: parseRule(words),
    ...(scoreAttribute === undefined ? { score: readScore(score) } : { scoreAttribute }),
    role: readRole(role),
  };
}

function locate(session: Session): Promise<void> {
  const [subject = '', verb, ...rest] = session.words;
  if (verb !== 'prefers' && verb !== 'avoids' && verb !== 'rule')
    throw new Misuse('the resource is followed by prefers, avoids or rule');
  return session.change((config) => {
    if (verb !== 'rule') {
      return rest.map(splitPair).reduce((last, [node, score]) => {
        return addPlain(session, last, subject, {
          node,
          score: verb === 'avoids' ? -readScore(score) : readScore(score),
        });
      }, config);
    }
    const [options, words] = splitRule(rest, ['constraint-id', 'resource-discovery']);
    const about = readSubject(session, config, subject);
    const id = newId(config, options['constraint-id'], `location-${about.resource ?? about.pattern}`);
    const added = {
      id,
      ...about,
      rules: [buildRule(config, id, options, words)],
      discovery: readDiscovery(options),
    };
    refuseRepeat(session, config.locations, added);
    return { ...config, locations: [...config.locations, added] };
  });
}

function add(session: Session): Promise<void> {
  const [id, subject = '', node = '', score, ...rest] = session.words;
  const discovery = readDiscovery(readPairs(rest, ['resource-discovery']));
  return session.change((config) =>
    addPlain(session, config, subject, {
      id,
      node,
      score: readScore(score?.replace(/^score=/, '')),
      discovery,
    }),
  );
}

function addRule(session: Session): Promise<void> {
  const [options, words] = splitRule(session.words.slice(1), []);
  return session.change((config) => {
    const old = pick(config.locations, session.word(0), 'location constraint');
    const { node, score, rules = [], ...rest } = old;
    const changed = { ...rest, rules: [...rules, buildRule(config, old.id, options, words)] };
    return { ...config, locations: config.locations.map((one) => (one === old ? changed : one)) };
  });
}

/** Takes the ids of constraints and of rules. A constraint goes with its last rule. */
function remove(session: Session): Promise<void> {
  const ids = session.words;
  return session.change((config) => {
    const known = [
      ...config.locations.flatMap((one) => [one, ...(one.rules ?? [])]),
      ...config.colocations,
      ...config.orders,
    ];
    for (const id of ids) pick<{ id: string }>(known, id, 'constraint or rule');
    return editConstraints(config, (constraint) => {
      const rules = constraint.rules?.filter(({ id }) => !ids.includes(id));
      return ids.includes(constraint.id) || rules?.length === 0 ? undefined : { ...constraint, rules };
    });
  });
}

const RULE = '[id=ID] [role=ROLE] [score=SCORE | score-attribute=NAME] EXPRESSION';

export const LOCATION_COMMANDS: readonly Command[] = [
  {
    name: 'constraint location',
    usage: `ID|regexp%PATTERN prefers|avoids NODE[=SCORE]... | rule [constraint-id=ID] [resource-discovery=WHEN] ${RULE}`,
    summary: 'draw a resource to nodes, or keep it from them',
    words: [3],
    run: locate,
  },
  {
    name: 'constraint location add',
    usage: 'CONSTRAINT ID NODE SCORE [resource-discovery=WHEN]',
    summary: 'the same, with an id of your own',
    words: [4],
    run: add,
  },
  {
    name: 'constraint rule add',
    usage: `CONSTRAINT ${RULE}`,
    summary: 'add a rule to a location constraint',
    words: [2],
    run: addRule,
  },
  {
    name: 'constraint |location|rule remove|delete',
    usage: 'CONSTRAINT|RULE...',
    summary: 'remove constraints or rules by id',
    words: [1],
    run: remove,
  },
];
