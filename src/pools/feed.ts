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
import { isTruncationOf, updatePool, type GoodPool, type PoolUpdate } from './update.js';
import type { SavedPool } from './saved-pool.js';
import type { EtcdPoolState } from './source-etcd.js';
import { ProblemLog } from './problem-log.js';

/** How long a start waits for the source before it uses the saved pool, which may be out of date. */
const FIRST_READ_WAIT_MS = 2000;
/** How long an edit waits for its new names, so that a renamed server does not leave the table in between. */
const LOOKUP_WAIT_MS = 400;
/** DNS answers that arrive within this time are published as one change. */
const LOOKUP_BATCH_MS = 20;
/** An unchanged pool is saved this often, so that its age is about right after a crash. */
const SAVE_AGAIN_MS = 600_000;
const MOST_CHANGES_SHOWN = 20;

/** A source that remembers something across a restart, as etcd's does. */
export interface PoolSource extends Source<Snapshot> {
  /** It is saved with the pool, and given to `resume` at the next start. */
  readonly state?: EtcdPoolState | undefined;
  resume?(saved: EtcdPoolState): void;
  /** What is wrong with the source, although the last read gave a usable pool. */
  readonly problem?: string | undefined;
}

export interface FeedDependencies {
  readonly clock: Clock;
  /** Its lines name the pool. */
  readonly log: Log;
  readonly resolver: Resolver;
  /** Never rejects. */
  readonly openSource: () => Promise<PoolSource>;
  readonly file: SavedState<SavedPool> | undefined;
}

/** Follows one source, resolves its host names, and publishes each valid pool. Bad input leaves the last good pool in use. */
export class PoolFeed {
  /** The pool that was last published. */
  members: readonly PoolMember[] | undefined;
  private source: PoolSource | undefined;
  private pool: GoodPool | undefined;
  private accepted: Snapshot | undefined;
  private latest: { snapshot: Snapshot; refusal: string | undefined } | undefined;
  private entryProblem: string | undefined;
  private confirmedAt: number | undefined;
  private saved: SavedPool | undefined;
  private saving: Promise<void> | undefined;
  private following: Subscription | undefined;
  private publishing: { at: number; timer: Timer } | undefined;
  private firstReadTimer: Timer | undefined;
  private lookupsDueAt: number | undefined;
  private stopped = false;
  private hasOutage = false;
  /** Set while an edit is held back because its file may be half-written. */
  private heldSince: number | undefined;
  private readonly edits = new EditGuard();
  private readonly book: AddressBook;
  private readonly guard: RemovalGuard | undefined;
  private readonly problems: Record<'source' | 'entries' | 'names', ProblemLog>;

  constructor(
    private readonly spec: PoolSpec,
    private readonly dependencies: FeedDependencies,
    private readonly onPool: (members: readonly PoolMember[]) => void,
  ) {
    const { clock, log } = dependencies;
    this.book = new AddressBook(spec.family, dependencies, () => this.publishAfter(LOOKUP_BATCH_MS));
    this.guard = spec.guard === undefined ? undefined : new RemovalGuard(spec.guard);
    this.problems = {
      source: new ProblemLog(clock, log, 'it is good again'),
      entries: new ProblemLog(clock, log, 'all its entries are good again'),
      names: new ProblemLog(clock, log, 'all its names resolve again'),
    };
  }

  /** `earlierSaves` resolves once any feed that this one replaces has finished saving. */
  async start(earlierSaves: Promise<unknown>): Promise<void> {
    const { clock, openSource, file } = this.dependencies;
    await earlierSaves;
    // Opening may load a library, and that time must not count against the source.
    const [saved, source] = await Promise.all([file?.load(), openSource()]);
    if (this.stopped) return source.close?.();
    this.source = source;
    this.saved = saved;
    if (saved?.etcd) source.resume?.(saved.etcd);
    if (saved) {
      const { members, keptFor, confirmedAt } = saved;
      this.pool = { entries: members.map(({ address, ...entry }) => entry), keptFor };
      this.confirmedAt = confirmedAt;
    }
    this.firstReadTimer = clock.after(FIRST_READ_WAIT_MS, () => this.fail('it has not answered yet'));
    this.following = follow(source, clock, {
      onContent: (snapshot) => this.onSnapshot(snapshot, source.ageMs ?? 0),
      onFailure: (cause) => this.fail(cause),
    });
  }

