import type { Account } from '../../checks/public/probe.js';
import { idsOf } from '../../linux/accounts.js';
import { runToEnd } from '../../linux/program.js';
import { formatEndpoint } from '../../model/address.js';
import type { Service } from '../../model/config.js';
import type { Hook } from '../../model/hooks.js';
import { serviceKey } from '../../model/table.js';
import type { Clock } from '../../util/clock.js';
import { formatDuration } from '../../util/duration.js';
import type { Log } from '../../util/log.js';
import { excerpt } from '../../util/text.js';

const HOOK_TIMEOUT_MS = 60_000;
const MOST_AT_ONCE = 8;

interface Call {
  /** For the log. The command itself may hold a secret. */
  readonly what: string;
  /** A line for the shell, which finds `args` in "$@". */
  readonly script: string;
  readonly args: readonly string[];
  readonly env?: Readonly<Record<string, string>>;
  readonly account?: Account | undefined;
  /** A stop does not wait for it. */
  readonly outlivesDaemon?: boolean;
}

/** Runs the programs that a service file names. Calls about one subject go in turn, and only the latest waits. */
export class HookCommands {
  private readonly waiting = new Map<string, Call>();
  private readonly running = new Map<string, Call>();
  private onProgress: (() => void) | undefined;
  private closed = false;

  constructor(
    private readonly clock: Clock,
    private readonly log: Log,
  ) {}

  callback(program: string, configPath: string): void {
    // It may well restart the daemon, and must not then die of writing to a closed pipe.
    const script = 'exec "$@" >/dev/null 2>&1';
    this.add(configPath, {
      what: `callback ${program}`,
      script,
      args: [program, configPath],
      outlivesDaemon: true,
    });
  }

  fallback({ name, entry: { id }, alerts }: Service, action: 'start' | 'stop', phase: string): void {
    if (alerts.fallbackCommand === undefined) return;
    const key = serviceKey(id);
    this.add(key, {
      what: `fallbackcommand ${action} for ${name}`,
      script: `${alerts.fallbackCommand} "$@"`,
      args: [action, id.protocol === 'fwm' ? ':0' : formatEndpoint(id), id.protocol],
      env: { BALLAST_SERVICE: key, BALLAST_PHASE: phase },
    });
  }

  /** A hook of a service's quorum or, given its endpoint, of one server. */
  hook({ name, program, arguments: args, account }: Hook, service: Service, server?: string): void {
    const key = serviceKey(service.entry.id);
    this.add(`${key} ${server ?? 'quorum'}`, {
      what: `${name} for ${server === undefined ? '' : `${server} of `}${service.name}`,
      script: 'exec "$@"',
      args: [program, ...args],
      env: { BALLAST_SERVICE: key, ...(server !== undefined && { BALLAST_SERVER: server }) },
      account,
    });
  }

  /** Waits at most `withinMs` for the calls to end. One that takes longer is left running. */
  async close(withinMs: number): Promise<void> {
    await new Promise<void>((resolve) => {
      const deadline = this.clock.after(withinMs, resolve);
      this.onProgress = () => {
        if ([...this.running.values(), ...this.waiting.values()].some((call) => !call.outlivesDaemon)) return;
        deadline.cancel();
        resolve();
      };
      this.onProgress();
    });
    this.closed = true;
    for (const { what } of this.waiting.values()) this.log.warn(`${what} was not run before the stop`);
  }

  private add(subject: string, call: Call): void {
    this.waiting.set(subject, call);
    // Starting a process takes milliseconds, which the table must not wait for.
    this.clock.after(0, () => this.startWaiting());
  }

  private startWaiting(): void {
    for (const [subject, call] of this.waiting) {
      if (this.closed || this.running.size >= MOST_AT_ONCE) return;
      if (this.running.has(subject)) continue;
      this.waiting.delete(subject);
      this.running.set(subject, call);
      void this.run(call).then(() => {
        this.running.delete(subject);
        this.startWaiting();
        this.onProgress?.();
      });
    }
  }

  private async run({ what, script, args, env, account }: Call): Promise<void> {
    const ids = account && (await idsOf(account));
    if (account && !ids) return this.log.warn(`${what} was not run: there is no such user or group`);
    const options = {
      ...ids,
      clock: this.clock,
      timeoutMs: HOOK_TIMEOUT_MS,
      env: { ...process.env, ...env },
    };
    const { status, failure, stderr } = await runToEnd('/bin/sh', ['-c', script, 'sh', ...args], options);
    if (status === 0) return this.log.debug(`ran ${what}`);
    if (failure === 'timeout')
      return this.log.warn(`${what} was killed after ${formatDuration(HOOK_TIMEOUT_MS)}`);
    const said = excerpt(stderr.trim().split('\n').at(-1) ?? '', 200);
    this.log.warn(`${what} ended with ${failure ?? `status ${status}`}${said && `: ${said}`}`);
  }
}
