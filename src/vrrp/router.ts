import { addressToBytes } from '../model/address.js';
import { formatDuration } from '../util/duration.js';
import type { Advert } from './advert.js';
import type { AnnouncementSeries, VrrpInstance } from './public/config.js';
import type { MasterInfo, VrrpState } from './public/status.js';

/** A master answers other masters no more often than this, and announces its addresses in answer less often still. */
const ANSWER_EVERY_MS = { advert: 10, announcement: 1000 };
/** Timers are this late even on an idle machine. */
const USUAL_LATENESS_MS = 25;
/** Adverts that are due within this share of their interval go together, which saves waking up for each. */
const EARLY_SHARE = 0.1;
/** A timer fires a millisecond late, and adding an address takes another. So the address is there when the wait ends. */
const TAKEOVER_LEAD_MS = 2;
/** What a backup gets beyond its skew time to take over. */
const SUCCESSOR_MARGIN_MS = 500;
/** How long a stop keeps the addresses for a backup to take over. */
const LONGEST_STOP_MS = 1500;

/** Does the I/O of one router. */
export interface RouterHost {
  sendAdvert(priority: number): void;
  /** Puts the addresses, routes and rules in place, or takes them away. */
  setHolding(holds: boolean): void;
  announce(count: number): void;
  stateChanged(): void;
}

/**
 * One instance's state machine: RFC 5798, section 6.4, with keepalived's FAULT and preemption delay. It is pure, and its
 * time is monotonic. It never becomes master by itself: it says that it `isDue`, and its `RouterGroup` decides.
 */
export class VirtualRouter {
  state: VrrpState = 'init';
  reason = 'starting';
  priority: number;
  /** What its adverts are sent from. It breaks a tie between two masters. */
  source: string | undefined;
  /** Set while this node must leave a master of lower priority alone. */
  restraint: string | undefined;
  /** Why it should be master now. */
  dueReason: string | undefined;
  master: MasterInfo | undefined;
  private holds: boolean;
  /** A backup's Master_Down_Timer. For a master, the time of its next advert, or the end of its wait for a successor. */
  private timerAt = Infinity;
  private timerExtended = false;
  private masterGaveUp = false;
  private preemptAt: number | undefined;
  private isLeaving = false;
  private isStopping = false;
  private lastAdvertAt = -Infinity;
  private lastAnswerAt = -Infinity;
  private repeat: { readonly at: number; readonly count: number } | undefined;
  private refreshAt = Infinity;

  /** `inherits` says that its addresses are in place already, as after a restart of the daemon. */
  constructor(
    public instance: VrrpInstance,
    private readonly host: RouterHost,
    inherits: boolean,
  ) {
    this.priority = instance.priority;
    this.holds = inherits;
    host.setHolding(inherits);
  }

  get deadline(): number {
    return Math.min(this.timerAt, this.repeat?.at ?? Infinity, this.refreshAt);
  }

  /** It has given up being master, and keeps its addresses until it hears the next one. */
  get awaitsSuccessor(): boolean {
    return this.isLeaving;
  }

  /** Whether its next `tick` would conclude that no master is heard. Waiting packets must be read first. */
  isAboutToTimeOut(now: number): boolean {
    return now >= this.timerAt && (this.state !== 'master' || this.isLeaving || this.wasSilent(now));
  }

  reconfigure(instance: VrrpInstance, now: number): void {
    const hasNewAddresses =
      JSON.stringify([instance.addresses, instance.excludedAddresses]) !==
      JSON.stringify([this.instance.addresses, this.instance.excludedAddresses]);
    const hasNewRefresh =
      instance.announcements.refresh.everyMs !== this.instance.announcements.refresh.everyMs;
    this.instance = instance;
    if (this.holds) this.host.setHolding(true);
    if (this.state !== 'master' || this.isLeaving) return;
    this.advertise(now);
    if (hasNewAddresses) this.announce(instance.announcements.onTakeover, now);
    if (hasNewRefresh) this.scheduleRefresh(now);
  }

  /** Joins the election, at the start or after a fault. */
  stand(now: number): void {
    const { startsAsMaster, intervalMs } = this.instance;
    if (this.state === 'init' && (this.timerAt !== Infinity || this.dueReason !== undefined)) return;
    if (this.state === 'init' && this.holds) {
      // To pass through BACKUP would run hooks that stop what is still serving.
      this.reason = 'its addresses are in place; listening for another master';
      this.timerAt = now + 1.25 * intervalMs;
      return;
    }
    const isOwner = startsAsMaster && this.restraint === undefined;
    if (this.state === 'fault') this.becomeBackup('its fault has ended', now);
    else if (!isOwner) this.becomeBackup('listening for a master', now);
    if (isOwner) this.dueReason = 'it is the address owner';
  }

