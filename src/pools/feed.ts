import { isDeepStrictEqual } from 'node:util';
import type { SavedState } from '../linux/saved-state.js';
import type { PoolHealth, PoolMember, PoolSpec, Resolver } from '../model/pool.js';
import type { Clock, Timer } from '../util/clock.js';
import { formatDuration } from '../util/duration.js';
import { describeHold, EditGuard, LONG_HOLD_MS, lossOfServers } from '../util/edit-guard.js';
import type { Log, Subscription } from '../util/log.js';
import { errorMessage, plural, redactUrl } from '../util/text.js';
import { AddressBook } from './address-book.js';
import { describeEdit, describeMoves } from './changes.js';
import { entryName } from './entry.js';
import { follow, type Source } from './follow.js';
import type { Snapshot } from './formats.js';
import { RemovalGuard } from './guard.js';
import { isStumpOf, revise, type GoodPool, type Revision } from './revise.js';
import type { SavedPool } from './saved-pool.js';
import { Trouble } from './trouble.js';

/** How long a start waits for the source before it uses the saved pool, which may be out of date. */
const SOURCE_PATIENCE_MS = 2000;
/** How long an edit waits for its new names, so that a renamed server does not leave the table in between. */
const LOOKUP_PATIENCE_MS = 400;
/** Gathers the answers of many lookups into one change. */
const GATHER_MS = 20;
/** So that the age of a saved pool is about right after a crash. */
const SAVE_AGAIN_MS = 600_000;
const MOST_CHANGES_SHOWN = 20;

export interface FeedParts {
  readonly clock: Clock;
  /** Its lines name the pool. */
  readonly log: Log;
  readonly resolver: Resolver;
  /** Never rejects. */
  readonly openSource: () => Promise<Source<Snapshot>>;
  readonly file: SavedState<SavedPool> | undefined;
}

/** Turns what one source gives, good or bad, into a run of good pools with addresses. */
export class PoolFeed {
  /** The last that was handed out. */
  members: readonly PoolMember[] | undefined;
  private pool: GoodPool | undefined;
  private accepted: Snapshot | undefined;
  private latest: { snapshot: Snapshot; refusal: string | undefined } | undefined;
  private flaw: string | undefined;
  private confirmedAt: number | undefined;
  private saved: SavedPool | undefined;
  private saving: Promise<void> | undefined;
  private following: Subscription | undefined;
  private publishing: { at: number; timer: Timer } | undefined;
  private sourcePatience: Timer | undefined;
  private lookupsDueAt: number | undefined;
  private stopped = false;
  /** Set while each read gives an edit that must wait. */
  private heldSince: number | undefined;
  private readonly edits = new EditGuard();
  private readonly book: AddressBook;
  private readonly guard: RemovalGuard | undefined;
  private readonly troubles: Record<'source' | 'entries' | 'names', Trouble>;

  constructor(
    private readonly spec: PoolSpec,
    private readonly parts: FeedParts,
    private readonly onPool: (members: readonly PoolMember[]) => void,
  ) {
    const { clock, log } = parts;
    this.book = new AddressBook(spec.family, parts, () => this.publishAfter(GATHER_MS));
    this.guard = spec.guard === undefined ? undefined : new RemovalGuard(spec.guard);
    this.troubles = {
      source: new Trouble(clock, log, 'it is good again'),
      entries: new Trouble(clock, log, 'all its entries are good again'),
      names: new Trouble(clock, log, 'all its names resolve again'),
    };
  }

  /** `earlierSaves` ends when a feed that this one replaces has written its last. */
  async start(earlierSaves: Promise<unknown>): Promise<void> {
    const { clock, openSource, file } = this.parts;
    await earlierSaves;
    // Opening may load a library, and that time must not count against the source.
    const [saved, source] = await Promise.all([file?.load(), openSource()]);
    if (this.stopped) return source.close?.();
    this.saved = saved;
    if (saved) {
      const { members, keptFor, confirmedAt } = saved;
      this.pool = { entries: members.map(({ address, ...entry }) => entry), keptFor };
      this.confirmedAt = confirmedAt;
    }
    this.sourcePatience = clock.after(SOURCE_PATIENCE_MS, () => this.fail('it has not answered yet'));
    this.following = follow(source, clock, {
      onContent: (snapshot) => this.take(snapshot, source.ageMs ?? 0),
      onFailure: (cause) => this.fail(cause),
    });
  }

