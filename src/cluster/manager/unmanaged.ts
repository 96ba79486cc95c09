/** Which of this node's resources it leaves as they are, whatever becomes of the daemon. */
import { parseBoolean } from '../../util/boolean.js';
import { EvaluationTime } from '../placement/dates.js';
import { findResourcePath, metaOf, withoutInstance } from '../placement/definitions.js';
import { nodeAttributes } from '../placement/nodes.js';
import { releasePlacement } from './release.js';
import { mayBeActive } from './resource-records.js';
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
