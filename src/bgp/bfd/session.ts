import type { Clock, Timer } from '../../util/clock.js';
import { formatDuration } from '../../util/duration.js';
import { Deadline } from '../deadline.js';
import { LARGEST_UINT32, type BfdSettings } from '../public/bgp.js';
import { decodeBfd, DIAGNOSTIC, encodeBfd, type BfdPacket, type BfdState } from './packet.js';

/** The least time between packets while the session is not up. */
const SLOW_INTERVAL_MS = 1000;
/** How long to listen for a session that the daemon before us may have left up. */
const TAKE_OVER_WAIT_MS = 3000;

export interface BfdParts {
  readonly clock: Clock;
  readonly random: () => number;
  send(packet: Buffer): void;
  /** `failure` is set when a session that was up has broken, and not merely been turned off by the peer. */
  onChange(failure: string | undefined): void;
  /** A packet of a session that was up left late, by half or more of the time that the peer waits. */
  onLate(lateMs: number): void;
}

/**
 * One session of RFC 5880, in asynchronous mode.
 *
 * Routers drop the routes of a graceful restart when BFD goes down, even with AdminDown. So a session outlives the
 * daemon: `leave` stretches the peer's detection time, and the next daemon, with `outlivesDaemon` too, carries it on.
 */
export class BfdSession {
  state: BfdState = 'down';
  private diagnostic: number = DIAGNOSTIC.none;
  discriminator: number;
  /** Nothing has been sent yet. */
  private listening = true;
  private intervalWhileUpMs: number;
  /** The peer's last packet, until it is a detection time old. */
  private remote: BfdPacket | undefined;
  private polling = false;
  private lastSentAt = 0;
  /** When the next packet is due, and how late it must be to be reported. Only while the session is up. */
  private due: { readonly at: number; readonly graceMs: number } | undefined;
  private sendTimer: Timer | undefined;
  private readonly detection: Deadline;

  constructor(
    private readonly settings: BfdSettings,
    private readonly parts: BfdParts,
    private readonly outlivesDaemon = false,
  ) {
    this.intervalWhileUpMs = settings.intervalMs;
    this.discriminator = 1 + Math.floor(parts.random() * LARGEST_UINT32);
    this.detection = new Deadline(parts.clock, () => this.timeOut());
    if (outlivesDaemon) this.sendTimer = parts.clock.after(TAKE_OVER_WAIT_MS, () => this.sendAndSchedule());
    else this.sendAndSchedule();
  }

  receive(bytes: Buffer): void {
    const packet = decodeBfd(bytes);
    if (!packet || this.state === 'admin-down') return;
    const takingOver = this.listening && packet.state === 'up';
    if (takingOver) this.discriminator = packet.yourDiscriminator;
    if (packet.yourDiscriminator !== 0 && packet.yourDiscriminator !== this.discriminator) return;
    const intervalBefore = this.sendIntervalMs();
    // FRR replaces its session as BGP comes up. That is no failure of the path.
    const sameSession = packet.myDiscriminator === this.remote?.myDiscriminator;
    this.remote = packet;
    if (packet.final) this.polling = false;
    this.detection.restart(this.detectionMs());
    const next = takingOver ? 'up' : nextState(this.state, packet.state);
    if (next !== this.state) {
      const broken = this.state === 'up' && packet.state === 'down' && sameSession && isPathFailure(packet);
      const diagnostic = next === 'down' ? DIAGNOSTIC.neighborDown : DIAGNOSTIC.none;
      this.enter(next, diagnostic, broken ? 'the peer no longer hears us' : undefined);
    } else if (this.sendIntervalMs() !== intervalBefore) {
      this.schedule();
    }
    if (packet.poll) this.send(true);
  }

  /** Tells the peer that this is no failure (RFC 5882 section 3.2), and stops sending. */
  stop(): void {
    this.state = 'admin-down';
    this.diagnostic = DIAGNOSTIC.adminDown;
    this.polling = false;
    this.sendLastPackets();
  }

