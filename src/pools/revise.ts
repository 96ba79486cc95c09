import { createHash } from 'node:crypto';
import { ENTRY_DEFAULTS, entryName, type PoolEntry } from './entry.js';
import {
  describeBad,
  EMPTY_FORMS,
  parseSnapshot,
  type BadEntry,
  type Listing,
  type Snapshot,
} from './formats.js';

/** A pool that is fit for use. */
export interface GoodPool {
  readonly entries: readonly PoolEntry[];
  /** For the digest of each bad entry, the names of the servers that are kept because of it. */
  readonly keptFor: Readonly<Record<string, readonly string[]>>;
}

export interface Revision {
  readonly pool: GoodPool;
  /** Names the entries that were passed over. */
  readonly flaw: string | undefined;
  /** It has nothing but the mark of a pool that is empty on purpose. */
  readonly saysEmpty: boolean;
}

/** The pool after a source has given `snapshot`. Throws the cause if the old one must stay. Pure. */
export function revise(before: GoodPool | undefined, snapshot: Snapshot): Revision {
  const listing = parseSnapshot(snapshot);
  if (listing.entries.length === 0 && (listing.bad.length > 0 || !listing.markedEmpty)) {
    throw new Error(
      listing.bad.length > 0
        ? `it has no good entry; ${describeBad(listing.bad)}`
        : `it lists no server (to empty the pool on purpose, ${EMPTY_FORMS[snapshot.kind]})`,
    );
  }
  const known = new Map(before?.entries.map((entry) => [entryName(entry), entry]));
  const entries = new Map<string, PoolEntry>();
  for (const written of listing.entries) {
    const name = entryName(written);
    const fallback = known.get(name) ?? ENTRY_DEFAULTS;
    const { host, port, weight = fallback.weight, enabled = fallback.enabled } = written;
    if (written.inactive) entries.delete(name);
    else entries.set(name, { host, port, weight, enabled });
  }
  if (listing.bad.length === 0) {
    const saysEmpty = listing.entries.length === 0;
    return { pool: { entries: [...entries.values()], keptFor: {} }, flaw: undefined, saysEmpty };
  }

  const missing = new Map(known);
  for (const written of listing.entries) missing.delete(entryName(written));
  const keptFor: Record<string, string[]> = {};
  const mentions = new Mentions(known, missing, listing, snapshot.kind === 'lines');
  const bad = listing.bad.map((found) => {
    const digest = createHash('sha256').update(found.text).digest('base64url').slice(0, 16);
    const kept = mentions.describedBy(found, before?.keptFor[digest]);
    for (const entry of kept) entries.set(entryName(entry), entry);
    const names = (keptFor[digest] = kept.map(entryName));
    const who = names.length > 3 ? `${names.length} servers` : names.join(', ');
    return {
      ...found,
      cause: names.length === 0 ? found.cause : `${found.cause} (keeping ${who} as before)`,
    };
  });
  return { pool: { entries: [...entries.values()], keptFor }, flaw: describeBad(bad), saysEmpty: false };
}

/** Works out which of the servers that are no longer listed a bad entry used to describe. */
class Mentions {
  private byHost: Map<string, PoolEntry[]> | undefined;
  private suspectsTaken = false;

  constructor(
    private readonly known: ReadonlyMap<string, PoolEntry>,
    private readonly missing: ReadonlyMap<string, PoolEntry>,
    private readonly listing: Listing,
    private readonly isLines: boolean,
  ) {}

  /** `keptBefore` is set if the same bad entry was there the last time. */
  describedBy({ text, endsText }: BadEntry, keptBefore: readonly string[] | undefined): PoolEntry[] {
    const isMissing = (entry: PoolEntry): boolean => this.missing.has(entryName(entry));
    if (keptBefore) return keptBefore.flatMap((name) => this.missing.get(name) ?? []);
    const named = this.namedIn(text);
    // If its name is garbled, or the text breaks off in it, it stands for whatever vanished with this edit.
    const isVague = this.isLines && (named.length === 0 || endsText === true);
    return [...named.filter(isMissing), ...(isVague ? this.takeSuspects() : [])];
  }

  /** The missing servers that no comment or bad line names. Only the first to ask gets them. */
  private takeSuspects(): PoolEntry[] {
    if (this.suspectsTaken) return [];
    this.suspectsTaken = true;
    const others = [...this.listing.comments, ...this.listing.bad.map((other) => other.text)];
    const accountedFor = new Set(others.flatMap((line) => this.namedIn(line)));
    return [...this.missing.values()].filter((entry) => !accountedFor.has(entry));
  }

  private namedIn(text: string): PoolEntry[] {
    const byHost = (this.byHost ??= indexByHost(this.known.values()));
    const words = [...(text.match(/[\w.:-]+/g) ?? []), ...(text.match(/[\w.-]+/g) ?? [])];
    return [...new Set(words.map((word) => word.toLowerCase()))].flatMap((word) => byHost.get(word) ?? []);
  }
}

function indexByHost(entries: Iterable<PoolEntry>): Map<string, PoolEntry[]> {
  const index = new Map<string, PoolEntry[]>();
  for (const entry of entries) {
    const host = entry.host.toLowerCase();
    const same = index.get(host);
    if (same) same.push(entry);
    else index.set(host, [entry]);
  }
  return index;
}

/** Whether a text is the start of the one before it, and stops in the middle of a line. */
export function isStumpOf(before: Snapshot | undefined, after: Snapshot): boolean {
  if (before?.kind !== 'lines' || after.kind !== 'lines' || /(?:^|\n)$/.test(after.text)) return false;
  const lost = before.text.slice(after.text.length);
  return before.text.endsWith('\n') && before.text.startsWith(after.text) && /\n\s*\{/.test(lost);
}
