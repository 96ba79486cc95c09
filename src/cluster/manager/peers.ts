import type { MemberState, PeerNames } from '../../heartbeat/public/types.js';
import type { ResourceState } from '../public/resource-state.js';
import type { HeartbeatMember, NodeChange } from './input-output.js';
import type { MemberReport, ReportMessage, Vote } from './protocol.js';
import type { ManagerState } from './restart-state.js';

/** Lasts for as long as two Ballast nodes stay `active` to each other. */
export interface PeerSession {
  readonly id: number;
  /** The peer's first report of this session has come. */
  readonly hasReported: boolean;
  /** The peer has been fenced, and seems alive only because deadtime has not passed. */
  readonly fenced: boolean;
}

/** Another node, as this one knows it. */
export interface PeerNode {
  readonly name: string;
  readonly liveness: MemberState;
  readonly generation: number;
  /** It runs the real Heartbeat. */
  readonly legacy: boolean;
  readonly vote: Vote | undefined;
  /** Its own peers, as its heartbeats show them. */
  readonly peerNames: PeerNames | undefined;
  readonly session: PeerSession | undefined;
  /** These two outlast the session, as the last that is known of a lost node. */
  readonly lastReport: MemberReport | undefined;
  readonly resources: ReadonlyMap<string, ResourceState>;
}

type PeerEntry = { -readonly [Field in Exclude<keyof PeerNode, 'resources'>]: PeerNode[Field] } & {
  resources: Map<string, ResourceState>;
};

export function isActive({ session }: PeerNode): boolean {
  return session !== undefined && !session.fenced;
}

/** The peer's report of the current session. */
export function currentReport(peer: PeerNode): MemberReport | undefined {
  return isActive(peer) && peer.session?.hasReported ? peer.lastReport : undefined;
}

/** A real Heartbeat that is alive. It takes no part in elections, and its resources must not be taken over. */
export function isLegacyPartner({ legacy, liveness }: PeerNode): boolean {
  return legacy && liveness !== 'dead' && liveness !== 'left';
}

export function votesFor(peer: PeerNode, coordinator: string): boolean {
  return isActive(peer) && peer.vote?.coordinator === coordinator;
}

/** It votes for the coordinator, and its report shows all that earlier coordinators told it to do. */
export function isMemberOf(peer: PeerNode, coordinator: string): boolean {
  const report = currentReport(peer);
  return votesFor(peer, coordinator) && report !== undefined && report.epoch === peer.vote?.epoch;
}

/** What `PeerTable` lets others read. */
export interface PeerFacts {
  /** The other nodes that count. */
  readonly peers: ReadonlyMap<string, PeerNode>;
  /** The heartbeat's other peers, such as a node that has been put in ha.cf and has not joined yet. */
  readonly uncounted: ReadonlyMap<string, PeerNode>;
  /** The nodes that are known to run no resources. */
  readonly down: ReadonlySet<string>;
  /** For wait-for-all: the nodes that have reported since this one started, or are confirmed to be off. */
  readonly seen: ReadonlySet<string>;
  /** How many ping nodes each node reaches, this one too. */
  readonly connectivity: ReadonlyMap<string, number | undefined>;
  readonly ownGeneration: number;
}

/** Owns what is known of the other nodes. */
export class PeerTable {
  private readonly peers = new Map<string, PeerEntry>();
  private counted = new Map<string, PeerNode>();
  private uncounted = new Map<string, PeerNode>();
  private members: readonly string[] = [];
  private readonly down = new Set<string>();
  private readonly seen = new Set<string>();
  private connectivity: PeerFacts['connectivity'] = new Map();
  private ownGeneration = 0;
  private lastSessionId = 0;

  constructor(private readonly node: string) {}

  get facts(): PeerFacts {
    const { counted: peers, uncounted, down, seen, connectivity, ownGeneration } = this;
    return { peers, uncounted, down, seen, connectivity, ownGeneration };
  }

  get(name: string): PeerNode | undefined {
    return this.peers.get(name);
  }