  /** Stops sending, and asks the peer to hold a session that is up for `absenceMs`. */
  leave(absenceMs: number): void {
    if (this.state !== 'up' && !this.listening) return this.stop();
    this.intervalWhileUpMs = Math.max(
      this.settings.intervalMs,
      Math.ceil(absenceMs / this.settings.multiplier),
    );
    this.polling = true;
    this.sendLastPackets();
    this.state = 'admin-down';
  }

  private sendLastPackets(): void {
    this.sendTimer?.cancel();
    this.detection.cancel();
    if (this.listening && this.state !== 'admin-down') return;
    // As many copies as the peer would allow to go missing.
    for (let copy = 0; copy < this.settings.multiplier; copy++) this.send(false);
  }

  private timeOut(): void {
    const silence = `nothing heard for ${formatDuration(this.detectionMs())}`;
    this.remote = undefined;
    if (this.state === 'down') this.schedule();
    else this.enter('down', DIAGNOSTIC.timedOut, this.state === 'up' ? silence : undefined);
  }

  private enter(state: BfdState, diagnostic: number, failure: string | undefined): void {
    this.state = state;
    this.diagnostic = diagnostic;
    // Going up changes our interval, which the peer must confirm.
    this.polling = state === 'up';
    this.sendAndSchedule();
    this.parts.onChange(failure);
  }

  private detectionMs(): number {
    const { multiplier = 0, desiredTxMicros = 0 } = this.remote ?? {};
    return multiplier * Math.max(this.settings.intervalMs, desiredTxMicros / 1000);
  }

  private desiredIntervalMs(): number {
    return Math.max(this.intervalWhileUpMs, this.state === 'up' ? 0 : SLOW_INTERVAL_MS);
  }

  /** Undefined while the peer wants no periodic packets. */
  private sendIntervalMs(): number | undefined {
    const { remote } = this;
    const onDemand = remote?.demand && remote.state === 'up' && this.state === 'up' && !this.polling;
    if (onDemand || remote?.requiredRxMicros === 0) return undefined;
    return Math.max(this.desiredIntervalMs(), (remote?.requiredRxMicros ?? 0) / 1000);
  }

  private sendAndSchedule(): void {
    this.send(false);
    this.lastSentAt = this.parts.clock.now();
    const { due, lastSentAt } = this;
    if (due && lastSentAt - due.at >= due.graceMs) this.parts.onLate(lastSentAt - due.at);
    this.schedule();
  }

  private schedule(): void {
    const { clock, random } = this.parts;
    this.sendTimer?.cancel();
    this.due = undefined;
    const intervalMs = this.sendIntervalMs();
    if (intervalMs === undefined) return;
    // Section 6.8.7 allows 75% to 100%. Stopping at 90% suits every multiplier, and a timer that is late.
    const at = Math.max(clock.now(), this.lastSentAt + intervalMs * (0.75 + 0.15 * random()));
    if (this.state === 'up') this.due = { at, graceMs: (intervalMs * this.settings.multiplier) / 2 };
    this.sendTimer = clock.after(at - clock.now(), () => this.sendAndSchedule());
  }

  private send(final: boolean): void {
    const { state, diagnostic } = this;
    const packet = encodeBfd({
      state,
      diagnostic,
      final,
      poll: this.polling && !final,
      independent: this.outlivesDaemon,
      demand: false,
      multiplier: this.settings.multiplier,
      myDiscriminator: this.discriminator,
      yourDiscriminator: this.remote?.myDiscriminator ?? 0,
      desiredTxMicros: this.desiredIntervalMs() * 1000,
      requiredRxMicros: this.settings.intervalMs * 1000,
    });
    this.listening = false;
    this.parts.send(packet);
  }
}

/** A peer that goes down for no reason, or for an old packet of ours, is only starting afresh. */
function isPathFailure({ diagnostic }: BfdPacket): boolean {
  return diagnostic !== DIAGNOSTIC.none && diagnostic !== DIAGNOSTIC.neighborDown;
}

function nextState(ours: BfdState, theirs: BfdState): BfdState {
  if (theirs === 'admin-down') return 'down';
  if (theirs === 'init') return 'up';
  if (theirs === 'down') return ours === 'up' ? 'down' : 'init';
  return ours === 'down' ? 'down' : 'up';
}