  health(): PoolHealth {
    const { source, entries, names } = this.troubles;
    // A problem tells a starting director to wait no longer, which is too early while a pool is on its way.
    const isOnItsWay = !this.members && this.publishing !== undefined;
    const problem = isOnItsWay ? undefined : (source.current ?? entries.current ?? names.current);
    return { confirmedAt: this.confirmedAt, problem };
  }

  /** Resolves once all is on disk. */
  async stop(): Promise<void> {
    this.stopped = true;
    this.following?.stop();
    this.publishing?.timer.cancel();
    this.sourcePatience?.cancel();
    this.book.track([]);
    await this.saving;
    if (this.saved?.confirmedAt !== this.confirmedAt) await this.save();
  }

  /** Returns how long a snapshot that may be half-written is held. */
  private take(snapshot: Snapshot, ageMs: number): number | undefined {
    this.sourcePatience?.cancel();
    const isNew = !isDeepStrictEqual(snapshot, this.latest?.snapshot);
    if (isNew) {
      this.latest = undefined;
      try {
        const revision = this.revisionFor(snapshot, ageMs);
        const waitMs = this.hold(snapshot, revision, ageMs);
        if (waitMs > 0) {
          this.useSavedPool();
          return waitMs;
        }
        this.accept(snapshot, revision);
        this.latest = { snapshot, refusal: undefined };
      } catch (error) {
        this.latest = { snapshot, refusal: errorMessage(error) };
      }
    }
    if (this.latest?.refusal !== undefined) return void this.fail(this.latest.refusal);

    this.confirmedAt = this.parts.clock.wallTime();
    const { source, entries, names } = this.troubles;
    source.report(undefined);
    entries.report(this.flaw);
    if (names.current) names.report(this.book.problem);
    const savedAgoMs = this.confirmedAt - (this.saved?.confirmedAt ?? 0);
    if (!isNew && savedAgoMs > SAVE_AGAIN_MS) void this.save();
    return undefined;
  }

  /** Throws the cause if the snapshot cannot be used. */
  private revisionFor(snapshot: Snapshot, ageMs: number): Revision {
    try {
      if (
        snapshot.kind === 'lines' &&
        this.edits.mayBeCutOff(snapshot.text) &&
        isStumpOf(this.accepted, snapshot)
      )
        throw new Error('it looks cut off; if it is whole, end it with a line break');
      return revise(this.pool, snapshot);
    } catch (error) {
      // What follows an empty or broken text may be the next part of it.
      if (snapshot.kind === 'lines')
        this.edits.waitMs(
          snapshot.text,
          { effect: 'cannot be used', isLarge: true },
          ageMs,
          this.parts.clock.now(),
        );
      throw error;
    }
  }

  private hold(snapshot: Snapshot, { pool, saysEmpty }: Revision, ageMs: number): number {
    const { heldSince } = this;
    const now = this.parts.clock.now();
    const before = saysEmpty ? [] : (this.pool?.entries ?? []);
    const names = pool.entries.map(entryName);
    const loss = lossOfServers(before.map(entryName), names);
    // Only the list of servers must be still: a generated pool may have a new comment or weight in each read.
    const list = names.map((name) => `${name}\n`).join('');
    // JSON that has been cut off is not valid, and etcd's values are written whole, so only lines need to wait.
    const waitMs =
      snapshot.kind === 'lines' ? this.edits.waitMs(list, loss, ageMs, now, heldSince !== undefined) : 0;
    this.heldSince = waitMs > 0 ? (heldSince ?? now) : undefined;
    if (!loss || waitMs === 0) return 0;
    if (heldSince === undefined) this.parts.log.info(describeHold(loss));
    else if (now - heldSince >= LONG_HOLD_MS)
      this.troubles.source.report(`it keeps changing, so an edit that ${loss.effect} is not applied yet`);
    return waitMs;
  }