  becomeMaster(reason: string, now: number): void {
    this.leaveState();
    this.master = undefined;
    this.hold(true);
    this.advertise(now);
    this.announce(this.instance.announcements.onTakeover, now);
    this.scheduleRefresh(now);
    this.enter('master', reason);
  }

  becomeBackup(reason: string, now: number): void {
    this.leaveState();
    this.hold(false);
    this.timerAt = now + this.masterDownMs - TAKEOVER_LEAD_MS;
    this.enter('backup', reason);
  }

  /** For FAULT and for a stop. A master says that it gives up, so that a backup waits only its skew time. */
  withdraw(state: 'fault' | 'stop', reason: string): void {
    if (this.state === 'master' && !this.isLeaving) this.host.sendAdvert(0);
    this.leaveState();
    this.hold(false);
    this.master = undefined;
    this.enter(state, reason);
  }

  /** Gives up being master without a gap. It `isAboutToTimeOut` again if no backup takes over. */
  beginHandover(now: number): void {
    if (this.state !== 'master' || this.isLeaving) return;
    this.leaveState();
    this.isLeaving = true;
    this.reason = 'it has given up being master, and keeps the addresses until another node takes over';
    this.timerAt = now + this.skewUnitMs + SUCCESSOR_MARGIN_MS;
    // The backup would take three intervals to notice the loss of a single packet.
    this.host.sendAdvert(0);
    this.host.sendAdvert(0);
  }

  /** A handover that ends in STOP. As in keepalived, no hook of a backup runs on the way. */
  beginStop(now: number): void {
    this.isStopping = true;
    this.beginHandover(now);
    this.timerAt = Math.min(this.timerAt, now + LONGEST_STOP_MS);
  }

  endStop(): void {
    this.withdraw('stop', 'the daemon is stopping');
  }

  receive(advert: Advert, now: number): void {
    if (this.state === 'master' && !this.isLeaving) this.receiveAsMaster(advert, now);
    else if (this.state === 'backup') this.receiveAsBackup(advert, now);
    else if (advert.priority === 0) return;
    else if (this.isStopping) this.endStop();
    else if (this.state === 'master') this.follow(advert, 'it has taken over', now);
    else if (this.state === 'init') this.receiveAtStart(advert, now);
  }

  tick(now: number): void {
    if (this.state === 'master' && !this.isLeaving) return this.tickAsMaster(now);
    if (now < this.timerAt) return;
    const { intervalMs } = this.master ?? this.instance;
    // While this machine stood still, the master's adverts may have been lost.
    if (!this.timerExtended && now - this.timerAt > Math.max(USUAL_LATENESS_MS, intervalMs / 2)) {
      this.timerExtended = true;
      this.timerAt = now + intervalMs + USUAL_LATENESS_MS;
      return;
    }
    this.timerAt = Infinity;
    this.dueReason = this.whyDue();
  }

  /** Version 2 counts the skew in fractions of a second, and version 3 in those of the master's interval. */
  private get skewUnitMs(): number {
    return this.instance.version === 2 ? 1000 : (this.master ?? this.instance).intervalMs;
  }

  private get skewMs(): number {
    return ((256 - this.priority) / 256) * this.skewUnitMs;
  }

  private get masterDownMs(): number {
    return this.instance.downAdverts * (this.master ?? this.instance).intervalMs + this.skewMs;
  }

  private get mayPreempt(): boolean {
    return this.instance.preempts && this.restraint === undefined;
  }

  private whyDue(): string {
    const { master } = this;
    if (this.isLeaving) return 'no other node took over';
    if (this.state === 'init') return 'its addresses were in place, and no other master is heard';
    if (!master) return `no master was heard for ${formatDuration(this.masterDownMs)}`;
    if (this.masterGaveUp) return `${master.address} has given up being master`;
    if (this.preemptAt !== undefined && master.priority < this.priority)
      return `its priority ${this.priority} is above the ${master.priority} of ${master.address}`;
    return `${master.address} was not heard for ${formatDuration(this.masterDownMs)}`;
  }

  private receiveAtStart(advert: Advert, now: number): void {
    this.hold(false);
    if (this.timerAt !== Infinity || this.dueReason !== undefined) this.follow(advert, 'it is master', now);
  }

