// Tells an edit from a loss of data, as when etcd is started empty or restored from a snapshot.
import { integer, mapOf, object, string } from '../util/codec.js';

/** What a reader has seen of some keys. */
export interface Checkpoint {
  readonly clusterId: string;
  /** The cluster's revision at the read. The v2 API calls it the index. */
  readonly revision: number;
  /** When each key was last written. It is above `revision` for a key that the reader wrote after the read. */
  readonly modRevisions: ReadonlyMap<string, number>;
}

export const CHECKPOINT = object<Checkpoint>({
  clusterId: string,
  revision: integer,
  modRevisions: mapOf(integer),
});

export interface KeyListing extends Checkpoint {
  readonly values: ReadonlyMap<string, string>;
}

/** A key's modRevision as of an earlier revision: 0 if it did not exist, and undefined if etcd cannot tell. */
export type KeyHistory = (key: string, revision: number) => Promise<number | undefined>;

export const OLDER_DATA = 'it has gone back to older data';

export function checkpointOf({ clusterId, revision, modRevisions }: Checkpoint): Checkpoint {
  return { clusterId, revision, modRevisions };
}

/**
 * Says why `now` cannot have come from `before` by edits, or gives undefined. Both must be from linearizable reads.
 * The cluster's ID and revision are not enough: a restore with the same peer URLs keeps the ID, and other clients'
 * writes soon raise the revision again.
 */
export async function findDataLoss(
  before: Checkpoint,
  now: Checkpoint,
  history: KeyHistory,
): Promise<string | undefined> {
  if (now.clusterId !== before.clusterId) return 'it is a new cluster';
  let latest = before.revision;
  let newestGone: { key: string; modRevision: number } | undefined;
  for (const [key, modRevision] of before.modRevisions) {
    latest = Math.max(latest, modRevision);
    if (!now.modRevisions.has(key) && modRevision > (newestGone?.modRevision ?? 0))
      newestGone = { key, modRevision };
  }
  if (now.revision < latest) return `its revision went back from ${latest} to ${now.revision}`;

  for (const [key, modRevision] of now.modRevisions) {
    const known = before.modRevisions.get(key) ?? 0;
    // A write since the checkpoint would have a higher revision.
    if (modRevision !== known && modRevision <= Math.max(known, before.revision)) return OLDER_DATA;
  }
  if (!newestGone) return undefined;
  // A key that was deleted is still in etcd's history, and one that was lost is not.
  const recorded = await history(newestGone.key, Math.max(before.revision, newestGone.modRevision));
  return recorded === undefined || recorded === newestGone.modRevision ? undefined : OLDER_DATA;
}
