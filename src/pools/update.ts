import { createHash } from 'node:crypto';
import { entriesFromDns } from './dns/pool-update.js';
import { ENTRY_DEFAULTS, entryName, type PoolEntry } from './entry.js';
import {
  describeBad,
  EMPTY_FORMS,
  parseSnapshot,
  type BadEntry,
  type ParsedPool,
  type Snapshot,
} from './formats.js';

/** A pool that has passed validation. */
export interface GoodPool {
  readonly entries: readonly PoolEntry[];
  /** For the digest of each bad entry, the names of the servers that are kept because of it. */
  readonly keptFor: Readonly<Record<string, readonly string[]>>;
}

export interface PoolUpdate {
  readonly pool: GoodPool;
  /** Describes the bad entries, which were skipped. */
  readonly entryProblem: string | undefined;
  /** The source holds only the `empty` mark. */
  readonly isMarkedEmpty: boolean;
}

/** The pool after a source has given `snapshot`. Throws the cause if the old one must stay. Pure. */
export function updatePool(before: GoodPool | undefined, snapshot: Snapshot): PoolUpdate {
  if (snapshot.kind === 'dns') {
    const { entries, entryProblem } = entriesFromDns(before?.entries ?? [], snapshot);
    return { pool: { entries, keptFor: {} }, entryProblem, isMarkedEmpty: entries.length === 0 };
  }
  const parsed = parseSnapshot(snapshot);
  if (parsed.entries.length === 0 && (parsed.bad.length > 0 || !parsed.markedEmpty)) {
    throw new Error(
      parsed.bad.length > 0
        ? `it has no good entry; ${describeBad(parsed.bad)}`
        : `it lists no server (to empty the pool on purpose, ${EMPTY_FORMS[snapshot.kind]})`,
    );
  }
  const known = new Map(before?.entries.map((entry) => [entryName(entry), entry]));
  const entries = new Map<string, PoolEntry>();
  for (const written of parsed.entries) {
    const name = entryName(written);
    const fallback = known.get(name) ?? ENTRY_DEFAULTS;
    const { host, port, weight = fallback.weight, enabled = fallback.enabled } = written;
    if (written.inactive) entries.delete(name);
    else entries.set(name, { host, port, weight, enabled });
  }
  if (parsed.bad.length === 0) {
    const isMarkedEmpty = parsed.entries.length === 0;
    return { pool: { entries: [...entries.values()], keptFor: {} }, entryProblem: undefined, isMarkedEmpty };
  }

  const missing = new Map(known);
  for (const written of parsed.entries) missing.delete(entryName(written));
  const keptFor: Record<string, string[]> = {};
  const matcher = new BadEntryMatcher(known, missing, parsed, snapshot.kind === 'lines');
  const bad = parsed.bad.map((found) => {
    const digest = createHash('sha256').update(found.text).digest('base64url').slice(0, 16);
    const kept = matcher.serversOf(found, before?.keptFor[digest]);
    for (const entry of kept) entries.set(entryName(entry), entry);
    const names = (keptFor[digest] = kept.map(entryName));
    const who = names.length > 3 ? `${names.length} servers` : names.join(', ');
    return {
      ...found,
      cause: names.length === 0 ? found.cause : `${found.cause} (keeping ${who} as before)`,
    };
  });
  return {
    pool: { entries: [...entries.values()], keptFor },
    entryProblem: describeBad(bad),
    isMarkedEmpty: false,
  };
}

/** Works out which of the servers that are no longer listed a bad entry used to describe. */
class BadEntryMatcher {
  private byHost: Map<string, PoolEntry[]> | undefined;
  private unexplainedTaken = false;

  constructor(
    private readonly known: ReadonlyMap<string, PoolEntry>,
    private readonly missing: ReadonlyMap<string, PoolEntry>,
    private readonly parsed: ParsedPool,
    private readonly isLines: boolean,
  ) {}

  /** `keptBefore` is set if the same bad entry was there the last time. */
  serversOf({ text, endsText }: BadEntry, keptBefore: readonly string[] | undefined): PoolEntry[] {
    const isMissing = (entry: PoolEntry): boolean => this.missing.has(entryName(entry));
    if (keptBefore) return keptBefore.flatMap((name) => this.missing.get(name) ?? []);
    const named = this.namedIn(text);
    // If the line names no known server, or the file ends within it, any server that this edit removed may be meant.
    const isAmbiguous = this.isLines && (named.length === 0 || endsText === true);
    return [...named.filter(isMissing), ...(isAmbiguous ? this.takeUnexplained() : [])];
  }

  /** The missing servers that no comment or bad line names. They are all assigned to the first ambiguous line. */
  private takeUnexplained(): PoolEntry[] {
    if (this.unexplainedTaken) return [];
    this.unexplainedTaken = true;
    const others = [...this.parsed.comments, ...this.parsed.bad.map((other) => other.text)];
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
export function isTruncationOf(before: Snapshot | undefined, after: Snapshot): boolean {
  if (before?.kind !== 'lines' || after.kind !== 'lines' || /(?:^|\n)$/.test(after.text)) return false;
  const lost = before.text.slice(after.text.length);
  return before.text.endsWith('\n') && before.text.startsWith(after.text) && /\n\s*\{/.test(lost);
}
