import { createHash } from 'node:crypto';
import { closeSync, constants, fstatSync, openSync, statSync } from 'node:fs';
import { constants as system } from 'node:os';
import type { Subscription } from '../util/log.js';
import { cFunction, lastErrno } from './libc.js';

// From <sys/file.h> and <asm-generic/fcntl.h>.
const LOCK_EX = 2;
const LOCK_NB = 4;
const F_OFD_GETLK = 36;
const F_OFD_SETLK = 37;
const F_RDLCK = 0;
const F_WRLCK = 1;
const F_UNLCK = 2;
/** Where `struct flock64` has l_start, which l_len follows. Only i386 aligns them to 4 bytes. */
const START_AT = process.arch === 'ia32' ? 4 : 8;
const FLOCK_BYTES = 32;

/** A name's range has room for any process ID, which is at most 2 ** 22. */
const RANGE_BITS = 23n;
const NAME_BITS = 38n;
const SHARED_AREA = 1n << (NAME_BITS + RANGE_BITS);

const flock = cFunction<(fd: number, operation: number) => number>('int flock(int, int)');
const fcntl = cFunction<(fd: number, command: number, lock: Buffer) => number>('int fcntl(int, int, void *)');

export interface FolderLock extends Subscription {
  /** False once the path leads to another folder, or to none. */
  isCurrent(): boolean;
}

/**
 * Locks a folder until the lock is stopped or this process ends. Undefined if another process holds it.
 * The folder itself is locked, as that needs no room on the disk.
 */
export function lockFolder(path: string): FolderLock | undefined {
  const fd = openSync(path, constants.O_RDONLY | constants.O_DIRECTORY);
  // A file system without locks must not keep the daemon from serving.
  if (flock(fd, LOCK_EX | LOCK_NB) !== 0 && lastErrno() === system.errno.EWOULDBLOCK) {
    closeSync(fd);
    return undefined;
  }
  const locked = fstatSync(fd);
  return {
    stop: () => closeSync(fd),
    isCurrent() {
      const found = statSync(path, { throwIfNoEntry: false });
      return found?.ino === locked.ino && found.dev === locked.dev;
    },
  };
}

/** Each name has one lock of each kind. A shared one needs only a descriptor for reading. */
export type LockKind = 'exclusive' | 'shared';

/**
 * Any number of named locks behind one descriptor, which end with the process. Each is a range of the file that
 * starts at a hash of its name. The kernel does not say who holds such a range, so its length is the holder's process
 * ID.
 */
export class NamedLocks {
  private readonly buffer = Buffer.alloc(FLOCK_BYTES);

  /** Takes over the descriptor. */
  constructor(private readonly fd: number) {}

  /** False if another process has it exclusively. True on a file system without locks. */
  take(kind: LockKind, name: string): boolean {
    const type = kind === 'exclusive' ? F_WRLCK : F_RDLCK;
    if (this.control(F_OFD_SETLK, type, startOf(kind, name), BigInt(process.pid))) return true;
    return lastErrno() !== system.errno.EAGAIN;
  }

  release(kind: LockKind, name: string): void {
    this.control(F_OFD_SETLK, F_UNLCK, startOf(kind, name), BigInt(process.pid));
  }

  /** The ID of another process that has this lock. */
  otherHolder(kind: LockKind, name: string): number | undefined {
    return this.holderWithin(startOf(kind, name), 1n);
  }

  /** Whether another process has any shared lock. */
  isAnyShared(): boolean {
    return this.holderWithin(SHARED_AREA, SHARED_AREA) !== undefined;
  }

  close(): void {
    closeSync(this.fd);
  }

  private holderWithin(start: bigint, length: bigint): number | undefined {
    if (!this.control(F_OFD_GETLK, F_WRLCK, start, length) || this.buffer.readInt16LE(0) === F_UNLCK)
      return undefined;
    // A lock that begins elsewhere, such as one on the whole file, is another program's.
    if (this.buffer.readBigInt64LE(START_AT) < start) return undefined;
    return Number(this.buffer.readBigInt64LE(START_AT + 8));
  }

  private control(command: number, type: number, start: bigint, length: bigint): boolean {
    this.buffer.fill(0).writeInt16LE(type, 0);
    this.buffer.writeBigInt64LE(start, START_AT);
    this.buffer.writeBigInt64LE(length, START_AT + 8);
    return fcntl(this.fd, command, this.buffer) === 0;
  }
}

function startOf(kind: LockKind, name: string): bigint {
  const hash = createHash('sha256').update(name).digest().readBigUInt64BE() >> (64n - NAME_BITS);
  return (kind === 'shared' ? SHARED_AREA : 0n) + (hash << RANGE_BITS);
}
