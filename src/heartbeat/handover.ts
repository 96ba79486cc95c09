import type { LogLevel } from '../util/log.js';
import type { TextFields } from './packet.js';
import type { HandoverState } from './public/restart.js';
import type { HandoverRequest, Holding } from './public/types.js';

/** A set of haresources lines as bits, from this node's side. */
type GroupSet = number;
const NONE = 0;
const LOCAL = 1;
const FOREIGN = 2;
const ALL = 3;
const NAMES: readonly Holding[] = ['none', 'local', 'foreign', 'all'];

const groupsOf = (name: string | undefined): GroupSet => Math.max(NONE, NAMES.indexOf(name as Holding));
const nameOf = (groups: GroupSet): Holding => NAMES[groups] ?? 'none';
/** The same lines as the other node names them: local and foreign swap. */
const mirrored = (groups: GroupSet): GroupSet => ((groups & LOCAL) << 1) | (groups >> 1);

/** How long each step may take. `granting` goes on for as long as Heartbeat says that it is stopping things. */
const STEP_TIMEOUT_MS = {
  starting: 2000,
  idle: 3000,
  asking: 3000,
  releasing: Infinity,
  released: 60_000,
  granting: 15_000,
  acquiring: 60_000,
  disconnected: Infinity,
  stopping: Infinity,
};
type HandoverStep = keyof typeof STEP_TIMEOUT_MS;
const MOST_ATTEMPTS = 10;

export interface HandoverHost {
  announce(type: string, fields: TextFields): void;
  hold(holding: Holding): void;
  log(level: LogLevel, message: string): void;
}

export interface HandoverOptions {
  readonly autoFailback: 'on' | 'off' | 'legacy';
  /** Which of the two sets have any lines. */
  readonly configured: Holding;
}

/**
 * The resource protocol of a real Heartbeat, spoken to the other node of a pair. A standby goes: the giver says `me`,
 * the taker `other`, the giver stops its groups and says `done`, the taker starts them and says `done`.
 */
export class Handover {
  deadline = Infinity;
  private step: HandoverStep = 'disconnected';
  /** The groups that the current standby moves. */
  private moving = NONE;
  /** A standby that this node agreed to. Heartbeat waits an hour for its end, whatever else happens meanwhile. */
  private agreedStandby: { readonly groups: GroupSet; released: boolean } | undefined;
  private held = NONE;
  private running = NONE;
  private settled = false;
  private peerHolds = NONE;
  private peerStable = false;
  /** The groups to give to the other node as soon as both nodes are stable. */
  private toRelease = NONE;
  private attempts = 0;
  /** The groups that this node holds, but that were not running at the last review. */
  private failing = NONE;
  private readonly configured: GroupSet;

  constructor(
    private readonly options: HandoverOptions,
    private readonly host: HandoverHost,
    /** From the last daemon, in a restart in place. It holds only if the other node is still active. */
    private inherited?: HandoverState,
  ) {
    this.configured = groupsOf(options.configured);
  }

  /** Undefined unless both nodes are stable, so that another daemon can carry on from it. */
  get state(): HandoverState | undefined {
    if (this.step !== 'idle' || !this.peerStable) return undefined;
    return { held: nameOf(this.held), peerHolds: nameOf(this.peerHolds) };
  }

  /** Starts the protocol: the real Heartbeat has become active, or has seen a new generation of this node. */
  peerUp(now: number): void {
    if (this.step === 'stopping') return;
    if (this.inherited) return this.resume(this.inherited, now);
    if (this.options.autoFailback === 'legacy') {
      this.host.log(
        'error',
        'sharing resources with Heartbeat needs "auto_failback on" or "off" on both nodes',
      );
    }
    const runsAll = this.running !== NONE && (this.configured & ~this.running) === NONE;
    this.held = runsAll ? ALL : this.running;
    this.peerHolds = NONE;
    this.peerStable = false;
    this.planRelease(this.options.autoFailback === 'on' ? FOREIGN : NONE);
    this.enter('starting', now);
    // What already runs here must not be started there while the two nodes exchange their state.
    if (this.held !== NONE) this.sendHolding();
    this.host.announce('starting', {});
  }

  /**
   * The other node is no longer active. With `yielding` it is alive and takes over, so this node releases all
   * groups.
   */
  peerDown(yielding: boolean, now: number): void {
    this.inherited = undefined;
    if (yielding) this.hold(NONE);
    if (this.step !== 'stopping') this.enter('disconnected', now);
  }

  report(holding: Holding, settled: boolean, now: number): void {
    this.running = groupsOf(holding);
    this.settled = settled;
    this.advance(now);
  }

  request(request: HandoverRequest, now: number): void {
    if (this.step === 'disconnected' || this.step === 'stopping') return;
    if (request.kind === 'shutdown') {
      this.enter('stopping', now);
      this.hold(NONE);
      this.sendHolding('shutdown');
    } else if (request.kind === 'takeover') {
      this.host.announce('hb_takeover', { rsc_hold: request.groups });
    } else {
      this.planRelease(groupsOf(request.groups));
      this.advance(now);
    }
  }

  receive(type: string, fields: TextFields, now: number): void {
    if (type === 'starting') this.agreedStandby = undefined;
    if (type === 'ask_resources' && fields.info === 'done' && this.agreedStandby)
      this.agreedStandby.released = true;
    if (this.step === 'disconnected') return;
    const groups = mirrored(groupsOf(fields.rsc_hold ?? 'all'));
    if (type === 'starting') {
      this.peerStable = false;
      this.sendHolding();
    } else if (type === 'resource') {
      this.receiveHolding(groups, fields, now);
    } else if (type === 'ask_resources') {
      this.receiveStandby(fields.info, groups, now);
    } else if (type === 'hb_takeover') {
      this.planRelease(groups);
    }
    this.advance(now);
  }

