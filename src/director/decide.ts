import { formatEndpoint } from '../model/address.js';
import type { ExpirySetting } from '../model/dataplane.js';
import { floorOf } from '../model/floor.js';
import type { Override } from '../model/override.js';
import type { ServiceTable } from '../model/reconcile.js';
import type { Reason, ServerState } from '../model/status.js';
import { hasFallbackFlag, settingsForFailures } from '../model/stranding.js';
import {
  mayCarryUdp,
  SCHEDULER_FLAG,
  tablePortOf,
  type ServerEntry,
  type ServiceEntry,
} from '../model/table.js';
import {
  fullWeightOf,
  isDown,
  isEnabled,
  isHeldDown,
  isUsable,
  mayServe,
  type DrainCut,
  type ServerFacts,
  type Situation,
} from './facts.js';
import { choosePriority, isInActivePriority, isStandby, type ActivePriority } from './priority.js';
import { assessQuorum, type QuorumState } from './quorum.js';
import { because } from './reasons.js';
import { isFinishing, weightWhileOut, type Removal } from './removal.js';
import { holdFailedServers, refillFloor, type PoolState } from './threshold.js';

export interface ServerDecision extends ServerState {
  /** Undefined keeps it out of the table. */
  readonly weight: number | undefined;
  readonly poolState: PoolState;
  readonly reason: Reason;
  /** Undefined while it is pooled, and if it has no entry of its own. */
  readonly removal: Removal | undefined;
  /** These two are facts for the next decision. */
  readonly finishing: boolean;
  readonly drainCut?: DrainCut;
}

export interface Decision {
  readonly wanted: ServiceTable & { readonly service: ServiceEntry };
  /** The sysctls that must be on before the table is changed to `wanted`. */
  readonly settings: readonly ExpirySetting[];
  /** In the order of `Situation.servers`. */
  readonly servers: readonly ServerDecision[];
  readonly fallbackActive: boolean;
  /** Undefined for a service that asks for none. */
  readonly quorum: QuorumState | undefined;
  /** Whether no real server is up; undefined while that is not known. */
  readonly outage: boolean | undefined;
  /** All that are in the pool are failed servers that the depool threshold keeps. */
  readonly onlyFailedServe: boolean;
  /**
   * The fallback or another priority has replaced the failed servers, and too few have recovered since. That is no
   * reason to refill.
   */
  readonly refillSuspended: boolean;
  /** The mere passing of time changes the decision. */
  readonly changesWithTime: boolean;
}

