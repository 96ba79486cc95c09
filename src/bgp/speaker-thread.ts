import { Worker } from 'node:worker_threads';
import { startPulse, type Pulse } from '../linux/liveness.js';
import { Backoff, type Clock, type Timer } from '../util/clock.js';
import type { Log, LogLevel } from '../util/log.js';
import type { WantedRoutes } from './advertiser.js';
import type { InterfaceAddress } from './next-hop.js';
import type { BgpPeerStatus, BgpSettings } from './public/bgp.js';
import type { SpeakerStatus, SpeakerStopOptions } from './speaker.js';

export interface SpeakerThreadData {
  readonly pulse: SharedArrayBuffer;
  /** We carry on with the forwarding of an earlier daemon or thread. */
  readonly restarted: boolean;
}

export type SpeakerCommand =
  | { readonly kind: 'addresses'; readonly addresses: readonly InterfaceAddress[] }
  | { readonly kind: 'reset'; readonly peer: BgpPeerStatus }
  | { readonly kind: 'flush' }
  | { readonly kind: 'configure'; readonly settings: BgpSettings }
  | { readonly kind: 'announce'; readonly wanted: WantedRoutes }
  | ({ readonly kind: 'stop' } & SpeakerStopOptions);

export type SpeakerReport =
  | { readonly kind: 'log'; readonly level: LogLevel; readonly message: string }
  | { readonly kind: 'status'; readonly status: SpeakerStatus }
  | { readonly kind: 'flushed' }
  | { readonly kind: 'stopped' };

/** Beyond the drain time, for closing the sessions. */
const STOP_TIMEOUT_MS = 5000;
/**
 * A full table from a peer is discarded as it is read, and the default would let the heap grow by tens of
 * megabytes.
 */
const YOUNG_HEAP_MB = 2;

/** Runs a Speaker on a thread of its own, where a long reload cannot delay keepalives and BFD. */
export class SpeakerThread {
  private worker: Worker | undefined;
  private readonly pulse: Pulse;
  /** The last command of each kind, for a thread that has to be started again. */
  private readonly commands = new Map<SpeakerCommand['kind'], SpeakerCommand>();
  private readonly backoff = new Backoff(500, 30_000);
  private timer: Timer | undefined;
  /** Those who wait in `flush`, oldest first. */
  private readonly flushes: (() => void)[] = [];
  private latest: SpeakerStatus = { peers: [], families: [] };

  constructor(
    private readonly clock: Clock,
    private readonly log: Log,
    restarted: boolean,
    private readonly onStatusChange: () => void,
  ) {
    this.pulse = startPulse(clock);
    this.spawn(restarted);
  }

  setAddresses(addresses: readonly InterfaceAddress[]): void {
    this.send({ kind: 'addresses', addresses });
  }

  configure(settings: BgpSettings): void {
    this.send({ kind: 'configure', settings });
  }

  announce(wanted: WantedRoutes): void {
    this.send({ kind: 'announce', wanted });
  }

  reset(peer: BgpPeerStatus): void {
    this.worker?.postMessage({ kind: 'reset', peer } satisfies SpeakerCommand);
  }

  /** Resolves once the thread has acted on all earlier commands, and `status` shows it. */
  async flush(): Promise<void> {
    if (!this.worker) return;
    this.worker.postMessage({ kind: 'flush' } satisfies SpeakerCommand);
    await new Promise<void>((resolve) => this.flushes.push(resolve));
  }

  status(): SpeakerStatus {
    return this.latest;
  }

  async stop(command: SpeakerStopOptions): Promise<void> {
    const { worker } = this;
    this.timer?.cancel();
    this.send({ kind: 'stop', ...command });
    if (worker) {
      const timeout = this.clock.after(command.drainMs + STOP_TIMEOUT_MS, () => void worker.terminate());
      await new Promise((resolve) => worker.once('exit', resolve));
      timeout.cancel();
    }
    this.pulse.stop();
  }

  private send(command: SpeakerCommand): void {
    this.commands.set(command.kind, command);
    this.worker?.postMessage(command);
  }

  private spawn(restarted: boolean): void {
    const worker = new Worker(new URL('worker.js', import.meta.url), {
      workerData: { pulse: this.pulse.shared, restarted } satisfies SpeakerThreadData,
      resourceLimits: { maxYoungGenerationSizeMb: YOUNG_HEAP_MB },
    });
    this.worker = worker;
    worker.on('message', (report: SpeakerReport) => {
      this.log.clear('thread', 'the BGP thread runs again');
      if (report.kind === 'log') this.log[report.level](report.message);
      else if (report.kind === 'status') this.setStatus(report.status);
      else if (report.kind === 'flushed') this.flushes.shift()?.();
      else void worker.terminate();
    });
    worker.on('error', (error) => {
      // It cannot start while the process has no descriptor left.
      const isShortage = /EMFILE|ENFILE|EAGAIN/.test(error.message);
      if (!isShortage) this.log.error(`internal error, please report it: ${error.stack ?? String(error)}`);
      this.log.raise('thread', {
        severity: 'error',
        message: `the BGP thread has ended, so no route is announced: ${error.message}`,
        fix: 'the daemon keeps starting it again; if it cannot, raise its limits or restart it',
      });
    });
    worker.on('exit', () => this.exited());
    for (const command of this.commands.values()) worker.postMessage(command);
  }

  private setStatus(status: SpeakerStatus): void {
    this.latest = status;
    this.onStatusChange();
  }

  private exited(): void {
    const down = { state: 'idle', announcedRoutes: 0, warnings: [], since: this.clock.wallTime() } as const;
    this.worker = undefined;
    this.setStatus({
      peers: this.latest.peers.map((peer) => ({
        ...peer,
        ...down,
        bfd: peer.bfd === 'off' ? 'off' : 'down',
      })),
      families: [],
    });
    for (const resolve of this.flushes.splice(0)) resolve();
    if (!this.commands.has('stop'))
      this.timer = this.clock.after(this.backoff.next(), () => this.spawn(true));
  }
}
