/** `--wait`: waits for the cluster, and reports where the resources ended up. */
import { activeNodes, decisionsAbout, primitiveIds } from '../../../cluster/configuration/lookup.js';
import type { PcsSession } from './session.js';

/** Waits for the cluster, says where the resources ended up, and fails if that is not what was expected. */
export async function awaitOutcome(
  session: PcsSession,
  ids: readonly string[],
  expected?: 'running' | 'stopped',
): Promise<void> {
  const snapshot = await session.settle();
  for (const id of ids) {
    const nodes = activeNodes(snapshot, id);
    const inactive = primitiveIds(snapshot.config, id).find(
      (member) => activeNodes(snapshot, member).length === 0,
    );
    const why = (about: string, active: boolean): string =>
      decisionsAbout(snapshot, about).find(({ node }) => (node !== undefined) === active)?.reason ??
      'it has not settled';
    if (expected === 'running' && inactive !== undefined)
      throw new Error(`resource '${inactive}' is not running on any node: ${why(inactive, false)}`);
    const where = `${nodes.length > 1 ? 'nodes' : 'node'} ${nodes.map((name) => `'${name}'`).join(', ')}`;
    if (expected === 'stopped' && nodes.length > 0)
      throw new Error(`resource '${id}' is still running on ${where}: ${why(id, true)}`);
    session.print([
      `Resource '${id}' is ${nodes.length > 0 ? `running on ${where}` : 'not running on any node'}`,
    ]);
  }
}

export async function waitIfAsked(
  session: PcsSession,
  ids: readonly string[] = [],
  expected?: 'running' | 'stopped',
): Promise<void> {
  if (session.has('--wait')) await awaitOutcome(session, ids, expected);
}