/** What the table should hold for one service, and why each server is in or out. Pure. */
export function decide(situation: Situation): Decision {
  const { service, servers, now } = situation;
  const priority = choosePriority(servers, mayServe, now);
  const active = priority ? servers.filter((facts) => isInActivePriority(facts, priority)) : servers;
  const floor = Math.ceil(floorOf(active.length, service.depoolThreshold));
  const candidates = active.filter(mayServe);
  const usable = candidates.filter(isUsable);
  const flapping = usable.filter((facts) => isHeldDown(facts, now));
  // Even a flapping server is better than a dead one or the fallback.
  const steadyCount = usable.length - flapping.length;
  const heldDown = new Set(steadyCount > 0 && steadyCount >= floor ? flapping : []);
  for (const facts of priority ? servers : [])
    if (!isInActivePriority(facts, priority) && isHeldDown(facts, now)) heldDown.add(facts);
  const { held, refillSuspended } = applyThreshold(situation, candidates, usable.length, floor, priority);

  const quorum = service.quorum && assessQuorum(situation, service.quorum, active);
  const lacking = service.fallback && quorum?.held !== true ? quorum : undefined;

  const wanted = new Map<string, ServerEntry>();
  const decisions = servers.map((facts) => {
    let decision = decideServer(situation, facts, held.get(facts), heldDown.has(facts), priority);
    // Until the quorum is known, whatever serves goes on serving.
    if (lacking && decision.pooled && !facts.handEdit && (lacking.held === false || !facts.wasPooled))
      decision = displace(situation, facts, decision, lacking);
    if (decision.weight !== undefined)
      wanted.set(facts.endpoint, entryOf(situation, facts.server, facts.endpoint, decision.weight));
    return decision;
  });

  const anyUp = decisions.some(({ pooled }) => pooled);
  const undecided =
    !situation.listComplete || decisions.some(({ reason }) => reason.code === 'awaiting-check');
  const keepsUnlisted = !situation.listComplete || (!anyUp && undecided);
  const unlistedServe = keepsUnlisted && keepUnlisted(situation, wanted);
  const fallbackActive = service.fallback !== undefined && !anyUp && !unlistedServe;
  if (fallbackActive) {
    const endpoint = formatEndpoint(service.fallback);
    wanted.set(endpoint, entryOf(situation, service.fallback, endpoint, service.fallback.weight));
  } else if (service.fallback && service.quiescentFallback && service.entry.scheduler !== 'dh') {
    const endpoint = formatEndpoint(service.fallback);
    if (!wanted.has(endpoint)) wanted.set(endpoint, entryOf(situation, service.fallback, endpoint, 0));
  }

  const anyAtZero = hasServerAtZero(wanted);
  return {
    wanted: { service: serviceEntry(situation, anyAtZero), servers: wanted },
    settings: neededSettings(situation, decisions, wanted, anyAtZero),
    servers: decisions,
    fallbackActive,
    quorum,
    outage: !anyUp && undecided ? undefined : !anyUp,
    onlyFailedServe: held.size > 0 && usable.length === 0,
    refillSuspended,
    changesWithTime:
      heldDown.size > 0 ||
      priority?.state === 'awaited' ||
      decisions.some(({ reason }) => reason.code === 'slow-start'),
  };
}

/** The failed servers that are in the pool for the sake of the depool threshold. */
function applyThreshold(
  { service, servers, refillSuspended = false }: Situation,
  candidates: readonly ServerFacts[],
  usable: number,
  floor: number,
  priority: ActivePriority | undefined,
): { held: ReadonlyMap<ServerFacts, PoolState>; refillSuspended: boolean } {
  const held = new Map<ServerFacts, PoolState>();
  if (usable >= floor) return { held, refillSuspended: false };
  const failed = candidates.filter(isDown);
  if (service.fallback && usable === 0)
    return { held, refillSuspended: refillSuspended || failed.some(({ hasServed }) => hasServed) };
  for (const facts of holdFailedServers(failed, floor - usable)) held.set(facts, 'held');
  if (service.fallback && refillSuspended) return { held, refillSuspended };
  if (priority && usable > 0) {
    const hasMoved = servers.some((facts) => facts.wasPooled && !isInActivePriority(facts, priority));
    if (hasMoved || refillSuspended) return { held, refillSuspended: true };
  }

  const unchecked = candidates.filter((facts) => facts.health === 'unknown' && !isUsable(facts));
  const serving = usable + held.size + unchecked.filter(({ wasPooled }) => wasPooled).length;
  // Adding servers raises the floor. While something serves, their first checks are worth waiting for.
  const newcomers = unchecked.filter(({ hasServed, failure }) => !hasServed && failure === undefined);
  const missing = floor - serving - (serving > 0 ? newcomers.length : 0);
  const out = failed.filter((facts) => !held.has(facts));
  for (const facts of refillFloor(out, missing)) held.set(facts, 'refilled');
  return { held, refillSuspended: false };
}

