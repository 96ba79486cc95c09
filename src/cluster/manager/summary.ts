import type { ClusterSummary } from '../../model/cluster-access.js';
import type { Placement } from '../../model/placement.js';
import type { ClusterSnapshot } from '../../model/resource-manager.js';
import { failCount, type ResourceState } from '../../model/resource-state.js';
import { agentName, INFINITY, primitivesOf } from '../../model/resources.js';
import { withoutInstance } from '../placement/definitions.js';
import { nodeAttributes } from '../placement/hosts.js';
import { parseBoolean } from '../placement/values.js';

/** The cluster as `status`, the dashboard and the metrics show it. It holds no parameter of any resource. */
export function summarize(
  { config, state, version, notices }: ClusterSnapshot,
  placement: Placement,
): ClusterSummary {
  const records = new Map<string, { node: string; record: ResourceState }[]>();
  for (const { name: node, resources } of state.nodes) {
    for (const record of resources) {
      const id = withoutInstance(record.id);
      records.set(id, [...(records.get(id) ?? []), { node, record }]);
    }
  }
  const reasons = new Map(
    placement.resources.toReversed().map(({ resource, reason }) => [withoutInstance(resource), reason]),
  );
  const blocked = placement.blocked.filter(({ kind }) => kind === 'fence').map(({ reason }) => reason);
  return {
    coordinator: state.coordinator,
    quorate: state.quorate,
    configVersion: version,
    nodes: state.nodes.map((node) => {
      const { standby, maintenance } = nodeAttributes(config, node);
      const { name, presence } = node;
      return {
        name,
        presence,
        standby: parseBoolean(standby) ?? false,
        maintenance: parseBoolean(maintenance) ?? false,
      };
    }),
    resources: config.resources.flatMap((top) =>
      primitivesOf([top]).map(({ id, agent }) => {
        const known = records.get(id) ?? [];
        return {
          id,
          top: top.id,
          agent: agentName(agent),
          places: known
            .filter(({ record }) => record.role !== 'Stopped')
            .map(({ node, record }) => ({ node, role: record.role })),
          failCount: Math.min(
            known.reduce((sum, { record }) => sum + failCount(record), 0),
            INFINITY,
          ),
          reason: reasons.get(id) ?? '',
        };
      }),
    ),
    notices: [...notices, ...placement.warnings, ...blocked],
  };
}
