import { closeSync, readFileSync, writeSync } from 'node:fs';
import { cFunction, checked, lastErrno, SystemError } from './libc.js';

// From <asm-generic/fcntl.h>.
const F_DUPFD = 0;
const F_SETFD = 2;
const FD_CLOEXEC = 1;
const STANDARD_DESCRIPTORS = [0, 1, 2];

type Words = readonly (string | null)[];

const execve = cFunction<(path: string, argv: Words, env: Words) => number>(
  'int execve(const char *, const char **, const char **)',
);
const fcntl = cFunction<(fd: number, command: number, flags: number) => number>('int fcntl(int, int, int)');
const memfdCreate = cFunction<(name: string, flags: number) => number>(
  'int memfd_create(const char *, unsigned int)',
);

/** Puts text into a file that exists only in memory, and that the next program of this process inherits. */
export function leaveForNextProgram(name: string, text: string): number {
  const fd = checked('memfd_create', memfdCreate(name, 0));
  const bytes = Buffer.from(text);
  // With a position, the offset stays at the beginning for the reader.
  for (let done = 0; done < bytes.length;) done += writeSync(fd, bytes, done, bytes.length - done, done);
  return fd;
}

/** Reads and closes what `leaveForNextProgram` made. */
export function takeFromLastProgram(fd: number): string {
  try {
    return readFileSync(fd, 'utf8');
  } finally {
    closeSync(fd);
  }
}

/** A second descriptor for the same file or socket, which the next program of this process inherits. */
export function copyForNextProgram(fd: number): number {
  return checked('dup', fcntl(fd, F_DUPFD, 0));
}

/** Keeps an inherited descriptor from the programs that this one starts. */
export function keepFromChildren(fd: number): number {
  fcntl(fd, F_SETFD, FD_CLOEXEC);
  return fd;
}

/** Runs another program in this process, with the same ID and standard streams. Returns only by throwing. */
export function replaceProgram(path: string, argv: readonly string[], env: NodeJS.ProcessEnv): never {
  // Node marks even these to be closed.
  for (const fd of STANDARD_DESCRIPTORS) fcntl(fd, F_SETFD, 0);
  const variables = Object.entries(env).map(([name, value = '']) => `${name}=${value}`);
  execve(path, [...argv, null], [...variables, null]);
  throw new SystemError(`cannot run ${path}`, lastErrno());
}
