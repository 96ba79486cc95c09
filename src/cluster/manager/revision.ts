/** The configuration as it is stored and replicated. wire.ts has its format on disk. */
import { EMPTY_CLUSTER, type ClusterConfig } from '../public/resources.js';
import type { LeftRunningEntry } from './left-running-entry.js';

/** Revisions are ordered by term, and then by serial. Only the halves of a split pair can tie on both. */
export interface ConfigVersion {
  readonly term: number;
  /** The number that people see. */
  readonly serial: number;
  /** The coordinator that made the revision. */
  readonly author: string;
}

/**
 * A version vector: for each term, how many changes were made in it. A term's key is random, because a node that has
 * lost its state uses its name and its numbers again. So the keys are also a configuration's identity: two that share
 * none were begun separately. The first release counts under the coordinator's name, and passes other keys on.
 */
export type ChangeCounts = Readonly<Record<string, number>>;

export interface ConfigRevision {
  readonly version: ConfigVersion;
  /** The changes that led here. */
  readonly changeCounts: ChangeCounts;
  /**
   * For each coordinator, the term of its last change. This tells apart the changes of the first release, which uses a
   * count again if it restarts before it has saved a change.
   */
  readonly lastTerms?: Readonly<Record<string, number>>;
  readonly config: ClusterConfig;
}

/** As in Paxos: a node promises each term to one coordinator, and then acknowledges no change of an earlier term. */
export interface TermPromise {
  readonly term: number;
  readonly coordinator: string;
}

export interface StoredConfig {
  readonly promise: TermPromise;
  readonly revision: ConfigRevision;
  /** The latest revision that was replaced by one that does not descend from it. */
  readonly setAside?: ConfigRevision;
  /** The changes of `revision` that a majority is known to have stored. The first release does not record them. */
  readonly committed?: ChangeCounts;
  /** Why the configuration that this node had cannot be read. `revision` is then empty, and is not in force. */
  readonly unreadable?: string;
  readonly leftRunning?: readonly LeftRunningEntry[];
  /** Those nodes of `leftRunning` that are known to start nothing more. */
  readonly down?: readonly string[];
}

export const NOTHING_STORED: StoredConfig = {
  promise: { term: 0, coordinator: '' },
  revision: { version: { term: 0, serial: 0, author: '' }, changeCounts: {}, config: EMPTY_CLUSTER },
};

export function isNewer(a: ConfigVersion, b: ConfigVersion): boolean {
  if (a.term !== b.term) return a.term > b.term;
  return a.serial === b.serial ? a.author > b.author : a.serial > b.serial;
}

export function versionId({ term, serial, author }: ConfigVersion): string {
  return `${serial}.${term}.${author}`;
}

/** A coordinator's term, with its key in `ChangeCounts`. */
export interface OwnTerm {
  readonly term: number;
  readonly author: string;
  readonly key: string;
}

export function beginTerm(term: number, author: string, random: () => number): OwnTerm {
  const part = (): string => Math.floor(random() * 2 ** 32).toString(36);
  return { term, author, key: `${author}/${part()}${part()}` };
}

export function nextRevision(
  { version, changeCounts, lastTerms }: ConfigRevision,
  config: ClusterConfig,
  { term, author, key }: OwnTerm,
): ConfigRevision {
  return {
    version: { term, serial: version.serial + 1, author },
    changeCounts: { ...changeCounts, [key]: (changeCounts[key] ?? 0) + 1 },
    lastTerms: { ...lastTerms, [author]: term },
    config,
  };
}

type Ancestry = Pick<ConfigRevision, 'changeCounts' | 'lastTerms'>;

/** Whether `later` includes every change that led to `earlier`. */
export function descendsFrom(later: Ancestry, earlier: Ancestry): boolean {
  return (
    includes(later.changeCounts, earlier.changeCounts) &&
    includes(later.lastTerms ?? {}, earlier.lastTerms ?? {})
  );
}

export function includes(all: ChangeCounts, some: ChangeCounts): boolean {
  return Object.entries(some).every(([key, count]) => (all[key] ?? 0) >= count);
}

/** Tells a revision from any other, also from one that has the same version but another history. */
export function revisionName({ version, changeCounts }: ConfigRevision): string {
  const key = lastRandomKey(changeCounts);
  return versionId(version) + (key === undefined ? '' : `.${key.replace(/^.*\/|\W/g, '')}`);
}

/** Undefined for a history that only the first release has added to. */
export function lastRandomKey(changeCounts: ChangeCounts): string | undefined {
  return Object.keys(changeCounts).findLast((key) => key.includes('/'));
}
