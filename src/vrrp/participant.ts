import type { IpPacket } from '../linux/raw-ip.js';
import { formatPrefix } from '../model/prefix.js';
import type { LogLevel } from '../util/log.js';
import { AdvertCodec } from './advert.js';
import { PeerWatch } from './peer-watch.js';
import { allAddresses, type NotifiedState, type VrrpInstance } from './public/config.js';
import type { InstanceStatus, VrrpTransition } from './public/status.js';
import type { GroupMember } from './router-group.js';
import { VirtualRouter } from './router.js';
import { assess, type Assessment, type Readings } from './tracking.js';

/** Does the I/O for all instances: the daemon has one, and the simulation another. */
export interface VrrpHost {
  /** Whether all of its addresses are in place. */
  hasAddresses(instance: VrrpInstance): boolean;
  /** The address to send from, or why it cannot send. `unreachable` says why no peer's advert can arrive there. */
  sourceOf(
    instance: VrrpInstance,
  ): { readonly address: string; readonly unreachable?: string | undefined } | { readonly obstacle: string };
  /** It gets the same array for as long as the packets stay the same. */
  send(instance: VrrpInstance, packets: readonly IpPacket[]): void;
  /** `owner` stays the same through reloads. What two owners hold stays until both have let go of it. */
  setHolding(owner: object, instance: VrrpInstance, holds: boolean): void;
  announce(owner: object, count: number): void;
  failuresOf(owner: object, instance: VrrpInstance): readonly string[];
  transition(transition: VrrpTransition): void;
  log(level: LogLevel, message: string): void;
  /** Something that the status shows has changed, other than a counter. */
  statusChanged(): void;
  wallTime(): number;
}

/** One instance on this node: its router, and what feeds it and reports on it. Pure. */
export class Participant implements GroupMember {
  readonly router: VirtualRouter;
  fault: string | undefined;
  awaited: string | undefined;
  handedOverBy: string | undefined;
  private codec: AdvertCodec;
  private readonly watch: PeerWatch;
  private assessment: Assessment | undefined;
  private packets: { readonly priority: number; readonly all: readonly IpPacket[] } | undefined;
  private since: number;
  private wasMaster = false;
  private isDeleted = false;

  constructor(
    public instance: VrrpInstance,
    private readonly host: VrrpHost,
  ) {
    this.codec = new AdvertCodec(instance);
    this.watch = new PeerWatch(instance);
    this.since = host.wallTime();
    this.router = new VirtualRouter(
      instance,
      {
        sendAdvert: (priority) => this.sendAdvert(priority),
        setHolding: (holds) => host.setHolding(this, this.instance, holds),
        announce: (count) => host.announce(this, count),
        stateChanged: () => this.stateChanged(),
      },
      host.hasAddresses(instance),
    );
  }

  reconfigure(instance: VrrpInstance, now: number): void {
    this.instance = this.watch.instance = instance;
    this.codec = new AdvertCodec(instance);
    this.packets = undefined;
    this.router.reconfigure(instance, now);
  }

  delete(): void {
    this.isDeleted = true;
    this.router.withdraw('stop', 'a reload has removed it');
  }

