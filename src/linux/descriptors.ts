import { readFileSync } from 'node:fs';
import { readdir } from 'node:fs/promises';

/** How many descriptors this process may have open, or Infinity if that cannot be read. */
export function descriptorLimit(): number {
  try {
    return Number(
      /^Max open files +(\d+)/m.exec(readFileSync('/proc/self/limits', 'latin1'))?.[1] ?? Infinity,
    );
  } catch {
    return Infinity;
  }
}

/** How many are open, or undefined if there is not even one left to count them with. */
export async function openDescriptors(): Promise<number | undefined> {
  return (await readdir('/proc/self/fd').catch(() => undefined))?.length;
}
