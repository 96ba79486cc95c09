import type { Clock } from '../../model/clock.js';

/** A sleep that an abort cuts short. */
export function pause(clock: Clock, delayMs: number, signal: AbortSignal): Promise<void> {
  return new Promise((resolve) => {
    const end = (): void => {
      timer.cancel();
      signal.removeEventListener('abort', end);
      resolve();
    };
    const timer = clock.after(signal.aborted ? 0 : delayMs, end);
    signal.addEventListener('abort', end);
  });
}
