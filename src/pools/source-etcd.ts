import { isDeepStrictEqual } from 'node:util';
import type { Clock } from '../util/clock.js';
import { array, integer, mapOf, object, optional, string } from '../util/codec.js';
import type { Log } from '../util/log.js';
import { excerpt, plural } from '../util/text.js';
import {
  CHECKPOINT,
  checkpointOf,
  findDataLoss,
  type Checkpoint,
  type KeyHistory,
  type KeyListing,
} from './etcd-history.js';
import type { Source } from './follow.js';
import type { Snapshot } from './formats.js';

/** A pool that is being written again counts as complete once it has not changed for this long. */
const REWRITE_QUIET_MS = 10_000;
const MOST_KEYS_SHOWN = 5;

/** The keys directly in one folder, through either of etcd's APIs. */
export interface EtcdFolder {
  readonly endpoints: readonly string[];
  /** A linearizable read. */
  list(signal: AbortSignal): Promise<KeyListing>;
  readonly history: KeyHistory;
  /** Resolves once the folder may have changed after `revision`. */
  changed(revision: number, signal: AbortSignal): Promise<void>;
  close?(): void;
}

/** The keys that etcd has wrong since it lost data. Each keeps its earlier value until it is written or deleted. */
interface StaleKeys {
  /** The modRevision that each had when the loss was noticed, or 0 if it was missing. */
  readonly modRevisions: ReadonlyMap<string, number>;
  /** The cluster's revision at that time. */
  readonly revision: number;
  /** How many keys the pool had. */
  readonly poolSize: number;
}

/** It is saved with the last good pool, so that a loss of data during a restart is noticed too. */
export interface EtcdPoolState {
  readonly endpoints: readonly string[];
  readonly checkpoint: Checkpoint;
  /** The values in use. They differ from etcd's only for the stale keys. */
  readonly values: ReadonlyMap<string, string>;
  readonly stale?: StaleKeys | undefined;
}

export const ETCD_POOL_STATE = object<EtcdPoolState>({
  endpoints: array(string),
  checkpoint: CHECKPOINT,
  values: mapOf(string),
  stale: optional(object<StaleKeys>({ modRevisions: mapOf(integer), revision: integer, poolSize: integer })),
});

/** A pool in etcd. It follows every edit, but does not go back in time when etcd is emptied or restored. */
export class EtcdSource implements Source<Snapshot> {
  /** Replaced only when a key has changed, so that it is not saved after every read. */
  state: EtcdPoolState | undefined;
  private latest: Checkpoint | undefined;
  private changedAt: number;

  constructor(
    private readonly folder: EtcdFolder,
    private readonly clock: Clock,
    private readonly log: Log,
  ) {
    this.changedAt = clock.now();
  }

  /** An operator who replaces all endpoints means to use another cluster's pool. */
  resume(saved: EtcdPoolState): void {
    if (!saved.endpoints.some((endpoint) => this.folder.endpoints.includes(endpoint))) return;
    this.state = saved;
    this.latest = saved.checkpoint;
  }

  get problem(): string | undefined {
    const keys = [...(this.state?.stale?.modRevisions.keys() ?? [])];
    if (keys.length === 0) return undefined;
    const shown = keys.slice(0, MOST_KEYS_SHOWN).map((key) => excerpt(key));
    return (
      `etcd has lost changes to ${plural(keys.length, 'key')} (${shown.join(', ')}${keys.length > shown.length ? ', ...' : ''}); ` +
      'each stays as it was before, until it is written again'
    );
  }

  async read(signal: AbortSignal): Promise<Snapshot> {
    const { folder, state: before, latest } = this;
    const listing = await folder.list(signal);
    const loss = latest && (await findDataLoss(latest, listing, folder.history));
    const hasChanged = loss !== undefined || !isDeepStrictEqual(listing.modRevisions, latest?.modRevisions);
    if (hasChanged) this.changedAt = this.clock.now();
    let stale = before?.stale;
    if (before && latest && loss !== undefined) {
      this.log.warn(`etcd has lost data: ${loss}`);
      stale = staleKeysIn(listing, before.values, latest);
    }
    stale &&= stillStale(stale, listing, this.clock.now() - this.changedAt >= REWRITE_QUIET_MS);

    const values = new Map(listing.values);
    for (const key of stale?.modRevisions.keys() ?? []) {
      const kept = before?.values.get(key);
      if (kept === undefined) values.delete(key);
      else values.set(key, kept);
    }
    this.latest = checkpointOf(listing);
    if (hasChanged || !isDeepStrictEqual(stale, before?.stale))
      this.state = { endpoints: folder.endpoints, checkpoint: this.latest, values, stale };
    return { kind: 'keys', values };
  }

  changed(signal: AbortSignal): Promise<void> {
    return this.folder.changed(this.latest?.revision ?? 0, signal);
  }

  close(): void {
    this.folder.close?.();
  }
}

function staleKeysIn(listing: KeyListing, inUse: ReadonlyMap<string, string>, last: Checkpoint): StaleKeys {
  const modRevisions = new Map<string, number>();
  for (const key of new Set([...inUse.keys(), ...listing.values.keys()])) {
    const modRevision = listing.modRevisions.get(key) ?? 0;
    // A key with a revision that had not been reached at the last read is newer than the value in use.
    if (listing.values.get(key) !== inUse.get(key) && modRevision <= last.revision)
      modRevisions.set(key, modRevision);
  }
  return { modRevisions, revision: listing.revision, poolSize: inUse.size };
}

/**
 * A missing key cannot be deleted to show that its server should go. So the missing keys are given up once most of
 * the pool has been written again without them, or the `empty` mark has been written.
 */
function stillStale(stale: StaleKeys, listing: KeyListing, isQuiet: boolean): StaleKeys | undefined {
  const written = [...listing.modRevisions].filter(([, modRevision]) => modRevision > stale.revision);
  const isRewritten =
    (isQuiet && written.length > stale.poolSize / 2) || written.some(([key]) => key === 'empty');
  const modRevisions = new Map(
    [...stale.modRevisions].filter(
      ([key, modRevision]) =>
        modRevision === (listing.modRevisions.get(key) ?? 0) && !(modRevision === 0 && isRewritten),
    ),
  );
  return modRevisions.size > 0 ? { ...stale, modRevisions } : undefined;
}
