import { readFileSync } from 'node:fs';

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
