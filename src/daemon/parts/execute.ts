import { join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { runToEnd } from '../../linux/program.js';
import type { DaemonContext } from '../context.js';
import { executedConfig, instanceName } from '../instance.js';
import { defaultStateDir } from '../state-dir.js';

const PROGRAM = fileURLToPath(new URL('../../cli/ballast-ldirectord.js', import.meta.url));
const VERB_TIMEOUT_MS = 90_000;
/** The names of the instances that started this one, joined by slashes. */
const ANCESTORS = 'BALLAST_EXECUTED_BY';

/** Starts, reloads and stops the daemons that `execute=` lines name, through `ballast-ldirectord`. */
export class ExecutedInstances {
  private started: readonly string[] = [];
  private lastTask: Promise<unknown> = Promise.resolve();

  constructor(private readonly context: DaemonContext) {}

  /** Brings them in line with the files in force. Never rejects. */
  async follow(): Promise<void> {
    const ancestorsAndSelf = this.ancestorsAndSelf();
    const before = this.started;
    const named = this.context.configs.flatMap(({ path, config }) =>
      (config.hooks.execute ?? []).map((argument) => executedConfig(argument, path)),
    );
    const wanted = (this.started = [...new Set(named)].filter((argument) => {
      if (!ancestorsAndSelf.includes(instanceName(argument))) return true;
      this.context.events.log('execute').warn(`${argument} is left out, as it would start itself`);
      return false;
    }));
    this.enqueue(
      before.filter((argument) => !wanted.includes(argument)),
      (argument) => this.tell(argument, 'stop'),
    );
    this.enqueue(wanted, async (argument) => {
      // A reload exits with 1 if the instance is not running.
      if (!before.includes(argument) || (await this.tell(argument, 'reload')) === 1)
        await this.tell(argument, 'start');
    });
    await this.idle();
  }

  stopAll(): void {
    this.enqueue(this.started, (argument) => this.tell(argument, 'stop'));
    this.started = [];
  }

  async idle(): Promise<void> {
    await this.lastTask;
  }

  private enqueue(all: readonly string[], task: (argument: string) => Promise<unknown>): void {
    this.lastTask = this.lastTask.then(() => Promise.all(all.map(task)));
  }

  private ancestorsAndSelf(): string[] {
    const own = this.context.configs.map(({ path }) => instanceName(path));
    return [...(process.env[ANCESTORS]?.split('/') ?? []), ...own];
  }

  private async tell(argument: string, verb: 'start' | 'stop' | 'reload'): Promise<number | undefined> {
    const { clock, events, options } = this.context;
    const { dataplane, settingsPath, stateDir } = options;
    const flags = [
      ...(dataplane === 'ipvs' ? [] : ['--dataplane', dataplane]),
      ...(settingsPath === undefined ? [] : ['--settings', resolve(settingsPath)]),
      ...(`${stateDir}/`.startsWith(`${defaultStateDir()}/`)
        ? []
        : ['--state-dir', join(stateDir, 'instances', instanceName(argument))]),
    ];
    const env = { ...process.env, [ANCESTORS]: this.ancestorsAndSelf().join('/'), NOTIFY_SOCKET: undefined };
    const args = [PROGRAM, ...flags, argument, verb];
    const { status, failure, stderr } = await runToEnd(process.execPath, args, {
      clock,
      env,
      timeoutMs: VERB_TIMEOUT_MS,
    });
    const log = events.log('execute');
    if (status === 0) log.info(`${argument} ${verb}: done`);
    else
      log.error(`${argument} ${verb} failed: ${failure ?? stderr.trim().split('\n').slice(-5).join('; ')}`);
    return status;
  }
}
