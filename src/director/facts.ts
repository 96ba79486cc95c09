import type { Server, Service } from '../model/config.js';
import type { Override } from '../model/override.js';
import type { ServiceTable } from '../model/reconcile.js';
import type { Health } from '../model/status.js';
import type { Tunnel } from '../model/table.js';
import type { FailedServer } from './threshold.js';

/** What was last seen of a server that gets no new connections. */
export interface Connections {
  /** Established connections. */
  readonly established: number;
  /** All that a drain waits for: those, UDP flows, and persistent clients that the kernel would not move. */
  readonly open: number;
  /** It has been at weight 0 for a moment, and has nothing open. */
  readonly idle: boolean;
}

/** What was still open when a drain deleted its server. */
export interface DrainCut {
  readonly connections: number;
  /** An upper bound, as the closed TCP connections of a mark count too. */
  readonly flows: number;
  readonly atDeadline: boolean;
}

/** All that is known about one listed server. */
export interface ServerFacts extends FailedServer {
  readonly server: Server;
  /** Its key in the table. */
  readonly endpoint: string;
  /** What its list says about it. */
  readonly listing: 'enabled' | 'disabled' | 'unresolved' | 'duplicate';
  readonly health: Health;
  /** Which check fails, and how. */
  readonly failure?: string | undefined;
  /** What its checks put in place of the configured weight. */
  readonly checkedWeight?: number | undefined;
  readonly maintenanceFile?: string | undefined;
  /** Overrides in force: one that takes it out, and one for its weight. */
  readonly depoolOverride?: Override | undefined;
  readonly weightOverride?: Override | undefined;
  /** An undefined weight is a removal. */
  readonly handEdit?: { readonly weight: number | undefined } | undefined;
  /** Somebody deleted it, and it has not been pooled since. */
  readonly deletedByHand?: boolean;
  readonly wasPooled: boolean;
  /** An operator put it at weight 0, so its connections may finish even if it has failed since. */
  readonly finishing?: boolean;
  readonly connections?: Connections | undefined;
  /** In a firewall mark's service: the connection table has shown UDP flows to it. */
  readonly hasUdpFlows?: boolean;
  readonly drainCut?: DrainCut | undefined;
  /** Monotonic time at which this daemon first saw it in a list. */
  readonly listedAt?: number;
  /** Monotonic time at which it came back into the pool. */
  readonly returnedAt?: number | undefined;
  readonly holdDown?: { readonly until: number; readonly lengthMs: number } | undefined;
}

/** Settings that were found in the kernel, and that the file says nothing about. */
export interface KernelOnlySettings {
  /** By endpoint. */
  readonly tunnels: ReadonlyMap<string, Tunnel>;
  readonly persistenceEngine: string | undefined;
}

export interface Situation {
  readonly service: Service;
  readonly servers: readonly ServerFacts[];
  /** False until the pool source has delivered. */
  readonly listComplete: boolean;
  /** As the last decision left it. */
  readonly refillSuspended?: boolean;
  /** As the last decision left it. */
  readonly hadQuorum?: boolean | undefined;
  readonly kept?: KernelOnlySettings;
  readonly table: ServiceTable;
  readonly now: number;
  readonly wallTime: number;
}

export function isDown({ health }: ServerFacts): boolean {
  return health === 'down' || health === 'partially up';
}

/** The weight that it has while nothing keeps it out. */
export function fullWeightOf({ weightOverride, checkedWeight, server }: ServerFacts): number {
  return weightOverride?.weight ?? checkedWeight ?? server.weight;
}

export function isEnabled({
  listing,
  maintenanceFile,
  depoolOverride,
  weightOverride,
  handEdit,
}: ServerFacts): boolean {
  if (handEdit) return Boolean(handEdit.weight);
  return (
    listing === 'enabled' && maintenanceFile === undefined && !depoolOverride && weightOverride?.weight !== 0
  );
}

/** Whether only its health could keep it out. */
export function mayServe(facts: ServerFacts): boolean {
  return isEnabled(facts) && (facts.handEdit !== undefined || fullWeightOf(facts) > 0);
}

/** A server that was in the pool is presumed up until its check says otherwise. */
export function isUsable({ health, poolState }: ServerFacts): boolean {
  return health === 'up' || (health === 'unknown' && poolState === 'in');
}

/** Whether a server counts toward the depool threshold. */
export function countsTowardFloor(facts: ServerFacts): boolean {
  return mayServe(facts) && isUsable(facts);
}

/** Whether it has flapped, and has not yet stayed up for long enough. */
export function isHeldDown({ holdDown }: ServerFacts, now: number): boolean {
  return holdDown !== undefined && holdDown.until > now;
}
