// The global of this name is a getter, which costs more than the call.
import { performance } from 'node:perf_hooks';
import { LONGEST_TIMEOUT_MS, type Clock } from '../util/clock.js';

export const systemClock: Clock = {
  now: () => performance.now(),
  wallTime: () => Date.now(),
  after(delayMs, callback) {
    let timeout: NodeJS.Timeout;
    const wait = (leftMs: number): void => {
      timeout =
        leftMs > LONGEST_TIMEOUT_MS
          ? setTimeout(wait, LONGEST_TIMEOUT_MS, leftMs - LONGEST_TIMEOUT_MS)
          : setTimeout(callback, Math.max(0, Math.ceil(leftMs)));
    };
    wait(delayMs);
    return { cancel: () => clearTimeout(timeout) };
  },
};

/** Monotonic milliseconds. Unlike `systemClock.now`, they mean the same to every program on this machine. */
export function machineTime(): number {
  return Number(process.hrtime.bigint()) / 1e6;
}
