import type { ClusterProperties } from '../placement/properties.js';
import { isLegacyPartner, votesFor, type PeerFacts, type PeerNode } from './peers.js';
import type { ManagerSetup } from './setup.js';
import { countedNodes, isChanging, type VoterList } from './voter-list.js';

const NOT_COUNTED = 'this node has not been admitted to the cluster';

export interface QuorumFacts extends Pick<PeerFacts, 'peers' | 'seen'> {
  readonly setup: ManagerSetup;
  readonly list: VoterList;
  readonly properties: ClusterProperties;
  readonly usesHaresources: boolean;
  /** The node that this one votes for. */
  readonly coordinator: string;
  readonly holdsTieBreaker: boolean;
}

/** The rules of quorum, applied to one moment. It has no state of its own. */
export class Quorum {
  constructor(private readonly facts: QuorumFacts) {}

  /** False until the others have admitted this node, and once they have removed it. */
  get countsThisNode(): boolean {
    return countedNodes(this.facts.list).includes(this.facts.setup.node);
  }

  get isPair(): boolean {
    const { list } = this.facts;
    return list.voters.length === 2 && !isChanging(list) && this.countsThisNode;
  }

  get hasTieBreaker(): boolean {
    return this.isPair && this.facts.setup.settings.tieBreaker !== undefined;
  }

  /** A pair without a tie-breaker. As with Corosync's `two_node`, each half has quorum by itself. */
  get isTwoNodeMode(): boolean {
    return this.isPair && !this.hasTieBreaker;
  }

  /** Of this node and those that vote for it. */
  get votes(): number {
    const { peers, setup } = this.facts;
    const followers = [...peers.values()].filter((peer) => votesFor(peer, setup.node));
    return this.votesOf([{ name: setup.node }, ...followers]);
  }

  /** A node that is being added has no vote yet. */
  votesOf(nodes: readonly { readonly name: string }[]): number {
    return nodes.filter(({ name }) => this.facts.list.voters.includes(name)).length;
  }

  isMajority(votes: number): boolean {
    return 2 * votes > this.facts.list.voters.length;
  }

  /** Whether this node's partition has quorum. */
  get isQuorate(): boolean {
    return this.problem === undefined;
  }

  /** Why this node's partition has no quorum. A node that votes for another goes by that node's word. */
  get problem(): string | undefined {
    const { setup, peers, coordinator } = this.facts;
    if (!this.countsThisNode) return NOT_COUNTED;
    if (coordinator === setup.node || this.isTwoNodeMode) return this.problemWith(this.votes);
    const peer = peers.get(coordinator);
    const quorate = peer && votesFor(peer, coordinator) && peer.vote?.quorate;
    return quorate ? undefined : `too few nodes follow ${coordinator}`;
  }

  /** Why this many votes for this node are no quorum. Undefined if they are one. */
  problemWith(votes: number): string | undefined {
    const { peers, list, seen, holdsTieBreaker } = this.facts;
    const { oneWayPeer } = this;
    if (oneWayPeer) return `${oneWayPeer.name} does not hear this node, and has taken over`;
    const unseen = this.waitsForAll ? [...peers.keys()].find((name) => !seen.has(name)) : undefined;
    if (unseen !== undefined) {
      return `wait-for-all: ${unseen} has not been seen since this node started; if it is off, say so with "ballast ha stonith confirm ${unseen}"`;
    }
    if (this.isMajority(votes) || this.isTwoNodeMode) return undefined;
    if (!this.isPair) return `only ${votes} of ${list.voters.length} nodes are present`;
    if (holdsTieBreaker || [...peers.values()].some(isLegacyPartner)) return undefined;
    return 'this node is alone and does not hold the tie-breaker';
  }

  /** The other half of a pair without fencing, if it cannot hear this node and has therefore taken over. */
  get oneWayPeer(): PeerNode | undefined {
    const [peer] = this.facts.peers.values();
    const isOneWay = this.isTwoNodeMode && peer?.liveness === 'one-way' && !peer.legacy;
    return isOneWay && peer.vote?.acting && !this.facts.properties.stonithEnabled ? peer : undefined;
  }

  /** Whether a lost node's watchdog counts as fencing. That needs a quorum which two partitions cannot both have. */
  get allowsWatchdogFencing(): boolean {
    const { stonithEnabled, haveWatchdog, stonithWatchdogTimeoutMs, noQuorumPolicy } = this.facts.properties;
    const configured = stonithEnabled && (haveWatchdog || stonithWatchdogTimeoutMs > 0);
    return configured && noQuorumPolicy !== 'ignore' && !this.isTwoNodeMode;
  }

  private get waitsForAll(): boolean {
    const { setup, usesHaresources } = this.facts;
    // A pair with haresources and no fencing waits for initdead instead, as Heartbeat does.
    const waitsForInitdead = usesHaresources && setup.haCf.stonith.length === 0;
    return setup.settings.waitForAll ?? (this.isTwoNodeMode && !waitsForInitdead);
  }
}