  health(): PoolHealth {
    const { source, entries, names } = this.problems;
    // A starting director stops waiting for a pool that has a problem, so none is shown just before the first publish.
    const isAboutToPublish = !this.members && this.publishing !== undefined;
    const problem = isAboutToPublish ? undefined : (source.current ?? entries.current ?? names.current);
    return { confirmedAt: this.confirmedAt, problem };
  }

  setOutage(active: boolean): void {
    const { latest, hasOutage } = this;
    this.hasOutage = active;
    if (!active || hasOutage || this.stopped || !latest || !this.guard?.isRefusing) return;
    // The update that the guard refused is judged again. It has long been whole.
    this.latest = undefined;
    this.onSnapshot(latest.snapshot, Infinity);
  }

  /** Resolves once all is on disk. */
  async stop(): Promise<void> {
    this.stopped = true;
    this.following?.stop();
    this.publishing?.timer.cancel();
    this.firstReadTimer?.cancel();
    this.book.track([]);
    await this.saving;
    if (this.saved?.confirmedAt !== this.confirmedAt) await this.save();
  }

  /** If the snapshot may be half-written, returns how long to wait before reading it again. */
  private onSnapshot(snapshot: Snapshot, ageMs: number): number | undefined {
    this.firstReadTimer?.cancel();
    const isNew = !isDeepStrictEqual(snapshot, this.latest?.snapshot);
    if (isNew) {
      this.latest = undefined;
      try {
        const update = this.updateFor(snapshot, ageMs);
        const waitMs = this.hold(snapshot, update, ageMs);
        if (waitMs > 0) {
          this.useSavedPool();
          return waitMs;
        }
        this.accept(snapshot, update);
        this.latest = { snapshot, refusal: undefined };
      } catch (error) {
        this.latest = { snapshot, refusal: errorMessage(error) };
      }
    }
    if (this.latest?.refusal !== undefined) return void this.fail(this.latest.refusal);

    this.confirmedAt = this.dependencies.clock.wallTime();
    const { source, entries, names } = this.problems;
    source.report(this.source?.problem);
    entries.report(this.entryProblem);
    if (names.current) names.report(this.book.problem);
    const savedAgoMs = this.confirmedAt - (this.saved?.confirmedAt ?? 0);
    if (!isNew && (savedAgoMs > SAVE_AGAIN_MS || this.source?.state !== this.saved?.etcd)) void this.save();
    return undefined;
  }

  /** Throws the cause if the snapshot cannot be used. */
  private updateFor(snapshot: Snapshot, ageMs: number): PoolUpdate {
    try {
      if (
        snapshot.kind === 'lines' &&
        this.edits.mayBeCutOff(snapshot.text) &&
        isTruncationOf(this.accepted, snapshot)
      )
        throw new Error('it looks cut off; if it is whole, end it with a line break');
      return updatePool(this.pool, snapshot);
    } catch (error) {
      // An empty or broken file may be half-written. Recording it makes the next version wait too.
      if (snapshot.kind === 'lines')
        this.edits.waitMs(
          snapshot.text,
          { effect: 'cannot be used', isLarge: true },
          ageMs,
          this.dependencies.clock.now(),
        );
      throw error;
    }
  }

  private hold(snapshot: Snapshot, { pool, isMarkedEmpty }: PoolUpdate, ageMs: number): number {
    const { heldSince } = this;
    const now = this.dependencies.clock.now();
    const before = isMarkedEmpty ? [] : (this.pool?.entries ?? []);
    const names = pool.entries.map(entryName);
    const loss = lossOfServers(before.map(entryName), names);
    // Only the list of servers has to stop changing: a generated pool may have a new comment or weight in each read.
    const list = names.map((name) => `${name}\n`).join('');
    // JSON that has been cut off is not valid, and etcd's values are written whole, so only lines need to wait.
    const waitMs =
      snapshot.kind === 'lines' ? this.edits.waitMs(list, loss, ageMs, now, heldSince !== undefined) : 0;
    this.heldSince = waitMs > 0 ? (heldSince ?? now) : undefined;
    if (!loss || waitMs === 0) return 0;
    if (heldSince === undefined) this.dependencies.log.info(describeHold(loss));
    else if (now - heldSince >= LONG_HOLD_MS)
      this.problems.source.report(`it keeps changing, so an edit that ${loss.effect} is not applied yet`);
    return waitMs;
  }

