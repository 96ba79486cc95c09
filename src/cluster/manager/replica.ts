import { descendsFrom, isNewer, type ConfigRevision, type StoredConfig } from './revision.js';
import type { StepContext } from './step-context.js';

const RETRY_MS = 5000;

/** Owns this node's copy of the configuration. Other nodes are told only what has reached the disk. */
export class ConfigReplica {
  private inMemory: StoredConfig;
  private saveProblem: string | undefined;
  private retryAt = Infinity;

  constructor(
    private readonly context: StepContext,
    private onDisk: StoredConfig,
  ) {
    this.inMemory = onDisk;
  }

  get latest(): StoredConfig {
    return this.inMemory;
  }

  get durable(): StoredConfig {
    return this.onDisk;
  }

  get notices(): string[] {
    const { setAside } = this.inMemory;
    const notices: string[] = [];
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

  /** Takes a revision if it is newer. If it lacks changes that this node has, this node's revision is set aside. */
  adopt(revision: ConfigRevision): void {
    const { context } = this;
    const own = this.inMemory.revision;
    if (!isNewer(revision.version, own.version)) return;
    context.log('info', `the configuration is now version ${revision.version.serial}`);
    if (descendsFrom(revision, own)) return this.save({ ...this.inMemory, revision });
    context.emit({ kind: 'set-aside', revision: own });
    this.save({ ...this.inMemory, revision, setAside: own });
    context.log('warn', this.describeSetAside(own));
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

  private save(stored: StoredConfig): void {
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
