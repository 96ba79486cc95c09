import { MOST_NODES, type HaConfig, type HeartbeatTimes } from '../model/ha-files.js';
import type { LogLevel } from '../model/log.js';
import type { HandoverRequest, Holding, Member, MembershipEvent, NodeState } from '../model/membership.js';
import { Handover } from './handover.js';
import { Outbox } from './sequence-numbers.js';
import { GOODBYE, type NoticePacket, type NumberedPacket, type Packet, type RepairPacket } from './packet.js';
import type { StatusPacket, TextFields } from './packet.js';
import { Peer, type Watcher } from './peer.js';

const LONGEST_FAREWELL_MS = 2000;
const GOODBYE_COPIES = 3;
const MOST_RESENT_AT_ONCE = 50;
/** Timers are this late even on an idle machine. */
const USUAL_LATENESS_MS = 10;

export interface MembershipOptions
  extends HeartbeatTimes, Pick<HaConfig, 'nodes' | 'autojoin' | 'autoFailback'> {
  readonly node: string;
  readonly links: readonly string[];
  /** Higher than any that this node has used, as far as it knows. Peers correct it if it is not. */
  readonly generation: number;
  /** Which sets of haresources lines exist. The default is both. */
  readonly configured?: Holding;
  readonly random: () => number;
}

export interface MembershipHost {
  /** Sends on every link. */
  transmit(packet: Packet): void;
  /** May call back into the machine. */
  emit(event: MembershipEvent): void;
}

/** For how long a node may be silent before it must assume that others have given it up. */
export function longestSilenceMs({ keepaliveMs, deadtimeMs }: HeartbeatTimes): number {
  return deadtimeMs - (deadtimeMs - keepaliveMs) / 10;
}

/**
 * Who is in the cluster, and ordered messages between them: a pure state machine over authenticated packets and a
 * monotonic time. After any call, `nextDeadline` says when to call `tick`.
 */
export class Membership {
  readonly counters = { retransmitted: 0, replayed: 0, stranger: 0 };
  incarnation: number;
  /** The goodbye has been sent. */
  gone = false;
  lastBeatAt: number;
  private nextBeatAt: number;
  private leaveAt = Infinity;
  private raisedAt = -Infinity;
  private twinReported = false;
  private outbox = new Outbox();
  private connectivity: number | undefined;
  private note = '';
  private readonly peers = new Map<string, Peer>();
  private readonly watcher: Watcher;
  private readonly handover: Handover;
  private readonly events: MembershipEvent[] = [];
  private emitting = false;

  constructor(
    private readonly options: MembershipOptions,
    private readonly host: MembershipHost,
    now: number,
  ) {
    this.incarnation = options.generation;
    this.lastBeatAt = this.nextBeatAt = now;
    this.watcher = {
      node: options.node,
      times: options,
      links: options.links,
      generation: () => this.incarnation,
      newToken: () => 1 + Math.floor(options.random() * 2 ** 48),
      transmit: (packet) => host.transmit(packet),
      emit: (event) => this.events.push(event),
      greet: () => (this.nextBeatAt = -Infinity),
      retransmitted: (count) => (this.counters.retransmitted += count),
      changed: (peer, was, at) => this.peerChanged(peer, was, at),
    };
    this.handover = new Handover(
      { autoFailback: options.autoFailback, configured: options.configured ?? 'all' },
      {
        announce: (type, fields) => this.announce(undefined, type, fields),
        hold: (hold) => this.events.push({ kind: 'handover', hold }),
        log: (level, message) => this.log(level, message),
      },
    );
    for (const name of options.nodes) if (name !== options.node) this.addPeer(name, now);
  }

  get nextDeadline(): number {
    if (this.gone) return Infinity;
    let deadline = Math.min(this.nextBeatAt, this.leaveAt, this.handover.deadline);
    for (const peer of this.peers.values()) deadline = Math.min(deadline, peer.deadline);
    return deadline;
  }

  /** This node too, by name. */
  members(): Member[] {
    const { incarnation, connectivity, note } = this;
    const state = this.gone ? 'left' : 'active';
    const links = this.options.links.map((name) => ({ name, up: true }));
    const self: Member = {
      name: this.options.node,
      state,
      incarnation,
      legacy: false,
      connectivity,
      note,
      links,
    };
    const others = [...this.peers.values()].map((peer) => peer.member());
    return [self, ...others].sort((a, b) => (a.name < b.name ? -1 : 1));
  }

  /** The names of the links on which a node is heard. */
  linksTo(node: string): string[] {
    const links = this.peers.get(node)?.member().links ?? [];
    return links.filter(({ up }) => up).map(({ name }) => name);
  }