  private accept(snapshot: Snapshot, { pool, entryProblem, isMarkedEmpty }: PoolUpdate): void {
    const before = this.pool;
    if (before && !isMarkedEmpty)
      this.guard?.admit(before.entries, pool.entries, this.dependencies.clock.now(), this.hasOutage);
    if (before) this.logChanges(describeEdit(before.entries, pool.entries));
    this.accepted = snapshot;
    if (snapshot.kind === 'lines') this.edits.used(snapshot.text);
    this.entryProblem = entryProblem;
    this.use(pool);
  }

  private logChanges(changes: readonly string[]): void {
    const hidden = changes.length - MOST_CHANGES_SHOWN;
    const shown = [...changes.slice(0, MOST_CHANGES_SHOWN), ...(hidden > 0 ? [`and ${hidden} more`] : [])];
    if (shown.length > 0) this.dependencies.log.info(shown.join(', '));
  }

  private fail(cause: string): void {
    this.heldSince = undefined;
    this.firstReadTimer?.cancel();
    const { pool, confirmedAt = 0 } = this;
    const age = formatDuration(Math.max(0, this.dependencies.clock.wallTime() - confirmedAt));
    const consequence = pool
      ? `keeping the last good pool of ${plural(pool.entries.length, 'server')}, confirmed ${age} ago`
      : 'there is no earlier pool, so the table stays as it is';
    this.problems.source.report(cause, `; ${consequence}`);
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
    // A running deadline is kept, so that frequent edits cannot delay publishing for ever.
    const now = this.dependencies.clock.now();
    if ((this.lookupsDueAt ?? 0) <= now) this.lookupsDueAt = now + LOOKUP_WAIT_MS;
    this.publishAfter(0);
  }

  private publishAfter(delayMs: number): void {
    const at = this.dependencies.clock.now() + delayMs;
    if (this.publishing && this.publishing.at <= at) return;
    this.publishing?.timer.cancel();
    this.publishing = { at, timer: this.dependencies.clock.after(delayMs, () => this.publish()) };
  }

  private publish(): void {
    const { book, pool, lookupsDueAt = 0 } = this;
    this.publishing = undefined;
    const waitMs = lookupsDueAt - this.dependencies.clock.now();
    if (!book.allTried && waitMs > 0) return this.publishAfter(waitMs);
    // The first list decides what is deleted from an adopted table, so it waits for every name.
    if (!pool || (!this.members && !book.allKnown)) return;

    const members = pool.entries.map((entry) => ({ ...entry, address: book.addressOf(entry.host) }));
    const noneResolves = members.length > 0 && members.every(({ address }) => address === undefined);
    this.problems.names.report(
      book.problem,
      noneResolves ? '; no name resolves, so the table stays as it is' : '',
    );
    if (noneResolves) return;
    if (!isDeepStrictEqual(members, this.members)) {
      this.logChanges(describeMoves(this.members ?? [], members));
      this.onPool((this.members = members));
    }
    const { members: savedMembers, keptFor } = this.saved ?? {};
    if (!isDeepStrictEqual([members, pool.keptFor], [savedMembers, keptFor])) void this.save();
  }

  /** Writes one file at a time, always of the latest pool. */
  private save(): Promise<void> {
    const { members, pool, confirmedAt, dependencies } = this;
    const { file } = dependencies;
    if (!file || !members || !pool || confirmedAt === undefined) return Promise.resolve();
    const etcd = this.source?.state;
    this.saved = {
      url: redactUrl(this.spec.url),
      confirmedAt,
      members,
      keptFor: pool.keptFor,
      ...(etcd && { etcd }),
    };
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
