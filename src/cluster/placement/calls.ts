import { parseBoolean } from '../../util/boolean.js';
import type { AgentCall } from '../public/placement.js';
import type { NodeState } from '../public/resource-state.js';
import type { Attributes, ClusterConfig, Primitive, ResourceRole } from '../public/resources.js';
import { EvaluationTime } from './dates.js';
import {
  digestOf,
  enabledOperations,
  findOperation,
  findResourcePath,
  intervalOf,
  isPromotable,
  isUnique,
  metaOf,
  operationOptions,
  parametersOf,
  withoutInstance,
  type ResourcePath,
} from './definitions.js';
import { nodeAttributes } from './nodes.js';
import { clusterProperties } from './properties.js';
import { parseRole, parseTime } from './values.js';

const DEFAULT_TIMEOUT_MS = 20_000;

/** A primitive on a node. */
export interface CallSite {
  readonly config: ClusterConfig;
  readonly evaluationTime: EvaluationTime;
  readonly key: string;
  readonly primitive: Primitive;
  readonly resourcePath: ResourcePath;
  readonly node: Attributes;
}

function buildCall(site: CallSite, name: string, intervalMs: number): AgentCall {
  const { config, evaluationTime, key, primitive, resourcePath, node } = site;
  const options = operationOptions(config, primitive, { name, intervalMs }, evaluationTime);
  const parameters = parametersOf(resourcePath, node, evaluationTime);
  const reachesDevice = primitive.agent.class === 'stonith' && name !== 'stop';
  const deviceTimeoutMs = reachesDevice ? parseTime(parameters.pcmk_monitor_timeout) : undefined;
  const timeoutMs = deviceTimeoutMs || parseTime(options.timeout) || DEFAULT_TIMEOUT_MS;
  return {
    resource: key,
    agent: primitive.agent,
    operation: name,
    intervalMs,
    timeoutMs,
    parameters: { ...parameters, ...findOperation(primitive, name, intervalMs)?.parameters },
    meta: {
      ...cloneMeta(site),
      ...options,
      name,
      interval: String(intervalMs),
      timeout: String(timeoutMs),
      on_node: node['#uname'] ?? '',
    },
    digest: digestOf(primitive.agent, parameters),
  };
}

/** Builds the calls of one placement. Unless a rule chooses its parameters, a call is alike on every node. */
export class CallBuilder {
  private readonly built = new Map<string, AgentCall>();

  build(site: CallSite, name: string): AgentCall {
    if (site.resourcePath.some(({ parameters }) => parameters.conditional)) return buildCall(site, name, 0);
    const key = `${name} ${site.key}`;
    const alike = this.built.get(key);
    if (alike) return { ...alike, meta: { ...alike.meta, on_node: site.node['#uname'] ?? '' } };
    const call = buildCall(site, name, 0);
    this.built.set(key, call);
    return call;
  }
}

/** Agents look at these to learn whether, and how, they are cloned. */
function cloneMeta({ config, evaluationTime, key, resourcePath }: CallSite): Attributes {
  const meta = metaOf(config, resourcePath, evaluationTime);
  if (resourcePath[0]?.kind !== 'clone') return meta;
  const promoted = meta['promoted-max'] ?? meta['master-max'] ?? '1';
  const promotedOnNode = meta['promoted-node-max'] ?? meta['master-node-max'] ?? '1';
  return {
    'clone-max': String(Math.max(config.nodes.length, 1)),
    'clone-node-max': '1',
    notify: 'false',
    ...meta,
    clone: /:(\d+)$/.exec(key)?.[1] ?? '0',
    'globally-unique': String(isUnique(meta)),
    ...(isPromotable(meta) && {
      'promoted-max': promoted,
      'master-max': promoted,
      'promoted-node-max': promotedOnNode,
      'master-node-max': promotedOnNode,
    }),
  };
}

function findSite(
  config: ClusterConfig,
  node: Attributes,
  key: string,
  evaluationTime: EvaluationTime,
): CallSite | undefined {
  const resourcePath = findResourcePath(config.resources, withoutInstance(key));
  const primitive = resourcePath?.at(-1);
  return resourcePath && primitive?.kind === 'primitive'
    ? { config, evaluationTime, key, primitive, resourcePath, node }
    : undefined;
}

/** The recurring monitors that a node should be running, given the roles that its resources are in now. */
export function recurringMonitors(config: ClusterConfig, node: NodeState, now: number): AgentCall[] {
  const evaluationTime = new EvaluationTime(now);
  const attributes = nodeAttributes(config, node);
  if (clusterProperties(config, evaluationTime).maintenanceMode || parseBoolean(attributes.maintenance))
    return [];
  return node.resources.flatMap(({ id, role, pending, unprobed }) => {
    const site = pending || unprobed ? undefined : findSite(config, attributes, id, evaluationTime);
    if (!site || parseBoolean(metaOf(config, site.resourcePath, evaluationTime).maintenance)) return [];
    return enabledOperations(site.primitive, 'monitor')
      .filter((monitor) => intervalOf(monitor) > 0 && watches(parseRole(monitor.options.role), role))
      .map((monitor) => buildCall(site, 'monitor', intervalOf(monitor)));
  });
}

/** A monitor without a role watches what is started and not promoted. */
function watches(wanted: ResourceRole | undefined, role: ResourceRole): boolean {
  const plain = (given: ResourceRole): ResourceRole => (given === 'Unpromoted' ? 'Started' : given);
  return plain(wanted ?? 'Started') === plain(role);
}

/** One operation of a configured primitive on a node, outside any placement. Undefined for an unknown id. */
export function agentCall(
  config: ClusterConfig,
  node: Pick<NodeState, 'name' | 'attributes'>,
  resource: string,
  operation: string,
  now: number,
): AgentCall | undefined {
  const site = findSite(config, nodeAttributes(config, node), resource, new EvaluationTime(now));
  return site && buildCall(site, operation, 0);
}
