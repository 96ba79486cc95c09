import { constants, mkdirSync, openSync } from 'node:fs';
import { basename, dirname } from 'node:path';
import { lockFolder, NamedLocks, type FolderLock } from '../linux/lock.js';
import { SavedState } from '../linux/saved-state.js';
import type { Clock, Timer } from '../util/clock.js';
import type { Log } from '../util/log.js';
import { errorMessage } from '../util/text.js';

const LOOK_EVERY_MS = 2000;

class FolderTaken extends Error {}

/** A folder for saved state. Other daemons are kept out of it, and it is made again if it is deleted. */
export class StateFolder {
  private lock: FolderLock | undefined;
  /** A lock on the folder's name, in the folder above. Unlike the other, it outlasts the folder. */
  private nameLock: NamedLocks | undefined;
  private timer: Timer;

  /** Throws if another daemon has the folder. A full or failing disk does not prevent a start. */
  constructor(
    readonly path: string,
    private readonly clock: Clock,
    private readonly log: Log,
  ) {
    try {
      this.take();
    } catch (error) {
      if (error instanceof FolderTaken) throw error;
      this.report(error);
    }
    this.timer = clock.after(LOOK_EVERY_MS, this.look);
  }

  /** Whether the folder at the path is the one that this daemon has locked. */
  get isHeld(): boolean {
    try {
      return this.lock?.isCurrent() ?? false;
    } catch {
      return false;
    }
  }

  async close(): Promise<void> {
    this.timer.cancel();
    await SavedState.finish(this.path);
    this.unlock();
  }

  private readonly look = (): void => {
    this.timer = this.clock.after(LOOK_EVERY_MS, this.look);
    if (this.isHeld) return;
    const wasHeld = this.lock !== undefined;
    try {
      this.take();
    } catch (error) {
      return this.report(error);
    }
    if (wasHeld)
      this.log.warn(`the state folder ${this.path} was deleted or replaced; saving the state to it again`);
    this.log.clear(`state-folder:${this.path}`);
    SavedState.restore(this.path);
  };

  private take(): void {
    const taken = new FolderTaken(
      `another Ballast is running with ${this.path}; give this one its own --state-dir`,
    );
    mkdirSync(this.path, { recursive: true, mode: 0o755 });
    const lock = lockFolder(this.path);
    if (!lock) throw taken;
    this.unlock();
    this.lock = lock;
    this.nameLock = openLocks(dirname(this.path));
    const name = basename(this.path);
    this.nameLock?.take('shared', name);
    if (this.nameLock?.otherHolder('shared', name) === undefined) return;
    this.unlock();
    throw taken;
  }

  private unlock(): void {
    this.lock?.stop();
    this.nameLock?.close();
    this.lock = this.nameLock = undefined;
  }

  private report(error: unknown): void {
    this.log.raise(`state-folder:${this.path}`, {
      severity: 'error',
      message: `cannot use the state folder, so nothing will be saved: ${errorMessage(error)}`,
      fix: `see that ${this.path} can be written, by this daemon alone; it keeps trying`,
    });
  }
}

/** Undefined for a folder that this user may only pass through. */
function openLocks(folder: string): NamedLocks | undefined {
  try {
    return new NamedLocks(openSync(folder, constants.O_RDONLY | constants.O_DIRECTORY));
  } catch {
    return undefined;
  }
}
