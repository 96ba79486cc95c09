import { deliverEarlySignals } from '../util/early-signals.js';
import type { Log } from '../util/log.js';
import type { StopMode } from './context.js';

/** Something that runs in the foreground: a daemon, or a cluster node. */
export interface Running {
  reload(by: string): Promise<unknown>;
  stop(mode: StopMode): Promise<void>;
}

const STOPS: Readonly<Partial<Record<NodeJS.Signals, StopMode>>> = {
  SIGTERM: 'stop',
  SIGINT: 'stop',
  SIGQUIT: 'stop',
  SIGUSR2: 'restart',
};

/**
 * Starts something and runs it until a signal has stopped it, then resolves to that signal. SIGHUP reloads.
 * A signal that comes during the start is acted on after it.
 */
export async function runUntilSignal(
  start: () => Promise<Running>,
  log: Log,
  stopSignals = Object.keys(STOPS),
): Promise<NodeJS.Signals> {
  const signalled = new Promise<NodeJS.Signals>((resolve) => {
    for (const signal of stopSignals) process.on(signal, resolve);
  });
  let reloading = false;
  let askedAgain = false;
  // Any number of signals during a reload cause just one more.
  const reload = async (): Promise<void> => {
    askedAgain = true;
    if (reloading) return;
    reloading = true;
    const running = await starting.catch(() => undefined);
    while (askedAgain) {
      askedAgain = false;
      await running?.reload('SIGHUP');
    }
    reloading = false;
  };
  process.on('SIGHUP', () => void reload());
  // Node would open its debugger on SIGUSR1, which log rotation scripts send out of habit.
  process.on('SIGUSR1', () => undefined);
  // An uncaught error in one check or report must not end a daemon that still serves. Read-back repairs what it left undone.
  process.on('uncaughtException', (error) =>
    log.error(`internal error, please report it: ${error.stack ?? String(error)}`),
  );

  const starting = start();
  deliverEarlySignals();
  const running = await starting;
  // Signal handlers alone do not keep Node running.
  const keepAlive = setInterval(() => undefined, 2 ** 30);
  const signal = await signalled;
  const mode = STOPS[signal] ?? 'stop';
  log.info(`${signal}: ${mode === 'stop' ? 'stopping' : 'stopping for a restart; the table stays'}`);
  await running.stop(mode);
  clearInterval(keepAlive);
  return signal;
}
