import { formatEndpoint } from '../model/address.js';
import type { Server, Service } from '../model/config.js';
import { floorOf } from '../model/floor.js';
import type { Override } from '../model/override.js';
import type { ServiceTable } from '../model/reconcile.js';
import type { Health, Reason, ServerState } from '../model/status.js';
import { SCHEDULER_FLAG, tablePort, type ServerEntry, type ServiceEntry } from '../model/table.js';
import { because } from './reasons.js';
import { hasFallbackFlag, hashesToIdleServers, quiesces } from './stranding.js';
import { holdFailedServers, type Standing } from './threshold.js';

/** All that is known about one listed server. */
export interface ServerFacts {
  readonly server: Server;
  /** Its key in the table. */
  readonly endpoint: string;
  /** What its list says about it. */
  readonly listing: 'enabled' | 'disabled' | 'unresolved' | 'duplicate';
  readonly health: Health;
  /** Which check fails, and how. */
  readonly failure?: string | undefined;
  readonly maintenanceFile?: string | undefined;
  /** Overrides in force: one that takes it out, and one for its weight. */
  readonly outOrder?: Override | undefined;
  readonly weightOrder?: Override | undefined;
  /** An undefined weight is a removal. */
  readonly handEdit?: { readonly weight: number | undefined } | undefined;
  /** Somebody deleted it, and it has not been pooled since. */
  readonly deletedByHand?: boolean;
  readonly wasPooled: boolean;
  readonly standing: Standing;
  /** At weight 0, and seen to have no connections left. */
  readonly idle?: boolean;
  /** Monotonic time at which it came back into the pool. */
  readonly returnedAt?: number | undefined;
  readonly holdDown?: { readonly until: number; readonly lengthMs: number } | undefined;
}

export interface Situation {
  readonly service: Service;
  readonly servers: readonly ServerFacts[];
  /** False until the pool source has delivered. */
  readonly listComplete: boolean;
  readonly table: ServiceTable;
  readonly now: number;
  readonly wallTime: number;
}

export interface ServerDecision extends ServerState {
  /** Undefined keeps it out of the table. */
  readonly weight: number | undefined;
  readonly standing: Standing;
  readonly reason: Reason;
}

export interface Decision {
  readonly wanted: ServiceTable & { readonly service: ServiceEntry };
  /** In the order of `Situation.servers`. */
  readonly servers: readonly ServerDecision[];
  readonly fallbackActive: boolean;
  /** Whether no real server is up; undefined while that is not known. */
  readonly outage: boolean | undefined;
  /** The mere passing of time changes the decision. */
  readonly changesWithTime: boolean;
}

/** What the table should hold for one service, and why each server is in or out. Pure. */
export function decide(situation: Situation): Decision {
  const { service, servers, now } = situation;
  const floor = floorOf(servers.length, service.depoolThreshold);
  const enabled = servers.filter(isEnabled);
  const usable = enabled.filter(isUsable);
  const flapping = usable.filter(({ holdDown }) => holdDown !== undefined && holdDown.until > now);
  // Even a flapping server is better than a dead one or the fallback.
  const steadyCount = usable.length - flapping.length;
  const heldDown = new Set(steadyCount > 0 && steadyCount >= floor ? flapping : []);
  const fallbackTakesOver = service.fallback !== undefined && usable.length === 0;
  const held = holdFailedServers(fallbackTakesOver ? [] : enabled.filter(isDown), usable.length, floor);

  const wanted = new Map<string, ServerEntry>();
  const decisions = servers.map((facts) => {
    const decision = decideServer(situation, facts, held.has(facts), heldDown.has(facts));
    if (decision.weight !== undefined)
      wanted.set(facts.endpoint, entryOf(service, facts.server, decision.weight));
    return decision;
  });

  // As in ldirectord, a healthy server of weight 0 keeps the fallback out.
  const anyUp = decisions.some(({ pooled, reason }) => pooled || reason.code === 'zero-weight');
  const undecided =
    !situation.listComplete || decisions.some(({ reason }) => reason.code === 'awaiting-check');
  const keepsUnlisted = !situation.listComplete || (!anyUp && undecided);
  const unlistedServe = keepsUnlisted && keepUnlisted(situation, wanted);
  const fallbackActive = service.fallback !== undefined && !anyUp && !unlistedServe;
  if (fallbackActive) wanted.set(formatEndpoint(service.fallback), service.fallback);

  return {
    wanted: { service: serviceEntry(service, decisions), servers: wanted },
    servers: decisions,
    fallbackActive,
    outage: !anyUp && undecided ? undefined : !anyUp,
    changesWithTime: heldDown.size > 0 || decisions.some(({ reason }) => reason.code === 'slow-start'),
  };
}

function isEnabled({ listing, maintenanceFile, outOrder, weightOrder, handEdit }: ServerFacts): boolean {
  if (handEdit) return Boolean(handEdit.weight);
  return listing === 'enabled' && maintenanceFile === undefined && !outOrder && weightOrder?.weight !== 0;
}

function isDown({ health }: ServerFacts): boolean {
  return health === 'down' || health === 'partially up';
}

/** A server that was in the pool is presumed up until its check says otherwise. */
function isUsable({ health, standing }: ServerFacts): boolean {
  return health === 'up' || (health === 'unknown' && standing === 'in');
}

