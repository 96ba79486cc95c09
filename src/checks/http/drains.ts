import type { Attempt, Site } from '../attempt.js';
import type { Tools } from '../tools.js';

const LONGEST_DRAIN_MS = 5000;
const LONGEST_WAIT_AT_EXIT_MS = 500;

export interface Draining {
  /** Closes the connection, and ends its drain. */
  disconnect(): void;
}

/** Reading the rest of one reply. */
export interface Drain {
  end(): void;
}

interface Entry {
  readonly connection: Draining;
  readonly ended: Promise<void>;
}

/**
 * The replies that are still being read after their verdict. To close on one would break the server's pipe at every
 * check, and to wait for its end would delay the verdict.
 */
export class Drains {
  private readonly bySite = new Map<Site, Set<Entry>>();

  constructor(private readonly tools: Tools) {}

  begin(connection: Draining, { timeoutMs, site }: Attempt): Drain {
    const timer = this.tools.clock.after(Math.min(timeoutMs, LONGEST_DRAIN_MS), () =>
      connection.disconnect(),
    );
    let onEnd: () => void;
    const entry = { connection, ended: new Promise<void>((resolve) => (onEnd = resolve)) };
    const entries = this.bySite.get(site) ?? new Set();
    this.bySite.set(site, entries.add(entry));
    return {
      end: () => {
        timer.cancel();
        if (entries.delete(entry) && entries.size === 0) this.bySite.delete(site);
        onEnd();
      },
    };
  }

  /** What the check's next run must wait for, so that its requests do not pile up on the server. */
  pending(site: Site): Promise<unknown> | undefined {
    const entries = this.bySite.get(site);
    return entries && Promise.all([...entries].map(({ ended }) => ended));
  }

  /** `ballast probe` reads its replies out. A daemon that stops has less time. */
  async close(): Promise<void> {
    const entries = [...this.bySite.values()].flatMap((each) => [...each]);
    const timer = this.tools.clock.after(LONGEST_WAIT_AT_EXIT_MS, () => {
      for (const [site, each] of this.bySite) {
        if (!site.isBrief) for (const { connection } of each) connection.disconnect();
      }
    });
    await Promise.all(entries.map(({ ended }) => ended));
    timer.cancel();
  }
}
