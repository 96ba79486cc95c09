import { spawn, type ChildProcess } from 'node:child_process';
import { once } from 'node:events';
import type { RespawnEntry } from '../../heartbeat/public/ha-files.js';
import { accountOf } from '../../linux/accounts.js';
import { signalGroup } from '../../linux/program.js';
import { Backoff, type Clock, type Timer } from '../../util/clock.js';
import { formatDuration } from '../../util/duration.js';
import type { Log } from '../../util/log.js';
import { errorMessage, excerpt } from '../../util/text.js';

const EXIT_NO_RESPAWN = 100;
const STEADY_AFTER_MS = 10_000;
const GRACE_MS = 5000;
/** Descriptor 3 closes when the daemon ends in any way, and a background shell then signals the process group. */
const EXIT_WITH_DAEMON =
  '(read -r _ <&3; kill -TERM 0) >/dev/null 2>&1 & exec 3<&-; exec /bin/sh -c "exec $0"';

/** Keeps the program of one `respawn` line running. Unlike with `runToEnd`, its output is logged as it comes. */
export class Respawner {
  private readonly backoff = new Backoff(250, 30_000);
  /** Its arguments may hold secrets. */
  private readonly name: string;
  private child: ChildProcess | undefined;
  private timer: Timer | undefined;
  private stopped = false;

  constructor(
    private readonly entry: RespawnEntry,
    private readonly environment: NodeJS.ProcessEnv,
    private readonly clock: Clock,
    private readonly log: Log,
  ) {
    this.name = entry.command.split(' ', 1).join('');
    void this.run();
  }

  async stop(): Promise<void> {
    this.stopped = true;
    this.timer?.cancel();
    const { child } = this;
    if (child?.pid === undefined) return;
    signalGroup(child.pid, 'SIGTERM');
    const { pid } = child;
    const timer = this.clock.after(GRACE_MS, () => signalGroup(pid, 'SIGKILL'));
    await once(child, 'exit');
    timer.cancel();
  }

  private async run(): Promise<void> {
    const startedAt = this.clock.now();
    const outcome = await this.runOnce().catch(
      (error: unknown) => `cannot be started: ${errorMessage(error)}`,
    );
    this.child = undefined;
    if (this.stopped) return;
    if (outcome === undefined)
      return this.log.info(`${this.name} exited with ${EXIT_NO_RESPAWN}, and stays stopped`);
    if (this.clock.now() - startedAt > STEADY_AFTER_MS) this.backoff.reset();
    const delayMs = this.backoff.next();
    this.log.warn(`${this.name} ${outcome}; trying again in ${formatDuration(delayMs)}`);
    this.timer = this.clock.after(delayMs, () => void this.run());
  }

  /** How it ended, or undefined if it must not be started again. */
  private async runOnce(): Promise<string | undefined> {
    const { user, command } = this.entry;
    const account = await accountOf(user);
    if (!account) throw new Error(`there is no user ${user}`);
    if (this.stopped) return undefined;
    const { uid, gid, home } = account;
    const child = (this.child = spawn('/bin/sh', ['-c', EXIT_WITH_DAEMON, command], {
      ...(uid === process.geteuid?.() ? {} : { uid, gid }),
      env: { ...this.environment, HOME: home, USER: user },
      stdio: ['ignore', 'pipe', 'pipe', 'pipe'],
      cwd: '/',
      detached: true,
    }));
    for (const stream of [child.stdout, child.stderr]) {
      stream?.on('data', (bytes: Buffer) =>
        this.log.info(`${this.name}: ${excerpt(bytes.toString().trim(), 1000)}`),
      );
    }
    child.stdio[3]?.on('error', () => undefined);
    try {
      const [status, signal] = (await once(child, 'exit')) as [number | null, string | null];
      if (status === EXIT_NO_RESPAWN) return undefined;
      return status === null ? `was killed by ${signal}` : `exited with ${status}`;
    } finally {
      child.stdio[3]?.destroy();
    }
  }
}
