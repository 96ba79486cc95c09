/** Which of this node's resources it leaves as they are, whatever becomes of the daemon. */
import { parseBoolean } from '../../util/boolean.js';
import { EvaluationTime } from '../placement/dates.js';
import { findResourcePath, metaOf, withoutInstance } from '../placement/definitions.js';
import { nodeAttributes } from '../placement/nodes.js';
import type { ClusterConfig } from '../public/resources.js';
import type { LeftRunningEntry } from './left-running-entry.js';
import { releasePlacement } from './release.js';
import { mayBeActive } from './resource-records.js';
import { versionId } from './revision.js';
import type { ClusterView } from './view.js';

/** Tells whether the configuration says that a resource is unmanaged on this node. */
export function unmanagedByConfig({
  config,
  properties,
  ownState,
  facts,
}: ClusterView): (id: string) => boolean {
  if (properties.maintenanceMode || parseBoolean(nodeAttributes(config, ownState).maintenance))
    return () => true;
  const evaluationTime = new EvaluationTime(facts.time.wallTime);
  return (id) => {
    const meta = metaOf(
      config,
      findResourcePath(config.resources, withoutInstance(id)) ?? [],
      evaluationTime,
    );
    return parseBoolean(meta.maintenance) === true || parseBoolean(meta['is-managed']) === false;
  };
}

/** The active resources that are unmanaged, and those that cannot be stopped because an unmanaged one needs them. */
export function resourcesToLeave(view: ClusterView): Set<string> {
  const active = view.ownState.resources.filter(
    (record) => mayBeActive(record) && record.agent?.class !== 'stonith',
  );
  const isUnmanaged = unmanagedByConfig(view);
  if (!active.some(({ id }) => isUnmanaged(id))) return new Set();
  const { actions } = releasePlacement(view, 'shutdown');
  const stopped = new Set(actions.flatMap((action) => (action.kind === 'stop' ? action.resource : [])));
  return new Set(active.map(({ id }) => id).filter((id) => !stopped.has(id)));
}

/** Names each entry's version, for a report. */
export function entryVersions(entries: readonly LeftRunningEntry[]): Record<string, string> {
  return Object.fromEntries(entries.map(({ node, generation, serial }) => [node, `${generation}.${serial}`]));
}

/** Whether every node that this one hears, and so every quorum, has stored what this node leaves running. */
export function isUnmanagedStored({ node, facts, reports, quorum }: ClusterView): boolean {
  const unmanaged = [...facts.ownResources.values()].filter(
    (record) => record.unmanaged && mayBeActive(record),
  );
  if (unmanaged.length === 0) return true;
  const listed = new Set(
    facts.leftRunning.find((entry) => entry.node === node)?.resources.map(({ id }) => id),
  );
  if (!quorum.isQuorate || !unmanaged.every(({ id }) => listed.has(id))) return false;
  const version = entryVersions(facts.leftRunning)[node];
  // The first release stores no entries, and goes by the configuration alone.
  const allHaveIt = [...reports.values()].every((report) =>
    report.storedEntries
      ? report.storedEntries[node] === version
      : versionId(report.version) === versionId(facts.stored.revision.version),
  );
  return (
    allHaveIt &&
    (quorum.isPair || quorum.isMajority(quorum.votesOf([...reports.keys()].map((name) => ({ name })))))
  );
}

/**
 * Owns the configuration by which a node without quorum stops its resources. If it is cut off just as they become
 * unmanaged, the others do not know that, and will start them. It then goes by the configuration from before.
 */
export class ReleaseConfig {
  private known: ClusterConfig | undefined;

  update(view: ClusterView): ClusterConfig {
    if (!this.known || (this.known !== view.config && isUnmanagedStored(view))) this.known = view.config;
    return this.known;
  }
}
