import { entryName, type PoolEntry } from './entry.js';

/** Changes this close together count as one: a source that catches up delivers them singly. */
const WINDOW_MS = 10_000;

/** Refuses updates that take out too many of a pool's servers at once. */
export class RemovalGuard {
  /** The time at which each recently removed server left. */
  private readonly leftAt = new Map<string, number>();
  private refusing = false;

  constructor(private readonly share: number) {}

  get isRefusing(): boolean {
    return this.refusing;
  }

  /**
   * Throws the cause if the update is refused, and otherwise records it. Removing one server is always allowed, and so
   * is an update that brings a new server during an outage.
   */
  admit(before: readonly PoolEntry[], after: readonly PoolEntry[], now: number, hasOutage = false): void {
    // The window does not move during a refusal, or the refused update would be accepted once it had passed.
    if (!this.refusing) {
      for (const [name, at] of this.leftAt) if (now - at > WINDOW_MS) this.leftAt.delete(name);
    }
    const serving = new Set(servingNames(after));
    const recentlyServing = new Set([...servingNames(before), ...this.leftAt.keys()]);
    const gone = [...recentlyServing].filter((name) => !serving.has(name));
    const leaving = gone.filter((name) => !this.leftAt.has(name));
    const isTooMany =
      leaving.length > 0 && gone.length > 1 && gone.length / recentlyServing.size > this.share;
    const mayEndOutage = hasOutage && [...serving].some((name) => !recentlyServing.has(name));
    this.refusing = isTooMany && !mayEndOutage;
    if (this.refusing) {
      throw new Error(
        `it takes out ${gone.length} of ${recentlyServing.size} servers at once, more than the guard of ${this.share} ` +
          'allows (undo it and go in smaller steps, or raise the guard and reload)',
      );
    }
    for (const name of serving) this.leftAt.delete(name);
    for (const name of leaving) this.leftAt.set(name, now);
  }
}

function servingNames(entries: readonly PoolEntry[]): string[] {
  return entries.filter(({ enabled, weight }) => enabled && weight > 0).map(entryName);
}
