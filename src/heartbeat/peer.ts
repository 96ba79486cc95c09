import { formatDuration } from '../util/duration.js';
import type { LogLevel } from '../util/log.js';
import { Channel } from './channel.js';
import type {
  Extension,
  PeerHandshake,
  NumberedPacket,
  Packet,
  SessionPacket,
  StatusPacket,
} from './packet.js';
import type { HeartbeatTimes } from './public/ha-files.js';
import type { MemberInfo, MembershipEvent, MemberState, PeerNames } from './public/types.js';
import { GapTracker } from './sequence-numbers.js';

/** Heartbeat acknowledges every tenth packet. */
const MOST_UNACKNOWLEDGED = 45;
/** Copies of a packet that took two ways over one link arrive at most this many packets out of order. */
const COPY_SPREAD = 3;

/** What a Peer needs from the local node. */
export interface PeerHost {
  readonly node: string;
  readonly times: HeartbeatTimes;
  readonly links: readonly string[];
  generation(): number;
  newToken(): number;
  transmit(packet: Packet): void;
  emit(event: MembershipEvent): void;
  /** Sends the next heartbeat at once, without waiting for the keepalive interval. */
  beatNow(): void;
  retransmitted(count: number): void;
  changed(peer: Peer, was: MemberState, now: number): void;
}

interface PeerLink {
  readonly name: string;
  up: boolean;
  heardAt: number;
  sequence: number;
}

/** `late` is one that was missed and has been sent again; a `copy` has come by another way already. */
export type Freshness = 'new' | 'late' | 'copy' | 'replayed';

/** One other node: whether it is alive, whether it hears this one, and the session with it. */
export class Peer {
  state: MemberState = 'unknown';
  legacy = false;
  generation = 0;
  channel: Channel | undefined;
  received = new GapTracker();
  /** This node's packets since a real Heartbeat last acknowledged any. */
  unacknowledged = 0;
  sequence = 0;
  private token: number;
  private echo = 0;
  private leftInGeneration = -1;
  private heardAt = 0;
  private deadtimeMs: number;
  private deadAt: number;
  private deadlineExtended = false;
  private everActive = false;
  private oneWayAt = Infinity;
  private connectivity: number | undefined;
  private note = '';
  private peers: PeerNames | undefined;
  private sendsWith: number | undefined;
  private lastHandshakes: readonly PeerHandshake[] = [];
  private readonly links: PeerLink[];

  constructor(
    readonly name: string,
    private readonly local: PeerHost,
    now: number,
  ) {
    this.token = local.newToken();
    this.deadtimeMs = local.times.deadtimeMs;
    this.deadAt = now + local.times.initdeadMs;
    this.links = local.links.map((link) => ({ name: link, up: false, heardAt: 0, sequence: 0 }));
  }

  get deadline(): number {
    let deadline = Math.min(
      this.deadAt,
      this.oneWayAt,
      this.received.deadline,
      this.channel?.deadline ?? Infinity,
    );
    for (const link of this.links) if (link.up) deadline = Math.min(deadline, this.linkDeadAt(link));
    return deadline;
  }

  member(): MemberInfo {
    const { name, state, generation, legacy, connectivity, note, peers, sendsWith } = this;
    const links = this.links.map((link) => ({ name: link.name, up: link.up }));
    return { name, state, generation, legacy, connectivity, note, links, peers, sendsWith };
  }

  handshake(): PeerHandshake {
    const { name: node, token, echo, generation, sequence } = this;
    return { node, token, echo, generation, sequence };
  }

  /** Classifies a packet by its generation and sequence number, and records it on the link that brought it. */
  admit(packet: NumberedPacket, linkName: string, now: number): Freshness {
    if (packet.generation < this.generation) return 'replayed';
    if (packet.generation > this.generation) this.beginGeneration(packet.generation, now);
    const { sequence } = packet;
    const link = this.links.find(({ name }) => name === linkName);
    const current = packet.generation !== this.leftInGeneration;
    if (sequence > this.sequence) {
      // Packets missed while the peer was dead are not requested again. They are stale, and may say that this
      // node is dead.
      const heard = this.state !== 'dead' && this.state !== 'unknown';
      if (this.legacy && heard && this.sequence > 0) this.received.skipped(this.sequence, sequence, now);
      this.sequence = sequence;
      if (link && current) this.recordOnLink(link, packet, now);
      return current ? 'new' : 'copy';
    }
    if (!current) return 'copy';
    if (this.received.fill(sequence)) return 'late';
    if (link && sequence > link.sequence && this.deadAt !== Infinity) {
      this.recordOnLink(link, packet, now);
      return 'copy';
    }
    const recent = now - this.heardAt < this.deadtimeMs && sequence + COPY_SPREAD >= this.sequence;
    return recent ? 'copy' : 'replayed';
  }

