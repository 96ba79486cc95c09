import { systemClock as clock } from './clock.js';
import { cFunction, SystemError } from './libc.js';

// From <linux/sched.h>.
const SCHED_RR = 2;
const SCHED_RESET_ON_FORK = 0x40000000;
// From <linux/time.h>.
const CLOCK_THREAD_CPUTIME_ID = 3;

/** After using this much CPU time, the thread checks whether it has to sleep. */
const CHECK_AFTER_CPU_MS = 1;
const SLEEP_PER_CPU_TIME = 3;
/** A sleep can delay a heartbeat by up to this much. */
const LONGEST_SLEEP_MS = 10;

const thisThread = cFunction<() => number | bigint>('uintptr_t pthread_self()');
const setScheduling = cFunction<(thread: number | bigint, policy: number, priority: Int32Array) => number>(
  'int pthread_setschedparam(uintptr_t, int, const void *)',
);
const readClock = cFunction<(clock: number, time: Timespec) => number>(
  'int clock_gettime(int, _Out_ long *)',
);

type Timespec = [seconds: number, nanoseconds: number];

/** Gives the calling thread real-time priority, which its children do not inherit, and limits its share of the CPU. */
export function makeThreadRealtime(priority: number): void {
  // The parameter has room for the longer struct of musl.
  const parameter = Int32Array.of(priority, ...new Int32Array(15));
  const errno = setScheduling(thisThread(), SCHED_RR | SCHED_RESET_ON_FORK, parameter);
  if (errno !== 0) throw new SystemError('cannot get real-time priority', errno);
  limitCpuShare();
}

/**
 * A real-time thread that always finds more to do locks all ordinary ones out of its processor for 950 ms at a time.
 * A flood of packets can cause that. So can V8: after a collection, it polls through the event loop until an
 * ordinary helper thread has swept, and that thread may be waiting for this very processor.
 */
function limitCpuShare(): void {
  const neverWoken = new Int32Array(new SharedArrayBuffer(4));
  let period = { at: clock.now(), usedMs: threadCpuMs() };
  const afterTurn = (): void => {
    const workedMs = threadCpuMs() - period.usedMs;
    if (workedMs >= CHECK_AFTER_CPU_MS) {
      const idleMs = clock.now() - period.at - workedMs;
      const sleepMs = workedMs * SLEEP_PER_CPU_TIME - idleMs;
      if (sleepMs > 0) Atomics.wait(neverWoken, 0, 0, Math.min(sleepMs, LONGEST_SLEEP_MS));
      period = { at: clock.now(), usedMs: threadCpuMs() };
    }
    // An unreferenced immediate runs in each turn of the event loop, but never causes one.
    setImmediate(afterTurn).unref();
  };
  afterTurn();
}

function threadCpuMs(): number {
  const time: Timespec = [0, 0];
  readClock(CLOCK_THREAD_CPUTIME_ID, time);
  return time[0] * 1e3 + time[1] / 1e6;
}
