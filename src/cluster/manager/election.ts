import type { Context } from './host.js';
import type { Peer } from './peers.js';
import type { Roster } from './roster.js';

/** Whom this node follows, and whether their partition has quorum. A node has one vote, and casts it in its note. */
export class Election {
  follows: string;
  tenure = 1;
  /** The monotonic time until which this node holds the tie-breaker. */
  tieBreakerUntil = -Infinity;
  private readonly peers: ReadonlyMap<string, Peer>;

  constructor(
    private readonly context: Context,
    private readonly roster: Roster,
  ) {
    this.peers = roster.peers;
    this.follows = context.node;
  }

  get leads(): boolean {
    return this.follows === this.context.node;
  }

  get isPair(): boolean {
    return this.peers.size === 1;
  }

  get hasTieBreaker(): boolean {
    return this.isPair && !this.isBarePair;
  }

  /** Either half of a pair has quorum, unless there is a tie-breaker. */
  get isBarePair(): boolean {
    return this.isPair && this.context.settings.tieBreaker === undefined;
  }

  /** This node and those that vote for it. */
  get votes(): number {
    let votes = 1;
    for (const peer of this.peers.values()) if (peer.votesFor(this.context.node)) votes++;
    return votes;
  }

  /** The best coordinator in sight is one with quorum, and then the first by name. */
  vote(quorate: boolean): void {
    let best = { name: this.context.node, quorate: this.leads && quorate };
    for (const peer of this.peers.values()) {
      if (!peer.votesFor(peer.name)) continue;
      const rival = { name: peer.name, quorate: peer.note?.quorate === true };
      if (rival.quorate === best.quorate ? rival.name < best.name : rival.quorate) best = rival;
    }
    if (best.name === this.follows) return;
    this.follows = best.name;
    this.tenure++;
  }

  /** Why this many votes are no quorum, or undefined if they are. */
  shortfall(votes: number, waitForAll: boolean): string | undefined {
    const total = this.peers.size + 1;
    const unseen = waitForAll
      ? [...this.peers.keys()].find((name) => !this.roster.accountedFor.has(name))
      : undefined;
    if (unseen !== undefined) {
      return `wait-for-all: ${unseen} has not been seen since this node started; if it is off, say so with "ballast ha stonith confirm ${unseen}"`;
    }
    if (this.isMajority(votes) || this.isBarePair) return undefined;
    if (total > 2) return `only ${votes} of ${total} nodes are present`;
    if ([...this.peers.values()].some((peer) => peer.isLegacyPartner)) return undefined;
    return this.context.reached(this.tieBreakerUntil)
      ? 'this node is alone and does not hold the tie-breaker'
      : undefined;
  }

  isMajority(votes: number): boolean {
    return 2 * votes > this.peers.size + 1;
  }
}
