/** `resource defaults` and `resource op defaults`. */
import { settingsLines } from '../../../cluster/configuration/config-text.js';
import { isRuleExpired } from '../../../cluster/configuration/constraints.js';
import { findById, newId } from '../../../cluster/configuration/lookup.js';
import { withChanges } from '../../../cluster/configuration/resources.js';
import type { AttributeSets } from '../../../cluster/public/resources.js';
import { readPairs, splitClauses, WrongUsage } from './arguments.js';
import { parseRule } from './rule-parser.js';
import type { PcsCommand, PcsSession } from './session.js';

const KINDS = [
  {
    name: 'resource|stonith defaults',
    part: 'resourceDefaults',
    stem: 'rsc_defaults-meta_attributes',
    what: 'meta attributes',
  },
  {
    name: 'resource|stonith op defaults',
    part: 'operationDefaults',
    stem: 'op_defaults-meta_attributes',
    what: 'operation options',
  },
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

function edit(
  session: PcsSession,
  { part }: DefaultsKind,
  change: (settings: AttributeSets) => AttributeSets,
): Promise<void> {
  return session.change((config) => {
    const { values, conditional } = change(config[part]);
    return { ...config, [part]: { values, ...(conditional?.length && { conditional }) } };
  });
}

function update(session: PcsSession, kind: DefaultsKind, words = session.words): Promise<void> {
  return edit(session, kind, (settings) => ({
    ...settings,
    values: withChanges(settings.values, readPairs(words)),
  }));
}

function createSet(session: PcsSession, kind: DefaultsKind): Promise<void> {
  const clauses = splitClauses(session.words, ['meta', 'rule']);
  const { id, score } = readPairs(clauses.lead, ['id', 'score']);
  if (score !== undefined)
    session.warn('score has no effect: the first set whose rule holds wins, and then the plain defaults');
  if (!clauses.has('rule')) {
    session.warn(`a set without a rule becomes part of the plain defaults, ${kind.stem}`);
    return update(session, kind, clauses.all('meta'));
  }
  const set = {
    rule: parseRule(clauses.all('rule'), true),
    values: withChanges({}, readPairs(clauses.all('meta'))),
  };
  return session.change((config) => {
    const { values, conditional = [] } = config[kind.part];
    return {
      ...config,
      [kind.part]: {
        values,
        conditional: [...conditional, { id: newId(config, id, `${kind.stem}-set`), ...set }],
      },
    };
  });
}

function updateSet(session: PcsSession, kind: DefaultsKind): Promise<void> {
  const [id = '', keyword = 'meta', ...words] = session.words;
  if (keyword !== 'meta') throw new WrongUsage('the id of the set is followed by "meta"');
  if (id === kind.stem) return update(session, kind, words);
  return edit(session, kind, ({ values, conditional = [] }) => {
    const old = findById(conditional, id, 'set');
    return {
      values,
      conditional: conditional.map((set) =>
        set === old ? { ...set, values: withChanges(set.values, readPairs(words)) } : set,
      ),
    };
  });
}

function removeSets(session: PcsSession, kind: DefaultsKind): Promise<void> {
  return edit(session, kind, ({ values, conditional = [] }) => {
    const gone = session.words.filter((id) => id !== kind.stem).map((id) => findById(conditional, id, 'set'));
    return {
      values: session.words.includes(kind.stem) ? {} : values,
      conditional: conditional.filter((set) => !gone.includes(set)),
    };
  });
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
      run: (session) => removeSets(session, kind),
    },
  ];
});
