/** The `op` clauses of a resource, and the commands `op add` and `op remove`. */
import type { AgentMetadata } from '../../../cluster/agents/agent.js';
import { intervalOf } from '../../../cluster/placement/definitions.js';
import { IdMaker, idsOf } from '../../../cluster/placement/ids.js';
import { OPERATION_OPTIONS } from '../../../cluster/placement/options.js';
import { compareText, parseRole, parseTime } from '../../../cluster/placement/values.js';
import {
  primitivesOf,
  type Attributes,
  type ClusterConfig,
  type Operation,
  type Primitive,
} from '../../../model/resources.js';
import type { Command, Session } from './session.js';
import { primitiveIn, replaceResource } from './tree.js';
import { isPair, merged, Misuse, pick, readPairs, Refusal } from './words.js';

/** An operation before it has an id. */
export interface Wish {
  readonly name: string;
  readonly values: Attributes;
}

const KNOWN = ['id', 'interval', 'OCF_CHECK_LEVEL', ...OPERATION_OPTIONS.keys()];
const NEVER_CONFIGURED = ['meta-data', 'metadata', 'status', 'validate-all'];

/** `monitor interval=5s start timeout=1m` is two operations. */
export function readWishes(words: readonly string[]): Wish[] {
  if (isPair(words[0] ?? '='))
    throw new Misuse('"op" is followed by the name of an operation, such as monitor');
  const starts = words.flatMap((word, at) => (isPair(word) ? [] : at));
  return starts.map((at, index) => ({
    name: words[at] ?? '',
    values: readPairs(words.slice(at + 1, starts[index + 1]), KNOWN),
  }));
}

function build(ids: IdMaker, resource: string, { name, values }: Wish): Operation {
  const {
    id,
    interval = name === 'monitor' ? '60s' : '0s',
    OCF_CHECK_LEVEL,
    ...options
  } = merged({}, values);
  const role = parseRole(options.role);
  return {
    id: id ?? ids.fresh(`${resource}-${name}-interval-${interval}`),
    name,
    interval,
    options: { ...options, ...(role && { role }) },
    ...(OCF_CHECK_LEVEL !== undefined && { parameters: { OCF_CHECK_LEVEL } }),
  };
}

/** What the agent suggests. Monitors with equal intervals are moved a second apart. */
function suggested(metadata: AgentMetadata | undefined, onlyMonitors: boolean): Wish[] {
  const taken = new Set<string>();
  return (metadata?.actions ?? []).flatMap(({ name = '', interval: stated, depth = '0', ...rest }) => {
    if (name !== 'monitor' && (onlyMonitors || NEVER_CONFIGURED.includes(name) || taken.has(name))) return [];
    let interval = name === 'monitor' ? (stated ?? '60s') : '0s';
    while (taken.has(`${name} ${parseTime(interval)}`))
      interval = `${Math.floor((parseTime(interval) ?? 0) / 1000) + 1}s`;
    taken.add(name).add(`${name} ${parseTime(interval)}`);
    const options = Object.entries(rest).filter(([key, value]) => OPERATION_OPTIONS.get(key)?.accepts(value));
    return {
      name,
      values: { interval, ...Object.fromEntries(options), ...(depth !== '0' && { OCF_CHECK_LEVEL: depth }) },
    };
  });
}

/** Those of the user, the agent's for the other names, and always a monitor. */
export function initialOperations(
  config: ClusterConfig,
  resource: string,
  {
    wishes,
    metadata,
    onlyMonitors,
  }: { wishes: readonly Wish[]; metadata: AgentMetadata | undefined; onlyMonitors: boolean },
): Operation[] {
  const all = [
    ...wishes,
    ...suggested(metadata, onlyMonitors).filter(({ name }) => !wishes.some((wish) => wish.name === name)),
  ];
  if (!all.some(({ name }) => name === 'monitor')) all.push({ name: 'monitor', values: {} });
  const ids = new IdMaker(idsOf(config));
  return all.sort((a, b) => compareText(a.name, b.name)).map((wish) => build(ids, resource, wish));
}

/** A wish takes the place of the operation with its id, or else with its name and role, and resets its options. */
export function updatedOperations(
  config: ClusterConfig,
  primitive: Primitive,
  wishes: readonly Wish[],
): Operation[] {
  const operations = [...primitive.operations];
  const replaced = new Set<number>();
  for (const wish of wishes) {
    const { id, role, interval } = wish.values;
    const alike = (one: Operation, at: number): boolean =>
      !replaced.has(at) && one.name === wish.name && parseRole(one.options.role) === parseRole(role);
    const searches = [
      operations.findIndex((one) => one.id === id),
      operations.findIndex((one, at) => alike(one, at) && intervalOf(one) === parseTime(interval)),
      operations.findIndex(alike),
    ];
    const at = searches.find((index) => index >= 0) ?? operations.length;
    const others = replaceResource(config, primitive.id, {
      ...primitive,
      operations: operations.toSpliced(at, 1),
    });
    operations[at] = build(new IdMaker(idsOf(others)), primitive.id, wish);
    replaced.add(at);
  }
  return operations;
}

function add(session: Session): Promise<void> {
  const wishes = readWishes(session.words.slice(1));
  return session.change((config) => {
    const primitive = primitiveIn(config, session.word(0));
    const ids = new IdMaker(idsOf(config));
    const operations = [...primitive.operations, ...wishes.map((wish) => build(ids, primitive.id, wish))];
    return replaceResource(config, primitive.id, { ...primitive, operations });
  });
}

function remove(session: Session): Promise<void> {
  const [id = '', name, ...rest] = session.words;
  const wanted = Object.entries(readPairs(rest));
  return session.change((config) => {
    const primitives = primitivesOf(config.resources);
    const named =
      name === undefined
        ? pick(
            primitives.flatMap(({ operations }) => operations),
            id,
            'operation',
          )
        : undefined;
    const primitive =
      primitives.find(({ operations }) => named && operations.includes(named)) ?? primitiveIn(config, id);
    const operations = primitive.operations.filter((one) =>
      named ? one !== named : one.name !== name || !wanted.every((pair) => has(one, pair)),
    );
    if (operations.length === primitive.operations.length) throw new Refusal(`${id} has no such operation`);
    return replaceResource(config, primitive.id, { ...primitive, operations });
  });
}

function has({ id, interval, options, parameters }: Operation, [name, value]: [string, string]): boolean {
  const values: Attributes = { id, interval, ...options, ...parameters };
  const meaning = (text: string | undefined): unknown => parseTime(text) ?? parseRole(text) ?? text;
  return meaning(values[name]) === meaning(value);
}

export const OPERATION_COMMANDS: readonly Command[] = [
  {
    name: 'resource|stonith op add',
    usage: 'ID OPERATION [NAME=VALUE]...',
    summary: 'add an operation',
    words: [2],
    run: add,
  },
  {
    name: 'resource|stonith op remove|delete',
    usage: 'ID OPERATION [NAME=VALUE]... | OPERATION_ID',
    summary: 'remove the operations that match',
    words: [1],
    run: remove,
  },
];