  setMembers(members: readonly HeartbeatMember[]): void {
    this.connectivity = new Map(members.map(({ name, connectivity }) => [name, connectivity]));
    this.members = members.map(({ name }) => name);
    for (const { name, generation, peers } of members) {
      if (name === this.node) this.ownGeneration = generation;
      else this.entry(name).peerNames = peers;
    }
    this.setCounted([...this.counted.keys()]);
  }

  /** Also forgets the nodes that neither count nor are peers of the heartbeat. */
  setCounted(names: readonly string[]): void {
    const others = names.filter((name) => name !== this.node).sort();
    this.counted = new Map(others.map((name) => [name, this.entry(name)]));
    for (const name of this.peers.keys()) {
      if (this.counted.has(name) || this.members.includes(name)) continue;
      for (const known of [this.peers, this.down, this.seen]) known.delete(name);
    }
    this.uncounted = new Map([...this.peers].filter(([name]) => !this.counted.has(name)));
  }

  /** Takes over what the last daemon knew of the nodes that are still peers. */
  resume({ peers, seen, report }: ManagerState): void {
    for (const { name, generation, lastReport, resources } of peers) {
      const peer = this.peers.get(name);
      if (!peer) continue;
      peer.generation = generation;
      peer.lastReport = lastReport;
      peer.resources = new Map(resources.map((record) => [record.id, record]));
      if (seen.includes(name)) this.seen.add(name);
    }
    this.replaceDown(report.down);
  }

  nodeChanged({ node, state, generation, legacy }: NodeChange): void {
    const peer = this.entry(node);
    // A node that was last seen at work may have left resources running since, and only its reports would say so.
    const missedItsReports =
      !legacy && !currentReport(peer) && (peer.lastReport?.shutdown ?? 'done') !== 'done';
    peer.liveness = state === 'left' && missedItsReports && !this.down.has(node) ? 'dead' : state;
    // The heartbeat's last packet may be lost, so a report of a finished shutdown counts too.
    if (peer.liveness === 'left' || currentReport(peer)?.shutdown === 'done') this.down.add(node);
    peer.generation = generation;
    peer.legacy = legacy;
    peer.session = undefined;
    if (state !== 'active') return;
    this.down.delete(node);
    if (legacy) this.seen.add(node);
    else peer.session = { id: ++this.lastSessionId, hasReported: false, fenced: false };
  }

  setVote(name: string, vote: Vote | undefined): void {
    this.entry(name).vote = vote;
  }

  setReport(name: string, { report, changed, removed }: ReportMessage): void {
    const peer = this.entry(name);
    if (peer.session?.hasReported === false) {
      peer.session = { ...peer.session, hasReported: true };
      peer.resources = new Map();
    }
    peer.lastReport = report;
    for (const record of changed) peer.resources.set(record.id, record);
    for (const id of removed) peer.resources.delete(id);
    // Only a report proves that the peer knows of this node too, and so will not assume that it is off.
    this.seen.add(name);
  }

  /** The node's release time, or its watchdog's, has passed. */
  markDown(name: string): void {
    this.down.add(name);
  }

  /** A fence device or an operator says that the node is off. */
  markFenced(name: string): void {
    const peer = this.entry(name);
    peer.session &&= { ...peer.session, fenced: true };
    peer.resources = new Map();
    this.down.add(name);
    this.seen.add(name);
  }

  /** The node may have started again where this one could not see it. */
  forgetDown(name: string): void {
    this.down.delete(name);
  }

  /** A node that is active here is not down, whatever the list says. */
  replaceDown(names: readonly string[]): void {
    this.down.clear();
    for (const name of names) {
      const peer = this.peers.get(name);
      if (peer && !isActive(peer)) this.down.add(name);
    }
  }

  private entry(name: string): PeerEntry {
    const peer = this.peers.get(name) ?? {
      name,
      liveness: 'unknown',
      generation: 0,
      legacy: false,
      vote: undefined,
      peerNames: undefined,
      session: undefined,
      lastReport: undefined,
      resources: new Map(),
    };
    this.peers.set(name, peer);
    return peer;
  }
}
