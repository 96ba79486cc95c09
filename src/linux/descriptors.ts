import { readdir } from 'node:fs/promises';
import { cFunction } from './libc.js';

// From <asm-generic/resource.h>.
const RLIMIT_NOFILE = 7;
const getrlimit = cFunction<(resource: number, limits: Uint32Array) => number>('int getrlimit(int, void *)');
const limits = new Uint32Array(4);

/** How many descriptors this process may have open now, or Infinity if that cannot be read. It needs none itself. */
export function descriptorLimit(): number {
  // The kernel keeps the limit below 2 ** 31, so the first word has it, whatever the size of a long.
  return getrlimit(RLIMIT_NOFILE, limits) === 0 ? (limits[0] ?? Infinity) : Infinity;
}

/** How many are open, or undefined if there is not even one left to count them with. */
export async function openDescriptors(): Promise<number | undefined> {
  return (await readdir('/proc/self/fd').catch(() => undefined))?.length;
}
