import { Worker } from 'node:worker_threads';
import { leaseSeconds } from '../linux/leases.js';
import { startPulse, type Pulse } from '../linux/liveness.js';
import type { NewAddress } from '../linux/rtnetlink.js';
import type { Clock } from '../util/clock.js';
import { longestSilenceMs } from './membership.js';
import type { HeartbeatState } from './public/restart.js';
import type { AddressLeases, MembershipEvent } from './public/types.js';
import {
  ThreadLiveness,
  type HeartbeatStats,
  type HeartbeatCommand,
  type HeartbeatReport,
  type ThreadSetup,
} from './thread-protocol.js';

const EXIT_TIMEOUT_MS = 1000;

/** The heartbeat's thread, as the main thread sees it. */
export class ThreadHandle implements AddressLeases {
  /** Rejects, once the thread has ended, if it cannot start. */
  readonly ready: Promise<void>;
  readonly ended: Promise<void>;
  readonly lifetimeSeconds: number;
  watchdogMs: number | undefined;
  stats: HeartbeatStats = {
    pings: [],
    linkFaults: [],
    keyMismatches: [],
    packets: {
      sent: 0,
      received: 0,
      retransmitted: 0,
      dropped: { malformed: 0, forged: 0, replayed: 0, stranger: 0 },
    },
  };
  private readonly worker: Worker;
  private readonly pulse: Pulse;
  private readonly liveness = new ThreadLiveness();
  private readonly pendingReplies: ((kept: readonly string[]) => void)[] = [];
  private running = true;

  constructor(
    private readonly setup: Omit<ThreadSetup, 'pulse' | 'liveness'>,
    clock: Clock,
    onEvents: (events: readonly MembershipEvent[]) => void,
    onStats: () => void,
  ) {
    this.lifetimeSeconds = leaseSeconds(setup.config.deadtimeMs);
    this.pulse = startPulse(clock);
    this.worker = new Worker(new URL('thread.js', import.meta.url), {
      workerData: {
        ...setup,
        pulse: this.pulse.shared,
        liveness: this.liveness.shared,
      } satisfies ThreadSetup,
      execArgv: [],
      // A small young generation keeps garbage collection pauses short.
      resourceLimits: { maxYoungGenerationSizeMb: 3 },
    });
    process.once('exit', this.beforeExit);
    this.ended = new Promise((resolve) => this.worker.once('exit', () => resolve(this.afterEnd())));
    this.ready = new Promise((resolve, reject) => {
      // Later, an error has no listener and ends the daemon: a node without its heartbeat must not go on.
      const refuse = (error: Error): void => void this.ended.then(() => reject(error));
      this.worker.once('error', refuse).on('message', (report: HeartbeatReport) => {
        if (report.kind === 'events') return onEvents(report.events);
        if (report.kind === 'stats') {
          this.stats = report.stats;
          return onStats();
        }
        if (report.kind === 'leases') return this.pendingReplies.shift()?.(report.kept);
        if (report.kind !== 'ready') return;
        this.watchdogMs = report.watchdogMs;
        this.worker.off('error', refuse);
        resolve();
      });
    });
  }

  post(command: HeartbeatCommand): void {
    this.worker.postMessage(command);
  }

  isCurrent(knownPauses: number): boolean {
    return this.liveness.isCurrent(longestSilenceMs(this.setup.config), knownPauses);
  }

  keep(id: string, address: NewAddress): void {
    this.post({ kind: 'keep', id, address });
  }

  async forget(id: string): Promise<void> {
    await this.ask({ kind: 'forget', id });
  }

  renew(): Promise<readonly string[]> {
    return this.ask({ kind: 'renew' });
  }

  /** Ends the thread without a leave notice, and leaves the addresses and the watchdog for the next daemon. */
  async suspend(): Promise<HeartbeatState> {
    this.post({ kind: 'suspend' });
    const { state } = await this.next('suspended');
    await this.ended;
    return state;
  }

  /** Begins the heartbeats after a restart in place. Resolves to whether the peers had stopped waiting. */
  async resume(): Promise<boolean> {
    this.post({ kind: 'resume' });
    return (await this.next('resumed')).isLate;
  }

  private next<Kind extends HeartbeatReport['kind']>(
    kind: Kind,
  ): Promise<Extract<HeartbeatReport, { kind: Kind }>> {
    return new Promise((resolve, reject) => {
      this.worker.on('message', (report: HeartbeatReport) => {
        if (report.kind === kind) resolve(report as Extract<HeartbeatReport, { kind: Kind }>);
      });
      void this.ended.then(() => reject(new Error('the heartbeat has stopped')));
    });
  }

  private async ask(command: HeartbeatCommand): Promise<readonly string[]> {
    if (!this.running) return [];
    this.post(command);
    return new Promise((resolve) => this.pendingReplies.push(resolve));
  }

  /** Node would cut the thread off wherever it is, and in a call through the FFI that aborts the process. */
  private readonly beforeExit = (): void => {
    this.post({ kind: 'leave', quietly: true });
    this.liveness.blockUntilEnd(EXIT_TIMEOUT_MS);
  };

  private afterEnd(): void {
    process.off('exit', this.beforeExit);
    this.running = false;
    this.pulse.stop();
    for (const reply of this.pendingReplies.splice(0)) reply([]);
  }
}
