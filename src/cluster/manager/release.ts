import { place } from '../placement/place.js';
import type { AgentAction, Placement } from '../public/placement.js';
import type { NodeState } from '../public/resource-state.js';
import type { ClusterView } from './view.js';

type ReleaseCause = 'no-quorum' | 'shutdown';

/**
 * The probes, demotions and stops that this node can begin now, in order to give up its resources without a
 * coordinator. They come from a placement in which it is the only node, so ordering constraints hold.
 */
export function releaseActions(view: ClusterView, cause: ReleaseCause, config = view.config): AgentAction[] {
  const actions = releasePlacement(view, cause, config).actions.filter((action): action is AgentAction =>
    ['probe', 'demote', 'stop'].includes(action.kind),
  );
  const ids = new Set(actions.map(({ id }) => id));
  return actions.filter(({ after, running }) => !running && !after.some((id) => ids.has(id)));
}

export function releasePlacement(view: ClusterView, cause: ReleaseCause, config = view.config): Placement {
  const { node, ownState, facts } = view;
  const others = config.nodes
    .filter(({ name }) => name !== node)
    .map(({ name }): NodeState => ({ name, presence: 'offline', attributes: {}, resources: [] }));
  const shuttingDown = cause === 'shutdown';
  const state = { quorate: shuttingDown, nodes: [{ ...ownState, shuttingDown }, ...others] };
  return place(config, state, facts.time.wallTime);
}
