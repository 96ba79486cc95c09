import type { ServerEntry } from '../model/table.js';
import type { RealServer } from './real-server.js';

/** Removals this recent are taken for the first part of an emptying, if the service is then found empty. */
const EMPTYING_TAKES_MS = 10_000;

/**
 * Compares the servers that were read back with those we left in the table. Removing or reweighting one is
 * an operator's emergency act, which is adopted. Everything else is left for the reconciler to repair.
 */
export function adoptHandEdits(
  realServers: readonly RealServer[],
  expected: ReadonlyMap<string, ServerEntry>,
  found: ReadonlyMap<string, ServerEntry>,
  now: number,
): void {
  const emptied = found.size === 0;
  for (const realServer of realServers) {
    const { handEdit, decision, endpoint } = realServer;
    if (emptied) {
      if (handEdit && handEdit.weight === undefined && now - handEdit.at < EMPTYING_TAKES_MS)
        realServer.clearHandEditAndFlapping();
      continue;
    }
    const before = expected.get(endpoint)?.weight;
    const weight = found.get(endpoint)?.weight;
    // An entry that we did not want for this server is the fallback's, or a write that has yet to succeed.
    if (!realServer.ownsEntry || !decision || weight === before || before !== decision.weight) continue;
    if (before === undefined && !handEdit) continue;
    const undone =
      handEdit !== undefined && realServer.health === 'up' && weight === realServer.server.weight;
    if (undone) realServer.handEdit = undefined;
    else realServer.editByHand(weight, now);
    realServer.deletedByHand = weight === undefined;
  }
}