  /** Read all waiting packets first, or a peer may be judged by this node's own delay. */
  tick(now: number): void {
    if (!this.wake(now)) return;
    for (const peer of this.peers.values()) peer.tick(now);
    this.handover.tick(now);
    this.finish(now);
  }

  receive(packet: Packet, link: string, now: number): void {
    if (!this.wake(now)) return;
    const peer = this.senderOf(packet, now);
    if (peer && (packet.kind === 'status' || packet.kind === 'notice')) {
      this.receiveNumbered(peer, packet, link, now);
    } else if (peer && packet.generation < peer.generation) {
      this.counters.replayed++;
    } else if (peer && packet.to === this.options.node) {
      if (packet.kind === 'session') peer.hearSession(packet, now);
      else if (peer.legacy) this.receiveRepair(peer, packet as RepairPacket);
    }
    this.finish(now);
  }

  send(to: string | undefined, topic: string, body: string, now: number): void {
    this.act(now, () => {
      if (to !== undefined) this.peers.get(to)?.send(topic, body, now);
      else for (const peer of this.peers.values()) peer.send(topic, body, now);
    });
  }

  setNote(note: string, now: number): void {
    if (note === this.note) return;
    this.note = note;
    this.act(now, () => this.watcher.greet());
  }

  setConnectivity(reachable: number, now: number): void {
    if (reachable === this.connectivity) return;
    this.connectivity = reachable;
    this.events.push({ kind: 'connectivity', node: this.options.node, reachable });
    this.act(now, () => this.watcher.greet());
  }

  reportHolding(holding: Holding, settled: boolean, now: number): void {
    this.act(now, () => this.handover.report(holding, settled, now));
  }

  requestHandover(request: HandoverRequest, now: number): void {
    this.act(now, () => this.handover.request(request, now));
  }

  /** Says goodbye once the queued messages have arrived, or have had their time. */
  leave(now: number): void {
    const farewellMs = Math.min(this.options.deadtimeMs, LONGEST_FAREWELL_MS);
    this.act(now, () => (this.leaveAt = Math.min(this.leaveAt, now + farewellMs)));
  }

  private act(now: number, action: () => void): void {
    if (!this.wake(now)) return;
    action();
    this.finish(now);
  }

  /** Notices a time in which this node did not run. False if it has left. */
  private wake(now: number): boolean {
    if (this.gone) return false;
    const { keepaliveMs } = this.options;
    const silenceMs = now - this.lastBeatAt;
    const lateMs = silenceMs - keepaliveMs;
    if (silenceMs > longestSilenceMs(this.options)) {
      this.events.push({ kind: 'paused', forMs: silenceMs });
      this.raiseGeneration(this.incarnation + 1, now);
      for (const peer of this.peers.values()) peer.doubt(now);
    } else if (lateMs > USUAL_LATENESS_MS) {
      for (const peer of this.peers.values()) peer.reprieve(now + Math.min(lateMs, 2 * keepaliveMs));
    }
    return true;
  }

  /** Sends what has fallen due, and only then tells the host, so that a greeting goes ahead of any message. */
  private finish(now: number): void {
    if (now >= this.nextBeatAt) this.beat(now);
    if (this.leaveAt !== Infinity) this.sayGoodbyeIfDone(now);
    if (this.emitting) return;
    this.emitting = true;
    try {
      for (let event; (event = this.events.shift());) this.host.emit(event);
    } finally {
      this.emitting = false;
    }
  }

  private beat(now: number): void {
    const { node: from, keepaliveMs, deadtimeMs } = this.options;
    const greetings = [];
    for (const peer of this.peers.values()) greetings.push(peer.greeting());
    this.lastBeatAt = now;
    this.nextBeatAt = now + keepaliveMs;
    this.sendNumbered({
      kind: 'status',
      from,
      to: undefined,
      generation: this.incarnation,
      sequence: ++this.outbox.sequence,
      status: 'active',
      deadtimeMs,
      acknowledges: true,
      extension: { greetings, connectivity: this.connectivity, note: this.note },
    });
    for (const peer of this.peers.values()) if (peer.legacy) peer.unacknowledged++;
  }

  private sayGoodbyeIfDone(now: number): void {
    if (now < this.leaveAt && [...this.peers.values()].some(({ channel }) => channel?.drained === false))
      return;
    const goodbye = this.announce(undefined, GOODBYE, { st: 'dead' });
    for (let copy = 1; copy < GOODBYE_COPIES; copy++) this.host.transmit(goodbye);
    this.gone = true;
  }

