import { resolve } from 'node:path';
import { InvalidArgumentError, Option, type Command } from 'commander';
import { parseEndpoint } from '../config/settings/section.js';
import type { DaemonOptions } from '../daemon/context.js';
import { ConfigError } from '../daemon/load.js';
import { runUntilSignal, type Running } from '../daemon/signals.js';
import { defaultStateDir } from '../daemon/state-dir.js';
import { systemClock } from '../linux/clock.js';
import type { Endpoint } from '../model/address.js';
import { EventBus } from '../model/events.js';
import { openHealthLog } from '../report/health-log.js';
import { logFile, standardOutput } from '../report/log-output.js';
import type { LogLevel } from '../util/log.js';
import { EXIT_REFUSED, printDiagnostics } from './arguments.js';

export interface LogFlags {
  readonly logFormat: 'text' | 'json';
  readonly logLevel: LogLevel;
  readonly logFile?: string;
  readonly verbose?: boolean;
  readonly logToStderr?: boolean;
}

/** The options that `ballast run` and `ballast ha run` share. */
export interface RunFlags extends LogFlags {
  readonly dataplane: 'ipvs' | 'proxy';
  readonly settings?: string;
  readonly stateDir: string;
  readonly listen?: Endpoint;
}

export function endpointArgument(text: string): Endpoint {
  const endpoint = parseEndpoint(text);
  if (!endpoint) throw new InvalidArgumentError('It must be ADDRESS:PORT, such as 127.0.0.1:9090.');
  return endpoint;
}

export function addRunFlags(command: Command): Command {
  const choice = (flags: string, description: string, choices: string[], fallback = choices[0]): Option =>
    new Option(flags, description).choices(choices).default(fallback);
  return command
    .addOption(
      choice('--dataplane <kind>', 'the kernel, or a built-in proxy that needs no root', ['ipvs', 'proxy']),
    )
    .option('--settings <file>', "the daemon's settings (default: /etc/ballast/ballast.conf, if it is there)")
    .option('--state-dir <dir>', 'holds the control socket and all that is saved', defaultStateDir())
    .option('--listen <addr:port>', 'serve the dashboard, /metrics and /healthz over HTTP', endpointArgument)
    .addOption(choice('--log-format <format>', 'how to write the log', ['text', 'json']))
    .addOption(
      choice('--log-level <level>', 'the least that is logged', ['debug', 'info', 'warn', 'error'], 'info'),
    )
    .option('--log-file <file>', 'log here instead of to standard output; follows rotation')
    .option('-v, --verbose', 'log every check and table change: the same as --log-level debug');
}

export function daemonOptions(flags: RunFlags, configPaths: readonly string[]): DaemonOptions {
  const { dataplane, settings, stateDir, listen } = flags;
  return { configPaths, dataplane, settingsPath: settings, stateDir: resolve(stateDir), listen };
}

/** Opens the health log, and runs what `start` gives until a signal stops it. Resolves to the exit status. */
export async function runInForeground(
  flags: LogFlags,
  start: (events: EventBus, closeLog: () => Promise<unknown>) => Promise<Running>,
): Promise<number> {
  const events = new EventBus();
  const stream = flags.logToStderr ? process.stderr : process.stdout;
  const target = flags.logFile === undefined ? standardOutput(stream) : await logFile(flags.logFile);
  const style = { format: flags.logFormat, level: flags.verbose ? 'debug' : flags.logLevel } as const;
  const log = openHealthLog(events, target, style, systemClock);
  try {
    await runUntilSignal(() => start(events, () => log.close()), events.log('daemon'));
    events.log('daemon').info('stopped');
  } catch (error) {
    if (!(error instanceof ConfigError)) throw error;
    printDiagnostics(error.diagnostics);
    return EXIT_REFUSED;
  } finally {
    await log.close();
  }
  // The log's reader may have stalled, and the program would wait for it for ever.
  if (stream.writableLength > 0) process.exit(0);
  return 0;
}
