import type { Clock, Timer } from '../util/clock.js';
import type { Subscription } from '../util/log.js';

// A worker thread that answers peers on time must fall silent if the main thread hangs. The main thread
// counts in shared memory, and the worker watches the count.

const BEAT_EVERY_MS = 250;
/** For how long the main thread may stand still before a node gives up its addresses. */
export const HANG_MS = 10_000;

export interface Pulse extends Subscription {
  /** Hand this to the worker, in `workerData` or a message. */
  readonly shared: SharedArrayBuffer;
}

/** Call on the thread that is to be watched. */
export function startPulse(clock: Clock): Pulse {
  const shared = new SharedArrayBuffer(Int32Array.BYTES_PER_ELEMENT);
  const count = new Int32Array(shared);
  return { shared, ...everyBeat(clock, () => Atomics.add(count, 0, 1)) };
}

/** Calls back with true once the pulse has stood still for `limitMs`, and with false when it beats again. */
export function watchPulse(
  shared: SharedArrayBuffer,
  clock: Clock,
  limitMs: number,
  onChange: (hung: boolean) => void,
): Subscription {
  const count = new Int32Array(shared);
  let lastCount = Atomics.load(count, 0);
  // Missed beats are counted instead of elapsed time, because a pause of the whole process says nothing about the
  // watched thread.
  let missed = 0;
  let hung = false;
  return everyBeat(clock, () => {
    const current = Atomics.load(count, 0);
    missed = current === lastCount ? missed + 1 : 0;
    lastCount = current;
    if (hung === missed * BEAT_EVERY_MS >= Math.max(limitMs, 2 * BEAT_EVERY_MS)) return;
    hung = !hung;
    onChange(hung);
  });
}

function everyBeat(clock: Clock, task: () => void): Subscription {
  let timer: Timer;
  const schedule = (): void => {
    timer = clock.after(BEAT_EVERY_MS, () => {
      schedule();
      task();
    });
  };
  schedule();
  return { stop: () => timer.cancel() };
}
