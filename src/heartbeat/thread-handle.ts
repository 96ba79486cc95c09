import { Worker } from 'node:worker_threads';
import { startPulse, type Pulse } from '../linux/liveness.js';
import type { NewAddress } from '../linux/rtnetlink.js';
import type { Clock } from '../model/clock.js';
import type { MembershipEvent } from '../model/membership.js';
import { leaseSeconds, type AddressLeases } from './leases.js';
import { longestSilenceMs } from './membership.js';
import { Vitals, type Figures, type Order, type Report, type ThreadSetup } from './thread-protocol.js';

const LAST_MOMENT_MS = 1000;

/** The heartbeat's thread, as the main thread sees it. */
export class ThreadHandle implements AddressLeases {
  /** Rejects, once the thread has ended, if it cannot begin. */
  readonly ready: Promise<void>;
  readonly ended: Promise<void>;
  readonly lifetimeSeconds: number;
  watchdogMs: number | undefined;
  figures: Figures = {
    pings: [],
    packets: {
      sent: 0,
      received: 0,
      retransmitted: 0,
      dropped: { malformed: 0, forged: 0, replayed: 0, stranger: 0 },
    },
  };
  private readonly worker: Worker;
  private readonly pulse: Pulse;
  private readonly vitals = new Vitals();
  private readonly askers: ((kept: readonly string[]) => void)[] = [];
  private running = true;

  constructor(
    private readonly setup: Omit<ThreadSetup, 'pulse' | 'vitals'>,
    clock: Clock,
    onEvents: (events: readonly MembershipEvent[]) => void,
  ) {
    this.lifetimeSeconds = leaseSeconds(setup.config.deadtimeMs);
    this.pulse = startPulse(clock);
    this.worker = new Worker(new URL('thread.js', import.meta.url), {
      workerData: { ...setup, pulse: this.pulse.shared, vitals: this.vitals.shared } satisfies ThreadSetup,
      execArgv: [],
      // Small collections are short ones.
      resourceLimits: { maxYoungGenerationSizeMb: 3 },
    });
    process.once('exit', this.beforeExit);
    this.ended = new Promise((resolve) => this.worker.once('exit', () => resolve(this.afterEnd())));
    this.ready = new Promise((resolve, reject) => {
      // Later, an error has no listener and ends the daemon: a node without its heartbeat must not go on.
      const refuse = (error: Error): void => void this.ended.then(() => reject(error));
      this.worker.once('error', refuse).on('message', (report: Report) => {
        if (report.kind === 'events') return onEvents(report.events);
        if (report.kind === 'figures') return void (this.figures = report.figures);
        if (report.kind === 'leases') return this.askers.shift()?.(report.kept);
        this.watchdogMs = report.watchdogMs;
        this.worker.off('error', refuse);
        resolve();
      });
    });
  }

  order(order: Order): void {
    this.worker.postMessage(order);
  }

  isCurrent(knownPauses: number): boolean {
    return this.vitals.isCurrent(longestSilenceMs(this.setup.config), knownPauses);
  }

  keep(id: string, address: NewAddress): void {
    this.order({ kind: 'keep', id, address });
  }

  async forget(id: string): Promise<void> {
    await this.ask({ kind: 'forget', id });
  }

  renew(): Promise<readonly string[]> {
    return this.ask({ kind: 'renew' });
  }

  private async ask(order: Order): Promise<readonly string[]> {
    if (!this.running) return [];
    this.order(order);
    return new Promise((resolve) => this.askers.push(resolve));
  }

  /** Node would cut the thread off wherever it is, and in a call through the FFI that aborts the process. */
  private readonly beforeExit = (): void => {
    this.order({ kind: 'leave', quietly: true });
    this.vitals.blockUntilEnd(LAST_MOMENT_MS);
  };

  private afterEnd(): void {
    process.off('exit', this.beforeExit);
    this.running = false;
    this.pulse.stop();
    for (const asker of this.askers.splice(0)) asker([]);
  }
}