function decideServer(
  situation: Situation,
  facts: ServerFacts,
  heldAs: PoolState | undefined,
  heldDown: boolean,
  priority: ActivePriority | undefined,
): ServerDecision {
  const { service } = situation;
  const { health, handEdit, depoolOverride, weightOverride } = facts;
  const enabled = facts.listing === 'unresolved' || isEnabled(facts);
  const fullWeight = fullWeightOf(facts);
  const at = (weight: number | undefined, reason: Reason, poolState: PoolState = 'in'): ServerDecision => {
    const pooled = weight !== undefined;
    return { enabled, health, pooled, weight, reason, poolState, removal: undefined, finishing: false };
  };
  const out = (asked: Removal, reason: Reason, poolState: PoolState = 'out'): ServerDecision => {
    // A weight of 0 is the operator's wish, whichever reason is shown.
    const byCheck = asked === 'failed' || asked === 'unchecked';
    const removal = byCheck && fullWeight === 0 ? 'zero-weight' : asked;
    const weight = weightWhileOut(situation, facts, removal);
    const finishing = weight === 0 && isFinishing(facts, removal);
    return { enabled, health, pooled: false, weight, reason, poolState, removal, finishing };
  };

  if (facts.listing === 'unresolved') return at(undefined, because.unresolved, 'out');
  if (facts.listing === 'duplicate') return at(undefined, because.duplicate, 'out');
  if (handEdit) {
    const reason = because.handEdit(handEdit.weight);
    if (!handEdit.weight) return out(handEdit.weight === 0 ? 'zero-weight' : 'deleted', reason);
    // After a restart that lost the table, it has to pass a check like any other.
    if (health !== 'unknown' || facts.wasPooled || service.frozen) return at(handEdit.weight, reason);
  }
  if (depoolOverride?.action === 'drain')
    return describeDrain(situation, facts, depoolOverride, out('drain', because.draining(depoolOverride)));
  if (depoolOverride) return out('disabled', because.depooled(depoolOverride));
  if (facts.listing === 'disabled') return out('disabled', because.disabled);
  if (facts.maintenanceFile !== undefined) return out('disabled', because.maintenance(facts.maintenanceFile));
  if (weightOverride?.weight === 0) return out('zero-weight', because.reweighted(weightOverride));
  if (heldAs) return at(fullWeight, because.held(facts.failure ?? ''), heldAs);
  if (isDown(facts)) return out('failed', because.failed(facts.failure ?? ''));
  const { srv } = facts.server;
  if (srv && priority && (health === 'up' || facts.wasPooled) && isStandby(facts, priority))
    return out('standby', because.standby(srv.priority, priority));
  if (health === 'unknown' && fullWeight > 0) {
    if (facts.wasPooled) {
      const reason = service.frozen ? because.frozenIn : because.adopted;
      return at(rampedWeight(situation, facts, fullWeight), reason, facts.poolState);
    }
    if (service.frozen) return out('failed', because.frozenOut);
    // Below `failurecount` it is not yet down, but it has had its chance to come in at once.
    if (facts.failure !== undefined) return out('failed', because.failed(facts.failure), facts.poolState);
    return out('unchecked', because.awaitingCheck, facts.poolState);
  }
  if (fullWeight === 0)
    return out('zero-weight', facts.checkedWeight === 0 ? because.checkedWeight(0) : because.zeroWeight);
  if (heldDown) return out('failed', because.flapping(facts.holdDown?.lengthMs ?? 0));
  const weight = rampedWeight(situation, facts, fullWeight);
  if (weight < fullWeight) return at(weight, because.slowStart(weight, fullWeight));
  if (weightOverride) return at(weight, because.reweighted(weightOverride));
  if (facts.checkedWeight !== undefined) return at(weight, because.checkedWeight(weight));
  if (srv && priority?.isLowest === false) return at(weight, because.standsIn(srv.priority));
  return at(
    weight,
    (facts.server.checks ?? service.checks).length === 0 ? because.unchecked : because.healthy,
  );
}

/** Takes out a server that could serve, as too few others can. */
function displace(
  situation: Situation,
  facts: ServerFacts,
  decision: ServerDecision,
  quorum: QuorumState,
): ServerDecision {
  const weight = weightWhileOut(situation, facts, 'disabled');
  const reason = because.noQuorum(quorum);
  return { ...decision, pooled: false, weight, reason, poolState: 'out', removal: 'disabled' };
}