  private announce(to: string | undefined, type: string, fields: TextFields): NoticePacket {
    const numbers = { generation: this.incarnation, sequence: ++this.outbox.sequence };
    const packet: NoticePacket = { kind: 'notice', from: this.options.node, to, ...numbers, type, fields };
    this.sendNumbered(packet);
    return packet;
  }

  private sendNumbered(packet: NumberedPacket): void {
    this.outbox.keep(packet);
    this.host.transmit(packet);
  }

  private senderOf(packet: Packet, now: number): Peer | undefined {
    const { from } = packet;
    const known = this.peers.get(from);
    if (known) return known;
    if (from === this.options.node) {
      // Broadcasts come back to their sender.
      if (packet.generation <= this.incarnation || this.twinReported) return undefined;
      this.twinReported = true;
      this.log('error', `another machine also sends heartbeats as ${from}`);
      return undefined;
    }
    if (this.options.autojoin !== 'none' && packet.kind === 'status' && this.peers.size < MOST_NODES - 1) {
      return this.addPeer(from, now);
    }
    this.counters.stranger++;
    return undefined;
  }

  private addPeer(name: string, now: number): Peer {
    const peer = new Peer(name, this.watcher, now);
    this.peers.set(name, peer);
    return peer;
  }

  private receiveNumbered(peer: Peer, packet: NumberedPacket, link: string, now: number): void {
    if (packet.kind === 'status') this.outrankOldSelf(packet, now);
    const freshness = peer.admit(packet, link, now);
    if (freshness === 'replayed') this.counters.replayed++;
    if (freshness === 'replayed' || freshness === 'copy') return;
    if (packet.kind === 'notice') this.receiveNotice(peer, packet, now);
    else if (freshness === 'new') peer.hearStatus(packet, now);
    const upTo = peer.legacy ? peer.inbox.acknowledgement(peer.sequence) : undefined;
    if (upTo !== undefined) peer.repair('ack', upTo, upTo);
  }

  /** A peer that remembers a later packet of this node's would drop all of the present ones as replays. */
  private outrankOldSelf({ from, extension }: StatusPacket, now: number): void {
    const known = extension?.greetings.find(({ node }) => node === this.options.node);
    if (!known || known.generation < this.incarnation) return;
    if (known.generation === this.incarnation && known.sequence <= this.outbox.sequence) return;
    if (now - this.raisedAt < this.options.keepaliveMs) return;
    this.log('warn', `${from} remembers generation ${known.generation} of this node; carrying on above it`);
    this.raiseGeneration(known.generation + 1, now);
  }

  private receiveNotice(peer: Peer, { type, to, fields }: NoticePacket, now: number): void {
    const { node } = this.options;
    if (to !== undefined && to !== node) return;
    if (type === GOODBYE) {
      peer.hearGoodbye(now);
    } else if (!peer.legacy) {
      return;
    } else if (type === 'reqnodes') {
      const nodelist = [node, ...this.peers.keys()].sort().join(' ');
      this.announce(peer.name, 'repnodes', { nodelist: `${nodelist} `, delnodelist: ' ' });
    } else if (type === 'stonith' && fields.node === node) {
      peer.hearOwnDeath(now);
    } else {
      this.handover.receive(type, fields, now);
    }
  }

  private receiveRepair(peer: Peer, { kind, first, last }: RepairPacket): void {
    if (kind === 'ack') peer.unacknowledged = 0;
    if (kind === 'gone') peer.inbox.fill(first);
    if (kind !== 'resend') return;
    for (let sequence = first; sequence <= last && sequence < first + MOST_RESENT_AT_ONCE; sequence++) {
      const packet = this.outbox.find(sequence);
      if (packet) this.host.transmit(packet);
      else peer.repair('gone', sequence, sequence);
      if (packet) this.counters.retransmitted++;
    }
  }

  private peerChanged(peer: Peer, was: NodeState, now: number): void {
    if (!peer.legacy) {
      // It may still lack this node's echo of its token.
      if (peer.state === 'active') this.watcher.greet();
      return;
    }
    if (peer.state === 'active') return this.handover.meet(now);
    this.handover.part(peer.state === 'one-way', now);
    // A real Heartbeat restarts itself when a node that it gave up returns in the same generation.
    if (was !== 'unknown' && (peer.state === 'dead' || peer.state === 'one-way')) {
      this.raiseGeneration(this.incarnation + 1, now);
    }
  }

  private raiseGeneration(generation: number, now: number): void {
    this.incarnation = generation;
    this.outbox = new Outbox();
    this.raisedAt = this.lastBeatAt = now;
    this.events.push({ kind: 'incarnation', incarnation: generation });
    this.watcher.greet();
  }

  private log(level: LogLevel, message: string): void {
    this.events.push({ kind: 'log', level, message });
  }
}
