import type { Timer } from '../../model/clock.js';
import type { Attempt } from '../attempt.js';
import type { Tools } from '../tools.js';

const LONGEST_WAIT_AT_EXIT_MS = 500;

export interface Draining {
  /** Closes the connection, and calls `Drains.remove`. */
  disconnect(): void;
}

/**
 * The replies that are still being read after their verdict. To close on one would break the server's pipe at every
 * check, and to wait for its end would delay the verdict.
 */
export class Drains {
  private readonly timers = new Map<Draining, Timer>();
  private onEmpty: (() => void) | undefined;

  constructor(private readonly tools: Tools) {}

  add(connection: Draining, { timeoutMs, site }: Attempt): void {
    const longestMs = Math.min(timeoutMs, site.check.spec.intervalMs);
    this.timers.set(
      connection,
      this.tools.clock.after(longestMs, () => connection.disconnect()),
    );
  }

  remove(connection: Draining): void {
    this.timers.get(connection)?.cancel();
    this.timers.delete(connection);
    if (this.timers.size === 0) this.onEmpty?.();
  }

  async close(): Promise<void> {
    if (this.timers.size === 0) return;
    const timer = this.tools.clock.after(LONGEST_WAIT_AT_EXIT_MS, () => {
      for (const connection of this.timers.keys()) connection.disconnect();
    });
    await new Promise<void>((resolve) => (this.onEmpty = resolve));
    timer.cancel();
  }
}
