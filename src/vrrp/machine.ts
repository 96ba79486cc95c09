import { isDeepStrictEqual } from 'node:util';
import type { IpPacket } from '../linux/raw-ip.js';
import type { Family } from '../model/address.js';
import { firstAddressIn, isMulticast } from './advert.js';
import { Participant, type VrrpHost } from './participant.js';
import type { SyncGroup, VrrpConfig, VrrpInstance } from './public/config.js';
import type { VrrpState, VrrpStatus } from './public/status.js';
import { settleGroup } from './router-group.js';
import type { Readings } from './tracking.js';

interface Group {
  /** Undefined for an instance that is by itself. */
  readonly config: SyncGroup | undefined;
  readonly members: readonly Participant[];
  toldState: VrrpState;
}

/**
 * All of a node's VRRP instances: a pure state machine over packets, readings and a monotonic time. After any call,
 * `nextDeadline` says when to call `tick`.
 */
export class VrrpMachine {
  private groups: readonly Group[] = [];
  /** In the order of the file. */
  private groupOf = new Map<Participant, Group>();
  /** By `slotOf`. Unicast instances with different peers can share one. */
  private bySlot = new Map<string, Participant[]>();
  /** By `placeOf`, for each advertised address. It finds the instance of a peer that has another router ID. */
  private byAddress = new Map<string, Participant>();
  private readings: Readings = new Map();
  private obstacle: string | undefined;
  private restraint: string | undefined;
  private startsAt: number | undefined;
  private isStarting = true;
  private isStopping = false;
  private malformedPackets = 0;

  constructor(private readonly host: VrrpHost) {}

  get nextDeadline(): number {
    let deadline = this.isStarting ? (this.startsAt ?? Infinity) : Infinity;
    for (const { router } of this.groupOf.keys()) deadline = Math.min(deadline, router.deadline);
    return deadline;
  }

  get hasStopped(): boolean {
    return this.isStopping && [...this.groupOf.keys()].every(({ router }) => router.state === 'stop');
  }

  /** An instance keeps its state if its interface, IP version and router ID stay, whatever becomes of its name. */
  configure({ instances, groups, startupDelayMs }: VrrpConfig, readings: Readings, now: number): void {
    if (this.isStopping) return;
    this.readings = readings;
    this.startsAt ??= now + startupDelayMs;
    const unclaimed = new Set(this.groupOf.keys());
    const claim = (instance: VrrpInstance, needsName: boolean): Participant | undefined => {
      const found = this.bySlot
        .get(slotOf(instance))
        ?.find((each) => unclaimed.has(each) && (!needsName || each.instance.name === instance.name));
      if (found) unclaimed.delete(found);
      return found;
    };
    const participants = instances
      .map((instance) => ({ instance, known: claim(instance, true) }))
      .map(({ instance, known = claim(instance, false) }) => {
        if (known && !isDeepStrictEqual(known.instance, instance)) known.reconfigure(instance, now);
        return known ?? new Participant(instance, this.host);
      });
    // This comes last, so that an address which has moved to a new instance is never taken away.
    for (const participant of unclaimed) participant.delete();
    this.arrange(participants, groups);
    this.review(now);
  }

  setReadings(readings: Readings, now: number): void {
    this.readings = readings;
    this.review(now);
  }

  /** While there is an obstacle, every instance has a fault. */
  setObstacle(obstacle: string | undefined, now: number): void {
    this.obstacle = obstacle;
    this.review(now);
  }

  /** While there is a restraint, no instance preempts a master. */
  setRestraint(restraint: string | undefined, now: number): void {
    this.restraint = restraint;
    this.review(now);
  }

  /** `link` is undefined for the socket of the instances that have none. */
  receive(link: string | undefined, family: Family, packet: IpPacket, now: number): void {
    const routerId = packet.body[1];
    if (routerId === undefined) return void this.malformedPackets++;
    const candidates = this.bySlot.get(slotOf({ link, family, routerId }));
    const participant = candidates
      ? (candidates.find(({ instance }) => isMeantFor(instance, packet)) ?? candidates[0])
      : this.byAddress.get(placeOf(firstAddressIn(packet, family), link));
    const group = participant && this.groupOf.get(participant);
    if (!participant || !group) return;
    participant.receive(packet, now);
    this.settle(group, now);
  }

  /** The instances whose waiting packets must be read before `tick`, or a delay of this node makes a second master. */
  aboutToTimeOut(now: number): VrrpInstance[] {
    const instances = [];
    for (const { router, instance } of this.groupOf.keys())
      if (router.isAboutToTimeOut(now)) instances.push(instance);
    return instances;
  }