  private accept(snapshot: Snapshot, { pool, flaw, saysEmpty }: Revision): void {
    const before = this.pool;
    if (before && !saysEmpty) this.guard?.admit(before.entries, pool.entries, this.parts.clock.now());
    if (before) this.tell(describeEdit(before.entries, pool.entries));
    this.accepted = snapshot;
    if (snapshot.kind === 'lines') this.edits.used(snapshot.text);
    this.flaw = flaw;
    this.use(pool);
  }

  private tell(changes: readonly string[]): void {
    const hidden = changes.length - MOST_CHANGES_SHOWN;
    const shown = [...changes.slice(0, MOST_CHANGES_SHOWN), ...(hidden > 0 ? [`and ${hidden} more`] : [])];
    if (shown.length > 0) this.parts.log.info(shown.join(', '));
  }

  private fail(cause: string): void {
    this.heldSince = undefined;
    this.sourcePatience?.cancel();
    const { pool, confirmedAt = 0 } = this;
    const age = formatDuration(Math.max(0, this.parts.clock.wallTime() - confirmedAt));
    const consequence = pool
      ? `keeping the last good pool of ${plural(pool.entries.length, 'server')}, confirmed ${age} ago`
      : 'there is no earlier pool, so the table stays as it is';
    this.troubles.source.report(cause, `; ${consequence}`);
    this.useSavedPool();
  }

  /** At a start, the saved pool serves until the source gives one that can be used. */
  private useSavedPool(): void {
    if (this.pool && this.lookupsDueAt === undefined) this.use(this.pool);
  }

  private use(pool: GoodPool): void {
    this.pool = pool;
    const remembered = new Map<string, string>();
    for (const { host, address } of this.saved?.members ?? []) if (address) remembered.set(host, address);
    this.book.track(
      pool.entries.map(({ host }) => host),
      remembered,
    );
    // A stream of edits must not put the deadline off.
    const now = this.parts.clock.now();
    if ((this.lookupsDueAt ?? 0) <= now) this.lookupsDueAt = now + LOOKUP_PATIENCE_MS;
    this.publishAfter(0);
  }

  private publishAfter(delayMs: number): void {
    const at = this.parts.clock.now() + delayMs;
    if (this.publishing && this.publishing.at <= at) return;
    this.publishing?.timer.cancel();
    this.publishing = { at, timer: this.parts.clock.after(delayMs, () => this.publish()) };
  }

  private publish(): void {
    const { book, pool, lookupsDueAt = 0 } = this;
    this.publishing = undefined;
    const waitMs = lookupsDueAt - this.parts.clock.now();
    if (!book.allTried && waitMs > 0) return this.publishAfter(waitMs);
    // The first list decides what is deleted from an adopted table, so it waits for every name.
    if (!pool || (!this.members && !book.allKnown)) return;

    const members = pool.entries.map((entry) => ({ ...entry, address: book.addressOf(entry.host) }));
    const isUseless = members.length > 0 && members.every(({ address }) => address === undefined);
    this.troubles.names.report(
      book.problem,
      isUseless ? '; no name resolves, so the table stays as it is' : '',
    );
    if (isUseless) return;
    if (!isDeepStrictEqual(members, this.members)) {
      this.tell(describeMoves(this.members ?? [], members));
      this.onPool((this.members = members));
    }
    const { members: savedMembers, keptFor } = this.saved ?? {};
    if (!isDeepStrictEqual([members, pool.keptFor], [savedMembers, keptFor])) void this.save();
  }

  /** Writes one file at a time, always of the latest pool. */
  private save(): Promise<void> {
    const { members, pool, confirmedAt, parts } = this;
    const { file } = parts;
    if (!file || !members || !pool || confirmedAt === undefined) return Promise.resolve();
    this.saved = { url: redactUrl(this.spec.url), confirmedAt, members, keptFor: pool.keptFor };
    return (this.saving ??= this.write(file));
  }

  private async write(file: SavedState<SavedPool>): Promise<void> {
    for (let written; this.saved && written !== this.saved;) {
      written = this.saved;
      // The file itself reports a failure, and tries again.
      await file.save(written).catch(() => undefined);
    }
    this.saving = undefined;
  }
}
