import type { MembershipEvent } from '../../model/membership.js';
import type { Context } from './host.js';
import { Peer, Session } from './peers.js';
import type { FenceResult, Message } from './protocol.js';

/** The other nodes, and which of them are known to run nothing. */
export class Roster {
  readonly peers = new Map<string, Peer>();
  readonly down = new Set<string>();
  /** The nodes that have been met since this one started, or that an operator has had fenced or said to be off. */
  readonly accountedFor = new Set<string>();
  /** This node's own. */
  incarnation = 0;
  /** How many ping nodes each node reaches, this one too. */
  connectivity: ReadonlyMap<string, number | undefined> = new Map();

  constructor(
    private readonly context: Context,
    private readonly onSessionEnd: (session: Session) => void,
  ) {
    this.refresh();
  }

  peer(name: string): Peer {
    const peer = this.peers.get(name) ?? new Peer(name);
    this.peers.set(name, peer);
    return peer;
  }

  refresh(): void {
    const { members } = this.context.host.heartbeat.status();
    this.connectivity = new Map(members.map(({ name, connectivity }) => [name, connectivity]));
    for (const { name, incarnation } of members) {
      if (name === this.context.node) this.incarnation = incarnation;
      else this.peer(name);
    }
  }

  nodeChanged({ node, state, incarnation, legacy }: Extract<MembershipEvent, { kind: 'node' }>): void {
    const peer = this.peer(node);
    // A goodbye may be lost, but the last report is not.
    if (state === 'left' || peer.report?.leaving === 'done') this.down.add(node);
    if (peer.session) this.onSessionEnd(peer.session);
    peer.liveness = state;
    peer.incarnation = incarnation;
    peer.legacy = legacy;
    peer.session = state === 'active' && !legacy ? new Session() : undefined;
    if (state === 'active') this.down.delete(node);
    if (state === 'active' && legacy) this.accountedFor.add(node);
  }

  takeReport(
    peer: Peer,
    session: Session,
    { report, changed, removed }: Extract<Message, { kind: 'report' }>,
  ): void {
    if (!session.report) peer.resources = new Map();
    session.report = peer.lastReport = report;
    for (const record of changed) peer.resources.set(record.id, record);
    for (const id of removed) peer.resources.delete(id);
    // Not before its report: only that proves that it knows of this node too, and will not take it for off.
    this.accountedFor.add(peer.name);
  }

  /** The coordinator's word. */
  replaceDown(nodes: readonly string[]): void {
    this.down.clear();
    for (const name of nodes) if (this.peers.get(name)?.isActive === false) this.down.add(name);
  }

  /** A target that has started again since the order is a new node, unless this one saw that it was given nothing. */
  noteFenced(executor: string, { target, incarnation }: FenceResult): void {
    const { node, host } = this.context;
    const peer = this.peers.get(target);
    if (!peer) {
      if (target === node && incarnation === this.incarnation) host.expelled();
    } else if (peer.incarnation <= incarnation || (!peer.isActive && executor === node)) {
      this.takeForOff(peer);
    }
  }

  takeForOff(peer: Peer): void {
    if (peer.session) {
      peer.session.condemned = true;
      this.onSessionEnd(peer.session);
    }
    peer.resources = new Map();
    this.down.add(peer.name);
    this.accountedFor.add(peer.name);
    this.context.stir();
  }
}
