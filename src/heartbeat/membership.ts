import type { LogLevel } from '../util/log.js';
import { Handover } from './handover.js';
import {
  LEAVE_NOTICE,
  type NoticePacket,
  type NumberedPacket,
  type Packet,
  type RepairPacket,
  type StatusPacket,
  type TextFields,
} from './packet.js';
import { Peer, type PeerHost } from './peer.js';
import { MOST_NODES, type HaConfig, type HeartbeatTimes } from './public/ha-files.js';
import type { MembershipResumption, MembershipState } from './public/restart.js';
import type { HandoverRequest, Holding, MemberInfo, MembershipEvent, MemberState } from './public/types.js';
import { RestartNotice } from './restart-notice.js';
import { SendHistory } from './sequence-numbers.js';

const LONGEST_LEAVE_WAIT_MS = 2000;
const LEAVE_NOTICE_COPIES = 3;
/** The real Heartbeat acknowledges only every tenth packet, so a restart notice is repeated quickly. */
const NOTICE_EVERY_MS = 50;
const MOST_RESENT_AT_ONCE = 50;
/** Timers are this late even on an idle machine. */
const USUAL_LATENESS_MS = 10;

export interface MembershipOptions
  extends HeartbeatTimes, Pick<HaConfig, 'nodes' | 'autojoin' | 'autoFailback'> {
  readonly node: string;
  readonly links: readonly string[];
  /** Should be higher than any that this node has used. It is raised if a peer remembers a higher one. */
  readonly generation: number;
  /** Which sets of haresources lines exist. The default is both. */
  readonly configured?: Holding;
  readonly random: () => number;
  readonly resumption?: MembershipResumption | undefined;
}

export interface MembershipHost {
  /** Sends on every link. */
  transmit(packet: Packet): void;
  /** May call back into the machine. */
  emit(event: MembershipEvent): void;
}

/** For how long a node may be silent before it must assume that others have declared it dead. */
export function longestSilenceMs({ keepaliveMs, deadtimeMs }: HeartbeatTimes): number {
  return deadtimeMs - (deadtimeMs - keepaliveMs) / 10;
}

/**
 * Who is in the cluster, and ordered messages between them: a pure state machine over authenticated packets and a
 * monotonic time. After any call, `nextDeadline` says when to call `tick`.
 */
export class Membership {
  readonly counters = { retransmitted: 0, replayed: 0, stranger: 0 };
  generation: number;
  /** The leave notice has been sent, and all further input is ignored. */
  gone = false;
  lastBeatAt: number;
  private nextBeatAt: number;
  private leaveAt = Infinity;
  private raisedAt = -Infinity;
  private duplicateNameReported = false;
  private sent = new SendHistory();
  private connectivity: number | undefined;
  private note = '';
  private restartNotice: RestartNotice | undefined;
  private readonly peers = new Map<string, Peer>();
  /** The nodes of ha.cf, and those that came by autojoin. */
  private listed: readonly string[];
  /** The nodes that still count, and so stay peers even if they are not listed. */
  private voters: readonly string[] = [];
  private readonly local: PeerHost;
  private readonly handover: Handover;
  private readonly events: MembershipEvent[] = [];
  private emitting = false;

  constructor(
    private readonly options: MembershipOptions,
    private readonly host: MembershipHost,
    now: number,
  ) {
    this.generation = options.generation;
    this.listed = options.nodes;
    this.lastBeatAt = this.nextBeatAt = now;
    this.local = {
      node: options.node,
      times: options,
      links: options.links,
      generation: () => this.generation,
      newToken: () => 1 + Math.floor(options.random() * 2 ** 48),
      transmit: (packet) => host.transmit(packet),
      emit: (event) => this.events.push(event),
      beatNow: () => (this.nextBeatAt = -Infinity),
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
      options.resumption?.isLate === false ? options.resumption.state.handover : undefined,
    );
    for (const name of options.nodes) if (name !== options.node) this.addPeer(name, now);
    if (options.resumption) this.resume(options.resumption, now);
  }

  get nextDeadline(): number {
    if (this.gone) return Infinity;
    let deadline = Math.min(this.nextBeatAt, this.leaveAt, this.handover.deadline);
    for (const peer of this.peers.values()) deadline = Math.min(deadline, peer.deadline);
    return deadline;
  }

  /** The time by which the next daemon must send heartbeats, if a restart in place has been announced. */
  get resumeBy(): number | undefined {
    return this.restartNotice?.resumeBy;
  }

  /** What the next daemon needs in order to carry on. */
  get state(): MembershipState {
    const { generation, note, connectivity } = this;
    const active = [...this.peers.values()].filter(({ state }) => state === 'active').map(({ name }) => name);
    const { sequence } = this.sent;
    return { generation, sequence, note, connectivity, active, handover: this.handover.state };
  }