  tick(now: number): void {
    if (now < this.deadline) return;
    if (this.step === 'starting') {
      this.host.announce('starting', {});
      return this.enter('starting', now);
    }
    if (this.step === 'granting' && !this.peerStable) return this.enter('granting', now);
    if (this.step === 'granting') this.agreedStandby = undefined;
    if (this.step === 'idle') this.review();
    else if (this.step === 'acquiring') this.confirmStandby();
    else if (this.step === 'asking' && ++this.attempts < MOST_ATTEMPTS) this.toRelease |= this.moving;
    else this.host.log('warn', 'Heartbeat on the other node did not go through with the standby');
    const changed = this.step !== 'idle';
    this.enter('idle', now);
    if (changed) this.sendHolding();
    this.advance(now);
  }

  /** The other node has noticed nothing, so there is no failback. */
  private resume({ held, peerHolds }: HandoverState, now: number): void {
    this.inherited = undefined;
    this.peerHolds = groupsOf(peerHolds);
    this.peerStable = true;
    this.hold(groupsOf(held));
    this.enter('idle', now);
  }

  private receiveHolding(groups: GroupSet, fields: TextFields, now: number): void {
    const wasStable = this.peerStable;
    this.peerHolds = fields.rtype === 'full' ? groups : this.peerHolds | groups;
    if (fields.isstable !== undefined) this.peerStable = fields.isstable === '1';
    if (this.step === 'starting' && fields.rtype === 'full') {
      this.hold(this.held | (LOCAL & ~this.peerHolds));
      this.enter('idle', now);
      this.sendHolding();
    } else if (this.step === 'idle') {
      this.enter('idle', now);
      if (this.peerStable && !wasStable) this.sendHolding();
    }
  }

  private receiveStandby(info: string | undefined, groups: GroupSet, now: number): void {
    if (info === 'me' && ['idle', 'asking', 'granting'].includes(this.step)) {
      // If both ask at once, Heartbeat ignores our request.
      if (this.step === 'asking') this.toRelease |= this.moving;
      this.agreedStandby = { groups, released: false };
      this.enter('granting', now);
      this.sendStandby('other', mirrored(groups));
      // Heartbeat does not go on with its request until it has heard that this node is stable.
      this.sendHolding();
    } else if (info === 'other' && this.step === 'asking') {
      this.enter('releasing', now);
      this.hold(this.held & ~this.moving);
      this.sendHolding('standby');
    } else if (info === 'done' && this.step === 'released') {
      this.peerHolds |= this.moving;
      this.enter('idle', now);
      this.sendHolding();
    }
  }

  /** Moves on to the next step, if this node has done its part of the current one. */
  private advance(now: number): void {
    if (this.agreedStandby?.released && (this.step === 'granting' || this.step === 'idle')) {
      this.moving = this.agreedStandby.groups;
      this.peerHolds &= ~this.moving;
      this.enter('acquiring', now);
      this.hold(this.held | this.moving);
    }
    const moving = this.moving & this.configured;
    if (this.step === 'releasing' && (this.running & moving) === NONE && this.settled) {
      this.enter('released', now);
      this.sendStandby('done', this.moving);
    } else if (this.step === 'acquiring' && (this.running & moving) === moving && this.settled) {
      this.enter('idle', now);
      this.confirmStandby();
      this.sendHolding();
    }
    // No standby starts while both nodes hold a group. `review` resolves that first.
    if (this.step !== 'idle' || !this.peerStable || this.toRelease === NONE || this.heldByBoth !== NONE)
      return;
    this.moving = this.toRelease;
    this.toRelease = NONE;
    if ((this.moving & this.held) === NONE) return;
    this.enter('asking', now);
    this.sendStandby('me', this.moving);
  }

  /** Runs when idle. It repairs groups that both nodes hold, that neither holds, or that have failed here. */
  private review(): void {
    if (!this.peerStable) return;
    const { heldByBoth } = this;
    const orphaned = this.configured & ~this.held & ~this.peerHolds;
    const stopped = this.settled ? this.held & this.configured & ~this.running : NONE;
    // Heartbeat would not announce its addresses again, so it is the one that must release the groups.
    if (heldByBoth !== NONE) this.host.announce('hb_takeover', { rsc_hold: nameOf(heldByBoth) });
    if (orphaned !== NONE) {
      this.hold(this.held | orphaned);
      this.sendHolding();
    }
    if ((stopped & this.failing) !== NONE) this.planRelease(stopped & this.failing);
    this.failing = stopped;
  }

  private get heldByBoth(): GroupSet {
    return this.held & this.peerHolds & this.configured;
  }

  private confirmStandby(): void {
    this.agreedStandby = undefined;
    this.sendStandby('done', mirrored(this.moving));
  }

  private planRelease(groups: GroupSet): void {
    this.toRelease = groups;
    this.attempts = 0;
  }

  private enter(step: HandoverStep, now: number): void {
    this.step = step;
    this.deadline = now + STEP_TIMEOUT_MS[step];
  }

  private hold(groups: GroupSet): void {
    this.held = groups;
    this.host.hold(nameOf(groups));
  }

  private sendHolding(info?: string): void {
    const unstable =
      ['releasing', 'released', 'stopping'].includes(this.step) ||
      (this.step === 'starting' && this.held === NONE);
    const fields = { rsc_hold: nameOf(this.held), rtype: 'full', isstable: unstable ? '0' : '1' };
    this.host.announce('resource', info === undefined ? fields : { ...fields, info });
  }

  /** `groups` are named from the giver's side in every step. */
  private sendStandby(info: string, groups: GroupSet): void {
    this.host.announce('ask_resources', { rsc_hold: nameOf(groups), info });
  }
}
