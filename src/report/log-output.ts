import { constants, fstatSync, write } from 'node:fs';
import { open, stat, type FileHandle } from 'node:fs/promises';
import { promisify } from 'node:util';
import { sleep, type Clock } from '../util/clock.js';
import { errorMessage, plural } from '../util/text.js';

const MOST_WAITING_BYTES = 8 * 1024 * 1024;
const RETRY_MS = 250;
const CLOSE_TIMEOUT_MS = 1000;

/** Somewhere to put bytes. `write` resolves to how many it took. */
export interface LogTarget {
  write(bytes: Buffer): Promise<number>;
  close(): Promise<void>;
}

/** Writes lines without ever blocking. What a full disk or a stalled reader cannot take is dropped and counted. */
export class LogOutput {
  private waiting: string[] = [];
  private waitingBytes = 0;
  private dropped = 0;
  private problem: string | undefined;
  private flushing: Promise<void> | undefined;
  private closing = false;

  /** `formatLoss` makes a log line of the message that lines were dropped. */
  constructor(
    private readonly target: LogTarget,
    private readonly clock: Clock,
    private readonly formatLoss: (message: string) => string,
  ) {}

  /** `line` ends with a line break. */
  write(line: string): void {
    if (this.closing) return;
    if (this.dropped > 0 || this.waitingBytes > MOST_WAITING_BYTES) {
      this.dropped++;
      return;
    }
    this.waiting.push(line);
    this.waitingBytes += line.length;
    this.flushing ??= this.flush();
  }

  /** Waits a moment for what is still to be written. */
  async close(): Promise<void> {
    this.closing = true;
    await new Promise<void>((resolve) => {
      const timer = this.clock.after(CLOSE_TIMEOUT_MS, resolve);
      void Promise.resolve(this.flushing)
        .then(() => this.target.close())
        .catch(() => undefined)
        .then(() => {
          timer.cancel();
          resolve();
        });
    });
  }

  private async flush(): Promise<void> {
    // Lines that come in the same turn go out in one write.
    await Promise.resolve();
    while (this.waiting.length > 0) {
      if (this.dropped > 0) {
        const cause = this.problem ?? 'its reader did not keep up';
        this.waiting.push(this.formatLoss(`the log lost ${plural(this.dropped, 'line')}: ${cause}`));
      }
      const bytes = Buffer.from(this.waiting.join(''));
      this.waiting = [];
      this.waitingBytes = this.dropped = 0;
      this.problem = undefined;
      await this.writeAll(bytes);
    }
    this.flushing = undefined;
  }

  private async writeAll(bytes: Buffer): Promise<void> {
    for (let written = 0; written < bytes.length;) {
      try {
        written += await this.target.write(bytes.subarray(written));
      } catch (error) {
        if (this.closing) return;
        this.problem = errorMessage(error);
        await sleep(this.clock, RETRY_MS);
      }
    }
  }
}

/** Standard output or error. Node would write to a terminal or a file synchronously, so those go to the thread pool. */
export function standardOutput(
  stream: typeof process.stdout | typeof process.stderr = process.stdout,
): LogTarget {
  const stats = fstatSync(stream.fd);
  const close = async (): Promise<void> => undefined;
  if (!stats.isFIFO() && !stats.isSocket()) {
    return { write: async (bytes) => (await promisify(write)(stream.fd, bytes)).bytesWritten, close };
  }
  stream.on('error', () => undefined);
  return {
    // A reader that has gone never comes back, so an error counts as written.
    write: (bytes) => new Promise((resolve) => stream.write(bytes, () => resolve(bytes.length))),
    close,
  };
}

/** A file that is appended to, and opened anew once it has been renamed or deleted. Rejects if it cannot be opened. */
export async function logFile(path: string): Promise<LogTarget> {
  const flags = constants.O_WRONLY | constants.O_APPEND | constants.O_CREAT | constants.O_NONBLOCK;
  const reopen = async (): Promise<{ file: FileHandle; inode: number }> => {
    const file = await open(path, flags, 0o644);
    return { file, inode: (await file.stat()).ino };
  };
  let current = await reopen();
  return {
    async write(bytes) {
      if ((await stat(path).catch(() => undefined))?.ino !== current.inode) {
        // If the new file cannot be made, the renamed one is better than none.
        const next = await reopen().catch(() => current);
        if (next !== current) await current.file.close().catch(() => undefined);
        current = next;
      }
      return (await current.file.write(bytes)).bytesWritten;
    },
    close: () => current.file.close(),
  };
}
