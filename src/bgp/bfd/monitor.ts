import type { Timer } from '../../util/clock.js';
import { formatDuration } from '../../util/duration.js';
import { errorCode, errorMessage } from '../../util/text.js';
import type { BfdChannel, SpeakerParts } from '../network.js';
import type { SessionSettings } from '../peer-plan.js';
import { withZone, type BfdSettings, type BgpPeerStatus } from '../public/bgp.js';
import { bfdPort } from './packet.js';
import { BfdSession, type BfdParts } from './session.js';

const WARN_AFTER_MS = 10_000;
const RETRY_EVERY_MS = 2000;
const REPEAT_LATENESS_AFTER_MS = 60_000;

export interface PathListener {
  pathUp(): void;
  pathFailed(cause: string): void;
}

/** Watches the path to one peer with BFD. It outlasts BGP connections, and so sees the path come back. */
export class BfdMonitor {
  private running: { local: string; channel: BfdChannel; session: BfdSession } | undefined;
  private warningTimer: Timer | undefined;
  private retryTimer: Timer | undefined;
  /** The peer is in our own AS. */
  private internal = false;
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

  get warnings(): string[] {
    return this.lastProblem === undefined ? [] : [`no BFD: ${this.lastProblem}`];
  }

  /** Starts, or moves to another local address. If the sockets cannot be had, it keeps trying. */
  watchFrom(local: string): void {
    if (this.running?.local === local && !this.running.channel.isStale()) return;
    this.stop();
    const { clock, random, network } = this.parts;
    const ends = {
      local,
      peer: this.peer.address,
      link: this.peer.link,
      multihop: this.peer.multihop !== undefined,
    };
    try {
      const channel = network.openBfd(ends, {
        discriminator: () => this.running?.session.discriminator,
        receive: (packet) => this.running?.session.receive(packet),
      });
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
      const isTaken = errorCode(error) === 'EADDRINUSE';
      const cause = isTaken ? `another program has UDP port ${bfdPort(ends.multihop)}` : errorMessage(error);
      this.warn(`${cause}; will keep trying`);
      this.retryTimer = clock.after(RETRY_EVERY_MS, () => {
        this.watchFrom(local);
        this.expectUp();
      });
    }
  }

  /** BGP is established, so BFD should soon be up. */
  expectUp(internal = this.internal): void {
    this.internal = internal;
    this.warningTimer?.cancel();
    this.warningTimer = this.parts.clock.after(WARN_AFTER_MS, () => {
      if (!this.running || this.state === 'up') return;
      this.warn(`is it turned on at the router, without authentication?${this.multihopHint()}`);
    });
  }

  /** With `absenceMs`, the session is left up for the next daemon. */
  stop(absenceMs?: number): void {
    this.warningTimer?.cancel();
    this.retryTimer?.cancel();
    if (absenceMs === undefined) this.running?.session.stop();
    else this.running?.session.leave(absenceMs);
    this.running?.channel.close();
    this.running = undefined;
  }

  private get address(): string {
    return withZone(this.peer.address, this.peer.link);
  }

  /** Single-hop and multihop BFD use different ports, so two ends that disagree never hear each other. */
  private multihopHint(): string {
    if (this.peer.multihop !== undefined)
      return ' With "multihop" here, the router must use multihop BFD too';
    if (!this.internal || this.peer.link !== undefined) return '';
    return ' BIRD uses multihop BFD for iBGP: set "direct" there, or "multihop" here';
  }

  private changed(failure: string | undefined): void {
    if (this.state === 'up') {
      this.warningTimer?.cancel();
      this.lastProblem = undefined;
      this.parts.log.info(`BFD with ${this.address} is up`);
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
    log.warn(`a BFD packet to ${this.address} left ${late} late: this machine was overloaded or paused`);
  }

  private warn(problem: string): void {
    if (problem === this.lastProblem) return;
    this.lastProblem = problem;
    this.parts.onStatusChange();
    this.parts.log.warn(`no BFD with ${this.address}, so a silent failure costs the hold time: ${problem}`);
  }
}
