import type { Timer } from '../../util/clock.js';
import { formatDuration } from '../../util/duration.js';
import { errorMessage } from '../../util/text.js';
import type { BfdChannel, SpeakerParts } from '../network.js';
import type { SessionSettings } from '../peer-plan.js';
import type { BfdSettings, BgpPeerStatus } from '../public/bgp.js';
import { BfdSession, type BfdParts } from './session.js';

const WARN_AFTER_MS = 10_000;
const REPEAT_LATENESS_AFTER_MS = 60_000;

export interface PathListener {
  pathUp(): void;
  pathFailed(cause: string): void;
}

/** Watches the path to one peer with BFD. It outlasts BGP connections, and so sees the path come back. */
export class BfdMonitor {
  private running: { local: string; channel: BfdChannel; session: BfdSession } | undefined;
  private warningTimer: Timer | undefined;
  private lastProblem: string | undefined;
  private lastLateness = { at: -Infinity, lateMs: 0 };

  constructor(
    private readonly settings: BfdSettings,
    private readonly peer: SessionSettings,
    private readonly parts: SpeakerParts,
    private readonly listener: PathListener,
  ) {}

  get state(): BgpPeerStatus['bfd'] {
    const state = this.running?.session.state;
    return state === 'up' || state === 'init' ? state : 'down';
  }

  /** Starts, or moves to another local address. */
  watchFrom(local: string): void {
    if (this.running?.local === local) return;
    this.stop();
    const { clock, random, network } = this.parts;
    const ends = { local, peer: this.peer.address, multihop: this.peer.multihop !== undefined };
    try {
      const channel = network.openBfd(ends, (packet) => this.running?.session.receive(packet));
      const parts: BfdParts = {
        clock,
        random,
        send: (packet) => channel.send(packet),
        onChange: (failure) => this.changed(failure),
        onLate: (lateMs) => this.reportLateness(lateMs),
      };
      const session = new BfdSession(this.settings, parts, this.peer.restartSeconds !== undefined);
      this.running = { local, channel, session };
    } catch (error) {
      this.warn(errorMessage(error));
    }
  }

  /** BGP is established, so BFD should soon be up. */
  expectUp(): void {
    this.warningTimer?.cancel();
    this.warningTimer = this.parts.clock.after(WARN_AFTER_MS, () => {
      if (!this.running || this.state === 'up') return;
      this.warn('is it turned on at the router, without authentication?');
    });
  }

  /** With `absenceMs`, the session is left up for the next daemon. */
  stop(absenceMs?: number): void {
    this.warningTimer?.cancel();
    if (absenceMs === undefined) this.running?.session.stop();
    else this.running?.session.leave(absenceMs);
    this.running?.channel.close();
    this.running = undefined;
  }

  private changed(failure: string | undefined): void {
    if (this.state === 'up') {
      this.warningTimer?.cancel();
      this.lastProblem = undefined;
      this.parts.log.info(`BFD with ${this.peer.address} is up`);
      this.listener.pathUp();
    } else if (failure !== undefined) {
      this.listener.pathFailed(failure);
    } else {
      this.expectUp();
    }
    this.parts.onStatusChange();
  }

  /** To the router, a director that stands still looks like a broken path. Only this end can tell them apart. */
  private reportLateness(lateMs: number): void {
    const { clock, log } = this.parts;
    const { lastLateness: last } = this;
    if (clock.now() - last.at < REPEAT_LATENESS_AFTER_MS && lateMs < 2 * last.lateMs) return;
    this.lastLateness = { at: clock.now(), lateMs };
    const late = formatDuration(Math.round(lateMs));
    log.warn(`a BFD packet to ${this.peer.address} left ${late} late: this machine was overloaded or paused`);
  }

  private warn(problem: string): void {
    if (problem === this.lastProblem) return;
    this.lastProblem = problem;
    this.parts.log.warn(
      `no BFD with ${this.peer.address}, so a silent failure costs the hold time: ${problem}`,
    );
  }
}
