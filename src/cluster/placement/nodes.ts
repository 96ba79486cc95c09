import { parseBoolean } from '../../util/boolean.js';
import type { ClusterState, NodeState } from '../public/resource-state.js';
import type { Attributes, ClusterConfig, NodeConfig } from '../public/resources.js';
import type { ClusterProperties } from './properties.js';
import { compareText } from './values.js';
import type { SchedulerNode } from './working-set.js';

/** Permanent, transient and built-in attributes together, as rules see them. */
export function nodeAttributes(
  config: ClusterConfig,
  node: Pick<NodeState, 'name' | 'attributes'> & Partial<NodeState>,
  coordinator?: string,
): Attributes {
  const configured = config.nodes.find(({ name }) => name === node.name);
  const clusterName = config.properties.values['cluster-name'];
  const attributes: Record<string, string> = {
    '#uname': node.name,
    '#id': configured?.id ?? node.name,
    '#kind': 'cluster',
    '#is_dc': coordinator === node.name ? 'true' : 'false',
    ...configured?.attributes,
    ...node.attributes,
  };
  for (const { id, failCounts } of node.resources ?? []) {
    for (const operation in failCounts)
      attributes[`fail-count-${id}#${operation}`] = String(failCounts[operation]);
  }
  const siteName = attributes['site-name'] ?? clusterName;
  if (clusterName !== undefined) attributes['#cluster-name'] = clusterName;
  if (siteName !== undefined) attributes['#site-name'] = siteName;
  return attributes;
}

export function buildNodes(
  config: ClusterConfig,
  state: ClusterState,
  properties: ClusterProperties,
): SchedulerNode[] {
  const names = new Set([...config.nodes, ...state.nodes].map(({ name }) => name));
  return [...names].sort(compareText).map((name, index) => {
    const node = state.nodes.find((other) => other.name === name);
    const configured = config.nodes.find((other) => other.name === name);
    const attributes = nodeAttributes(config, node ?? { name, attributes: {} }, state.coordinator);
    const unclean = configured?.quorumOnly ? undefined : whyUnclean(node, state, properties);
    return {
      name,
      index,
      attributes,
      state: node,
      online: node?.presence === 'online' && !configured?.quorumOnly,
      maintenance: parseBoolean(attributes.maintenance) ?? false,
      unusable: unclean ?? whyUnusable(node, configured, attributes),
      unclean,
      load: 0,
    };
  });
}

function whyUnclean(
  node: NodeState | undefined,
  state: ClusterState,
  properties: ClusterProperties,
): string | undefined {
  if (!properties.stonithEnabled) return undefined;
  if (!node) return properties.startupFencing ? 'has not been seen since the cluster started' : undefined;
  if (node.presence === 'lost') return 'is lost';
  const suicide = properties.noQuorumPolicy === 'suicide' && !state.quorate && state.quorumLost;
  return suicide && node.presence !== 'offline'
    ? 'has lost quorum, and no-quorum-policy is suicide'
    : undefined;
}

function whyUnusable(
  node: NodeState | undefined,
  configured: NodeConfig | undefined,
  attributes: Attributes,
): string | undefined {
  if (configured?.quorumOnly) return 'only votes';
  if (!node || node.presence === 'offline') return 'is offline';
  if (node.presence === 'lost') return 'is lost';
  if (node.presence === 'pending') return 'is still joining';
  if (node.shuttingDown) return 'is shutting down';
  if (parseBoolean(attributes.maintenance)) return 'is in maintenance';
  return parseBoolean(attributes.standby) ? 'is in standby' : undefined;
}
