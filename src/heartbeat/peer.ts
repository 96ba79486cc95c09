import type { HeartbeatTimes } from '../model/ha-files.js';
import { formatDuration } from '../model/duration.js';
import type { LogLevel } from '../model/log.js';
import type { Member, MembershipEvent, NodeState } from '../model/membership.js';
import { Channel } from './channel.js';
import { Inbox } from './sequence-numbers.js';
import type { Extension, Greeting, NumberedPacket, Packet, SessionPacket, StatusPacket } from './packet.js';

/** Heartbeat acknowledges every tenth packet. */
const MOST_UNACKNOWLEDGED = 45;
/** Copies of a packet that took two ways over one link arrive at most this far out of turn. */
const COPY_SPREAD = 3;

/** What a peer needs of the node that watches it. */
export interface Watcher {
  readonly node: string;
  readonly times: HeartbeatTimes;
  readonly links: readonly string[];
  generation(): number;
  newToken(): number;
  transmit(packet: Packet): void;
  emit(event: MembershipEvent): void;
  /** Asks for a heartbeat out of turn. */
  greet(): void;
  retransmitted(count: number): void;
  changed(peer: Peer, was: NodeState, now: number): void;
}

interface Link {
  readonly name: string;
  up: boolean;
  heardAt: number;
  sequence: number;
}

/** `late` is one that was missed and has been sent again; a `copy` has come by another way already. */
export type Freshness = 'new' | 'late' | 'copy' | 'replayed';

/** One other node: whether it lives, whether it hears this one, and the session with it. */
export class Peer {
  state: NodeState = 'unknown';
  legacy = false;
  generation = 0;
  channel: Channel | undefined;
  inbox = new Inbox();
  /** This node's packets since a real Heartbeat last acknowledged any. */
  unacknowledged = 0;
  sequence = 0;
  private token: number;
  private echo = 0;
  private leftInGeneration = -1;
  private heardAt = 0;
  private deadtimeMs: number;
  private deadAt: number;
  private reprieved = false;
  private greeted = false;
  private oneWayAt = Infinity;
  private connectivity: number | undefined;
  private note = '';
  private readonly links: Link[];

  constructor(
    readonly name: string,
    private readonly watcher: Watcher,
    now: number,
  ) {
    this.token = watcher.newToken();
    this.deadtimeMs = watcher.times.deadtimeMs;
    this.deadAt = now + watcher.times.initdeadMs;
    this.links = watcher.links.map((link) => ({ name: link, up: false, heardAt: 0, sequence: 0 }));
  }

  get deadline(): number {
    let deadline = Math.min(
      this.deadAt,
      this.oneWayAt,
      this.inbox.deadline,
      this.channel?.deadline ?? Infinity,
    );
    for (const link of this.links) if (link.up) deadline = Math.min(deadline, this.linkDeadAt(link));
    return deadline;
  }

  member(): Member {
    const { name, state, generation: incarnation, legacy, connectivity, note } = this;
    const links = this.links.map((link) => ({ name: link.name, up: link.up }));
    return { name, state, incarnation, legacy, connectivity, note, links };
  }

  greeting(): Greeting {
    const { name: node, token, echo, generation, sequence } = this;
    return { node, token, echo, generation, sequence };
  }

  /** Judges a packet by its numbers, and credits the link that brought it. */
  admit(packet: NumberedPacket, linkName: string, now: number): Freshness {
    if (packet.generation < this.generation) return 'replayed';
    if (packet.generation > this.generation) this.beginGeneration(packet.generation, now);
    const { sequence } = packet;
    const link = this.links.find(({ name }) => name === linkName);
    const current = packet.generation !== this.leftInGeneration;
    if (sequence > this.sequence) {
      // What it said while it was given up is stale, such as that this node is dead.
      const heard = this.state !== 'dead' && this.state !== 'unknown';
      if (this.legacy && heard && this.sequence > 0) this.inbox.skipped(this.sequence, sequence, now);
      this.sequence = sequence;
      if (link && current) this.credit(link, packet, now);
      return current ? 'new' : 'copy';
    }
    if (!current) return 'copy';
    if (this.inbox.fill(sequence)) return 'late';
    if (link && sequence > link.sequence && this.deadAt !== Infinity) {
      this.credit(link, packet, now);
      return 'copy';
    }
    const recent = now - this.heardAt < this.deadtimeMs && sequence + COPY_SPREAD >= this.sequence;
    return recent ? 'copy' : 'replayed';
  }

  hearStatus(packet: StatusPacket, now: number): void {
    const silenceMs = now - this.heardAt;
    const { warntimeMs, deadtimeMs } = this.watcher.times;
    if (this.state === 'active' && silenceMs > warntimeMs) {
      this.log('warn', `late heartbeat from ${this.name}: ${formatDuration(silenceMs)} since the last`);
    }
    this.heardAt = now;
    this.deadtimeMs = packet.deadtimeMs ?? deadtimeMs;
    this.deadAt = now + this.deadtimeMs;
    this.reprieved = false;
    this.legacy = !packet.extension;
    if (packet.extension) return this.hearExtension(packet.extension, now);
    if (packet.status !== 'active' || !packet.acknowledges) this.unacknowledged = 0;
    if (packet.status !== 'active') this.become('joining', now);
    else this.become(this.unacknowledged > MOST_UNACKNOWLEDGED ? 'one-way' : 'active', now);
  }

  /** A real Heartbeat has said that this node is dead. */
  hearOwnDeath(now: number): void {
    this.unacknowledged = Infinity;
    if (this.state === 'active') this.become('one-way', now);
  }

