/** `constraint location` and `constraint rule`. */
import {
  addLocation,
  constrainable,
  refuseDuplicate,
  removeConstraints,
} from '../../../cluster/configuration/constraints.js';
import { findById, newId } from '../../../cluster/configuration/lookup.js';
import { oneOf, parseRole, parseScore } from '../../../cluster/placement/values.js';
import {
  INFINITY,
  type Attributes,
  type ClusterConfig,
  type LocationConstraint,
  type LocationRule,
  type ResourceRole,
} from '../../../cluster/public/resources.js';
import { isPair, readPairs, readValue, splitPair, WrongUsage } from './arguments.js';
import { parseRule } from './rule-parser.js';
import type { PcsCommand, PcsSession } from './session.js';

export function readScore(text: string | undefined): number {
  return readValue('score', text, 'a whole number, INFINITY or -INFINITY', parseScore) ?? INFINITY;
}

export function readRole(text: string | undefined): ResourceRole | undefined {
  return readValue('role', text, 'Started, Stopped, Promoted or Unpromoted', parseRole);
}

function readSubject(
  session: PcsSession,
  config: ClusterConfig,
  word: string,
): Pick<LocationConstraint, 'resource' | 'pattern'> {
  if (word.startsWith('regexp%')) return { pattern: word.slice('regexp%'.length) };
  return { resource: constrainable(session, config, word.replace(/^(resource)?%/, '')) };
}

function readDiscovery(options: Attributes): LocationConstraint['discovery'] {
  const choices = ['always', 'never', 'exclusive'] as const;
  return readValue('resource-discovery', options['resource-discovery'], choices.join(', '), (text) =>
    oneOf(text, choices),
  );
}

/** The options before a rule, and the rule. */
function splitRule(words: readonly string[], known: readonly string[]): [Attributes, string[]] {
  const end = words.findIndex((word) => !isPair(word) || /^\S+\s/.test(word));
  if (end < 0) throw new WrongUsage('the rule has no expression');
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
    throw new WrongUsage('give either score or score-attribute');
  return {
    id: newId(config, id, `${constraint}-rule`),
    rule: parseRule(words),
    ...(scoreAttribute === undefined ? { score: readScore(score) } : { scoreAttribute }),
    role: readRole(role),
  };
}

function locate(session: PcsSession): Promise<void> {
  const [subject = '', verb, ...rest] = session.words;
  if (verb !== 'prefers' && verb !== 'avoids' && verb !== 'rule')
    throw new WrongUsage('the resource is followed by prefers, avoids or rule');
  return session.change((config) => {
    if (verb !== 'rule') {
      return rest.map(splitPair).reduce((last, [node, score]) => {
        return addLocation(session, last, readSubject(session, last, subject), {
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
    refuseDuplicate(session, config.locations, added);
    return { ...config, locations: [...config.locations, added] };
  });
}

function add(session: PcsSession): Promise<void> {
  const [id, subject = '', node = '', score, ...rest] = session.words;
  const discovery = readDiscovery(readPairs(rest, ['resource-discovery']));
  return session.change((config) =>
    addLocation(session, config, readSubject(session, config, subject), {
      id,
      node,
      score: readScore(score?.replace(/^score=/, '')),
      discovery,
    }),
  );
}

function addRule(session: PcsSession): Promise<void> {
  const [options, words] = splitRule(session.words.slice(1), []);
  return session.change((config) => {
    const old = findById(config.locations, session.word(0), 'location constraint');
    const { node, score, rules = [], ...rest } = old;
    const changed = { ...rest, rules: [...rules, buildRule(config, old.id, options, words)] };
    return { ...config, locations: config.locations.map((one) => (one === old ? changed : one)) };
  });
}

function remove(session: PcsSession): Promise<void> {
  const ids = session.words;
  return session.change((config) => removeConstraints(config, ids));
}

const RULE = '[id=ID] [role=ROLE] [score=SCORE | score-attribute=NAME] EXPRESSION';

export const LOCATION_COMMANDS: readonly PcsCommand[] = [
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
