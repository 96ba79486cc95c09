import type { LogLevel } from '../model/log.js';
import type { HandoverRequest, Holding } from '../model/membership.js';
import type { TextFields } from './packet.js';

/** A set of haresources lines as bits, from this node's side. */
type Groups = number;
const NONE = 0;
const LOCAL = 1;
const FOREIGN = 2;
const ALL = 3;
const NAMES: readonly Holding[] = ['none', 'local', 'foreign', 'all'];

const groupsOf = (name: string | undefined): Groups => Math.max(NONE, NAMES.indexOf(name as Holding));
const nameOf = (groups: Groups): Holding => NAMES[groups] ?? 'none';
/** The same lines from the other node's side. */
const mirrored = (groups: Groups): Groups => ((groups & LOCAL) << 1) | (groups >> 1);

/** How long each step may take. `granting` goes on for as long as Heartbeat says that it is stopping things. */
const PATIENCE_MS = {
  greeting: 2000,
  idle: 3000,
  asking: 3000,
  releasing: Infinity,
  released: 60_000,
  granting: 15_000,
  acquiring: 60_000,
  apart: Infinity,
  stopping: Infinity,
};
type Step = keyof typeof PATIENCE_MS;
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
  private step: Step = 'apart';
  /** The groups of the standby that is under way. */
  private moving = NONE;
  /** A standby that this node agreed to. Heartbeat waits an hour for its end, whatever else happens meanwhile. */
  private promise: { readonly groups: Groups; released: boolean } | undefined;
  private held = NONE;
  private running = NONE;
  private settled = false;
  private peerHolds = NONE;
  private peerStable = false;
  /** To give away as soon as both sides are stable. */
  private owed = NONE;
  private attempts = 0;
  /** Held, but found stopped at the last review. */
  private failing = NONE;
  private readonly configured: Groups;

  constructor(
    private readonly options: HandoverOptions,
    private readonly host: HandoverHost,
  ) {
    this.configured = groupsOf(options.configured);
  }

  /** The real Heartbeat is active, or knows this node by a new generation. */
  meet(now: number): void {
    if (this.step === 'stopping') return;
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
    this.owe(this.options.autoFailback === 'on' ? FOREIGN : NONE);
    this.enter('greeting', now);
    // What already runs here must not be started there while the two introduce themselves.
    if (this.held !== NONE) this.tellHolding();
    this.host.announce('starting', {});
  }

  /** With `yielding`, the other node lives and is taking everything. */
  part(yielding: boolean, now: number): void {
    if (yielding) this.hold(NONE);
    if (this.step !== 'stopping') this.enter('apart', now);
  }

  report(holding: Holding, settled: boolean, now: number): void {
    this.running = groupsOf(holding);
    this.settled = settled;
    this.advance(now);
  }

  request(request: HandoverRequest, now: number): void {
    if (this.step === 'apart' || this.step === 'stopping') return;
    if (request.kind === 'shutdown') {
      this.enter('stopping', now);
      this.hold(NONE);
      this.tellHolding('shutdown');
    } else if (request.kind === 'takeover') {
      this.host.announce('hb_takeover', { rsc_hold: request.groups });
    } else {
      this.owe(groupsOf(request.groups));
      this.advance(now);
    }
  }

  receive(type: string, fields: TextFields, now: number): void {
    if (type === 'starting') this.promise = undefined;
    if (type === 'ask_resources' && fields.info === 'done' && this.promise) this.promise.released = true;
    if (this.step === 'apart') return;
    const groups = mirrored(groupsOf(fields.rsc_hold ?? 'all'));
    if (type === 'starting') {
      this.peerStable = false;
      this.tellHolding();
    } else if (type === 'resource') {
      this.hearHolding(groups, fields, now);
    } else if (type === 'ask_resources') {
      this.hearStandby(fields.info, groups, now);
    } else if (type === 'hb_takeover') {
      this.owe(groups);
    }
    this.advance(now);
  }

  tick(now: number): void {
    if (now < this.deadline) return;
    if (this.step === 'greeting') {
      this.host.announce('starting', {});
      return this.enter('greeting', now);
    }
    if (this.step === 'granting' && !this.peerStable) return this.enter('granting', now);
    if (this.step === 'granting') this.promise = undefined;
    if (this.step === 'idle') this.review();
    else if (this.step === 'acquiring') this.keepPromise();
    else if (this.step === 'asking' && ++this.attempts < MOST_ATTEMPTS) this.owed |= this.moving;
    else this.host.log('warn', 'Heartbeat on the other node did not go through with the standby');
    const changed = this.step !== 'idle';
    this.enter('idle', now);
    if (changed) this.tellHolding();
    this.advance(now);
  }

  private hearHolding(groups: Groups, fields: TextFields, now: number): void {
    const wasStable = this.peerStable;
    this.peerHolds = fields.rtype === 'full' ? groups : this.peerHolds | groups;
    if (fields.isstable !== undefined) this.peerStable = fields.isstable === '1';
    if (this.step === 'greeting' && fields.rtype === 'full') {
      this.hold(this.held | (LOCAL & ~this.peerHolds));
      this.enter('idle', now);
      this.tellHolding();
    } else if (this.step === 'idle') {
      this.enter('idle', now);
      if (this.peerStable && !wasStable) this.tellHolding();
    }
  }

  private hearStandby(info: string | undefined, groups: Groups, now: number): void {
    if (info === 'me' && ['idle', 'asking', 'granting'].includes(this.step)) {
      // If both ask at once, Heartbeat ignores our request.
      if (this.step === 'asking') this.owed |= this.moving;
      this.promise = { groups, released: false };
      this.enter('granting', now);
      this.tellStandby('other', mirrored(groups));
      // It ignores its own request while it takes this node for unstable.
      this.tellHolding();
    } else if (info === 'other' && this.step === 'asking') {
      this.enter('releasing', now);
      this.hold(this.held & ~this.moving);
      this.tellHolding('standby');
    } else if (info === 'done' && this.step === 'released') {
      this.peerHolds |= this.moving;
      this.enter('idle', now);
      this.tellHolding();
    }
  }

  /** Takes the steps that wait on this node. */
  private advance(now: number): void {
    if (this.promise?.released && (this.step === 'granting' || this.step === 'idle')) {
      this.moving = this.promise.groups;
      this.peerHolds &= ~this.moving;
      this.enter('acquiring', now);
      this.hold(this.held | this.moving);
    }
    const moving = this.moving & this.configured;
    if (this.step === 'releasing' && (this.running & moving) === NONE && this.settled) {
      this.enter('released', now);
      this.tellStandby('done', this.moving);
    } else if (this.step === 'acquiring' && (this.running & moving) === moving && this.settled) {
      this.enter('idle', now);
      this.keepPromise();
      this.tellHolding();
    }
    // What both hold is first taken from Heartbeat, in `review`.
    if (this.step !== 'idle' || !this.peerStable || this.owed === NONE || this.doubled !== NONE) return;
    this.moving = this.owed;
    this.owed = NONE;
    if ((this.moving & this.held) === NONE) return;
    this.enter('asking', now);
    this.tellStandby('me', this.moving);
  }

  /** After a quiet spell: groups that both hold, that neither holds, or that have failed here. */
  private review(): void {
    if (!this.peerStable) return;
    const { doubled } = this;
    const orphaned = this.configured & ~this.held & ~this.peerHolds;
    const stopped = this.settled ? this.held & this.configured & ~this.running : NONE;
    // Heartbeat would not announce its addresses again, so it is the one to let go.
    if (doubled !== NONE) this.host.announce('hb_takeover', { rsc_hold: nameOf(doubled) });
    if (orphaned !== NONE) {
      this.hold(this.held | orphaned);
      this.tellHolding();
    }
    if ((stopped & this.failing) !== NONE) this.owe(stopped & this.failing);
    this.failing = stopped;
  }

  private get doubled(): Groups {
    return this.held & this.peerHolds & this.configured;
  }

  private keepPromise(): void {
    this.promise = undefined;
    this.tellStandby('done', mirrored(this.moving));
  }

  private owe(groups: Groups): void {
    this.owed = groups;
    this.attempts = 0;
  }

  private enter(step: Step, now: number): void {
    this.step = step;
    this.deadline = now + PATIENCE_MS[step];
  }

  private hold(groups: Groups): void {
    this.held = groups;
    this.host.hold(nameOf(groups));
  }

  private tellHolding(info?: string): void {
    const unstable =
      ['releasing', 'released', 'stopping'].includes(this.step) ||
      (this.step === 'greeting' && this.held === NONE);
    const fields = { rsc_hold: nameOf(this.held), rtype: 'full', isstable: unstable ? '0' : '1' };
    this.host.announce('resource', info === undefined ? fields : { ...fields, info });
  }

  /** `groups` are named from the giver's side in every step. */
  private tellStandby(info: string, groups: Groups): void {
    this.host.announce('ask_resources', { rsc_hold: nameOf(groups), info });
  }
}
