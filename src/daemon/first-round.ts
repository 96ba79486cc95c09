import type { DaemonContext } from './context.js';

/** A server that does not answer must not hold up whoever waits for the start. */
const LONGEST_WAIT_MS = 2000;

/** Resolves once the first checks are in the table, or after a moment if some are slow. */
export function firstRound({ clock, events, director }: DaemonContext): Promise<void> {
  if (director.phase !== 'starting') return Promise.resolve();
  return new Promise((resolve) => {
    const finish = (): void => {
      timer.cancel();
      subscription.stop();
      resolve();
    };
    const timer = clock.after(LONGEST_WAIT_MS, finish);
    const subscription = events.on(['phase'], finish);
  });
}
