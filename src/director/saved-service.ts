// What a director keeps of a service across a restart. Plain data, saved as JSON; absent fields have their default.
import type { ServiceEntry, Tunnel } from '../model/table.js';
import type { ServerFacts } from './facts.js';
import type { SavedFlapping } from './flapping.js';
import type { PoolState } from './threshold.js';

/** A server that somebody removed or reweighted with ipvsadm. */
export interface SavedHandEdit {
  /** Undefined is a removal. */
  readonly weight?: number | undefined;
  /** The edit ends when one of these three changes. `up` is undefined before the first verdict. */
  readonly up?: boolean | undefined;
  readonly listing: ServerFacts['listing'];
  readonly listedWeight: number;
}

export interface SavedServer {
  readonly poolState?: PoolState | undefined;
  readonly hasServed?: boolean | undefined;
  /** Wall times. */
  readonly failedAt?: number | undefined;
  readonly returnedAt?: number | undefined;
  readonly handEdit?: SavedHandEdit | undefined;
  readonly flapping?: SavedFlapping | undefined;
  readonly deletedByHand?: boolean | undefined;
  readonly finishing?: boolean | undefined;
  readonly hasUdpFlows?: boolean | undefined;
}

/** The settings of the kernel's entries that the file says nothing about. */
export interface SavedSettings {
  readonly tunnels?: Readonly<Record<string, Tunnel>> | undefined;
  readonly persistenceEngine?: string | undefined;
  /** What the table has came from the file, so it goes when the file stops asking for it. */
  readonly fileSetTunnels?: boolean | undefined;
  readonly fileSetEngine?: boolean | undefined;
}

/** A service that we left in the table. */
export interface OwnedService {
  readonly name: string;
  readonly entry: ServiceEntry;
}

export interface SavedService extends SavedSettings {
  readonly owned?: OwnedService | undefined;
  /** By endpoint. */
  readonly servers: Readonly<Record<string, SavedServer>>;
  readonly refillSuspended?: boolean | undefined;
  /** Wall time. */
  readonly outageSince?: number | undefined;
}

/** By service key. */
export type SavedServices = Readonly<Record<string, SavedService>>;

/** What still holds of a server that is no longer listed, so that undoing the edit can refill the floor with it. */
export function historyOf({ hasServed, failedAt }: SavedServer): SavedServer | undefined {
  return hasServed ? { hasServed, failedAt } : undefined;
}
