/** Edits of the operations of a primitive. */
import type { AgentMetadata } from '../agents/agent.js';
import { intervalOf } from '../placement/definitions.js';
import { IdMaker, idsOf } from '../placement/ids.js';
import { OPERATION_OPTIONS } from '../placement/options.js';
import { compareText, parseRole, parseTime } from '../placement/values.js';
import {
  primitivesOf,
  type Attributes,
  type ClusterConfig,
  type Operation,
  type Primitive,
} from '../public/resources.js';
import { CommandRefused } from './errors.js';
import { findById, primitiveIn } from './lookup.js';
import { replaceResource, withChanges } from './resources.js';

/** An operation before it has an id. */
export interface OperationSpec {
  readonly name: string;
  readonly values: Attributes;
}

const NEVER_CONFIGURED = ['meta-data', 'metadata', 'status', 'validate-all'];

function buildOperation(ids: IdMaker, resource: string, { name, values }: OperationSpec): Operation {
  const {
    id,
    interval = name === 'monitor' ? '60s' : '0s',
    OCF_CHECK_LEVEL,
    ...options
  } = withChanges({}, values);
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
function suggestedOperations(metadata: AgentMetadata | undefined, onlyMonitors: boolean): OperationSpec[] {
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

/**
 * The operations of a new resource: the user's, the agent's suggestions for other names, and always a
 * monitor.
 */
export function initialOperations(
  config: ClusterConfig,
  resource: string,
  {
    specs,
    metadata,
    onlyMonitors,
  }: { specs: readonly OperationSpec[]; metadata: AgentMetadata | undefined; onlyMonitors: boolean },
): Operation[] {
  const all = [
    ...specs,
    ...suggestedOperations(metadata, onlyMonitors).filter(
      ({ name }) => !specs.some((spec) => spec.name === name),
    ),
  ];
  if (!all.some(({ name }) => name === 'monitor')) all.push({ name: 'monitor', values: {} });
  const ids = new IdMaker(idsOf(config));
  return all.sort((a, b) => compareText(a.name, b.name)).map((spec) => buildOperation(ids, resource, spec));
}

/**
 * Each spec replaces the operation with its id, or else the one with its name and role, and resets its
 * options.
 */
export function updatedOperations(
  config: ClusterConfig,
  primitive: Primitive,
  specs: readonly OperationSpec[],
): Operation[] {
  const operations = [...primitive.operations];
  const replaced = new Set<number>();
  for (const spec of specs) {
    const { id, role, interval } = spec.values;
    const alike = (one: Operation, at: number): boolean =>
      !replaced.has(at) && one.name === spec.name && parseRole(one.options.role) === parseRole(role);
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
    operations[at] = buildOperation(new IdMaker(idsOf(others)), primitive.id, spec);
    replaced.add(at);
  }
  return operations;
}

export function addOperations(
  config: ClusterConfig,
  id: string,
  specs: readonly OperationSpec[],
): ClusterConfig {
  const primitive = primitiveIn(config, id);
  const ids = new IdMaker(idsOf(config));
  const operations = [
    ...primitive.operations,
    ...specs.map((spec) => buildOperation(ids, primitive.id, spec)),
  ];
  return replaceResource(config, primitive.id, { ...primitive, operations });
}

/**
 * Without `name`, `id` is that of an operation. With it, `id` is a resource, whose matching operations are
 * removed.
 */
export function removeOperations(
  config: ClusterConfig,
  id: string,
  name: string | undefined,
  wanted: readonly [string, string][],
): ClusterConfig {
  const primitives = primitivesOf(config.resources);
  const named =
    name === undefined
      ? findById(
          primitives.flatMap(({ operations }) => operations),
          id,
          'operation',
        )
      : undefined;
  const primitive =
    primitives.find(({ operations }) => named && operations.includes(named)) ?? primitiveIn(config, id);
  const operations = primitive.operations.filter((one) =>
    named ? one !== named : one.name !== name || !wanted.every((pair) => hasOption(one, pair)),
  );
  if (operations.length === primitive.operations.length)
    throw new CommandRefused(`${id} has no such operation`);
  return replaceResource(config, primitive.id, { ...primitive, operations });
}

function hasOption(
  { id, interval, options, parameters }: Operation,
  [name, value]: [string, string],
): boolean {
  const values: Attributes = { id, interval, ...options, ...parameters };
  const meaning = (text: string | undefined): unknown => parseTime(text) ?? parseRole(text) ?? text;
  return meaning(values[name]) === meaning(value);
}
