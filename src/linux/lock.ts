import { closeSync, constants, openSync } from 'node:fs';
import { constants as system } from 'node:os';
import type { Subscription } from '../model/log.js';
import { cFunction, lastErrno } from './libc.js';

const LOCK_EX = 2;
const LOCK_NB = 4;
const flock = cFunction<(fd: number, operation: number) => number>('int flock(int, int)');

/**
 * Locks a folder until the lock is stopped or this process ends. Undefined if another process holds it.
 * The folder itself is locked, as that needs no room on the disk.
 */
export function lockFolder(path: string): Subscription | undefined {
  const fd = openSync(path, constants.O_RDONLY | constants.O_DIRECTORY);
  // A file system without locks must not keep the daemon from serving.
  if (flock(fd, LOCK_EX | LOCK_NB) === 0 || lastErrno() !== system.errno.EWOULDBLOCK) {
    return { stop: () => closeSync(fd) };
  }
  closeSync(fd);
  return undefined;
}
