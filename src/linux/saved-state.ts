import { existsSync } from 'node:fs';
import { sep } from 'node:path';
import { formatEnvelope, parseEnvelope } from '../util/codec.js';
import type { Log } from '../util/log.js';
import { errorCode, errorMessage } from '../util/text.js';
import { readBounded, removeUnfinishedWrites, writeAtomically } from './files.js';
import { reportCopies, setAside } from './set-aside.js';

const LARGEST_FILE_BYTES = 256 * 1024 * 1024;
const RETRY_MS = 2000;

export interface SavedFormat<Value> {
  readonly version: number;
  /** Checks, and if need be migrates, data of this or an older version. Throws if it is not valid. */
  read(data: unknown, version: number): Value;
  /** Gives the data to store. Without it, the value is stored as it is. */
  write?(value: Value): unknown;
}

/**
 * A JSON file `{"version": N, "data": ...}` in the state folder, written atomically and in order.
 * A write that fails is a standing problem, and is tried again until it or a later one succeeds.
 */
export class SavedState<Value> {
  /**
   * The object that last read or wrote each path. Only it may retry a write, as an earlier object holds an older
   * value.
   */
  private static readonly owners = new Map<string, WeakRef<SavedState<unknown>>>();
  private writes: Promise<unknown> = Promise.resolve();
  /** What the file should hold. */
  private latest: { readonly value: Value } | undefined;
  private retry: NodeJS.Timeout | undefined;
  /** The file could not be read, and must be set aside before it is written. */
  private isUnread = false;

  constructor(
    readonly path: string,
    private readonly format: SavedFormat<Value>,
    private readonly log: Log,
  ) {}

  /** Writes again the files below a folder that have been deleted. */
  static restore(folder: string): void {
    for (const file of SavedState.below(folder)) if (!existsSync(file.path)) void file.saveAgain();
  }

  /** Gives each failed write below a folder a last try, and ends the retries. */
  static async finish(folder: string): Promise<void> {
    for (const file of SavedState.below(folder)) {
      await file.writes;
      if (file.retry) await file.saveAgain();
      SavedState.owners.delete(file.path);
    }
  }

  private static below(folder: string): SavedState<unknown>[] {
    return [...SavedState.owners].flatMap(
      ([path, owner]) => (path.startsWith(folder + sep) && owner.deref()) || [],
    );
  }

  /** Undefined if nothing usable was saved. A damaged or newer file is set aside, never overwritten. */
  async load(): Promise<Value | undefined> {
    try {
      return await this.read();
    } catch (error) {
      const copy = await setAside(this.path).catch(() => undefined);
      this.isUnread = copy === undefined;
      const outcome = copy === undefined ? 'it was left in place' : `it was kept as ${copy}`;
      this.log.error(`cannot read ${this.path}: ${errorMessage(error)}; ${outcome}`);
      return undefined;
    } finally {
      await reportCopies(this.path, this.log);
    }
  }

  /** As `load`, but it rejects for a damaged or newer file, which stays in place until the next save sets it aside. */
  async loadOrReject(): Promise<Value | undefined> {
    try {
      return await this.read();
    } catch (error) {
      this.isUnread = true;
      throw error;
    } finally {
      await reportCopies(this.path, this.log);
    }
  }

  /** Resolves once the value is on disk. A caller need not log a rejection. */
  save(value: Value): Promise<void> {
    this.remember(value);
    const text = `${formatEnvelope(this.format.version, this.format.write?.(value) ?? value)}\n`;
    const write = this.writes.then(() => this.write(text));
    this.writes = write.then(
      () => this.succeeded(),
      (error: unknown) => this.failed(error),
    );
    return write;
  }

  private async read(): Promise<Value | undefined> {
    await (this.writes = this.writes.then(() => removeUnfinishedWrites(this.path)).catch(() => undefined));
    try {
      const text = (await readBounded(this.path, LARGEST_FILE_BYTES)).toString();
      const { version, data } = parseEnvelope(text);
      if (version > this.format.version) throw new Error(`format ${version} is from a newer Ballast`);
      const value = this.format.read(data, version);
      if (!this.latest) this.remember(value);
      return value;
    } catch (error) {
      if (errorCode(error) === 'ENOENT' || errorCode(error) === 'ENOTDIR') return undefined;
      throw error;
    }
  }

  private remember(value: Value): void {
    this.latest = { value };
    SavedState.owners.set(this.path, new WeakRef(this));
  }

  private async write(text: string): Promise<void> {
    if (this.isUnread && existsSync(this.path)) {
      await setAside(this.path);
      await reportCopies(this.path, this.log);
    }
    this.isUnread = false;
    await writeAtomically(this.path, text);
  }

  private async saveAgain(): Promise<void> {
    const isOwner = SavedState.owners.get(this.path)?.deref() === this;
    if (isOwner && this.latest) await this.save(this.latest.value).catch(() => undefined);
  }

  private succeeded(): void {
    clearTimeout(this.retry);
    this.retry = undefined;
    this.log.clear(`save:${this.path}`, `saved ${this.path} after all`);
  }

  private failed(error: unknown): void {
    // Without the name of the temporary file, the same cause reads the same.
    const cause = errorMessage(error).replace(/, \w+ '.*/s, '');
    this.log.raise(`save:${this.path}`, {
      severity: 'error',
      message: `cannot save ${this.path}: ${cause}`,
      fix: 'make room on the disk, or make it writable, before the daemon restarts; it keeps trying',
    });
    clearTimeout(this.retry);
    this.retry = setTimeout(() => void this.saveAgain(), RETRY_MS).unref();
  }
}
