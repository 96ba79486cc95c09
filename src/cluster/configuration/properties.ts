/** Edits of cluster properties. */
import { PROPERTIES } from '../placement/options.js';
import { valueOf } from '../placement/values.js';
import type { Attributes, ClusterConfig } from '../public/resources.js';
import { notFound, type EditContext } from './errors.js';
import { withChanges } from './resources.js';

/** The properties of pcs 0.9 that have since become defaults. */
const MOVED = new Map([
  ['default-resource-stickiness', { part: 'resourceDefaults', name: 'resource-stickiness' }],
  ['is-managed-default', { part: 'resourceDefaults', name: 'is-managed' }],
  ['default-action-timeout', { part: 'operationDefaults', name: 'timeout' }],
] as const) as ReadonlyMap<string, { part: 'resourceDefaults' | 'operationDefaults'; name: string }>;

/** An empty value returns a property to its default. */
export function withProperties(
  context: EditContext,
  before: ClusterConfig,
  changes: Attributes,
): ClusterConfig {
  return Object.entries(changes).reduce((config, [given, value]): ClusterConfig => {
    const { part, name } = MOVED.get(given) ?? { part: 'properties' as const, name: given };
    const known =
      part !== 'properties' || PROPERTIES.has(name) || valueOf(config.properties.values, name) !== undefined;
    if (!known)
      context.refuseUnlessForced(notFound('cluster property', name, [...PROPERTIES.keys()]).message);
    return {
      ...config,
      [part]: { ...config[part], values: withChanges(config[part].values, { [name]: value }) },
    };
  }, before);
}
