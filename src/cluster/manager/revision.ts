/** The configuration as it is stored and replicated. wire.ts has its format on disk. */
import { EMPTY_CLUSTER, type ClusterConfig } from '../public/resources.js';

/** Revisions are ordered by term, and then by serial. Only the halves of a split pair can tie on both. */
export interface ConfigVersion {
  readonly term: number;
  /** The number that people see. */
  readonly serial: number;
  /** The coordinator that made the revision. */
  readonly author: string;
}

export interface ConfigRevision {
  readonly version: ConfigVersion;
  /** A version vector: for each coordinator, how many of the changes that led here it made. */
  readonly changeCounts: Readonly<Record<string, number>>;
  /**
   * For each coordinator, the term of its last change. The counts alone are not enough: a coordinator that restarts
   * before it has saved a change uses the same count again, but never the same term.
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

export function nextRevision(
  { version, changeCounts, lastTerms }: ConfigRevision,
  config: ClusterConfig,
  term: number,
  author: string,
): ConfigRevision {
  const count = new Map(Object.entries(changeCounts)).get(author) ?? 0;
  return {
    version: { term, serial: version.serial + 1, author },
    changeCounts: { ...changeCounts, [author]: count + 1 },
    lastTerms: { ...lastTerms, [author]: term },
    config,
  };
}

/** Whether `later` includes every change that led to `earlier`. */
export function descendsFrom(later: ConfigRevision, earlier: ConfigRevision): boolean {
  return (['changeCounts', 'lastTerms'] as const).every((vector) =>
    Object.entries(earlier[vector] ?? {}).every(([author, value]) => (later[vector]?.[author] ?? 0) >= value),
  );
}
