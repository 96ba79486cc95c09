import { cFunction, SystemError } from './libc.js';

// From <linux/sched.h>.
const SCHED_RR = 2;
const SCHED_RESET_ON_FORK = 0x40000000;

const thisThread = cFunction<() => number | bigint>('uintptr_t pthread_self()');
const setScheduling = cFunction<(thread: number | bigint, policy: number, priority: Int32Array) => number>(
  'int pthread_setschedparam(uintptr_t, int, const void *)',
);

/** Lets the calling thread, and nothing that it starts, run ahead of all ordinary ones. */
export function makeThreadRealtime(priority: number): void {
  // The parameter has room for the longer struct of musl.
  const parameter = Int32Array.of(priority, ...new Int32Array(15));
  const errno = setScheduling(thisThread(), SCHED_RR | SCHED_RESET_ON_FORK, parameter);
  if (errno !== 0) throw new SystemError('cannot get real-time priority', errno);
}