/** Whether a server counts toward the depool threshold. */
export function countsTowardFloor(facts: ServerFacts): boolean {
  return isEnabled(facts) && isUsable(facts);
}

function decideServer(
  situation: Situation,
  facts: ServerFacts,
  held: boolean,
  heldDown: boolean,
): ServerDecision {
  const { service } = situation;
  const { health, handEdit, outOrder, weightOrder } = facts;
  const enabled = facts.listing === 'unresolved' || isEnabled(facts);
  const at = (weight: number | undefined, reason: Reason, standing?: Standing): ServerDecision => {
    const pooled = weight !== undefined && weight > 0;
    return { enabled, health, pooled, weight, reason, standing: standing ?? (pooled ? 'in' : 'out') };
  };
  const outWeight = quiesces(service) && (service.readdQuiescent || !facts.deletedByHand) ? 0 : undefined;
  const fullWeight = weightOrder?.weight ?? facts.server.weight;

  if (facts.listing === 'unresolved') return at(undefined, because.unresolved);
  if (facts.listing === 'duplicate') return at(undefined, because.duplicate);
  if (handEdit) return at(handEdit.weight, because.handEdit(handEdit.weight));
  if (outOrder?.action === 'drain') {
    const weight = drainWeight(situation, facts, outOrder);
    return at(
      weight,
      weight === undefined || facts.idle ? because.drained(outOrder) : because.draining(outOrder),
    );
  }
  if (outOrder) return at(outWeight, because.depooled(outOrder));
  if (facts.listing === 'disabled') return at(outWeight, because.disabled);
  if (facts.maintenanceFile !== undefined) return at(outWeight, because.maintenance(facts.maintenanceFile));
  if (weightOrder?.weight === 0) {
    return at(hashesToIdleServers(service.entry) ? undefined : 0, because.reweighted(weightOrder));
  }
  if (held) return at(fullWeight, because.held(facts.failure ?? ''), 'held');
  if (isDown(facts)) return at(outWeight, because.failed(facts.failure ?? ''));
  if (health === 'unknown') {
    if (facts.wasPooled)
      return at(fullWeight, service.frozen ? because.frozenIn : because.adopted, facts.standing);
    if (service.frozen) return at(outWeight, because.frozenOut);
    // Below `failurecount` it is not yet down, but it has had its chance to come in at once.
    if (facts.failure !== undefined) return at(outWeight, because.failed(facts.failure), facts.standing);
    // sh and mh choose by the order of entry. Directors that share an address agree only if that is the list's.
    const holdsPlace = situation.table.servers.has(facts.endpoint) || hasFallbackFlag(service.entry);
    return at(holdsPlace ? outWeight : undefined, because.awaitingCheck, facts.standing);
  }
  if (heldDown) return at(outWeight, because.flapping(facts.holdDown?.lengthMs ?? 0));
  if (fullWeight === 0) return at(0, because.zeroWeight);
  const weight = rampedWeight(situation, facts, fullWeight);
  if (weight < fullWeight) return at(weight, because.slowStart(weight, fullWeight));
  if (weightOrder) return at(weight, because.reweighted(weightOrder));
  return at(
    weight,
    (facts.server.checks ?? service.checks).length === 0 ? because.unchecked : because.healthy,
  );
}

/** Weight 0 lets open connections finish. Deleting the server would cut them, so that waits for the deadline. */
function drainWeight(
  { service, table, wallTime }: Situation,
  facts: ServerFacts,
  order: Override,
): 0 | undefined {
  const overdue = order.drainUntil !== undefined && wallTime >= order.drainUntil;
  if (overdue || !table.servers.has(facts.endpoint) || service.entry.scheduler === 'dh') return undefined;
  return isDown(facts) && !quiesces(service) ? undefined : 0;
}

function rampedWeight({ service, now }: Situation, { returnedAt }: ServerFacts, fullWeight: number): number {
  if (returnedAt === undefined || now - returnedAt >= service.slowStartMs) return fullWeight;
  return Math.max(1, Math.floor((fullWeight * (now - returnedAt)) / service.slowStartMs));
}

/** While a server drains, sh and mh get their fallback flag, or its share of new clients would be dropped. */
function serviceEntry({ entry }: Service, decisions: readonly ServerDecision[]): ServiceEntry {
  const drains = ({ weight, reason }: ServerDecision): boolean =>
    weight === 0 && (reason.code === 'draining' || reason.code === 'drained');
  if (!hasFallbackFlag(entry) || !decisions.some(drains)) return entry;
  return { ...entry, schedulerFlags: entry.schedulerFlags | SCHEDULER_FLAG.first };
}

/**
 * Leaves in the table the servers that no list names, so that it is not emptied while a pool loads or their
 * replacements have their first check. Returns whether any of them serves.
 */
function keepUnlisted({ service, servers, table }: Situation, wanted: Map<string, ServerEntry>): boolean {
  const listed = new Set(servers.map(({ endpoint }) => endpoint));
  if (service.fallback) listed.add(formatEndpoint(service.fallback));
  let serves = false;
  for (const [endpoint, entry] of table.servers) {
    if (listed.has(endpoint)) continue;
    wanted.set(endpoint, entry);
    serves ||= entry.weight > 0;
  }
  return serves;
}

function entryOf(service: Service, server: Server, weight: number): ServerEntry {
  const port = tablePort(service.entry.id, server.method, server.port);
  return port === server.port && weight === server.weight ? server : { ...server, port, weight };
}
