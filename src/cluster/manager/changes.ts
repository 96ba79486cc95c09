import type { ClusterConfig } from '../../model/resources.js';
import type { Election } from './election.js';
import type { Context } from './host.js';
import type { Member, Partition } from './partition.js';
import type { Reply } from './protocol.js';
import type { Replica } from './replica.js';
import { revise, revisionId, type Stamp } from './revision.js';

const PATIENCE_MS = 20_000;
const MAY_STILL_APPLY = 'the change may yet take effect';

interface Change {
  readonly config: ClusterConfig;
  readonly basis: string;
  readonly reply: Reply;
  readonly deadline: number;
  /** Set once it has been written. */
  stamp?: Stamp;
}

/**
 * A coordinator's changes to the configuration, one at a time. Before the first, it has a majority pledge a new term
 * and takes the newest revision among them. Any earlier acknowledged change is in that revision, as two majorities
 * share a node, and no earlier coordinator can have another acknowledged.
 */
export class Changes {
  private readonly queue: Change[] = [];
  private term: number | undefined;
  /** The term that each member was last asked to pledge. */
  private readonly asked = new WeakMap<object, number>();

  constructor(
    private readonly context: Context,
    private readonly replica: Replica,
    private readonly election: Election,
  ) {}

  get areWaiting(): boolean {
    return this.queue.length > 0;
  }

  add(config: ClusterConfig, basis: string, reply: Reply): void {
    this.queue.push({ config, basis, reply, deadline: this.context.host.clock.now() + PATIENCE_MS });
  }

  refuseAll(cause: string): void {
    for (const { stamp, reply } of this.queue.splice(0)) {
      reply({ refusal: `${cause}; ${stamp ? MAY_STILL_APPLY : 'nothing was changed'}` });
    }
  }

  step(partition: Partition, shortfall: string | undefined): void {
    const [change] = this.queue;
    if (!change) return;
    if (shortfall !== undefined) return this.refuseAll(`there is no quorum: ${shortfall}`);
    if (this.context.reached(change.deadline)) {
      const notices = partition.members
        .flatMap(({ report }) => report.notices)
        .filter((text) => /cannot save/.test(text));
      return this.refuseAll(partition.unsettled ?? notices[0] ?? 'too few nodes have stored it');
    }
    const done = change.stamp ? this.isStored(change.stamp, partition) : this.write(change, partition);
    if (done === undefined) return;
    this.queue.shift();
    change.reply(typeof done === 'string' ? { refusal: done } : { done });
    this.context.stir();
  }

  /** False if the change rests on an older revision. */
  private write(change: Change, { members, unsettled }: Partition): false | undefined {
    const term = unsettled === undefined ? this.claim(members) : undefined;
    if (term === undefined) return undefined;
    const { revision } = this.replica.latest;
    if (change.basis !== revisionId(revision.stamp)) return false;
    const next = revise(revision, change.config, term, this.context.node);
    change.stamp = next.stamp;
    this.replica.adopt(next);
    return undefined;
  }

  /** The term, once enough members have pledged it. */
  private claim(members: readonly Member[]): number | undefined {
    const { node } = this.context;
    const known = [this.replica.latest.pledge, ...members.map(({ report }) => report.pledge)];
    const { stamp } = this.replica.latest.revision;
    known.push({ term: stamp.term, to: stamp.by });
    let term = this.term ?? -1;
    if (known.some((pledge) => pledge.term > term || (pledge.term === term && pledge.to !== node))) {
      term = this.term = Math.max(...known.map((pledge) => pledge.term)) + 1;
    }
    const pledged = members.filter(({ report }) => report.pledge.term === term);
    for (const member of members) {
      if (pledged.includes(member) || this.asked.get(member.identity) === term) continue;
      this.asked.set(member.identity, term);
      member.order({ kind: 'claim', term });
    }
    return pledged[0]?.name === node && this.areEnough(pledged, members) ? term : undefined;
  }

  private isStored(stamp: Stamp, { members }: Partition): true | string | undefined {
    this.claim(members);
    if (this.term !== stamp.term) return `another coordinator has come between; ${MAY_STILL_APPLY}`;
    const holders = members.filter(
      ({ report }) => report.pledge.term === stamp.term && revisionId(report.stamp) === revisionId(stamp),
    );
    return this.areEnough(holders, members) || undefined;
  }

  /** In a pair, all that are up. */
  private areEnough(some: readonly Member[], members: readonly Member[]): boolean {
    return this.election.isMajority(some.length) || (this.election.isPair && some.length === members.length);
  }
}
