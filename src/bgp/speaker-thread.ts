import { startPulse, type Pulse } from '../linux/liveness.js';
import { RestartingThread } from '../linux/restarting-thread.js';
import type { Clock } from '../util/clock.js';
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
  private readonly thread: RestartingThread<SpeakerCommand, SpeakerReport>;
  private readonly pulse: Pulse;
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
    this.thread = new RestartingThread({
      name: 'BGP',
      consequence: 'no route is announced',
      script: new URL('worker.js', import.meta.url),
      clock,
      log,
      options: (isFirst) => ({
        workerData: {
          pulse: this.pulse.shared,
          restarted: restarted || !isFirst,
        } satisfies SpeakerThreadData,
        resourceLimits: { maxYoungGenerationSizeMb: YOUNG_HEAP_MB },
      }),
      onReport: (report) => this.onReport(report),
      onExit: () => this.exited(),
    });
  }

  setAddresses(addresses: readonly InterfaceAddress[]): void {
    this.thread.set({ kind: 'addresses', addresses });
  }

  configure(settings: BgpSettings): void {
    this.thread.set({ kind: 'configure', settings });
  }

  announce(wanted: WantedRoutes): void {
    this.thread.set({ kind: 'announce', wanted });
  }

  reset(peer: BgpPeerStatus): void {
    this.thread.post({ kind: 'reset', peer });
  }

  /** Resolves once the thread has acted on all earlier commands, and `status` shows it. */
  async flush(): Promise<void> {
    if (!this.thread.post({ kind: 'flush' })) return;
    await new Promise<void>((resolve) => this.flushes.push(resolve));
  }

  status(): SpeakerStatus {
    return this.latest;
  }

  async stop(command: SpeakerStopOptions): Promise<void> {
    await this.thread.stop({ kind: 'stop', ...command }, command.drainMs + STOP_TIMEOUT_MS);
    this.pulse.stop();
  }

  private onReport(report: SpeakerReport): void {
    if (report.kind === 'log') this.log[report.level](report.message);
    else if (report.kind === 'status') this.setStatus(report.status);
    else if (report.kind === 'flushed') this.flushes.shift()?.();
    else this.thread.terminate();
  }

  private setStatus(status: SpeakerStatus): void {
    this.latest = status;
    this.onStatusChange();
  }

  private exited(): void {
    const down = { state: 'idle', announcedRoutes: 0, warnings: [], since: this.clock.wallTime() } as const;
    this.setStatus({
      peers: this.latest.peers.map((peer) => ({
        ...peer,
        ...down,
        bfd: peer.bfd === 'off' ? 'off' : 'down',
      })),
      families: [],
    });
    for (const resolve of this.flushes.splice(0)) resolve();
  }
}