  /** All nodes, including this one, sorted by name. */
  members(): MemberInfo[] {
    const { generation, connectivity, note } = this;
    const state = this.gone ? 'left' : 'active';
    const links = this.options.links.map((name) => ({ name, up: true }));
    const self: MemberInfo = {
      name: this.options.node,
      state,
      generation,
      legacy: false,
      connectivity,
      note,
      links,
    };
    const others = [...this.peers.values()].map((peer) =>
      this.isUnlisted(peer.name) ? { ...peer.member(), unlisted: true } : peer.member(),
    );
    return [self, ...others].sort((a, b) => (a.name < b.name ? -1 : 1));
  }

  isPeer(node: string): boolean {
    return this.peers.has(node);
  }

  /** Whether a node is a peer only because of `keepNodes`. */
  isUnlisted(node: string): boolean {
    return this.peers.has(node) && !this.listed.includes(node);
  }

  /** The names of the links on which a node is heard. */
  linksTo(node: string): string[] {
    const links = this.peers.get(node)?.member().links ?? [];
    return links.filter(({ up }) => up).map(({ name }) => name);
  }

  /** Read all waiting packets first, or a delay of this node may get a peer declared dead. */
  tick(now: number): void {
    if (!this.beforeInput(now)) return;
    for (const peer of this.peers.values()) peer.tick(now);
    this.handover.tick(now);
    this.afterInput(now);
  }

  receive(packet: Packet, link: string, now: number): void {
    if (!this.beforeInput(now)) return;
    const peer = this.senderOf(packet, now);
    if (peer && (packet.kind === 'status' || packet.kind === 'notice')) {
      this.receiveNumbered(peer, packet, link, now);
    } else if (peer && packet.generation < peer.generation) {
      this.counters.replayed++;
    } else if (peer && packet.to === this.options.node) {
      if (packet.kind === 'session') peer.receiveSession(packet, now);
      else if (peer.legacy) this.receiveRepair(peer, packet as RepairPacket);
    }
    this.afterInput(now);
  }

  send(to: string | undefined, topic: string, body: string, now: number): void {
    this.handleInput(now, () => {
      if (to !== undefined) this.peers.get(to)?.send(topic, body, now);
      else for (const peer of this.peers.values()) peer.send(topic, body, now);
    });
  }

  setNote(note: string, now: number): void {
    if (note === this.note) return;
    this.note = note;
    this.beatNow(now);
  }

  /** Sends a heartbeat without waiting for the keepalive interval. */
  beatNow(now: number): void {
    this.handleInput(now, () => this.local.beatNow());
  }

  /** Replaces the nodes of ha.cf. */
  listNodes(nodes: readonly string[], now: number): void {
    this.listed = nodes;
    this.handleInput(now, () => this.updatePeers(now));
  }

  keepNodes(nodes: readonly string[], now: number): void {
    this.voters = nodes;
    this.handleInput(now, () => this.updatePeers(now));
  }

  setConnectivity(reachable: number, now: number): void {
    if (reachable === this.connectivity) return;
    this.connectivity = reachable;
    this.events.push({ kind: 'connectivity', node: this.options.node, reachable });
    this.beatNow(now);
  }

  reportHolding(holding: Holding, settled: boolean, now: number): void {
    this.handleInput(now, () => this.handover.report(holding, settled, now));
  }

  requestHandover(request: HandoverRequest, now: number): void {
    this.handleInput(now, () => this.handover.request(request, now));
  }

  announceRestart(timeoutMs: number | undefined, now: number): void {
    this.handleInput(now, () => {
      const resumeBy = timeoutMs === undefined ? undefined : now + timeoutMs;
      if (resumeBy !== undefined && this.legacyPeer && !this.handover.state) {
        const reason = 'groups are being moved between this node and Heartbeat';
        return void this.events.push({ kind: 'restart-refused', reason });
      }
      this.restartNotice = new RestartNotice(this.generation, this.sent.sequence + 1, resumeBy);
      this.local.beatNow();
    });
  }

  /** Sends the leave notice once the queued messages are acknowledged, or after a timeout. */
  leave(now: number): void {
    const waitMs = Math.min(this.options.deadtimeMs, LONGEST_LEAVE_WAIT_MS);
    this.handleInput(now, () => (this.leaveAt = Math.min(this.leaveAt, now + waitMs)));
  }

  private get legacyPeer(): Peer | undefined {
    return [...this.peers.values()].find(({ legacy, state }) => legacy && state === 'active');
  }

