/**
 * Loading the daemon's code takes a while, during which a signal would end the process. After a restart in place that
 * process holds the resources, so its signals are kept until the daemon can act on them. This module imports nothing.
 */

/** Set only for a daemon that replaces another. */
export const RESTART_VARIABLE = 'BALLAST_RESTART_FD';

const SIGNALS = ['SIGHUP', 'SIGTERM', 'SIGINT', 'SIGQUIT', 'SIGUSR1', 'SIGUSR2'] as const;
const received = new Set<NodeJS.Signals>();

function keep(signal: NodeJS.Signals): void {
  received.add(signal);
}

export function keepEarlySignals(): void {
  for (const signal of SIGNALS) process.on(signal, keep);
}

/** Call once the daemon's own handlers are in place. */
export function deliverEarlySignals(): void {
  for (const signal of SIGNALS) process.off(signal, keep);
  for (const signal of received) process.kill(process.pid, signal);
  received.clear();
}
