/** `resource defaults` and `resource op defaults`. */
import { settingsLines } from '../../../cluster/configuration/config-text.js';
import { isRuleExpired } from '../../../cluster/configuration/constraints.js';
import {
  addDefaultsSet,
  PLAIN_SET_IDS,
  removeDefaultsSets,
  updateDefaults,
} from '../../../cluster/configuration/defaults.js';
import { readPairs, splitClauses, WrongUsage } from './arguments.js';
import { parseRule } from './rule-parser.js';
import type { PcsCommand, PcsSession } from './session.js';

const KINDS = [
  { name: 'resource|stonith defaults', part: 'resourceDefaults', what: 'meta attributes' },
  { name: 'resource|stonith op defaults', part: 'operationDefaults', what: 'operation options' },
] as const;
type DefaultsKind = (typeof KINDS)[number];

async function show(session: PcsSession, { part }: DefaultsKind): Promise<void> {
  const { config, now } = await session.snapshot();
  const conditional = config[part].conditional?.filter(
    ({ rule }) => session.has('--all', '--no-expire-check') || !isRuleExpired(rule, now),
  );
  const lines = settingsLines({ ...config[part], conditional });
  session.print(lines.length > 0 ? lines : ['No defaults set']);
}

function update(
  session: PcsSession,
  { part }: DefaultsKind,
  words = session.words,
  setId?: string,
): Promise<void> {
  return session.change((config) => updateDefaults(config, part, readPairs(words), setId));
}

function createSet(session: PcsSession, kind: DefaultsKind): Promise<void> {
  const clauses = splitClauses(session.words, ['meta', 'rule']);
  const { id, score } = readPairs(clauses.lead, ['id', 'score']);
  if (score !== undefined)
    session.warn('score has no effect: the first set whose rule holds wins, and then the plain defaults');
  if (!clauses.has('rule')) {
    session.warn(`a set without a rule becomes part of the plain defaults, ${PLAIN_SET_IDS[kind.part]}`);
    return update(session, kind, clauses.all('meta'));
  }
  const set = { id, rule: parseRule(clauses.all('rule'), true), values: readPairs(clauses.all('meta')) };
  return session.change((config) => addDefaultsSet(config, kind.part, set));
}

function updateSet(session: PcsSession, kind: DefaultsKind): Promise<void> {
  const [id = '', keyword = 'meta', ...words] = session.words;
  if (keyword !== 'meta') throw new WrongUsage('the id of the set is followed by "meta"');
  return update(session, kind, words, id);
}

export const DEFAULTS_COMMANDS: readonly PcsCommand[] = KINDS.flatMap((kind): PcsCommand[] => {
  const { name, what } = kind;
  return [
    {
      name: `${name} config|`,
      usage: '[--all]',
      summary: `show the default ${what}`,
      flags: ['--full', '--no-expire-check'],
      run: (session) => show(session, kind),
    },
    {
      name: `${name} update|`,
      usage: 'NAME=[VALUE]...',
      summary: `set default ${what}`,
      words: [1],
      run: (session) => update(session, kind),
    },
    {
      name: `${name} set create`,
      usage: '[id=SET] meta NAME=VALUE... [rule EXPRESSION]',
      summary: 'add defaults that hold while a rule does',
      words: [1],
      run: (session) => createSet(session, kind),
    },
    {
      name: `${name} set update`,
      usage: 'SET meta NAME=[VALUE]...',
      summary: 'change a set',
      words: [1],
      run: (session) => updateSet(session, kind),
    },
    {
      name: `${name} set remove|delete`,
      usage: 'SET...',
      summary: 'remove sets',
      words: [1],
      run: (session) => session.change((config) => removeDefaultsSets(config, kind.part, session.words)),
    },
  ];
});
