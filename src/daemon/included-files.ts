import { lossOfIncluded, whyUnfinished } from '../config/keepalived/truncation.js';
import { STILL_BEING_WRITTEN } from '../linux/file-version.js';
import { hasWildcard, literalPath, matchFiles } from '../linux/glob.js';
import type { IncludeReader } from '../model/config.js';
import type { Clock } from '../util/clock.js';
import type { Parsed } from '../util/diagnostic.js';
import type { Log } from '../util/log.js';
import { GuardedFile } from './guarded-file.js';
import { includedFormat, refused, type Format } from './load.js';

const FORMAT: Format<string> = {
  ...includedFormat,
  loss: (before, after) => lossOfIncluded(before.text, after.text),
  objection: whyUnfinished,
};

/** The files that one service file includes, each guarded against its own version in force. */
export class IncludedFiles implements IncludeReader {
  /** As of the last reading, whether or not that was put into force. */
  files = new Map<string, GuardedFile<string>>();
  matches = new Map<string, readonly string[]>();
  /** Undefined until the daemon has started. */
  private inForce: ReadonlyMap<string, GuardedFile<string>> | undefined;
  private readonly results = new Map<string, Parsed<string>>();
  private isAutomatic = false;

  constructor(
    private readonly clock: Clock,
    private readonly log: Log,
  ) {}

  /** To be called before each reading of the main file. */
  begin(isAutomatic: boolean): void {
    this.isAutomatic = isAutomatic;
    this.files = new Map();
    this.matches = new Map();
    this.results.clear();
  }

  accept(): void {
    this.inForce = this.files;
    for (const file of this.files.values()) file.accept();
  }

  async match(pattern: string): Promise<readonly string[]> {
    const found = await matchFiles(pattern);
    this.matches.set(pattern, found);
    // A file that is named and has gone may be between its removal and its replacement, so reading it must fail.
    const named = hasWildcard(pattern) ? undefined : literalPath(pattern);
    return found.length === 0 && named !== undefined && this.inForce?.has(named) ? [named] : found;
  }

  async read(path: string): Promise<Parsed<string>> {
    let result = this.results.get(path);
    if (result) return result;
    const file = this.inForce?.get(path) ?? new GuardedFile(path, FORMAT, this.clock, this.log);
    this.files.set(path, file);
    result = await file.read(this.isAutomatic);
    // Only a start may go on with a file that its writer never closes.
    if (file.isHeld && this.inForce?.has(path) === false) result = refused(path, 1, STILL_BEING_WRITTEN);
    this.results.set(path, result);
    return result;
  }
}
