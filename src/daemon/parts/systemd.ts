import { UnixDatagramSender } from '../../linux/unix-datagram.js';
import type { Timer } from '../../util/clock.js';
import { errorMessage, plural } from '../../util/text.js';
import type { DaemonContext, DaemonPart } from '../context.js';
import { firstRound } from '../first-round.js';

const STATUS_EVERY_MS = 1000;
const RETRY_MS = 100;
/** Two may be late before the watchdog kills the daemon. */
const WATCHDOG_PINGS_IN_A_PERIOD = 3;

/** Tells systemd of readiness, reloads and the stop, and feeds its watchdog: see sd_notify(3). */
export async function openSystemd(context: DaemonContext, env = process.env): Promise<DaemonPart> {
  const { NOTIFY_SOCKET: path, WATCHDOG_USEC: period, WATCHDOG_PID: watched = String(process.pid) } = env;
  if (!path) return {};
  const { clock, events, director } = context;
  const socket = new UnixDatagramSender(path);
  const timers: Partial<Record<'retry' | 'status' | 'beat', Timer | undefined>> = {};
  /** In order, as a lost READY=1 would have the daemon killed. A message that comes again moves to the end. */
  const unsent = new Set<string>();
  let state: 'starting' | 'ready' | 'stopping' = 'starting';
  let refusedReload = false;
  let lastFailure: string | undefined;

  const flush = (): void => {
    timers.retry?.cancel();
    try {
      for (const message of unsent) {
        socket.send(Buffer.from(message));
        unsent.delete(message);
      }
    } catch (error) {
      if (errorMessage(error) !== lastFailure)
        events.log('systemd').warn((lastFailure = errorMessage(error)));
      for (const message of unsent) if (/^(?:STATUS|RELOADING)=/.test(message)) unsent.delete(message);
      timers.retry = clock.after(RETRY_MS, flush);
    }
  };
  const notify = (...messages: string[]): void => {
    for (const message of messages) {
      unsent.delete(message);
      unsent.add(message);
    }
    flush();
  };
  const status = (): string => {
    const services = director.readiness();
    const serving = `${services.filter(({ ready }) => ready).length} of ${plural(services.length, 'service')} ready`;
    const instances = context.vrrp()?.status.instances ?? [];
    const masters = instances.filter((instance) => instance.state === 'master').length;
    const parts = [
      ...(services.length > 0 || instances.length === 0 ? [serving] : []),
      ...(instances.length > 0 ? [`master of ${masters} of ${plural(instances.length, 'instance')}`] : []),
    ];
    return `STATUS=${parts.join('; ')}${refusedReload ? '; the last reload was refused' : ''}`;
  };

  // The pings come from the thread that checks and decides, so they stop if it hangs.
  const beatMs = Number(period) / 1000 / WATCHDOG_PINGS_IN_A_PERIOD;
  const beat = (): void => {
    notify('WATCHDOG=1');
    timers.beat = clock.after(beatMs, beat);
  };
  if (beatMs > 0 && Number(watched) === process.pid) beat();

  const subscription = events.on(['readiness', 'vrrp', 'reload'], (event) => {
    if (state !== 'ready') return;
    if (event.kind === 'reload') {
      refusedReload = event.config === undefined;
      return notify(`RELOADING=1\nMONOTONIC_USEC=${process.hrtime.bigint() / 1000n}`, status(), 'READY=1');
    }
    timers.status ??= clock.after(STATUS_EVERY_MS, () => {
      timers.status = undefined;
      notify(status());
    });
  });
  return {
    started() {
      void firstRound(context).then(() => {
        if (state !== 'starting') return;
        state = 'ready';
        notify(status(), 'READY=1');
      });
    },
    withdraw() {
      state = 'stopping';
      // The next daemon has the same process ID, so for systemd the service runs on.
      notify(context.options.cluster?.restartsInPlace?.() ? 'WATCHDOG=1' : 'STOPPING=1');
    },
    close() {
      state = 'stopping';
      subscription.stop();
      for (const timer of Object.values(timers)) timer?.cancel();
      socket.close();
    },
  };
}