  /** Takes in the state of its link and trackers. `obstacle` and `restraint` hold for the whole node. */
  review(readings: Readings, obstacle: string | undefined, restraint: string | undefined): void {
    const { router, instance, host } = this;
    const assessment = assess(instance, readings);
    const source = host.sourceOf(instance);
    // After a reload, a new tracker that has no result yet must not move the addresses.
    const keepsPriority = !assessment.isComplete && router.state !== 'init' && this.assessment?.isComplete;
    const isStillFaulty = assessment.awaited !== undefined && router.state === 'fault';
    // A backup that hears nothing would become a second master. A master still keeps its peers from taking over.
    const unreachable = 'address' in source && router.state !== 'master' ? source.unreachable : undefined;
    this.fault =
      obstacle ??
      ('obstacle' in source ? source.obstacle : assessment.fault) ??
      unreachable ??
      (isStillFaulty ? this.fault : undefined);
    this.awaited = assessment.awaited && `the first result of ${assessment.awaited}`;
    this.assessment = keepsPriority ? { ...assessment, isComplete: true } : assessment;
    router.restraint = this.handedOverBy === undefined ? restraint : `${this.handedOverBy} has handed over`;
    // Without its link, a master still tries to say that it gives up.
    if ('address' in source && source.address !== router.source) {
      router.source = source.address;
      this.packets = undefined;
    }
    if (keepsPriority || assessment.priority === router.priority) return;
    host.log(
      'info',
      `(${instance.name}) Changing effective priority from ${router.priority} to ${assessment.priority}`,
    );
    router.priority = assessment.priority;
  }

  receive(packet: IpPacket, now: number): void {
    const { router, watch, codec, host } = this;
    if (packet.source === router.source) return;
    const read = codec.decode(packet);
    const advert = 'cause' in read ? read : (watch.whyUnwanted(read, router, now) ?? read);
    if ('cause' in advert) {
      if (watch.noteDrop(packet.source, advert, () => codec.namesOurAddress(packet), now))
        host.statusChanged();
      return;
    }
    const { reason } = router;
    router.receive(advert, now);
    watch.noteAdvert(advert, router.state === 'master', now);
    if (router.reason !== reason) host.statusChanged();
  }

  status(group: string | undefined, now: number): InstanceStatus {
    const { router, instance, watch } = this;
    const { name, link, routerId, version, intervalMs } = instance;
    return {
      name,
      state: router.state,
      reason: router.reason,
      since: this.since,
      link,
      source: router.source,
      routerId,
      version,
      group,
      configuredPriority: instance.priority,
      priority: router.priority,
      intervalMs,
      addresses: allAddresses(instance).map(formatPrefix),
      master: router.master,
      handedOverBy: this.handedOverBy,
      tracked: this.assessment?.tracked ?? [],
      failures: router.state === 'master' ? this.host.failuresOf(this, instance) : [],
      warnings: [...watch.warnings(now), ...this.weightWarnings()],
      drops: watch.droppedSenders(now),
      counters: watch.counters,
    };
  }

  /** Only a backup knows both priorities. It takes the master's file to have the same weights as its own. */
  private weightWarnings(): string[] {
    const { master, priority, state } = this.router;
    const tracked = this.assessment?.tracked ?? [];
    const swing = tracked.reduce(
      (sum, { kind, weight }) => sum + (kind === 'file' ? 0 : Math.abs(weight)),
      0,
    );
    const isWell = state === 'backup' && this.instance.preempts && tracked.every(({ passes }) => passes);
    if (!master || !isWell || swing === 0 || master.priority - swing < priority) return [];
    return [
      `weights of ${swing} in all cannot move the addresses, as ${master.address} has priority ${master.priority} and this node ${priority}`,
    ];
  }

  private sendAdvert(priority: number): void {
    const { source } = this.router;
    if (source === undefined) return;
    if (this.packets?.priority !== priority)
      this.packets = { priority, all: this.codec.encode(priority, source) };
    this.host.send(this.instance, this.packets.all);
    this.watch.counters.sent++;
    if (priority === 0) this.watch.counters.priorityZeroSent++;
  }

  private stateChanged(): void {
    const { host, router, instance } = this;
    const { counters } = this.watch;
    const isMaster = router.state === 'master';
    if (isMaster) counters.becameMaster++;
    if (this.wasMaster) counters.releasedMaster++;
    this.wasMaster = isMaster;
    this.since = host.wallTime();
    const state = this.isDeleted ? 'deleted' : (router.state as NotifiedState);
    const { name, notify } = instance;
    host.transition({
      subject: 'instance',
      name,
      state,
      priority: router.priority,
      reason: router.reason,
      notify,
    });
    host.statusChanged();
  }
}