  receiveStatus(packet: StatusPacket, now: number): void {
    const silenceMs = now - this.heardAt;
    const { warntimeMs, deadtimeMs } = this.local.times;
    if (this.state === 'active' && silenceMs > warntimeMs) {
      this.log('warn', `late heartbeat from ${this.name}: ${formatDuration(silenceMs)} since the last`);
    }
    this.heardAt = now;
    this.deadtimeMs = packet.deadtimeMs ?? deadtimeMs;
    this.deadAt = now + this.deadtimeMs;
    this.deadlineExtended = false;
    this.legacy = !packet.extension;
    if (packet.extension) return this.receiveExtension(packet.extension, now);
    if (packet.status !== 'active' || !packet.acknowledges) this.unacknowledged = 0;
    if (packet.status !== 'active') this.setState('joining', now);
    else this.setState(this.unacknowledged > MOST_UNACKNOWLEDGED ? 'one-way' : 'active', now);
  }

  /** A real Heartbeat has said that this node is dead. */
  receiveDeclaredDead(now: number): void {
    this.unacknowledged = Infinity;
    if (this.state === 'active') this.setState('one-way', now);
  }

  receiveLeaveNotice(now: number): void {
    // Before the first handshake the notice may be a replay, and accepting it would start a takeover without fencing.
    if (!this.everActive) return;
    this.leftInGeneration = this.generation;
    this.endSession('left', Infinity, now);
  }

  receiveSession(packet: SessionPacket, now: number): void {
    if (packet.token !== this.echo || packet.echo !== this.token) return;
    if (this.channel?.receive(packet.expected, packet.fragment, now) === false) this.overflow(now);
  }

  send(topic: string, body: string, now: number): void {
    if (this.channel?.send(topic, body, now) === false) this.overflow(now);
  }

  /** The last daemon heard it until a restart in place, so it gets deadtime, and not initdead. */
  expectSoon(now: number): void {
    this.deadAt = now + this.deadtimeMs;
  }

  /** After a pause of this node, nothing that it knew of the peer can be trusted. */
  resetAfterPause(now: number): void {
    const deadAt = Math.max(now + this.deadtimeMs, this.state === 'unknown' ? this.deadAt : 0);
    this.endSession('unknown', deadAt, now);
  }

  /** The node is no longer a peer. */
  drop(now: number): void {
    if (this.state === 'active') this.setState('unknown', now);
  }

  /**
   * This node ran late, perhaps with the whole machine. The peer's deadline is extended, once until its next
   * heartbeat.
   */
  extendDeadline(until: number): void {
    if (this.deadlineExtended || this.deadAt >= until) return;
    this.deadlineExtended = true;
    this.deadAt = until;
  }

  tick(now: number): void {
    if (now >= this.deadAt) return this.endSession('dead', Infinity, now);
    if (now >= this.oneWayAt) this.setState('one-way', now);
    for (const link of this.links) if (link.up && now >= this.linkDeadAt(link)) this.setLink(link, false);
    if (this.channel && now >= this.channel.deadline) this.channel.retransmit(now);
    if (now < this.received.deadline) return;
    for (const range of this.received.gaps(now)) this.repair('resend', range.first, range.last);
  }

  repair(kind: 'ack' | 'resend' | 'gone', first: number, last: number): void {
    const { local } = this;
    local.transmit({
      kind,
      from: local.node,
      to: this.name,
      generation: local.generation(),
      first,
      last,
    });
  }

