import { raceDelayFactor } from './fence-race.js';
import { isLegacyPartner, votesFor } from './peers.js';
import type { Vote } from './protocol.js';
import { graceMs } from './setup.js';
import type { StepContext } from './step-context.js';
import type { ClusterView } from './view.js';

/** Owns this node's vote, and its lease on the tie-breaker, which is the third vote of a pair. */
export class Election {
  private choice: Pick<Vote, 'coordinator' | 'epoch'>;
  private published: Vote | undefined;
  private leaseUntil = -Infinity;

  constructor(private readonly context: StepContext) {
    this.choice = { coordinator: context.setup.node, epoch: 1 };
  }

  get coordinator(): string {
    return this.choice.coordinator;
  }

  get epoch(): number {
    return this.choice.epoch;
  }

  get isCoordinator(): boolean {
    return this.coordinator === this.context.setup.node;
  }

  holdsTieBreaker(now: number): boolean {
    return now < this.leaseUntil;
  }

  setLease(until: number): void {
    this.leaseUntil = until;
  }

  /** The candidates are the nodes that vote for themselves. One with quorum wins, and then the first by name. */
  vote({ peers, quorum, node }: ClusterView): void {
    let best = { name: node, quorate: this.isCoordinator && quorum.isQuorate };
    for (const peer of peers.values()) {
      if (!votesFor(peer, peer.name)) continue;
      const candidate = { name: peer.name, quorate: peer.vote?.quorate === true };
      if (candidate.quorate === best.quorate ? candidate.name < best.name : candidate.quorate)
        best = candidate;
    }
    if (best.name === this.coordinator) return;
    this.choice = { coordinator: best.name, epoch: this.epoch + 1 };
    this.context.log('info', `the coordinator is now ${best.name}`);
  }

  /** A pair competes for the tie-breaker only while it is apart, so etcd may be down at any other time. */
  seekTieBreaker(view: ClusterView): void {
    const { context } = this;
    const [peer] = view.peers.values();
    // A partner that has been removed may be started with its old ha.cf, and must not win the lease then.
    if (!peer) return context.emit({ kind: 'seek-tie-breaker', delayMs: 0 });
    const isAlone = view.quorum.hasTieBreaker && this.isCoordinator && view.quorum.votes === 1;
    if (!isAlone || isLegacyPartner(peer)) {
      return context.emit({ kind: 'seek-tie-breaker', delayMs: undefined });
    }
    if (this.holdsTieBreaker(context.now)) context.wakeBy(this.leaseUntil);
    const factor = view.down.has(peer.name) ? 0 : raceDelayFactor(view, peer);
    context.emit({ kind: 'seek-tie-breaker', delayMs: (factor * graceMs(context.setup)) / 3 });
  }

  publishVote(view: ClusterView): void {
    const quorate = this.isCoordinator && view.quorum.isQuorate;
    const acting = quorate && view.unheardNode === undefined;
    const { coordinator, epoch, published } = this;
    if (published?.epoch === epoch && published.quorate === quorate && published.acting === acting) return;
    const vote = { coordinator, epoch, quorate, acting };
    this.context.emit({ kind: 'publish-vote', vote });
    this.published = vote;
  }
}
