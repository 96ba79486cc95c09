/** Edits of nodes and their permanent attributes. */
import type { Attributes, ClusterConfig } from '../public/resources.js';
import { CommandRefused, type EditContext } from './errors.js';
import { nodeIn } from './lookup.js';
import { isCliConstraint, nodeOf } from './moves.js';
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

/** Drops the location constraints and fencing levels that are about this node alone. `name` is in lower case. */
export function withoutConstraintsOn(config: ClusterConfig, name: string): ClusterConfig {
  return {
    ...config,
    locations: config.locations.filter(
      (one) => (isCliConstraint(one) ? nodeOf(one) : one.node)?.toLowerCase() !== name,
    ),
    fencingLevels: config.fencingLevels.filter(
      ({ target }) => !('node' in target) || target.node.toLowerCase() !== name,
    ),
  };
}

export function hasConstraintsOn(config: ClusterConfig, name: string): boolean {
  const { locations, fencingLevels } = withoutConstraintsOn(config, name);
  return locations.length < config.locations.length || fencingLevels.length < config.fencingLevels.length;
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
