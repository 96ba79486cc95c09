import { join } from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import { SavedState, type SavedFormat } from '../linux/saved-state.js';
import {
  OVERRIDE,
  overrideKey,
  UnknownOutcome,
  type Override,
  type OverrideStore,
} from '../model/override.js';
import type { EtcdSettings } from '../model/pool.js';
import type { Clock } from '../util/clock.js';
import { array, mapOf, number, object, optional, string } from '../util/codec.js';
import type { Log, Subscription } from '../util/log.js';
import { errorMessage, excerpt, plural } from '../util/text.js';
import { EtcdClient } from './etcd-client.js';
import { UnansweredCall } from './etcd-connection.js';
import { CHECKPOINT, checkpointOf, type Checkpoint } from './etcd-history.js';
import {
  MOST_CHANGES_IN_A_WRITE,
  OverrideKeys,
  withChanges,
  type OverrideChanges,
  type OverrideListing,
} from './etcd-override-keys.js';
import { follow } from './follow.js';
import { mergeOverrides, withOverrides, type OverrideSet } from './override-recovery.js';
import { ProblemLog } from './problem-log.js';

/** A write is tried again when another director's came first. */
const MOST_ATTEMPTS = 50;
const MOST_UNANSWERED_WRITES = 2;
const REPAIR_PROBLEM = 'lost-overrides';
const NO_OVERRIDES: OverrideSet = { overrides: new Map(), lifted: [] };

/** What this director last knew etcd to hold. It is saved, so that a loss of data during a restart is noticed too. */
interface KnownOverrides extends OverrideSet {
  readonly folder: string;
  readonly checkpoint: Checkpoint;
  readonly epoch?: number | undefined;
}

const KNOWN_OVERRIDES = object<KnownOverrides>({
  folder: string,
  checkpoint: CHECKPOINT,
  epoch: optional(number),
  overrides: mapOf(OVERRIDE),
  lifted: array(string),
});

const SAVED_FORMAT: SavedFormat<KnownOverrides> = {
  version: 1,
  read: (data) => KNOWN_OVERRIDES.decode(data),
  write: (known) => KNOWN_OVERRIDES.encode(known),
};

interface ReadResult {
  readonly listing: OverrideListing;
  /** What the listing holds, unless etcd has lost data and could not be repaired. */
  readonly inForce: ReadonlyMap<string, Override>;
  readonly repairError?: Error;
}

export interface EtcdOverrideDependencies {
  readonly clock: Clock;
  readonly log: Log;
  /** Nothing is saved if undefined. */
  readonly stateDir?: string;
}

/** Undefined if these settings do not share overrides. Stopping the watch releases the connection. */
export function etcdOverrideStore(
  settings: EtcdSettings,
  dependencies: EtcdOverrideDependencies,
): OverrideStore | undefined {
  return settings.shareOverrides ? new EtcdOverrideStore(settings, dependencies) : undefined;
}

/** Follows the overrides in etcd, changes them, and puts them back when etcd has lost them. */
class EtcdOverrideStore implements OverrideStore {
  private readonly clock: Clock;
  private readonly log: Log;
  private readonly client: EtcdClient;
  private readonly keys: OverrideKeys;
  private readonly file: SavedState<KnownOverrides> | undefined;
  private readonly problem: ProblemLog;
  private known: KnownOverrides | undefined;
  /** The changes of a write that got no answer, and that etcd may still commit. */
  private unconfirmed: OverrideChanges | undefined;
  /** Undefined after a command, as the director has then changed its own copy. */
  private published: ReadonlyMap<string, Override> | undefined;
  /** Reads and writes take turns, so that a read from before a write cannot undo it. */
  private queue: Promise<unknown>;

  constructor(settings: EtcdSettings, { clock, log, stateDir }: EtcdOverrideDependencies) {
    this.clock = clock;
    this.log = log;
    this.client = new EtcdClient(settings, clock);
    this.keys = new OverrideKeys(this.client, settings.prefix);
    this.problem = new ProblemLog(clock, log, 'the shared overrides can be read again');
    this.file =
      stateDir === undefined
        ? undefined
        : new SavedState(join(stateDir, 'etcd-overrides.json'), SAVED_FORMAT, log);
    this.queue = this.load();
  }

