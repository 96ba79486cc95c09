import { historyOf, type ConfigHistory } from './history.js';
import type { LeftRunningEntry } from './left-running-entry.js';
import {
  descendsFrom,
  includes,
  isNewer,
  versionId,
  type ChangeCounts,
  type ConfigRevision,
  type StoredConfig,
} from './revision.js';
import type { StepContext } from './step-context.js';
import type { ClusterView } from './view.js';

const RETRY_MS = 5000;

/** Owns this node's copy of the configuration. Other nodes are told only what has reached the disk. */
export class ConfigReplica {
  private inMemory: StoredConfig & { readonly committed: ChangeCounts };
  private lastHistory: { of: ConfigRevision; history: ConfigHistory } | undefined;
  private saveProblem: string | undefined;
  private retryAt = Infinity;

  constructor(
    private readonly context: StepContext,
    private onDisk: StoredConfig,
  ) {
    const { committed, revision } = onDisk;
    // What the first release has stored may have been acknowledged, so all of it counts as committed.
    const isRecorded = committed && includes(revision.changeCounts, committed);
    this.inMemory = { ...onDisk, committed: isRecorded ? committed : revision.changeCounts };
  }

  get latest(): StoredConfig {
    return this.inMemory;
  }

  get durable(): StoredConfig {
    return this.onDisk;
  }

  /** Whether all of the latest revision is known to be committed. */
  get isCommitted(): boolean {
    const { committed, revision } = this.inMemory;
    return committed === revision.changeCounts || includes(committed, revision.changeCounts);
  }

  /** The same object until it changes. */
  get history(): ConfigHistory {
    const { revision, committed, unreadable } = this.inMemory;
    if (this.lastHistory?.of !== revision || this.lastHistory.history.committed !== committed) {
      const history = historyOf(revision, committed);
      this.lastHistory = {
        of: revision,
        history: unreadable === undefined ? history : { ...history, unreadable: true },
      };
    }
    return this.lastHistory.history;
  }

  get notices(): string[] {
    const { setAside, unreadable } = this.inMemory;
    const notices: string[] = [];
    if (unreadable !== undefined) {
      notices.push(
        `${this.context.setup.node} cannot read its configuration: ${unreadable}. It takes that of any node that has one; ` +
          'or mend the file and restart, or give a backup to "ballast ha config restore"',
      );
    }
    if (this.saveProblem !== undefined) {
      notices.push(`${this.context.setup.node} cannot save the configuration: ${this.saveProblem}`);
    }
    if (setAside) notices.push(this.describeSetAside(setAside));
    return notices;
  }

  /** Writes the file that the notice names again, as it may not have been written before a restart. */
  start(): void {
    const { setAside } = this.onDisk;
    if (setAside) this.context.emit({ kind: 'set-aside', revision: setAside });
  }

  promise(term: number, coordinator: string): void {
    if (term > this.inMemory.promise.term) this.save({ ...this.inMemory, promise: { term, coordinator } });
  }

  /** Takes a revision if it is newer. The caller has made sure that it does not conflict with this node's. */
  adopt(revision: ConfigRevision): void {
    if (isNewer(revision.version, this.inMemory.revision.version)) this.replace(revision);
  }

  /** If the revision lacks changes that this node has, this node's revision is set aside. */
  replace(revision: ConfigRevision): void {
    const { context } = this;
    const { unreadable, ...stored } = this.inMemory;
    const own = stored.revision;
    const committed = includes(revision.changeCounts, stored.committed) ? stored.committed : {};
    context.log('info', `the configuration is now version ${revision.version.serial}`);
    if (descendsFrom(revision, own)) return this.save({ ...stored, revision });
    context.emit({ kind: 'set-aside', revision: own });
    this.save({ ...stored, revision, committed, setAside: own });
    context.log('warn', this.describeSetAside(own));
  }

  /** Records which changes are committed, from the reports and from what the other nodes have recorded. */
  updateCommitted({ reports, quorum, facts }: ClusterView): void {
    const { revision, committed } = this.inMemory;
    const { version, changeCounts } = revision;
    if (facts.conflicts.notice !== undefined || facts.conflicts.yieldsTo !== undefined) return;
    // Among three or more nodes, a majority counts only within the revision's own term, as for an acknowledgement.
    const holders = [...reports].filter(
      ([, report]) =>
        versionId(report.version) === versionId(version) &&
        (quorum.isPair || report.promise.term === version.term),
    );
    const known = quorum.isMajority(quorum.votesOf(holders.map(([name]) => ({ name }))))
      ? changeCounts
      : [...facts.conflicts.histories.values()]
          .map((history) => history.committed)
          .find(
            (other) =>
              includes(changeCounts, other) && !includes(committed, other) && includes(other, committed),
          );
    if (known) this.save({ ...this.inMemory, committed: known });
  }

  /** A file that cannot be read is not replaced for the sake of this. */
  setLeftRunning(leftRunning: readonly LeftRunningEntry[], down: readonly string[]): void {
    const stored = this.inMemory;
    if (stored.unreadable !== undefined) return;
    if (leftRunning !== stored.leftRunning || down.join() !== stored.down?.join())
      this.save({ ...stored, leftRunning, down });
  }

  /** Ends the notice, once the operator has seen it. The file stays. */
  forgetSetAside(): void {
    const { setAside, ...rest } = this.inMemory;
    if (setAside) this.save(rest);
  }

  saved(stored: StoredConfig, problem: string | undefined): void {
    const { context } = this;
    if (problem === undefined) this.onDisk = stored;
    else if (problem !== this.saveProblem) context.log('error', `cannot save the configuration: ${problem}`);
    this.retryAt = problem === undefined ? Infinity : context.now + RETRY_MS;
    this.saveProblem = problem;
  }

  retryFailedSave(): void {
    if (this.context.isDue(this.retryAt)) this.save(this.inMemory);
  }

  private save(stored: typeof this.inMemory): void {
    this.inMemory = stored;
    this.retryAt = Infinity;
    this.context.requestTick();
    this.context.emit({ kind: 'save', stored });
  }

  private describeSetAside(revision: ConfigRevision): string {
    const { node, setAsidePath } = this.context.setup;
    return `version ${revision.version.serial} of the configuration lost to one that was made elsewhere meanwhile; ${node} keeps it as ${setAsidePath(revision)}`;
  }
}
