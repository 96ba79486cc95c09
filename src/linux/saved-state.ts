import { rename } from 'node:fs/promises';
import type { Log } from '../model/log.js';
import { errorCode, errorMessage } from '../model/text.js';
import { readBounded, removeUnfinishedWrites, writeAtomically } from './files.js';

const LARGEST_FILE_BYTES = 256 * 1024 * 1024;

export interface SavedFormat<Value> {
  readonly version: number;
  /** Checks, and if need be migrates, data of this or an older version. Throws if it is not valid. */
  read(data: unknown, version: number): Value;
}

/** A JSON file `{"version": N, "data": ...}` in the state folder, written atomically and in order. */
export class SavedState<Value> {
  private writes: Promise<unknown> = Promise.resolve();

  constructor(
    readonly path: string,
    private readonly format: SavedFormat<Value>,
    private readonly log: Log,
  ) {}

  /** Undefined if nothing usable was saved. A damaged or newer file is set aside, never overwritten. */
  async load(): Promise<Value | undefined> {
    await (this.writes = this.writes.then(() => removeUnfinishedWrites(this.path)).catch(() => undefined));
    try {
      const text = (await readBounded(this.path, LARGEST_FILE_BYTES)).toString();
      const { version, data } = parseEnvelope(text);
      if (version > this.format.version) throw new Error(`format ${version} is from a newer Ballast`);
      return this.format.read(data, version);
    } catch (error) {
      if (errorCode(error) === 'ENOENT' || errorCode(error) === 'ENOTDIR') return undefined;
      const aside = `${this.path}.unreadable`;
      const outcome = await rename(this.path, aside).then(
        () => `it was kept as ${aside}`,
        () => 'it was left in place',
      );
      this.log.error(`cannot read ${this.path}: ${errorMessage(error)}; ${outcome}`);
      return undefined;
    }
  }

  /** Resolves once the value is on disk. */
  save(value: Value): Promise<void> {
    const text = `${JSON.stringify({ version: this.format.version, data: value })}\n`;
    const write = this.writes.then(() => writeAtomically(this.path, text));
    this.writes = write.catch(() => undefined);
    return write;
  }
}

function parseEnvelope(text: string): { version: number; data: unknown } {
  let envelope: { version?: unknown; data?: unknown } | null;
  try {
    envelope = JSON.parse(text) as typeof envelope;
  } catch {
    // The parser's own message quotes the file, which may hold secrets.
    throw new Error('it is not valid JSON');
  }
  if (typeof envelope?.version !== 'number') throw new Error('it has no format version');
  return { version: envelope.version, data: envelope.data };
}
