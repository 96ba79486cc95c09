import { closeSync, constants, fchownSync, fstatSync, openSync, rmSync, writeSync } from 'node:fs';
import type { AccountIds } from './accounts.js';
import { cFunction } from './libc.js';

const mkfifo = cFunction<(path: string, mode: number) => number>('int mkfifo(const char *, unsigned int)');

/** The writing end of a named pipe. Lines wait in it while it has no reader, until it is full. */
export class FifoWriter {
  private readonly fd: number;
  private readonly isOurs: boolean;

  /** Makes the pipe if it is missing, for `owner`. Throws if the path is anything but a pipe. */
  constructor(
    private readonly path: string,
    owner: AccountIds | undefined,
  ) {
    this.isOurs = mkfifo(path, 0o600) === 0;
    // A pipe that is also open for reading never blocks its opening, and never breaks.
    this.fd = openSync(path, constants.O_RDWR | constants.O_NONBLOCK | constants.O_NOFOLLOW);
    try {
      if (!fstatSync(this.fd).isFIFO()) throw new Error('it is not a named pipe');
      if (this.isOurs && owner) fchownSync(this.fd, owner.uid, owner.gid);
    } catch (error) {
      this.close();
      throw error;
    }
  }

  /** Throws EAGAIN if the pipe is full. */
  write(line: string): void {
    writeSync(this.fd, line);
  }

  close(): void {
    closeSync(this.fd);
    if (this.isOurs) rmSync(this.path, { force: true });
  }
}
