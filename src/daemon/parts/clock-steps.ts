import type { Clock, Timer } from '../../util/clock.js';
import type { Log } from '../../util/log.js';
import type { DaemonPart } from '../context.js';

const LOOK_EVERY_MS = 2000;
const SMALLEST_STEP_MS = 1000;

/** Says when the wall clock is set, as the log's times then jump. No timer depends on that clock. */
export function reportClockSteps(clock: Clock, log: Log): DaemonPart {
  const readOffset = (): number => clock.wallTime() - clock.now();
  let offset = readOffset();
  const look = (): void => {
    const stepMs = readOffset() - offset;
    offset += stepMs;
    if (Math.abs(stepMs) >= SMALLEST_STEP_MS) {
      const step = `${stepMs > 0 ? 'forward' : 'back'} by ${Math.round(Math.abs(stepMs) / 1000)} s`;
      log.warn(`the clock was set ${step}; checks and timeouts are not affected`);
    }
    timer = clock.after(LOOK_EVERY_MS, look);
  };
  let timer: Timer = clock.after(LOOK_EVERY_MS, look);
  return { close: () => timer.cancel() };
}
