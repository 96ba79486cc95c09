/** `constraint colocation` and `constraint order`, between two resources or between sets. */
import {
  addColocation,
  addOrder,
  constrainable,
  removeColocations,
  removeFromOrders,
} from '../../../cluster/configuration/constraints.js';
import { CommandRefused } from '../../../cluster/configuration/errors.js';
import { newId, resourcePathIn } from '../../../cluster/configuration/lookup.js';
import { ORDER_KINDS, TASKS } from '../../../cluster/placement/orderings.js';
import { formatScore, oneOf, parseRole } from '../../../cluster/placement/values.js';
import type { Attributes, OrderConstraint, ResourceSet } from '../../../cluster/public/resources.js';
import { parseBoolean } from '../../../util/boolean.js';
import { isPair, readPairs, readValue, splitClauses, WrongUsage } from './arguments.js';
import { readRole, readScore } from './locations.js';
import type { PcsCommand, PcsSession } from './session.js';

function readFlag(options: Attributes, name: string): boolean | undefined {
  return readValue(name, options[name], 'true or false', parseBoolean);
}

/** `[QUALIFIER] ID`, and the words after it. A resource may itself be called `master` or `start`. */
function readEnd<Qualifier>(
  words: readonly string[],
  parse: (word: string) => Qualifier | undefined,
): [Qualifier | undefined, string, string[]] {
  const [first, second = '='] = words;
  if (first === undefined) throw new WrongUsage('a resource is missing');
  const qualifier =
    /^[A-Za-z_][^=]*$/.test(second) && !/^(infinity|(non)?symmetrical)$/i.test(second)
      ? parse(first)
      : undefined;
  return qualifier === undefined ? [undefined, first, words.slice(1)] : [qualifier, second, words.slice(2)];
}

function splitAround(words: readonly string[], keyword: string): [string[], string[]] {
  const { lead, ...clauses } = splitClauses(words, [keyword]);
  const [after, another] = clauses.each(keyword);
  if (!after || another) throw new WrongUsage(`"${keyword}" must stand once, between the two resources`);
  return [lead, after];
}

function colocate(session: PcsSession): Promise<void> {
  // Early versions of pcs 0.9 had no "with".
  const [before, after] = splitAround(
    session.words.includes('with') ? session.words : session.words.toSpliced(1, 0, 'with'),
    'with',
  );
  const [role, resource, stray] = readEnd(before, parseRole);
  const [withRole, primary, rest] = readEnd(after, parseRole);
  if (stray.length > 0) throw new WrongUsage('"with" follows one resource, and perhaps its role');
  const bare = isPair(rest[0] ?? '=') ? undefined : rest.shift();
  const options = readPairs(rest, [
    'id',
    'score',
    'node-attribute',
    'influence',
    'rsc-role',
    'with-rsc-role',
  ]);
  const score = readScore(bare ?? options.score);
  if (resource === primary) throw new CommandRefused('a resource cannot be colocated with itself');
  return session.change((config) =>
    addColocation(session, config, {
      id: newId(config, options.id, `colocation-${resource}-${primary}-${formatScore(score)}`),
      score,
      resource: constrainable(session, config, resource),
      with: constrainable(session, config, primary),
      role: role ?? readRole(options['rsc-role']) ?? (withRole && 'Started'),
      withRole: withRole ?? readRole(options['with-rsc-role']) ?? (role && 'Started'),
      nodeAttribute: options['node-attribute'],
      influence: readFlag(options, 'influence'),
    }),
  );
}

function orderTerms(options: Attributes): Pick<OrderConstraint, 'kind' | 'symmetrical'> {
  const kind = readValue('kind', options.kind, ORDER_KINDS.join(', '), (text) => oneOf(text, ORDER_KINDS));
  return {
    kind: kind ?? (readScore(options.score) === 0 ? 'Optional' : undefined),
    symmetrical: readFlag(options, 'symmetrical'),
  };
}