  tick(now: number): void {
    if (this.isStarting && now >= (this.startsAt ?? Infinity)) this.review(now);
    for (const group of this.groups) {
      let isDue = false;
      for (const { router } of group.members) {
        router.tick(now);
        isDue ||= router.dueReason !== undefined;
      }
      if (isDue) this.settle(group, now);
    }
  }

  /** The named instances, with the others of their groups. All, if none is named. */
  select(names: readonly string[]): Participant[] {
    const isNamed = ({ config, members }: Group): boolean =>
      names.length === 0 ||
      [config, ...members.map(({ instance }) => instance)].some((each) => each && names.includes(each.name));
    return this.groups.filter(isNamed).flatMap(({ members }) => members);
  }

  /** Those that are backup only stop preempting. One that is master again afterwards has found no successor. */
  handOver(participants: readonly Participant[], by: string, now: number): void {
    for (const participant of participants) {
      participant.handedOverBy = by;
      participant.router.beginHandover(now);
    }
    this.review(now);
  }

  resume(participants: readonly Participant[], now: number): void {
    for (const participant of participants) participant.handedOverBy = undefined;
    this.review(now);
  }

  /** Hands over what it is master of. `hasStopped` says when that is done. */
  stop(now: number): void {
    this.isStopping = true;
    for (const { router } of this.groupOf.keys()) router.beginStop(now);
    for (const group of this.groups) this.settle(group, now);
  }

  status(now: number): VrrpStatus {
    return {
      instances: [...this.groupOf].map(([participant, { config }]) => participant.status(config?.name, now)),
      malformedPackets: this.malformedPackets,
    };
  }

  private arrange(participants: readonly Participant[], configs: readonly SyncGroup[]): void {
    const told = new Map(this.groups.map(({ config, toldState }) => [config?.name, toldState]));
    const synced = configs.map((config): Group => {
      const members = participants.filter(({ instance }) => config.members.includes(instance.name));
      return { config, members, toldState: told.get(config.name) ?? 'init' };
    });
    const groupOf = (participant: Participant): Group =>
      synced.find(({ members }) => members.includes(participant)) ?? {
        config: undefined,
        members: [participant],
        toldState: 'init',
      };
    this.groupOf = new Map(participants.map((participant) => [participant, groupOf(participant)]));
    this.groups = [...new Set(this.groupOf.values())];
    this.bySlot = new Map();
    this.byAddress = new Map();
    for (const participant of participants) {
      const { addresses, link } = participant.instance;
      for (const { address } of addresses) this.byAddress.set(placeOf(address, link), participant);
      const slot = slotOf(participant.instance);
      this.bySlot.set(slot, [...(this.bySlot.get(slot) ?? []), participant]);
    }
  }

  private review(now: number): void {
    this.isStarting = now < (this.startsAt ?? Infinity);
    for (const participant of this.groupOf.keys()) {
      participant.review(this.readings, this.obstacle, this.restraint);
      if (this.isStarting) participant.awaited ??= 'the end of vrrp_startup_delay';
    }
    for (const group of this.groups) this.settle(group, now);
    this.host.statusChanged();
  }

  private settle(group: Group, now: number): void {
    const { config, members } = group;
    if (this.isStopping) stopGroup(members);
    else settleGroup(members, now);
    for (const participant of members) {
      const { router } = participant;
      if (router.state === 'master' && !router.awaitsSuccessor && participant.handedOverBy !== undefined) {
        participant.handedOverBy = undefined;
        this.host.statusChanged();
      }
      if (participant.handedOverBy === undefined) router.restraint = this.restraint;
    }
    const router = members[0]?.router;
    if (!config || !router || router.state === group.toldState || router.state === 'init') return;
    const { state } = router;
    if (members.some((each) => each.router.state !== state)) return;
    group.toldState = state;
    const { name, notify } = config;
    this.host.transition({ subject: 'group', name, state, priority: 0, reason: '', notify });
  }
}

function stopGroup(members: readonly Participant[]): void {
  for (const { router } of members)
    if (!router.awaitsSuccessor || router.dueReason !== undefined) router.endStop();
}

function slotOf({ link, family, routerId }: Pick<VrrpInstance, 'link' | 'family' | 'routerId'>): string {
  return `${routerId} ${family} ${link ?? ''}`;
}

function placeOf(address: string | undefined, link: string | undefined): string {
  return `${address ?? ''} ${link ?? ''}`;
}

function isMeantFor({ delivery }: VrrpInstance, { source, destination }: IpPacket): boolean {
  return delivery.kind === 'multicast'
    ? destination === delivery.group
    : !isMulticast(destination) && delivery.peers.includes(source);
}
