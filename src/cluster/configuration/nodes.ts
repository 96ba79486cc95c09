/** Edits of nodes and their permanent attributes. */
import type { Attributes, ClusterConfig } from '../public/resources.js';
import { CommandRefused, type EditContext } from './errors.js';
import { nodeIn } from './lookup.js';
import { withChanges } from './resources.js';

export function withNodeAttributes(config: ClusterConfig, given: string, changes: Attributes): ClusterConfig {
  if (config.nodes.length === 0)
    throw new CommandRefused('the configuration has no nodes; begin with the file that "cluster cib" writes');
  const name = nodeIn(config, given);
  return {
    ...config,
    nodes: config.nodes.map((node) =>
      node.name === name ? { ...node, attributes: withChanges(node.attributes, changes) } : node,
    ),
  };
}

/** ha.cf says which nodes a running cluster has. A node that only a file names would be fenced as unseen. */
export function withCurrentNodes(
  context: EditContext,
  current: ClusterConfig,
  incoming: ClusterConfig,
): ClusterConfig {
  const same = (a: { name: string }, b: { name: string }): boolean =>
    a.name.toLowerCase() === b.name.toLowerCase();
  for (const { name } of incoming.nodes.filter((node) => !current.nodes.some((own) => same(own, node)))) {
    context.warn(`the node ${name} is not in this cluster, and is left out`);
  }
  const nodes = current.nodes.map((own) => ({
    ...(incoming.nodes.find((node) => same(own, node)) ?? own),
    name: own.name,
  }));
  return { ...incoming, nodes };
}
