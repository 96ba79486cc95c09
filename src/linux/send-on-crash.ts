import { spawn } from 'node:child_process';
import type { Subscription } from '../util/log.js';

/** Nothing is ever written to its input, so `read` returns only when the kernel closes our end of it. */
const SCRIPT = 'read -r nothing || printf "$1" >&3';

/**
 * Has `bytes` written to a socket if this process dies, even by SIGKILL, before the subscription is stopped.
 * A shell does it, which shares the socket and otherwise sleeps.
 */
export function sendOnCrash(fd: number, bytes: Uint8Array, onError: (error: Error) => void): Subscription {
  const escaped = [...bytes].map((byte) => `\\${byte.toString(8).padStart(3, '0')}`).join('');
  // In a group of its own, it outlives a signal to ours.
  const shell = spawn('/bin/sh', ['-c', SCRIPT, 'ballast-crash-notifier', escaped], {
    stdio: ['pipe', 'ignore', 'ignore', fd],
    detached: true,
    cwd: '/',
    env: {},
  });
  let stopped = false;
  const fail = (error: Error): void => void (stopped || onError(error));
  shell
    .on('error', fail)
    .on('exit', (_, signal) => fail(new Error(`its shell ended by ${signal ?? 'itself'}`)));
  return {
    stop() {
      stopped = true;
      if (shell.pid !== undefined) shell.kill('SIGKILL');
    },
  };
}
