/** The configuration as it is stored and copied between nodes. */
import { EMPTY_CLUSTER, type ClusterConfig } from '../../model/resources.js';

/** Orders revisions: by term, then by serial. Only the halves of a split pair can tie on both. */
export interface Stamp {
  readonly term: number;
  /** The version that people see. */
  readonly serial: number;
  readonly by: string;
}

export interface Revision {
  readonly stamp: Stamp;
  /** How many of the changes that led here each coordinator made. */
  readonly authors: Readonly<Record<string, number>>;
  /** The term of each one's last. A coordinator that restarts before it has saved uses a count again, but no term. */
  readonly terms?: Readonly<Record<string, number>>;
  readonly config: ClusterConfig;
}

/** A node gives each term to one coordinator, and then acknowledges no change of an earlier term. */
export interface Pledge {
  readonly term: number;
  readonly to: string;
}

export interface Stored {
  readonly pledge: Pledge;
  readonly revision: Revision;
  /** The latest revision that was replaced by one that does not descend from it. */
  readonly setAside?: Revision;
}

export const NOTHING_STORED: Stored = {
  pledge: { term: 0, to: '' },
  revision: { stamp: { term: 0, serial: 0, by: '' }, authors: {}, config: EMPTY_CLUSTER },
};

export function isNewer(a: Stamp, b: Stamp): boolean {
  if (a.term !== b.term) return a.term > b.term;
  return a.serial === b.serial ? a.by > b.by : a.serial > b.serial;
}

export function revisionId({ term, serial, by }: Stamp): string {
  return `${serial}.${term}.${by}`;
}

export function revise(
  { stamp, authors, terms }: Revision,
  config: ClusterConfig,
  term: number,
  by: string,
): Revision {
  const made = new Map(Object.entries(authors)).get(by) ?? 0;
  return {
    stamp: { term, serial: stamp.serial + 1, by },
    authors: { ...authors, [by]: made + 1 },
    terms: { ...terms, [by]: term },
    config,
  };
}

export function descendsFrom(later: Revision, earlier: Revision): boolean {
  return (['authors', 'terms'] as const).every((tally) =>
    Object.entries(earlier[tally] ?? {}).every(
      ([author, reached]) => (later[tally]?.[author] ?? 0) >= reached,
    ),
  );
}

/** Checks what was read from disk. */
export function readStored(data: unknown): Stored {
  const { pledge, revision, setAside } = (data ?? {}) as Partial<Stored>;
  const isRevision = ({ stamp, authors, config }: Partial<Revision> = {}): boolean =>
    [stamp?.term, stamp?.serial].every(Number.isSafeInteger) &&
    typeof stamp?.by === 'string' &&
    Boolean(authors) &&
    Object.entries(EMPTY_CLUSTER).every(([part, empty]) => {
      const found: unknown = config?.[part as keyof ClusterConfig];
      return typeof found === 'object' && found !== null && Array.isArray(found) === Array.isArray(empty);
    });
  if (Number.isSafeInteger(pledge?.term) && isRevision(revision) && (!setAside || isRevision(setAside))) {
    return data as Stored;
  }
  throw new Error('it is not the configuration of a cluster');
}
