/** What commands, the dashboard and the metrics are shown of the cluster. */
import type { Holding } from '../../heartbeat/public/types.js';
import { parseBoolean } from '../../util/boolean.js';
import { withoutInstance } from '../placement/definitions.js';
import { nodeAttributes } from '../placement/nodes.js';
import type { ClusterSummary } from '../public/access.js';
import type { ClusterSnapshot } from '../public/resource-manager.js';
import { failCount, type ResourceState } from '../public/resource-state.js';
import { agentName, INFINITY, primitivesOf } from '../public/resources.js';
import { DISSENTING, NO_PLACEMENT } from '../status/dissent.js';
import { leftRunningNotices } from './left-running.js';
import { mayBeActive } from './resource-records.js';
import { isRestarting } from './restart.js';
import { versionId } from './revision.js';
import type { ClusterView } from './view.js';
import { voterNotices } from './voter-notices.js';
import { missingWatchdogs } from './watchdog-fencing.js';

/** `baseVersion` is what a change of this configuration must name. */
export function snapshotOf(view: ClusterView): ClusterSnapshot & { readonly baseVersion: string } {
  const { time, stored, graceExpired } = view.facts;
  const { version } = stored.revision;
  const quorumProblem = graceExpired ? view.quorum.problem : undefined;
  const partner = view.legacyPartner?.name;
  return {
    node: view.node,
    now: time.wallTime,
    source: view.usesHaresources ? 'haresources' : 'commands',
    version: version.serial,
    baseVersion: versionId(version),
    config: view.shownConfig,
    ...(view.facts.conflicts.dissenters.has(view.node) && { dissenting: true }),
    state: view.state,
    notices: [
      ...new Set([
        ...(quorumProblem === undefined ? [] : [`no quorum: ${quorumProblem}`]),
        ...(partner === undefined ? [] : [`${partner} runs Heartbeat, so its resources are not shown`]),
        ...[...view.reports.values()].flatMap(({ notices }) => notices),
        ...drainNotices(view),
        ...syncNotices(view),
        ...missingWatchdogs(view),
        ...voterNotices(view),
        ...restartNotices(view),
        ...leftRunningNotices(view),
        ...configWarnings(view),
      ]),
    ],
  };
}

function restartNotices({ peers }: ClusterView): string[] {
  return [...peers.values()]
    .filter(isRestarting)
    .map(({ name }) => `${name} is restarting in place; any start or stop there waits until it is back`);
}

function drainNotices({ reports }: ClusterView): string[] {
  return [...reports]
    .filter(([, { drained }]) => drained)
    .map(
      ([node]) =>
        `${node} is drained, so a service moves there only if no other node can run it; "ballast bgp resume" there ends that`,
    );
}

/**
 * Every node begins to learn when another joins, as it may have missed that one's connections. For a node that serves,
 * that matters only if something more waits to move there.
 */
function syncNotices(view: ClusterView): string[] {
  const isServed = (record: ResourceState): boolean =>
    mayBeActive(record) && record.agent !== undefined && view.facts.setup.isBuiltIn(record.agent);
  const learning = [...view.reports].filter(([, report]) => !report.connectionsSynced).map(([node]) => node);
  if (learning.length === 0) return [];
  const serving = view.state.nodes
    .filter(({ resources }) => resources.some(isServed))
    .map(({ name }) => name);
  return learning
    .filter((node) => serving.some((other) => other !== node))
    .filter((node) => !serving.includes(node) || view.placement().awaitingSync?.includes(node))
    .map((node) => `${node} is learning the open connections; what can wait does not move there yet`);
}

/** What `cl_status rscstatus` shows. Undefined without haresources. */
export function holdingStatusOf(view: ClusterView): Holding | 'transition' | undefined {
  if (!view.usesHaresources) return undefined;
  return [...view.reports.values()].some(({ busy }) => busy) ? 'transition' : view.holding;
}

/** The cluster as `status`, the dashboard and the metrics show it. It holds no parameter of any resource. */
export function summaryOf(view: ClusterView): ClusterSummary {
  const { config, state, version, notices, dissenting } = snapshotOf(view);
  const placement = dissenting ? NO_PLACEMENT : view.placement();
  const partner = view.legacyPartner?.name;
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
          reason: dissenting ? DISSENTING : (reasons.get(id) ?? ''),
        };
      }),
    ),
    notices: [...notices, ...placement.warnings, ...blocked],
  };
}

/** Settings that are accepted, but that protect less than an operator would expect. */
function configWarnings({ config, properties, quorum, facts }: ClusterView): string[] {
  const { stonithEnabled, haveWatchdog, stonithWatchdogTimeoutMs, noQuorumPolicy } = properties;
  const found = primitivesOf(config.resources)
    .filter(({ agent, parameters }) => agent.class === 'stonith' && parameters.values.method === 'cycle')
    .map(
      ({ id }) =>
        `${id} has method=cycle, which may report success before the power is off; use method=onoff`,
    );
  if (facts.setup.settings.tieBreaker !== undefined && !quorum.isPair) {
    found.push('the tie-breaker has no effect, as it is only for two nodes');
  }
  const watchdog = facts.setup.watchdogMs !== undefined;
  if (noQuorumPolicy === 'suicide' && !watchdog && !stonithEnabled) {
    found.push(
      'no-quorum-policy=suicide only stops the resources, as there is neither a watchdog nor fencing',
    );
  }
  if (!stonithEnabled || !(haveWatchdog || stonithWatchdogTimeoutMs > 0)) return found;
  const noEffect = 'watchdog fencing has no effect';
  // Otherwise `missingWatchdogs` names each node that lacks one.
  if (!watchdog && !quorum.allowsWatchdogFencing) found.push(`${noEffect}: ha.cf names none`);
  else if (quorum.isTwoNodeMode) found.push(`${noEffect}: two nodes need a tie-breaker for that`);
  else if (noQuorumPolicy === 'ignore') found.push(`${noEffect}: no-quorum-policy is ignore`);
  return found;
}