  private receiveExtension({ handshakes, connectivity, note, sendsWith }: Extension, now: number): void {
    const { local, name: node } = this;
    if (connectivity !== undefined && connectivity !== this.connectivity) {
      local.emit({ kind: 'connectivity', node, reachable: connectivity });
    }
    if (note !== this.note) local.emit({ kind: 'note', node, note });
    if (sendsWith !== this.sendsWith) local.emit({ kind: 'key', node, sendsWith });
    this.sendsWith = sendsWith;
    this.connectivity = connectivity;
    this.note = note;
    this.recordPeers(handshakes);

    const handshake = handshakes.find((each) => each.node === local.node);
    const token = handshake?.token ?? 0;
    if (token !== this.echo) {
      this.echo = token;
      local.beatNow();
      if (this.state === 'active') this.setState(handshake?.echo ? 'joining' : 'one-way', now);
    }
    if (handshake?.echo === this.token) this.setState('active', now);
    else if (this.state !== 'one-way') this.setState('joining', now);
  }

  private recordPeers(handshakes: readonly PeerHandshake[]): void {
    const before = this.lastHandshakes;
    this.lastHandshakes = handshakes;
    const isAsBefore = ({ node, echo }: PeerHandshake, index: number): boolean =>
      node === before[index]?.node && (echo === 0) === (before[index].echo === 0);
    if (handshakes.length === before.length && handshakes.every(isAsBefore)) return;
    this.peers = {
      known: handshakes.map(({ node }) => node),
      heard: handshakes.filter(({ echo }) => echo !== 0).map(({ node }) => node),
    };
    this.local.emit({ kind: 'peers', node: this.name, peers: this.peers });
  }

  private beginGeneration(generation: number, now: number): void {
    this.generation = generation;
    this.sequence = 0;
    this.received = new GapTracker();
    this.unacknowledged = 0;
    for (const link of this.links) link.sequence = 0;
    if (this.state === 'active') this.renewSession(now);
  }

  private overflow(now: number): void {
    this.log('error', `too many messages wait between this node and ${this.name}; starting a new session`);
    this.renewSession(now);
  }

  private renewSession(now: number): void {
    this.token = this.local.newToken();
    this.local.beatNow();
    this.setState('joining', now);
  }

  private endSession(state: MemberState, deadAt: number, now: number): void {
    this.token = this.local.newToken();
    this.echo = 0;
    this.deadAt = deadAt;
    this.received = new GapTracker();
    this.unacknowledged = 0;
    this.setState(state, now);
    for (const link of this.links) this.setLink(link, false);
    // A node that still hears this one must learn at once that it is being taken over.
    if (state === 'dead') this.local.beatNow();
  }

  private setState(state: MemberState, now: number): void {
    const was = this.state;
    if (state === was) return;
    this.state = state;
    this.everActive ||= state === 'active';
    this.oneWayAt = state === 'joining' && !this.legacy ? now + this.deadtimeMs : Infinity;
    this.channel = state === 'active' && !this.legacy ? this.openChannel() : undefined;
    const { name: node, generation, legacy } = this;
    this.local.emit({ kind: 'node', node, state, was, generation, legacy });
    this.local.changed(this, was, now);
  }

  private openChannel(): Channel {
    const { local, name: to, token, echo } = this;
    const from = local.node;
    // Only the heartbeat that completes the handshake decides this, so a recording cannot switch encryption off.
    const mayEncrypt = this.sendsWith !== undefined;
    const retryMs = Math.min(Math.max(local.times.keepaliveMs / 2, 10), 100);
    return new Channel(
      {
        transmit: (expected, fragment) =>
          local.transmit({
            kind: 'session',
            from,
            to,
            generation: local.generation(),
            token,
            echo,
            expected,
            fragment,
            mayEncrypt,
          }),
        deliver: (topic, body) => local.emit({ kind: 'message', from: to, topic, body }),
        retransmitted: (count) => local.retransmitted(count),
      },
      retryMs,
    );
  }

  private recordOnLink(link: PeerLink, packet: NumberedPacket, now: number): void {
    link.sequence = packet.sequence;
    if (packet.kind !== 'status') return;
    link.heardAt = now;
    this.setLink(link, true);
  }

  /** The last link to carry the peer's heartbeats goes down with the peer, not before. */
  private linkDeadAt(link: PeerLink): number {
    return link.heardAt >= this.heardAt ? this.deadAt : link.heardAt + this.deadtimeMs;
  }

  private setLink(link: PeerLink, up: boolean): void {
    if (link.up === up) return;
    link.up = up;
    this.local.emit({ kind: 'link', node: this.name, link: link.name, up });
  }

  private log(level: LogLevel, message: string): void {
    this.local.emit({ kind: 'log', level, message });
  }
}