  /**
   * Other Ballast nodes get a new generation, and so a new session. The real Heartbeat would take that for a node that
   * has lost its resources, so beside it the numbering goes on.
   */
  private resume({ state, silentForMs, isLate }: MembershipResumption, now: number): void {
    this.note = state.note;
    this.connectivity = state.connectivity;
    if (state.connectivity !== undefined)
      this.events.push({ kind: 'connectivity', node: this.options.node, reachable: state.connectivity });
    for (const name of state.active) this.peers.get(name)?.expectSoon(now);
    if (isLate) {
      // The first input then finds that this node has been paused.
      this.lastBeatAt = now - Math.max(silentForMs, this.options.deadtimeMs);
    } else if (state.handover) {
      this.generation = state.generation;
      this.sent.sequence = state.sequence;
      this.events.push({ kind: 'generation', generation: state.generation });
    }
  }

  private noteAcknowledgement({ name: node }: Peer, generation: number, sequence: number): void {
    if (!this.restartNotice?.acknowledge(node, generation, sequence)) return;
    this.events.push({ kind: 'restart-acknowledged', node, restarting: this.resumeBy !== undefined });
  }

  private handleInput(now: number, action: () => void): void {
    if (!this.beforeInput(now)) return;
    action();
    this.afterInput(now);
  }

  /** Runs before every input, to detect that this node was paused or ran late. False if it has left. */
  private beforeInput(now: number): boolean {
    if (this.gone) return false;
    const { keepaliveMs } = this.options;
    const silenceMs = now - this.lastBeatAt;
    const lateMs = silenceMs - keepaliveMs;
    if (silenceMs > longestSilenceMs(this.options)) {
      this.events.push({ kind: 'paused', forMs: silenceMs });
      this.raiseGeneration(this.generation + 1, now);
      for (const peer of this.peers.values()) peer.resetAfterPause(now);
    } else if (lateMs > USUAL_LATENESS_MS) {
      for (const peer of this.peers.values()) peer.extendDeadline(now + Math.min(lateMs, 2 * keepaliveMs));
    }
    return true;
  }

  /**
   * Runs after every input. A due heartbeat is sent before events are emitted, so that the handshake precedes
   * any message.
   */
  private afterInput(now: number): void {
    if (now >= this.nextBeatAt) this.beat(now);
    if (this.leaveAt !== Infinity) this.sendLeaveNoticeIfDue(now);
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
    const handshakes = [];
    for (const peer of this.peers.values()) handshakes.push(peer.handshake());
    this.lastBeatAt = now;
    const peerToNotify = this.resumeBy === undefined ? undefined : this.legacyPeer;
    const repeatsNotice = peerToNotify && this.restartNotice?.isKnownTo(peerToNotify.name) === false;
    this.nextBeatAt = now + (repeatsNotice ? Math.min(keepaliveMs, NOTICE_EVERY_MS) : keepaliveMs);
    this.sendNumbered({
      kind: 'status',
      from,
      to: undefined,
      generation: this.generation,
      sequence: ++this.sent.sequence,
      status: 'active',
      deadtimeMs: this.restartNotice?.deadtimeMs(deadtimeMs, now) ?? deadtimeMs,
      acknowledges: true,
      extension: { handshakes, connectivity: this.connectivity, note: this.note },
    });
    for (const peer of this.peers.values()) if (peer.legacy && !repeatsNotice) peer.unacknowledged++;
  }

  private sendLeaveNoticeIfDue(now: number): void {
    if (now < this.leaveAt && [...this.peers.values()].some(({ channel }) => channel?.drained === false))
      return;
    const notice = this.announce(undefined, LEAVE_NOTICE, { st: 'dead' });
    for (let copy = 1; copy < LEAVE_NOTICE_COPIES; copy++) this.host.transmit(notice);
    this.gone = true;
  }

  private announce(to: string | undefined, type: string, fields: TextFields): NoticePacket {
    const numbers = { generation: this.generation, sequence: ++this.sent.sequence };
    const packet: NoticePacket = { kind: 'notice', from: this.options.node, to, ...numbers, type, fields };
    this.sendNumbered(packet);
    return packet;
  }

  private sendNumbered(packet: NumberedPacket): void {
    this.sent.keep(packet);
    this.host.transmit(packet);
  }

  private senderOf(packet: Packet, now: number): Peer | undefined {
    const { from } = packet;
    const known = this.peers.get(from);
    if (known) return known;
    if (from === this.options.node) {
      // Broadcasts come back to their sender.
      if (packet.generation <= this.generation || this.duplicateNameReported) return undefined;
      this.duplicateNameReported = true;
      this.log('error', `another machine also sends heartbeats as ${from}`);
      return undefined;
    }
    if (this.options.autojoin !== 'none' && packet.kind === 'status' && this.peers.size < MOST_NODES - 1) {
      this.listed = [...this.listed, from];
      return this.addPeer(from, now);
    }
    this.counters.stranger++;
    return undefined;
  }

