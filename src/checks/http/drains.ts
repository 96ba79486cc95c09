import type { Attempt, CheckContext } from '../attempt.js';
import type { CheckRuntime } from '../runtime.js';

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

interface ActiveDrain {
  readonly connection: Draining;
  readonly ended: Promise<void>;
}

/**
 * The replies that are still being read after their result. Closing early would break the server's pipe at every
 * check, and to wait for its end would delay the result.
 */
export class Drains {
  private readonly byCheck = new Map<CheckContext, Set<ActiveDrain>>();

  constructor(private readonly runtime: CheckRuntime) {}

  begin(connection: Draining, { timeoutMs, context }: Attempt): Drain {
    const timer = this.runtime.clock.after(Math.min(timeoutMs, LONGEST_DRAIN_MS), () =>
      connection.disconnect(),
    );
    let onEnd: () => void;
    const entry = { connection, ended: new Promise<void>((resolve) => (onEnd = resolve)) };
    const entries = this.byCheck.get(context) ?? new Set();
    this.byCheck.set(context, entries.add(entry));
    return {
      end: () => {
        timer.cancel();
        if (entries.delete(entry) && entries.size === 0) this.byCheck.delete(context);
        onEnd();
      },
    };
  }

  /** What the check's next attempt must wait for, so that its requests do not pile up on the server. */
  pending(context: CheckContext): Promise<unknown> | undefined {
    const entries = this.byCheck.get(context);
    return entries && Promise.all([...entries].map(({ ended }) => ended));
  }

  /** `ballast probe` waits for its replies to end. A daemon that is stopping waits only briefly. */
  async close(): Promise<void> {
    const entries = [...this.byCheck.values()].flatMap((each) => [...each]);
    const timer = this.runtime.clock.after(LONGEST_WAIT_AT_EXIT_MS, () => {
      for (const [context, each] of this.byCheck) {
        if (!context.isOneShot) for (const { connection } of each) connection.disconnect();
      }
    });
    await Promise.all(entries.map(({ ended }) => ended));
    timer.cancel();
  }
}
