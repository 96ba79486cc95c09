import type { DaemonOptions } from '../../daemon/context.js';
import { Daemon } from '../../daemon/daemon.js';
import { reportUp } from '../../daemon/detach.js';
import { firstRound } from '../../daemon/first-round.js';
import type { Instance } from '../../daemon/instance.js';
import { ConfigError } from '../../daemon/load.js';
import { claimPidFile, isDaemon, releasePidFile, takeProcessName } from '../../daemon/pid-file.js';
import { runUntilSignal } from '../../daemon/signals.js';
import { systemClock } from '../../linux/clock.js';
import { EventBus } from '../../model/events.js';
import { LdirectordLog } from '../../report/ldirectord/log.js';
import { diagnosticLine, LDIRECTORD_VERSION } from '../../report/ldirectord/wording.js';
import { errorMessage, printable } from '../../util/text.js';
import { EXIT_CONFIG_ERROR, printDiagnostics } from './validate.js';

const DEFAULT_LOG = '/var/log/ldirectord.log';
/** ldirectord stops cleanly on these too. */
const OTHER_STOP_SIGNALS = ['SIGABRT', 'SIGSYS', 'SIGXCPU'] as const;

export interface Serving {
  readonly instance: Instance;
  readonly options: DaemonOptions;
  readonly logFile: string | undefined;
  /** Undefined for a daemon in the background, which has a pid file. */
  readonly foreground: 'supervised' | 'debug' | undefined;
}

/** Runs the daemon in this process until a signal stops it. Resolves to the exit status. */
export async function serve(serving: Serving): Promise<number> {
  if (serving.foreground) return runLogged(serving);
  const { pidFile, name } = serving.instance;
  // Another `start` was quicker.
  if (!claimPidFile(pidFile, (pid) => isDaemon(pid, name))) return 0;
  takeProcessName('ldirectord');
  try {
    return await runLogged(serving);
  } finally {
    releasePidFile(pidFile);
  }
}

async function runLogged({ instance, options, logFile, foreground }: Serving): Promise<number> {
  const events = new EventBus();
  const log = new LdirectordLog(events, {
    destination: foreground ? { foreground } : (logFile ?? DEFAULT_LOG),
    name: instance.name,
    clock: systemClock,
    onError: (message) => process.stderr.write(`ldirectord: ${printable(message)}\n`),
  });
  events.on(['reload'], ({ config }) => config && log.moveTo(config.hooks.logFile ?? DEFAULT_LOG));
  let otherSignal: string | undefined;
  for (const signal of OTHER_STOP_SIGNALS) {
    process.on(signal, () => {
      otherSignal ??= signal;
      process.kill(process.pid, 'SIGTERM');
    });
  }
  const start = async (): Promise<Daemon> => {
    if (!foreground) process.chdir('/');
    const daemon = await Daemon.start(options, events);
    if (!foreground) void firstRound(daemon).then(reportUp);
    return daemon;
  };

  log.write(`Starting ${LDIRECTORD_VERSION} ${foreground ? `with pid: ${process.pid}` : 'as daemon'}`);
  try {
    const signal = await runUntilSignal(start, events.log('daemon'));
    const farewell = `Linux Director Daemon terminated on signal: ${(otherSignal ?? signal).slice('SIG'.length)}`;
    log.write(farewell);
    log.write(`Exiting with exit_status 0: ${farewell}`);
    return 0;
  } catch (error) {
    if (!(error instanceof ConfigError)) {
      if (!foreground) log.write(`Exiting with exit_status 1: ${errorMessage(error)}`);
      throw error;
    }
    printDiagnostics(error.diagnostics.filter(({ severity }) => severity === 'error'));
    if (!foreground) for (const found of error.diagnostics) log.write(diagnosticLine(found));
    return EXIT_CONFIG_ERROR;
  } finally {
    await log.close();
  }
}