  private updatePeers(now: number): void {
    const { listed } = this;
    const { node } = this.options;
    const unlisted = this.voters.filter((name) => name !== node && !listed.includes(name));
    const wanted = [...listed, ...unlisted];
    for (const peer of this.peers.values()) {
      if (wanted.includes(peer.name)) continue;
      peer.drop(now);
      this.peers.delete(peer.name);
    }
    for (const name of wanted) if (name !== node && !this.peers.has(name)) this.addPeer(name, now);
    this.events.push({ kind: 'nodes', listed, unlisted });
  }

  private addPeer(name: string, now: number): Peer {
    const peer = new Peer(name, this.local, now);
    this.peers.set(name, peer);
    return peer;
  }

  private receiveNumbered(peer: Peer, packet: NumberedPacket, link: string, now: number): void {
    if (packet.kind === 'status') this.raiseGenerationIfBehind(packet, now);
    const freshness = peer.admit(packet, link, now);
    if (freshness === 'replayed') this.counters.replayed++;
    if (freshness === 'replayed' || freshness === 'copy') return;
    if (packet.kind === 'notice') this.receiveNotice(peer, packet, now);
    else if (freshness === 'new') peer.receiveStatus(packet, now);
    const handshakes = packet.kind === 'status' ? packet.extension?.handshakes : undefined;
    const known = handshakes?.find(({ node }) => node === this.options.node);
    if (known) this.noteAcknowledgement(peer, known.generation, known.sequence);
    const upTo = peer.legacy ? peer.received.acknowledgement(peer.sequence) : undefined;
    if (upTo !== undefined) peer.repair('ack', upTo, upTo);
  }

  /** A peer that remembers a later packet of this node's would drop all of the present ones as replays. */
  private raiseGenerationIfBehind({ from, extension }: StatusPacket, now: number): void {
    const known = extension?.handshakes.find(({ node }) => node === this.options.node);
    if (!known || known.generation < this.generation) return;
    if (known.generation === this.generation && known.sequence <= this.sent.sequence) return;
    if (now - this.raisedAt < this.options.keepaliveMs) return;
    this.log(
      'warn',
      `${from} remembers generation ${known.generation} of this node; continuing with a higher one`,
    );
    this.raiseGeneration(known.generation + 1, now);
  }

  private receiveNotice(peer: Peer, { type, to, fields }: NoticePacket, now: number): void {
    const { node } = this.options;
    if (to !== undefined && to !== node) return;
    if (type === LEAVE_NOTICE) {
      peer.receiveLeaveNotice(now);
    } else if (!peer.legacy) {
      return;
    } else if (type === 'reqnodes') {
      const nodelist = [node, ...this.peers.keys()].sort().join(' ');
      this.announce(peer.name, 'repnodes', { nodelist: `${nodelist} `, delnodelist: ' ' });
    } else if (type === 'stonith' && fields.node === node) {
      peer.receiveDeclaredDead(now);
    } else {
      this.handover.receive(type, fields, now);
    }
  }

  private receiveRepair(peer: Peer, { kind, first, last }: RepairPacket): void {
    if (kind === 'ack') {
      peer.unacknowledged = 0;
      this.noteAcknowledgement(peer, this.generation, last);
    }
    if (kind === 'gone') peer.received.fill(first);
    if (kind !== 'resend') return;
    for (let sequence = first; sequence <= last && sequence < first + MOST_RESENT_AT_ONCE; sequence++) {
      const packet = this.sent.find(sequence);
      if (packet) this.host.transmit(packet);
      else peer.repair('gone', sequence, sequence);
      if (packet) this.counters.retransmitted++;
    }
  }

  private peerChanged(peer: Peer, was: MemberState, now: number): void {
    if (!peer.legacy) {
      // It may still lack this node's echo of its token.
      if (peer.state === 'active') this.local.beatNow();
      return;
    }
    if (peer.state === 'active') return this.handover.peerUp(now);
    this.handover.peerDown(peer.state === 'one-way', now);
    // A real Heartbeat restarts itself when a node that it declared dead returns in the same generation.
    if (was !== 'unknown' && (peer.state === 'dead' || peer.state === 'one-way')) {
      this.raiseGeneration(this.generation + 1, now);
    }
  }

  private raiseGeneration(generation: number, now: number): void {
    this.generation = generation;
    this.sent = new SendHistory();
    this.raisedAt = this.lastBeatAt = now;
    this.events.push({ kind: 'generation', generation });
    this.local.beatNow();
  }

  private log(level: LogLevel, message: string): void {
    this.events.push({ kind: 'log', level, message });
  }
}