  hearGoodbye(now: number): void {
    // Before any greeting, it may be a recording. Believing it would start the takeover without fencing.
    if (!this.greeted) return;
    this.leftInGeneration = this.generation;
    this.giveUp('left', Infinity, now);
  }

  hearSession(packet: SessionPacket, now: number): void {
    if (packet.token !== this.echo || packet.echo !== this.token) return;
    if (this.channel?.receive(packet.expected, packet.piece, now) === false) this.overflow(now);
  }

  send(topic: string, body: string, now: number): void {
    if (this.channel?.send(topic, body, now) === false) this.overflow(now);
  }

  /** After a pause of this node, nothing that it knew of the peer can be trusted. */
  doubt(now: number): void {
    const deadAt = Math.max(now + this.deadtimeMs, this.state === 'unknown' ? this.deadAt : 0);
    this.giveUp('unknown', deadAt, now);
  }

  /** This node ran late, perhaps with the whole machine. Once in each silence, the peer gets time to be heard. */
  reprieve(until: number): void {
    if (this.reprieved || this.deadAt >= until) return;
    this.reprieved = true;
    this.deadAt = until;
  }

  tick(now: number): void {
    if (now >= this.deadAt) return this.giveUp('dead', Infinity, now);
    if (now >= this.oneWayAt) this.become('one-way', now);
    for (const link of this.links) if (link.up && now >= this.linkDeadAt(link)) this.setLink(link, false);
    if (this.channel && now >= this.channel.deadline) this.channel.retransmit(now);
    if (now < this.inbox.deadline) return;
    for (const range of this.inbox.gaps(now)) this.repair('resend', range.first, range.last);
  }

  repair(kind: 'ack' | 'resend' | 'gone', first: number, last: number): void {
    const { watcher } = this;
    watcher.transmit({
      kind,
      from: watcher.node,
      to: this.name,
      generation: watcher.generation(),
      first,
      last,
    });
  }

  private hearExtension({ greetings, connectivity, note }: Extension, now: number): void {
    const { watcher, name: node } = this;
    if (connectivity !== undefined && connectivity !== this.connectivity) {
      watcher.emit({ kind: 'connectivity', node, reachable: connectivity });
    }
    if (note !== this.note) watcher.emit({ kind: 'note', node, note });
    this.connectivity = connectivity;
    this.note = note;

    const greeting = greetings.find((each) => each.node === watcher.node);
    const token = greeting?.token ?? 0;
    if (token !== this.echo) {
      this.echo = token;
      watcher.greet();
      if (this.state === 'active') this.become(greeting?.echo ? 'joining' : 'one-way', now);
    }
    if (greeting?.echo === this.token) this.become('active', now);
    else if (this.state !== 'one-way') this.become('joining', now);
  }

  private beginGeneration(generation: number, now: number): void {
    this.generation = generation;
    this.sequence = 0;
    this.inbox = new Inbox();
    this.unacknowledged = 0;
    for (const link of this.links) link.sequence = 0;
    if (this.state === 'active') this.renewSession(now);
  }

  private overflow(now: number): void {
    this.log('error', `too many messages wait between this node and ${this.name}; greeting it afresh`);
    this.renewSession(now);
  }

  private renewSession(now: number): void {
    this.token = this.watcher.newToken();
    this.watcher.greet();
    this.become('joining', now);
  }

  private giveUp(state: NodeState, deadAt: number, now: number): void {
    this.token = this.watcher.newToken();
    this.echo = 0;
    this.deadAt = deadAt;
    this.inbox = new Inbox();
    this.unacknowledged = 0;
    this.become(state, now);
    for (const link of this.links) this.setLink(link, false);
    // A node that still hears this one must learn at once that it is being taken over.
    if (state === 'dead') this.watcher.greet();
  }

  private become(state: NodeState, now: number): void {
    const was = this.state;
    if (state === was) return;
    this.state = state;
    this.greeted ||= state === 'active';
    this.oneWayAt = state === 'joining' && !this.legacy ? now + this.deadtimeMs : Infinity;
    this.channel = state === 'active' && !this.legacy ? this.openChannel() : undefined;
    const { name: node, generation: incarnation, legacy } = this;
    this.watcher.emit({ kind: 'node', node, state, was, incarnation, legacy });
    this.watcher.changed(this, was, now);
  }

  private openChannel(): Channel {
    const { watcher, name: to, token, echo } = this;
    const from = watcher.node;
    const retryMs = Math.min(Math.max(watcher.times.keepaliveMs / 2, 10), 100);
    return new Channel(
      {
        transmit: (expected, piece) =>
          watcher.transmit({
            kind: 'session',
            from,
            to,
            generation: watcher.generation(),
            token,
            echo,
            expected,
            piece,
          }),
        deliver: (topic, body) => watcher.emit({ kind: 'message', from: to, topic, body }),
        retransmitted: (count) => watcher.retransmitted(count),
      },
      retryMs,
    );
  }

  private credit(link: Link, packet: NumberedPacket, now: number): void {
    link.sequence = packet.sequence;
    if (packet.kind !== 'status') return;
    link.heardAt = now;
    this.setLink(link, true);
  }

  /** The last link to carry the peer's heartbeats goes down with the peer, not before. */
  private linkDeadAt(link: Link): number {
    return link.heardAt >= this.heardAt ? this.deadAt : link.heardAt + this.deadtimeMs;
  }

  private setLink(link: Link, up: boolean): void {
    if (link.up === up) return;
    link.up = up;
    this.watcher.emit({ kind: 'link', node: this.name, link: link.name, up });
  }

  private log(level: LogLevel, message: string): void {
    this.watcher.emit({ kind: 'log', level, message });
  }
}