/** Says how far a drain has come, and whether deleting the server cut anything. */
function describeDrain(
  { service, table, wallTime }: Situation,
  facts: ServerFacts,
  override: Override,
  decision: ServerDecision,
): ServerDecision {
  if (decision.weight === 0)
    return facts.connections?.idle ? { ...decision, reason: because.drained(override) } : decision;
  const { established = 0, open = 0 } = (table.servers.has(facts.endpoint) && facts.connections) || {};
  const hasFlows = mayCarryUdp(service.entry.id);
  const drainCut = facts.drainCut ?? {
    connections: established,
    flows: hasFlows ? open - established : 0,
    atDeadline: wallTime >= (override.drainUntil ?? Infinity),
  };
  if (drainCut.connections + drainCut.flows === 0) return { ...decision, reason: because.drained(override) };
  return { ...decision, reason: because.drainCut(override, drainCut), drainCut };
}

function rampedWeight({ service, now }: Situation, { returnedAt }: ServerFacts, fullWeight: number): number {
  if (returnedAt === undefined || now - returnedAt >= service.slowStartMs) return fullWeight;
  return Math.max(1, Math.floor((fullWeight * (now - returnedAt)) / service.slowStartMs));
}

function hasServerAtZero(servers: ReadonlyMap<string, ServerEntry>): boolean {
  for (const { weight } of servers.values()) if (weight === 0) return true;
  return false;
}

/** While a server is at weight 0, sh and mh get their fallback flag, or its share of new clients would be refused. */
function serviceEntry({ service, kept }: Situation, anyAtZero: boolean): ServiceEntry {
  const { persistenceEngine } = kept ?? {};
  const entry = persistenceEngine === undefined ? service.entry : { ...service.entry, persistenceEngine };
  if (!anyAtZero || !hasFallbackFlag(entry)) return entry;
  return { ...entry, schedulerFlags: entry.schedulerFlags | SCHEDULER_FLAG.first };
}

function neededSettings(
  { service, table }: Situation,
  decisions: readonly ServerDecision[],
  wanted: ReadonlyMap<string, ServerEntry>,
  anyAtZero: boolean,
): ExpirySetting[] {
  const settings = new Set(settingsForFailures(service));
  if (anyAtZero && service.entry.persistentSeconds > 0) settings.add('expire_quiescent_template');
  let deletes = decisions.some(({ removal }) => removal === 'deleted');
  for (const endpoint of table.servers.keys()) deletes ||= !wanted.has(endpoint);
  // A client that reuses a port gets its old server while the old entry lasts, except under NAT without persistence.
  const reusesEntry = ({ weight, method }: ServerEntry): boolean =>
    weight === 0 && (method !== 'masq' || service.entry.persistentSeconds > 0);
  const keepsOldEntries = anyAtZero && [...wanted.values()].some(reusesEntry);
  if (deletes || keepsOldEntries) settings.add('expire_nodest_conn');
  return [...settings];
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
    if (listed.has(endpoint) || (entry.weight === 0 && service.entry.scheduler === 'dh')) continue;
    wanted.set(endpoint, entry);
    serves ||= entry.weight > 0;
  }
  return serves;
}

function entryOf(
  { service, kept }: Situation,
  server: ServerEntry,
  endpoint: string,
  weight: number,
): ServerEntry {
  const port = tablePortOf(service.entry.id, server);
  const tunnel =
    server.method === 'ipip' ? (server.tunnel ?? service.tunnel ?? kept?.tunnels.get(endpoint)) : undefined;
  if (tunnel && tunnel.type !== 'ipip') return { ...server, port, weight, tunnel };
  return port === server.port && weight === server.weight ? server : { ...server, port, weight };
}