  watch(onOverrides: (overrides: readonly Override[]) => void): Subscription {
    const { client, keys, problem } = this;
    let revision = 0;
    const source = {
      read: () => this.inTurn(() => this.synchronize()),
      changed: (signal: AbortSignal) => client.changed(keys.folder, revision, signal),
      close: () => client.close(),
    };
    return follow(source, this.clock, {
      onFailure: (cause) =>
        problem.report(`cannot read the shared overrides: ${cause}`, '; those in force stay'),
      onContent: ({ listing, inForce }) => {
        const { unreadable } = listing;
        revision = listing.keys.revision;
        problem.report(
          unreadable.length > 0
            ? `passing over ${plural(unreadable.length, 'unreadable override')}, first ${keys.folder}${excerpt(unreadable[0] ?? '')}`
            : undefined,
        );
        if (isDeepStrictEqual(this.published, inForce)) return;
        this.published = inForce;
        onOverrides([...inForce.values()]);
      },
    });
  }

  update(put: readonly Override[], removeKeys: readonly string[]): Promise<void> {
    const changes = new Map<string, Override | undefined>([
      ...removeKeys.map((key) => [key, undefined] as const),
      ...put.map((override) => [overrideKey(override), override] as const),
    ]);
    return this.inTurn(async () => {
      let written = 0;
      try {
        for (const batch of batchesOf(changes)) {
          await this.commit(batch);
          written += batch.size;
        }
      } catch (error) {
        if (written === 0 || error instanceof UnknownOutcome) throw error;
        throw new UnknownOutcome(
          `only ${written} of ${changes.size} changes were stored: ${errorMessage(error)}`,
        );
      } finally {
        this.published = undefined;
      }
    });
  }

  private inTurn<Result>(task: () => Promise<Result>): Promise<Result> {
    const result = this.queue.then(task);
    this.queue = result.catch(() => undefined);
    return result;
  }

  /** Makes one transaction's worth of changes. After a write that gets no answer, it reads to learn the outcome. */
  private async commit(changes: OverrideChanges): Promise<void> {
    // The listing that a write was based on, while that write's outcome is not known.
    let openWrite: OverrideListing | undefined;
    let unansweredWrites = 0;
    try {
      for (let attempt = 0; attempt < MOST_ATTEMPTS; attempt++) {
        const { listing, repairError } = await this.synchronize();
        if (repairError) throw repairError;
        if (openWrite && listing.stateRevision !== openWrite.stateRevision) {
          if (hasChanges(listing, changes)) return;
          openWrite = undefined;
        }
        try {
          if (await this.write(listing, changes)) return;
          // The write may have gone to two members, and the condition failed on one because the other committed it.
          openWrite = listing;
        } catch (error) {
          if (!(error instanceof UnansweredCall)) throw error;
          openWrite = listing;
          if (++unansweredWrites === MOST_UNANSWERED_WRITES) throw error;
        }
      }
      throw new Error('other directors keep changing the overrides');
    } catch (error) {
      if (!openWrite) throw error;
      this.unconfirmed = changes;
      throw new UnknownOutcome(`etcd did not confirm the change: ${errorMessage(error)}`);
    }
  }

  /** Reads etcd, and repairs it if it has lost data. */
  private async synchronize(): Promise<ReadResult> {
    const listing = await this.keys.list();
    const loss = await this.findDataLoss(listing);
    if (loss !== undefined) return this.recover(listing, loss);

    const isStateBehind = this.keys.isStateBehind(this.known?.checkpoint, listing);
    await this.remember(listing);
    const result = { listing, inForce: this.setOf(listing).overrides };
    const { unconfirmed } = this;
    if (listing.stateRevision === undefined || !(isStateBehind || unconfirmed)) return result;

    // Rewriting the state key also keeps an unconfirmed write from being committed later. A director with a
    // read-only user cannot do it, and follows the overrides all the same.
    const rewritten = await this.write(listing, new Map()).catch(() => undefined);
    if (rewritten && unconfirmed) {
      this.unconfirmed = undefined;
      const outcome = hasChanges(listing, unconfirmed) ? 'is in force' : 'is not in force, and will not be';
      this.log.warn(`the change that etcd did not confirm ${outcome}`);
    }
    return { ...result, listing: rewritten ?? listing };
  }

  private async findDataLoss(listing: OverrideListing): Promise<string | undefined> {
    const { known } = this;
    if (!known) return undefined;
    const epoch = listing.state?.epoch;
    const isNewEpoch = epoch !== undefined && known.epoch !== undefined && epoch !== known.epoch;
    const loss = await this.keys.findDataLoss(known.checkpoint, listing);
    return loss ?? (isNewEpoch ? 'another director has found it emptied or restored' : undefined);
  }

