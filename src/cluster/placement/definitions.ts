/** What the configuration says of one resource, once defaults and inheritance are taken into account. */
import { hash } from 'node:crypto';
import { parseBoolean } from '../../util/boolean.js';
import {
  agentName,
  childrenOf,
  type Agent,
  type Attributes,
  type ClusterConfig,
  type Operation,
  type Primitive,
  type Resource,
} from '../public/resources.js';
import type { EvaluationTime } from './dates.js';
import { resolve } from './rules.js';
import { compareText, parseTime } from './values.js';

/** A resource, preceded by the clone and the group that it is in. */
export type ResourcePath = readonly Resource[];

/** A configuration never changes, and callers look up each of its resources in turn. */
const pathIndexes = new WeakMap<readonly Resource[], ReadonlyMap<string, ResourcePath>>();

export function findResourcePath(resources: readonly Resource[], id: string): ResourcePath | undefined {
  let index = pathIndexes.get(resources);
  if (!index) {
    // If an id is used twice, the first one counts.
    index = new Map(
      resourcePaths(resources)
        .map((path) => [path.at(-1)?.id ?? '', path] as const)
        .reverse(),
    );
    pathIndexes.set(resources, index);
  }
  return index.get(id);
}

/** The paths of the resources and of all that is inside them, parents first. */
export function resourcePaths(resources: readonly Resource[], above: ResourcePath = []): ResourcePath[] {
  return resources.flatMap((resource) => {
    const path = [...above, resource];
    return [path, ...resourcePaths(childrenOf(resource), path)];
  });
}

/** The id in the configuration for an id in the state, which may have the number of an instance. */
export function withoutInstance(id: string): string {
  return id.includes(':') ? id.replace(/:\d+$/, '') : id;
}

export function metaOf(
  config: ClusterConfig,
  resourcePath: ResourcePath,
  evaluationTime: EvaluationTime,
): Attributes {
  const resource = resourcePath.at(-1);
  const subject = { evaluationTime, agent: resource?.kind === 'primitive' ? resource.agent : undefined };
  return resourcePath.reduce(
    (inherited, { meta }) => ({ ...inherited, ...resolve(meta, subject) }),
    resolve(config.resourceDefaults, subject),
  );
}

export function parametersOf(
  resourcePath: ResourcePath,
  node: Attributes,
  evaluationTime: EvaluationTime,
): Attributes {
  return resourcePath.reduce(
    (inherited, { parameters }) => ({ ...inherited, ...resolve(parameters, { evaluationTime, node }) }),
    {},
  );
}

export function digestOf(agent: Agent, parameters: Attributes): string {
  const sorted = Object.entries(parameters).sort(([a], [b]) => compareText(a, b));
  return hash('sha256', JSON.stringify([agentName(agent), sorted])).slice(0, 24);
}

export function intervalOf(operation: Operation): number {
  return parseTime(operation.interval) ?? 0;
}

export function enabledOperations(primitive: Primitive, name: string): Operation[] {
  return primitive.operations.filter(
    (operation) => operation.name === name && parseBoolean(operation.options.enabled) !== false,
  );
}

export function findOperation(primitive: Primitive, name: string, intervalMs: number): Operation | undefined {
  return enabledOperations(primitive, name).find((operation) => intervalOf(operation) === intervalMs);
}

/** The options of an operation over the defaults. A probe borrows the timeout of the most frequent monitor. */
export function operationOptions(
  config: ClusterConfig,
  primitive: Primitive,
  operation: { readonly name: string; readonly intervalMs: number },
  evaluationTime: EvaluationTime,
): Attributes {
  const { name, intervalMs } = operation;
  const monitors = name === 'monitor' && intervalMs === 0 ? enabledOperations(primitive, name) : [];
  const timeout = monitors.sort((a, b) => intervalOf(a) - intervalOf(b))[0]?.options.timeout;
  return {
    ...resolve(config.operationDefaults, { evaluationTime, agent: primitive.agent, operation }),
    ...(timeout !== undefined && { timeout }),
    ...findOperation(primitive, name, intervalMs)?.options,
  };
}

export function isPromotable(meta: Attributes): boolean {
  return parseBoolean(meta.promotable) ?? false;
}

export function isUnique(meta: Attributes): boolean {
  return parseBoolean(meta['globally-unique']) ?? false;
}
