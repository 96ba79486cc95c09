import { rmSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { isDetached, startDetached } from '../../daemon/detach.js';
import { executedConfig, findInstance, type Instance } from '../../daemon/instance.js';
import { readCommandLine, type Invocation } from '../../daemon/ldirectord-arguments.js';
import { findDaemon, isDaemon } from '../../daemon/pid-file.js';
import { readBounded } from '../../linux/files.js';
import type { DaemonHooks } from '../../model/alerts.js';
import { LDIRECTORD_VERSION } from '../../report/ldirectord/wording.js';
import { decodeText } from '../../util/decode.js';
import { errorCode, printable } from '../../util/text.js';
import { packageVersion } from '../../util/version.js';
import { HELP, USAGE } from './help.js';

const EXIT = { done: 0, failed: 1, stopped: 3, usage: 255 } as const;
const STOP_TIMEOUT_MS = 60_000;
const STOP_POLL_MS = 20;
const LARGEST_CONFIG_BYTES = 32 * 1024 * 1024;

/** ldirectord's command line. `status` and `stop` go by the pid file, so no fault in the config can affect them. */
export async function main(args: string[]): Promise<number> {
  const call = readCommandLine(args);
  if (call === 'help') return say('stdout', HELP, EXIT.done);
  if (call === 'version')
    return say('stdout', `${LDIRECTORD_VERSION} (Ballast ${packageVersion()})\n`, EXIT.done);
  if ('fault' in call) return say('stderr', `ldirectord: ${printable(call.fault)}\n${USAGE}`, EXIT.usage);

  const instance = findInstance(call.config);
  if (isDetached()) return becomeDaemon(call, instance, undefined);
  const daemon = findDaemon(instance);
  const pid = typeof daemon === 'number' ? daemon : undefined;
  const needsFile = pid === undefined || !['status', 'stop', 'start'].includes(call.verb);
  if (needsFile && !instance.configExists) {
    return say('stderr', `Config file ${printable(instance.configPath)} not found\n`, EXIT.failed);
  }
  switch (call.verb) {
    case 'status':
      return status(instance, new Set());
    case 'stop':
      if (pid !== undefined) await stop(pid, instance);
      else if (daemon === 'stale') rmSync(instance.pidFile, { force: true });
      return EXIT.done;
    case 'reload':
    case 'force-reload':
      return pid === undefined
        ? say('stderr', stoppedLine(instance), EXIT.failed)
        : reload(call, instance, pid);
    case 'start':
      return pid === undefined ? start(args, call, instance, undefined) : EXIT.done;
    case 'try-restart':
      return pid === undefined ? EXIT.done : start(args, call, instance, pid);
    case 'restart':
      return start(args, call, instance, pid);
  }
}

function say(stream: 'stdout' | 'stderr', text: string, exitStatus: number): number {
  process[stream].write(text);
  return exitStatus;
}

function stoppedLine({ configPath }: Instance): string {
  return `ldirectord is stopped for ${configPath}\n`;
}

async function hooksOf({ configPath }: Instance): Promise<DaemonHooks> {
  const text = await readBounded(configPath, LARGEST_CONFIG_BYTES).then(decodeText, () => '');
  return (await import('../../config/ldirectord/parse.js')).readDaemonHooks(text);
}

async function status(instance: Instance, reported: Set<string>): Promise<number> {
  const { name, pidFile, configPath } = instance;
  reported.add(name);
  const daemon = findDaemon(instance);
  if (daemon === 'stale') process.stderr.write(`ldirectord stale pid file ${pidFile} for ${configPath}\n`);
  if (typeof daemon !== 'number') {
    return say('stdout', stoppedLine(instance), daemon === 'stale' ? EXIT.failed : EXIT.stopped);
  }
  process.stderr.write(`ldirectord for ${configPath} is running with pid: ${daemon}\n`);
  for (const executed of (await hooksOf(instance)).execute ?? []) {
    const child = findInstance(executedConfig(executed, configPath));
    if (!reported.has(child.name)) await status(child, reported);
  }
  return EXIT.done;
}

function signal(pid: number, name: NodeJS.Signals): void {
  try {
    process.kill(pid, name);
  } catch (error) {
    if (errorCode(error) === 'EPERM')
      throw new Error(`the daemon (pid ${pid}) belongs to another user; try as root`);
    if (errorCode(error) !== 'ESRCH') throw error;
  }
}

async function stop(pid: number, { name }: Instance): Promise<void> {
  signal(pid, 'SIGTERM');
  // A suspended daemon would never see the first.
  signal(pid, 'SIGCONT');
  const deadline = performance.now() + STOP_TIMEOUT_MS;
  while (isDaemon(pid, name)) {
    if (performance.now() > deadline) {
      throw new Error(`the daemon (pid ${pid}) is still running ${STOP_TIMEOUT_MS / 1000} s after SIGTERM`);
    }
    await sleep(STOP_POLL_MS);
  }
}

async function reload(call: Invocation, instance: Instance, pid: number): Promise<number> {
  const { daemonOptions, validate, EXIT_CONFIG_ERROR } = await import('./validate.js');
  if (!(await validate(daemonOptions(call, instance), 'reload'))) return EXIT_CONFIG_ERROR;
  signal(pid, 'SIGHUP');
  return EXIT.done;
}

/** `running` is the daemon to be replaced. */
async function start(
  args: string[],
  call: Invocation,
  instance: Instance,
  running: number | undefined,
): Promise<number> {
  const { daemonOptions, validate, EXIT_CONFIG_ERROR } = await import('./validate.js');
  const foreground = call.debug ? 'debug' : (await hooksOf(instance)).supervised ? 'supervised' : undefined;
  if (!(await validate(daemonOptions(call, instance), foreground ? 'foreground' : 'start')))
    return EXIT_CONFIG_ERROR;
  if (running !== undefined) await stop(running, instance);
  if (foreground) return becomeDaemon(call, instance, foreground);
  return startDetached('ldirectord', args.with(args.lastIndexOf(call.verb), 'start'));
}

async function becomeDaemon(
  call: Invocation,
  instance: Instance,
  foreground: 'supervised' | 'debug' | undefined,
): Promise<number> {
  const [{ serve }, { daemonOptions }] = await Promise.all([import('./serve.js'), import('./validate.js')]);
  const { logFile } = await hooksOf(instance);
  const exitStatus = await serve({ instance, options: daemonOptions(call, instance), logFile, foreground });
  // The log's reader may have stalled, and the program would wait for it for ever.
  if (exitStatus === 0 && process.stdout.writableLength + process.stderr.writableLength > 0) process.exit(0);
  return exitStatus;
}