  /** Keeps the overrides that etcd has lost in force, and writes them back for the other directors. */
  private async recover(found: OverrideListing, loss: string): Promise<ReadResult> {
    const [known, stored] = [this.known ?? NO_OVERRIDES, this.setOf(found)];
    const inForce = mergeOverrides(known, stored);
    const changes = changesBetween(stored.overrides, inForce);
    const [knownEpoch, foundEpoch] = [this.known?.epoch ?? 0, found.state?.epoch ?? 0];
    const state = {
      epoch: foundEpoch > knownEpoch ? foundEpoch : Math.max(this.clock.wallTime(), knownEpoch + 1),
      lifted: withOverrides([stored, known], inForce).lifted,
    };
    let listing: OverrideListing | undefined = found;
    try {
      for (const batch of batchesOf(changes)) listing &&= await this.keys.write(listing, batch, state);
    } catch (error) {
      // With no override to repair, only the state key has not been written, and that can wait.
      if (changes.size > 0)
        return { listing: found, inForce, repairError: this.reportFailedRepair(loss, error) };
    }
    // Another director wrote first.
    if (!listing) return this.synchronize();

    await this.remember(listing);
    const removed = [...changes.values()].filter((override) => !override).length;
    this.log.clear(REPAIR_PROBLEM, 'etcd has the overrides again');
    this.log.warn(
      `etcd has lost data: ${loss}; keeping ${plural(inForce.size, 'override')}, ` +
        `of which ${changes.size - removed} had to be put back` +
        (removed > 0 ? `, and removed ${removed} that had been lifted` : ''),
    );
    return { listing, inForce };
  }

  private reportFailedRepair(loss: string, error: unknown): Error {
    const message = `etcd has lost data (${loss}), and the overrides cannot be put back: ${errorMessage(error)}`;
    this.log.raise(REPAIR_PROBLEM, {
      severity: 'error',
      message: `${message}; those in force stay`,
      fix: `mend etcd, or let its user write to ${this.keys.folder}; the daemon keeps trying`,
    });
    return new Error(message);
  }

  private async write(base: OverrideListing, changes: OverrideChanges): Promise<OverrideListing | undefined> {
    const before = this.setOf(base);
    const { lifted } = withOverrides(
      [before, this.known ?? NO_OVERRIDES],
      withChanges(before.overrides, changes),
    );
    const epoch = base.state?.epoch ?? this.known?.epoch ?? this.clock.wallTime();
    const listing = await this.keys.write(base, changes, { epoch, lifted });
    if (listing) await this.remember(listing);
    return listing;
  }

  /** A value that has become unreadable keeps the meaning it had. */
  private setOf({ overrides, unreadable, state }: OverrideListing): OverrideSet {
    const kept = new Map(unreadable.map((key) => [key, this.known?.overrides.get(key)]));
    return { overrides: withChanges(overrides, kept), lifted: state?.lifted ?? [] };
  }

  private async remember(listing: OverrideListing): Promise<void> {
    const { known: before } = this;
    const stored = this.setOf(listing);
    const checkpoint = checkpointOf(listing.keys);
    const isUnchanged =
      before?.checkpoint.clusterId === checkpoint.clusterId &&
      before.checkpoint.revision <= checkpoint.revision &&
      isDeepStrictEqual(before.checkpoint.modRevisions, checkpoint.modRevisions);
    if (isUnchanged) return void (this.known = { ...before, checkpoint });
    this.known = {
      ...withOverrides([before ?? NO_OVERRIDES, stored], stored.overrides),
      folder: this.keys.folder,
      checkpoint,
      epoch: listing.state?.epoch ?? before?.epoch,
    };
    // The file itself reports a failure, and tries again.
    await this.file?.save(this.known).catch(() => undefined);
  }

  private async load(): Promise<void> {
    const saved = await this.file?.load();
    if (saved?.folder === this.keys.folder) this.known = saved;
  }
}

function hasChanges({ overrides }: OverrideListing, changes: OverrideChanges): boolean {
  return [...changes].every(([key, override]) => isDeepStrictEqual(overrides.get(key), override));
}

function changesBetween(
  from: ReadonlyMap<string, Override>,
  to: ReadonlyMap<string, Override>,
): OverrideChanges {
  const keys = [...new Set([...from.keys(), ...to.keys()])];
  return new Map(keys.filter((key) => from.get(key) !== to.get(key)).map((key) => [key, to.get(key)]));
}

/** There is always one, which may be empty. */
function batchesOf(changes: OverrideChanges): OverrideChanges[] {
  const all = [...changes];
  return Array.from(
    { length: Math.max(1, Math.ceil(all.length / MOST_CHANGES_IN_A_WRITE)) },
    (_, index) => new Map(all.slice(index * MOST_CHANGES_IN_A_WRITE, (index + 1) * MOST_CHANGES_IN_A_WRITE)),
  );
}
