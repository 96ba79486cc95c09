/** `resource defaults` and `resource op defaults`. */
import type { Attributes, Settings } from '../../../model/resources.js';
import { indented } from '../placement-text.js';
import { formatRule, hasLapsed, parseRule } from './rule-text.js';
import type { Command, Session } from './session.js';
import { newId } from './tree.js';
import { merged, Misuse, pick, readPairs, splitClauses } from './words.js';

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
type Kind = (typeof KINDS)[number];

export function settingsLines({ values, conditional = [] }: Settings, separator = '='): string[] {
  const pairs = (own: Attributes): string[] => Object.entries(own).map((pair) => pair.join(separator));
  return [
    ...pairs(values),
    ...conditional.flatMap((set) => [
      `Set ${set.id}, while ${formatRule(set.rule)}:`,
      ...indented(pairs(set.values)),
    ]),
  ];
}

async function show(session: Session, { part }: Kind): Promise<void> {
  const { config, now } = await session.snapshot();
  const conditional = config[part].conditional?.filter(
    ({ rule }) => session.has('--all', '--no-expire-check') || !hasLapsed(rule, now),
  );
  const lines = settingsLines({ ...config[part], conditional });
  session.print(lines.length > 0 ? lines : ['No defaults set']);
}

function edit(session: Session, { part }: Kind, change: (settings: Settings) => Settings): Promise<void> {
  return session.change((config) => {
    const { values, conditional } = change(config[part]);
    return { ...config, [part]: { values, ...(conditional?.length && { conditional }) } };
  });
}

function update(session: Session, kind: Kind, words = session.words): Promise<void> {
  return edit(session, kind, (settings) => ({
    ...settings,
    values: merged(settings.values, readPairs(words)),
  }));
}

function createSet(session: Session, kind: Kind): Promise<void> {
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
    values: merged({}, readPairs(clauses.all('meta'))),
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

function updateSet(session: Session, kind: Kind): Promise<void> {
  const [id = '', keyword = 'meta', ...words] = session.words;
  if (keyword !== 'meta') throw new Misuse('the id of the set is followed by "meta"');
  if (id === kind.stem) return update(session, kind, words);
  return edit(session, kind, ({ values, conditional = [] }) => {
    const old = pick(conditional, id, 'set');
    return {
      values,
      conditional: conditional.map((set) =>
        set === old ? { ...set, values: merged(set.values, readPairs(words)) } : set,
      ),
    };
  });
}

function removeSets(session: Session, kind: Kind): Promise<void> {
  return edit(session, kind, ({ values, conditional = [] }) => {
    const gone = session.words.filter((id) => id !== kind.stem).map((id) => pick(conditional, id, 'set'));
    return {
      values: session.words.includes(kind.stem) ? {} : values,
      conditional: conditional.filter((set) => !gone.includes(set)),
    };
  });
}

export const DEFAULTS_COMMANDS: readonly Command[] = KINDS.flatMap((kind): Command[] => {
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