function order(session: PcsSession): Promise<void> {
  const [before, after] = splitAround(session.words, 'then');
  const verb = (word: string): OrderConstraint['firstAction'] => oneOf(word, TASKS);
  const [firstAction = 'start', first, stray] = readEnd(before, verb);
  const [thenAction = 'start', then, rest] = readEnd(after, verb);
  if (stray.length > 0)
    throw new WrongUsage(`"then" follows one resource, and perhaps one of ${TASKS.join(', ')}`);
  const spelled = rest.map((word) =>
    /^(non)?symmetrical$/.test(word) ? `symmetrical=${word === 'symmetrical'}` : word,
  );
  const options = readPairs(spelled, ['id', 'kind', 'symmetrical', 'require-all', 'score']);
  const terms = orderTerms(options);
  if (first === then && firstAction === thenAction)
    throw new CommandRefused('a resource cannot be ordered after itself');
  return session.change((config) => {
    const [group, other] = [first, then].map((id) => resourcePathIn(config, id).at(-2));
    if (group?.kind === 'group' && group === other)
      throw new CommandRefused(`${first} and ${then} are in one group, which orders them`);
    return addOrder(session, config, {
      id: newId(config, options.id, `order-${first}-${then}-${terms.kind ?? 'mandatory'}`),
      first: constrainable(session, config, first),
      then: constrainable(session, config, then),
      firstAction,
      thenAction,
      ...terms,
      requireAll: readFlag(options, 'require-all'),
    });
  });
}

function addSets(session: PcsSession, kind: 'colocation' | 'order'): Promise<void> {
  const clauses = splitClauses(['set', ...session.words], ['set', 'setoptions']);
  const options = readPairs(
    clauses.all('setoptions'),
    kind === 'order' ? ['id', 'kind', 'symmetrical', 'score'] : ['id', 'score'],
  );
  return session.change((config) => {
    const sets = clauses.each('set').map((words): ResourceSet => {
      const own = readPairs(words.filter(isPair), ['sequential', 'require-all', 'action', 'role']);
      const role = readRole(own.role);
      const resources = words.filter((word) => !isPair(word)).map((id) => constrainable(session, config, id));
      return { resources, options: { ...own, ...(role && { role }) } };
    });
    const initials = sets
      .flatMap(({ resources }) => resources)
      .slice(0, 3)
      .map((id) => `${id.at(0)}${id.at(-1)}`);
    const id = newId(config, options.id, `${kind}_set_${initials.join('')}`);
    return kind === 'order'
      ? addOrder(session, config, { id, sets, ...orderTerms(options) })
      : addColocation(session, config, { id, sets, score: readScore(options.score) });
  });
}

function removeColocation(session: PcsSession): Promise<void> {
  return session.change((config) => removeColocations(config, session.words));
}

function removeOrder(session: PcsSession): Promise<void> {
  return session.change((config) => removeFromOrders(config, session.words));
}

const SETS = 'ID... [NAME=VALUE]... [set ID... [NAME=VALUE]...]... [setoptions NAME=VALUE...]';

export const COLOCATION_AND_ORDER_COMMANDS: readonly PcsCommand[] = [
  {
    name: 'constraint colocation add',
    usage: '[ROLE] ID with [ROLE] ID [SCORE] [NAME=VALUE]...',
    summary: 'run the first where the second is',
    words: [2],
    run: colocate,
  },
  {
    name: 'constraint colocation set',
    usage: SETS,
    summary: 'colocate sets of resources',
    words: [1],
    run: (session) => addSets(session, 'colocation'),
  },
  {
    name: 'constraint colocation remove|delete',
    usage: 'ID ID',
    summary: 'remove the colocations of two resources',
    words: [2, 2],
    run: removeColocation,
  },
  {
    name: 'constraint order',
    usage: '[ACTION] ID then [ACTION] ID [kind=KIND] [symmetrical=false] [id=ID]',
    summary: 'do one thing before another',
    words: [3],
    run: order,
  },
  {
    name: 'constraint order set',
    usage: SETS,
    summary: 'order sets of resources',
    words: [1],
    run: (session) => addSets(session, 'order'),
  },
  {
    name: 'constraint order remove|delete',
    usage: 'ID...',
    summary: 'take resources out of all orders',
    words: [1],
    run: removeOrder,
  },
];