  private receiveAsBackup({ sender: address, priority, intervalMs }: Advert, now: number): void {
    if (priority === 0) {
      // A master that is preempted, or a second one, may give up while the real one goes on.
      if (this.master && this.master.address !== address && this.dueReason === undefined) return;
      this.master ??= { address, priority, intervalMs };
      this.masterGaveUp = true;
      if (this.dueReason === undefined)
        this.timerAt = Math.min(this.timerAt, now + this.skewMs - TAKEOVER_LEAD_MS);
      return;
    }
    this.master = { address, priority, intervalMs };
    const leads = `${address} is master with priority ${priority}`;
    if (priority >= this.priority || !this.mayPreempt) {
      this.preemptAt = undefined;
      const cause = this.restraint ?? 'nopreempt is set';
      this.reason = priority < this.priority ? `${leads}, and is not preempted: ${cause}` : leads;
      return this.restartTimer(now);
    }
    this.preemptAt ??= now + this.instance.preemptDelayMs;
    this.reason = `${leads}, and is about to be preempted`;
    if (now >= this.preemptAt) return;
    this.reason = `${leads}, and is preempted after preempt_delay`;
    this.restartTimer(now);
  }

  private receiveAsMaster(advert: Advert, now: number): void {
    const { answersLower, answersHigher, announcements } = this.instance;
    const { priority } = advert;
    if (priority === 0) return this.answer(now);
    if (priority > this.priority || (priority === this.priority && this.losesTieTo(advert.sender))) {
      if (answersHigher) this.host.sendAdvert(this.priority);
      const why = priority > this.priority ? `has the higher priority ${priority}` : 'has the higher address';
      return this.follow(advert, `it ${why}`, now);
    }
    if (this.wasSilent(now) && !this.mayPreempt)
      return this.follow(advert, 'it took over while this node stood still', now);
    if (answersLower) this.answer(now);
    if (now - this.lastAnswerAt < ANSWER_EVERY_MS.announcement) return;
    this.lastAnswerAt = now;
    this.announce(announcements.onLowerAdvert, now);
  }

  private follow({ sender: address, priority, intervalMs }: Advert, why: string, now: number): void {
    this.master = { address, priority, intervalMs };
    this.becomeBackup(why.replace(/^it/, address), now);
  }

  private tickAsMaster(now: number): void {
    const { intervalMs, announcements } = this.instance;
    // A backup may have taken over meanwhile, and the neighbours would still send to it.
    if (this.wasSilent(now)) {
      this.host.setHolding(true);
      this.announce(announcements.onTakeover, now);
    }
    if (now >= this.timerAt - EARLY_SHARE * intervalMs) this.advertise(now);
    if (this.repeat && now >= this.repeat.at) {
      this.host.announce(this.repeat.count);
      this.repeat = undefined;
    }
    if (now < this.refreshAt) return;
    this.host.announce(announcements.refresh.count);
    this.scheduleRefresh(now);
  }

  private wasSilent(now: number): boolean {
    const { downAdverts, intervalMs } = this.instance;
    // Each advert is a little late, which with `down_timer_adverts 1` must not count.
    return now - this.lastAdvertAt > Math.max(downAdverts, 1 + EARLY_SHARE) * intervalMs;
  }

  private losesTieTo(sender: string): boolean {
    return this.source === undefined || addressToBytes(sender).compare(addressToBytes(this.source)) > 0;
  }

  private answer(now: number): void {
    const earliest = this.lastAdvertAt + ANSWER_EVERY_MS.advert;
    if (now >= earliest) this.advertise(now);
    else this.timerAt = Math.min(this.timerAt, earliest);
  }

  private advertise(now: number): void {
    this.host.sendAdvert(this.priority);
    this.lastAdvertAt = now;
    this.timerAt = now + this.instance.intervalMs;
  }

  private announce({ count, repeatAfterMs }: AnnouncementSeries, now: number): void {
    if (count === 0) return;
    this.host.announce(count);
    if (repeatAfterMs > 0) this.repeat = { at: now + repeatAfterMs, count };
  }

  private scheduleRefresh(now: number): void {
    const { everyMs } = this.instance.announcements.refresh;
    this.refreshAt = everyMs > 0 ? now + everyMs : Infinity;
  }

  private restartTimer(now: number): void {
    this.timerAt = now + this.masterDownMs - TAKEOVER_LEAD_MS;
    this.timerExtended = this.masterGaveUp = false;
    this.dueReason = undefined;
  }

  private hold(holds: boolean): void {
    if (holds !== this.holds) this.host.setHolding(holds);
    this.holds = holds;
  }

  private leaveState(): void {
    this.timerAt = this.refreshAt = Infinity;
    this.timerExtended = this.masterGaveUp = this.isLeaving = false;
    this.dueReason = this.preemptAt = this.repeat = undefined;
  }

  private enter(state: VrrpState, reason: string): void {
    const isNew = state !== this.state;
    this.state = state;
    this.reason = reason;
    if (isNew) this.host.stateChanged();
  }
}
