import type { ClusterSummary } from '../../model/cluster-access.js';
import type { ClusterSnapshot } from '../../model/resource-manager.js';
import { failCount, type ResourceState } from '../../model/resource-state.js';
import { agentName, INFINITY, primitivesOf } from '../../model/resources.js';
import { withoutInstance } from '../placement/definitions.js';
import { nodeAttributes } from '../placement/hosts.js';
import { parseBoolean } from '../placement/values.js';
import { cautions } from './cautions.js';
import type { Parts } from './parts.js';
import { revisionId } from './revision.js';

export function snapshotOf(parts: Parts): ClusterSnapshot & { readonly basis: string } {
  const { context, survey, custody, replica } = parts;
  const { stamp } = replica.latest.revision;
  const shortfall = custody.lapsed ? survey.ownShortfall : undefined;
  const partner = survey.legacyPartner?.name;
  return {
    node: context.node,
    now: context.host.clock.wallTime(),
    source: survey.haresources ? 'haresources' : 'commands',
    version: stamp.serial,
    basis: revisionId(stamp),
    config: survey.shownConfig,
    state: survey.state(),
    notices: [
      ...(shortfall === undefined ? [] : [`no quorum: ${shortfall}`]),
      ...(partner === undefined ? [] : [`${partner} runs Heartbeat, so its resources are not shown`]),
      ...[...survey.reports()].flatMap(([node, { notices, warm }]) =>
        warm
          ? notices
          : [...notices, `${node} is learning the open connections; what can wait does not move there yet`],
      ),
      ...cautions(parts),
    ],
  };
}

/** The cluster as `status`, the dashboard and the metrics show it. It holds no parameter of any resource. */
export function summaryOf(parts: Parts): ClusterSummary {
  const { config, state, version, notices } = snapshotOf(parts);
  const placement = parts.survey.placement();
  const partner = parts.survey.legacyPartner?.name;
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
        presence: name === partner ? 'online' : presence,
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
