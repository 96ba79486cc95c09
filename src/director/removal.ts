// The one choice between weight 0 and deletion, for a server that is to get no new clients.
import { hasFallbackFlag, quiescesFailedServers } from '../model/stranding.js';
import { isDown, type ServerFacts, type Situation } from './facts.js';

/**
 * What is asked for a server that is out of the pool.
 * - `failed`: it failed its check, or is kept out as if it had.
 * - `unchecked`: its check has no verdict yet.
 * - `disabled`: by its pool, the maintenance folder, `ballast depool` or the loss of quorum. These follow `quiescent`.
 * - `zero-weight`: by the file, its pool, `ballast weight` or ipvsadm.
 * - `drain`: weight 0 until a deadline.
 * - `standby`: a lower SRV priority has the traffic. Weight 0 until its connections have ended.
 * - `deleted`: by ipvsadm.
 */
export type Removal = 'failed' | 'unchecked' | 'disabled' | 'zero-weight' | 'drain' | 'standby' | 'deleted';

/** 0 keeps the server in the table, where its connections go on. Undefined deletes it, which resets them. */
export function weightWhileOut(situation: Situation, facts: ServerFacts, removal: Removal): 0 | undefined {
  const { service, table, wallTime } = situation;
  if (removal === 'deleted' || weightZeroStrands(situation, facts, removal)) return undefined;
  const inTable = table.servers.has(facts.endpoint);
  if (removal === 'drain')
    return inTable && wallTime < (facts.depoolOverride?.drainUntil ?? Infinity) ? 0 : undefined;
  if (removal === 'standby') return inTable && !facts.connections?.idle ? 0 : undefined;
  if (removal === 'disabled' && !(facts.server.quiescent ?? service.quiescent)) return undefined;
  if (!inTable && facts.deletedByHand && !service.readdQuiescent) return undefined;

  if (removal !== 'failed' && facts.health === 'up') return 0;
  const quiesces = quiescesFailedServers(service, facts.server);
  if (removal !== 'failed' && !isDown(facts)) {
    // sh and mh choose by the order of entry. Directors that share an address agree only if that is the list's.
    const holdsPlace = quiesces && !facts.hasUdpFlows && (service.frozen || hasFallbackFlag(service.entry));
    return inTable || holdsPlace ? 0 : undefined;
  }
  // A deploy stops the health page of a server that it has taken out, while the server still answers.
  const finishes = inTable && isFinishing(facts, removal) && !facts.connections?.idle;
  return finishes || quiesces ? 0 : undefined;
}

/** Whether an operator asked for its weight of 0, now or before it failed. */
export function isFinishing({ finishing = false }: ServerFacts, removal: Removal): boolean {
  return finishing || (removal !== 'failed' && removal !== 'unchecked');
}

/** Whether UDP flows are to leave it. They never end by themselves while they are busy. */
export function mustLoseUdpFlows(facts: ServerFacts, removal: Removal): boolean {
  return removal === 'failed' || isDown(facts) || (removal === 'disabled' && !facts.connections?.established);
}

function weightZeroStrands({ service: { entry } }: Situation, facts: ServerFacts, removal: Removal): boolean {
  // Unlike sh and mh, dh has no flag that makes it pass over a server at weight 0.
  if (entry.scheduler === 'dh') return true;
  return (entry.id.protocol === 'udp' || facts.hasUdpFlows === true) && mustLoseUdpFlows(facts, removal);
}
