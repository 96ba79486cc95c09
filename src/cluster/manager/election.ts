import { isDeepStrictEqual } from 'node:util';
import { raceDelayFactor } from './fence-race.js';
import { isActive, isLegacyPartner, votesFor } from './peers.js';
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

  /** Carries on with the vote of the last daemon. */
  resume(coordinator: string, epoch: number): void {
    this.choice = { coordinator, epoch };
  }

  /**
   * The candidates are the nodes that vote for themselves. One whose configuration is in force wins, then one with
   * quorum, and then the first by name. A node that `stepsDown` is none, and until there is another it votes for the
   * peer that is likely to become one.
   */
  vote({ peers, quorum, node, facts }: ClusterView, stepsDown: boolean): void {
    const rankOf = (name: string, quorate: boolean): number =>
      (facts.conflicts.dissenters.has(name) ? 0 : 2) + (quorate ? 1 : 0);
    let best = stepsDown
      ? undefined
      : { name: node, rank: rankOf(node, this.isCoordinator && quorum.isQuorate) };
    for (const peer of peers.values()) {
      if (!votesFor(peer, peer.name)) continue;
      const candidate = { name: peer.name, rank: rankOf(peer.name, peer.vote?.quorate === true) };
      if (!best || (candidate.rank === best.rank ? candidate.name < best.name : candidate.rank > best.rank))
        best = candidate;
    }
    this.voteFor(best?.name ?? [...peers.values()].find(isActive)?.name ?? node);
  }

  voteFor(coordinator: string): void {
    if (coordinator === this.coordinator) return;
    this.choice = { coordinator, epoch: this.epoch + 1 };
    this.context.log('info', `the coordinator is now ${coordinator}`);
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

  publishVote(view: ClusterView, restarting: boolean): void {
    const quorate = this.isCoordinator && view.quorum.isQuorate;
    const acting = quorate && view.unheardNode === undefined;
    const { coordinator, epoch } = this;
    const vote = { coordinator, epoch, quorate, acting, ...(restarting && { restarting }) };
    if (isDeepStrictEqual(vote, this.published)) return;
    this.context.emit({ kind: 'publish-vote', vote });
    this.published = vote;
  }
}
