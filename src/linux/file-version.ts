import { constants } from 'node:fs';
import { open, stat, statfs } from 'node:fs/promises';
import { constants as system } from 'node:os';
import type { Clock } from '../util/clock.js';
import { readBounded } from './files.js';
import { cFunction, lastErrno } from './libc.js';

export const STILL_BEING_WRITTEN = 'another program is still writing the file';

/** What a file holds at one moment. */
export interface FileVersion {
  readonly bytes: Buffer;
  /**
   * A program has it open for writing, or changed it while it was read. The content may then be incomplete, even if
   * it parses.
   */
  readonly isBeingWritten: boolean;
  /** Since its last change, or 0 where that cannot be told. */
  readonly ageMs: number;
}

/** Rejects as `readBounded` does. */
export async function readVersion(path: string, mostBytes: number, clock: Clock): Promise<FileVersion> {
  const first = await readBounded(path, mostBytes);
  const isLocal = await isOnLocalDisk(path);
  // NFS refuses a lease whenever it holds no delegation, and its times come from another machine's clock.
  const hasWriter = isLocal && (await isOpenForWriting(path));
  // The second read finds a writer that has just finished.
  const bytes = await readBounded(path, mostBytes);
  const ageMs = isLocal ? Math.max(0, clock.wallTime() - (await stat(path)).mtimeMs) : 0;
  return { bytes, isBeingWritten: hasWriter || !bytes.equals(first), ageMs };
}

// From <asm-generic/fcntl.h> and <linux/fcntl.h>.
const F_SETSIG = 10;
const F_SETLEASE = 1024;
const F_RDLCK = 0;
const F_UNLCK = 2;
const fcntl = cFunction<(fd: number, command: number, value: number) => number>('int fcntl(int, int, int)');

/**
 * Whether some process has the file open for writing: the kernel then refuses a read lease. False where that
 * cannot be told, as for another user's file without CAP_LEASE.
 */
async function isOpenForWriting(path: string): Promise<boolean> {
  const file = await open(path, constants.O_RDONLY | constants.O_NONBLOCK).catch(() => undefined);
  if (!file) return false;
  try {
    // A writer that came during the lease would otherwise end this process with SIGIO.
    fcntl(file.fd, F_SETSIG, system.signals.SIGURG);
    if (fcntl(file.fd, F_SETLEASE, F_RDLCK) === 0) {
      fcntl(file.fd, F_SETLEASE, F_UNLCK);
      return false;
    }
    return lastErrno() === system.errno.EAGAIN;
  } finally {
    await file.close();
  }
}

// From <linux/magic.h>: NFS, CIFS and SMB2.
const NETWORK_FILE_SYSTEMS = [0x6969, 0xff534d42, 0xfe534d42];

async function isOnLocalDisk(path: string): Promise<boolean> {
  const stats = await statfs(path).catch(() => undefined);
  return stats !== undefined && !NETWORK_FILE_SYSTEMS.includes(stats.type);
}
