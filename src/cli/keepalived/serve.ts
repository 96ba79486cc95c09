import { createHash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import type { DaemonContext, DaemonOptions } from '../../daemon/context.js';
import { Daemon } from '../../daemon/daemon.js';
import { reportUp } from '../../daemon/detach.js';
import { firstRound } from '../../daemon/first-round.js';
import { ConfigError } from '../../daemon/load.js';
import { claimPidFile, releasePidFile, takeProcessName } from '../../daemon/pid-file.js';
import { runUntilSignal } from '../../daemon/signals.js';
import { defaultStateDir, namedStateDir } from '../../daemon/state-dir.js';
import { systemClock } from '../../linux/clock.js';
import { EventBus } from '../../model/events.js';
import { KeepalivedLog } from '../../report/keepalived/log.js';
import { formatDiagnostic } from '../../util/diagnostic.js';
import type { LogLevel } from '../../util/log.js';
import { errorMessage } from '../../util/text.js';
import { EXIT_REFUSED, printDiagnostics } from '../arguments.js';
import { onlyPartOf } from './config-test.js';
import { DumpWriter } from './dump-signals.js';
import { DEFAULT_PID_FILE, type KeepalivedFlags } from './flags.js';

const PROCESS_NAME = 'keepalived';

/** Runs the daemon in this process until a signal stops it. Resolves to the exit status. */
export async function serve(
  flags: KeepalivedFlags,
  version: string,
  remarks: readonly string[],
): Promise<number> {
  const options = daemonOptions(flags);
  const pidFiles = {
    main: resolve(flags.pid),
    vrrp: resolve(flags.vrrp_pid),
    checkers: resolve(flags.checkers_pid),
  };
  if (flags.umask !== undefined) process.umask(flags.umask);
  takeProcessName(PROCESS_NAME);
  if (!claimPidFile(pidFiles.main, isKeepalived)) {
    process.stderr.write('keepalived: daemon is already running\n');
    return 0;
  }
  const events = new EventBus();
  const log = new KeepalivedLog(events, {
    facility: flags.syslog ? flags.logFacility : undefined,
    toConsole: flags.logConsole ?? false,
    clock: systemClock,
  });
  const write = (level: LogLevel, message: string): void => log.write('Keepalived', { level, message });
  const start = (): Promise<Daemon> => {
    if (!flags.dontFork) process.chdir('/');
    const starting = Daemon.start(options, events);
    const dumps = new DumpWriter(starting, events.log('daemon'));
    if (flags.dumpConf) dumps.write('data');
    return starting.then(async (daemon) => {
      writeFurtherPidFiles(daemon, pidFiles);
      void firstRound(daemon).then(reportUp);
      write('info', 'Startup complete');
      return daemon;
    });
  };
  write('info', `Starting ${version}`);
  write('info', `"ballast status" finds this daemon with --state-dir ${options.stateDir}`);
  for (const remark of remarks) write('warn', remark);
  try {
    await runUntilSignal(start, events.log('daemon'), ['SIGTERM', 'SIGINT', 'SIGQUIT']);
    write('info', `Stopped ${version}`);
    return 0;
  } catch (error) {
    const isRefused = error instanceof ConfigError;
    for (const line of isRefused ? error.diagnostics.map(formatDiagnostic) : [errorMessage(error)])
      write('error', line);
    if (!isRefused) throw error;
    if (!flags.logConsole) printDiagnostics(error.diagnostics);
    return EXIT_REFUSED;
  } finally {
    for (const path of Object.values(pidFiles)) releasePidFile(path);
    await log.close();
  }
}

function daemonOptions(flags: KeepalivedFlags): DaemonOptions {
  const pidFile = resolve(flags.pid);
  // Several keepalived on one machine differ in their pid files, and each needs a state folder of its own.
  const folder = `keepalived-${createHash('sha256').update(pidFile).digest('hex').slice(0, 8)}`;
  const isUsual = [DEFAULT_PID_FILE, `/var${DEFAULT_PID_FILE}`].includes(pidFile);
  return {
    configPaths: [resolve(flags.useFile)],
    dataplane: flags.dataplane,
    settingsPath: flags.settings === undefined ? undefined : resolve(flags.settings),
    stateDir: resolve(flags.stateDir ?? namedStateDir() ?? join(defaultStateDir(), isUsual ? '' : folder)),
    listen: flags.listen,
    only: onlyPartOf(flags),
    needsAllIncludes: flags.allConfig,
    leavesAtStop: { table: flags.dontReleaseIpvs ?? false, addresses: flags.dontReleaseVrrp ?? false },
  };
}

/** keepalived has a process for each half. Both are this one. */
function writeFurtherPidFiles(
  { configs, events }: DaemonContext,
  paths: { vrrp: string; checkers: string },
): void {
  const wanted = configs.flatMap(({ config }) => [
    ...(config.vrrp ? [paths.vrrp] : []),
    ...(config.services.length > 0 ? [paths.checkers] : []),
  ]);
  for (const path of wanted) {
    try {
      claimPidFile(path, isKeepalived);
    } catch (error) {
      events.log('daemon').warn(errorMessage(error));
    }
  }
}

/** Either program counts. A pid is used again after a crash, so the process must have the name. */
function isKeepalived(pid: number): boolean {
  try {
    const [, name, state] = /\((.*)\) (\S)/s.exec(readFileSync(`/proc/${pid}/stat`, 'utf8')) ?? [];
    return name === PROCESS_NAME && state !== 'Z';
  } catch {
    return false;
  }
}
