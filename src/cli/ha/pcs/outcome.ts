/** Where resources are, and what `--wait` reports. */
import { withoutInstance } from '../../../cluster/placement/definitions.js';
import { place } from '../../../cluster/placement/place.js';
import type { Decision } from '../../../model/placement.js';
import type { ClusterSnapshot } from '../../../model/resource-manager.js';
import { primitivesOf, type ClusterConfig } from '../../../model/resources.js';
import type { Session } from './session.js';
import { resourceIn } from './tree.js';

type Situation = Pick<ClusterSnapshot, 'config' | 'state' | 'now'>;

function primitiveIds(config: ClusterConfig, id: string): string[] {
  return primitivesOf([resourceIn(config, id)]).map((primitive) => primitive.id);
}

/** The nodes on which any part of a resource is active. */
export function activeNodes({ config, state }: Situation, id: string, promotedOnly = false): string[] {
  const ids = primitiveIds(config, id);
  return state.nodes
    .filter(({ presence, leftRunning }) => presence !== 'offline' || leftRunning)
    .filter(({ resources }) =>
      resources.some(
        ({ id: key, role }) =>
          ids.includes(withoutInstance(key)) && (promotedOnly ? role === 'Promoted' : role !== 'Stopped'),
      ),
    )
    .map(({ name }) => name);
}

export function decisionsAbout({ config, state, now }: Situation, id: string): Decision[] {
  const ids = primitiveIds(config, id);
  return place(config, state, now).resources.filter(({ resource }) =>
    ids.includes(withoutInstance(resource)),
  );
}

/** Waits for the cluster, says where the resources ended up, and fails if that is not what was expected. */
export async function awaitOutcome(
  session: Session,
  ids: readonly string[],
  expected?: 'running' | 'stopped',
): Promise<void> {
  const snapshot = await session.settle();
  for (const id of ids) {
    const nodes = activeNodes(snapshot, id);
    const idle = primitiveIds(snapshot.config, id).find(
      (member) => activeNodes(snapshot, member).length === 0,
    );
    const why = (about: string, active: boolean): string =>
      decisionsAbout(snapshot, about).find(({ node }) => (node !== undefined) === active)?.reason ??
      'it has not settled';
    if (expected === 'running' && idle !== undefined)
      throw new Error(`resource '${idle}' is not running on any node: ${why(idle, false)}`);
    const where = `${nodes.length > 1 ? 'nodes' : 'node'} ${nodes.map((name) => `'${name}'`).join(', ')}`;
    if (expected === 'stopped' && nodes.length > 0)
      throw new Error(`resource '${id}' is still running on ${where}: ${why(id, true)}`);
    session.print([
      `Resource '${id}' is ${nodes.length > 0 ? `running on ${where}` : 'not running on any node'}`,
    ]);
  }
}

export async function honourWait(
  session: Session,
  ids: readonly string[] = [],
  expected?: 'running' | 'stopped',
): Promise<void> {
  if (session.has('--wait')) await awaitOutcome(session, ids, expected);
}
