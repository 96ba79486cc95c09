import type { ClusterRequest, Requester } from '../protocol.js';
import { beginTerm, nextRevision, versionId, type ConfigVersion, type OwnTerm } from '../revision.js';
import type { StepContext } from '../step-context.js';
import type { ClusterView, PartitionMember } from '../view.js';
import { answer, command, refuse, type CoordinatorDecision } from './decisions.js';

const TIMEOUT_MS = 20_000;
const MAY_STILL_APPLY = 'the change may yet take effect';

type ChangeRequest = Extract<ClusterRequest, { kind: 'change' }>;

interface QueuedChange extends ChangeRequest {
  readonly requester: Requester;
  readonly deadline: number;
  /** Set once the change has been written on this node. */
  version?: ConfigVersion;
}

/**
 * Commits changes of the configuration, one at a time. Before the first, the coordinator has a majority promise it a
 * new term, and takes the newest revision among them. Every change that was acknowledged earlier is in that revision,
 * because two majorities share a node, and no earlier coordinator can have another change acknowledged.
 */
export class ConfigChanges {
  private readonly queue: QueuedChange[] = [];
  private own: OwnTerm = { term: -1, author: '', key: '' };
  /** What each member was last asked to promise. */
  private readonly asked = new Map<string, { membershipId: string; term: number }>();

  constructor(private readonly context: StepContext) {}

  add(request: ChangeRequest, requester: Requester): void {
    this.queue.push({ ...request, requester, deadline: this.context.now + TIMEOUT_MS });
  }

  refuseAll(cause: string): CoordinatorDecision[] {
    return this.queue
      .splice(0)
      .map(({ version, requester }) =>
        refuse(requester, `${cause}; ${version ? MAY_STILL_APPLY : 'nothing was changed'}`),
      );
  }

  tick(view: ClusterView): CoordinatorDecision[] {
    const [change] = this.queue;
    if (!change) return [];
    const { notice } = view.facts.conflicts;
    if (notice !== undefined) return this.refuseAll(notice);
    if (view.unreadableNode !== undefined && !change.restores) {
      return this.refuseAll(
        `${view.unreadableNode} cannot read its configuration, so only "ballast ha config restore" may replace it`,
      );
    }
    const { problem } = view.quorum;
    if (problem !== undefined) return this.refuseAll(`there is no quorum: ${problem}`);
    if (this.context.isDue(change.deadline)) return this.refuseAll(whyTimedOut(view));
    if (!change.version && view.unsettledReason !== undefined) return [];
    const promiseRequests = this.requestPromises(view);
    const progress = change.version
      ? this.acknowledge(change.requester, change.version, view)
      : this.write(change, view);
    return [...promiseRequests, ...progress];
  }

  /** Begins a new term, unless this coordinator's is the highest that is known. */
  private requestPromises({ node, members, facts }: ClusterView): CoordinatorDecision[] {
    const { promise, revision } = facts.stored;
    const known = [
      promise,
      { term: revision.version.term, coordinator: revision.version.author },
      ...members.map(({ report }) => report.promise),
    ];
    if (
      known.some(
        ({ term, coordinator }) => term > this.own.term || (term === this.own.term && coordinator !== node),
      )
    ) {
      this.own = beginTerm(Math.max(...known.map(({ term }) => term)) + 1, node, this.context.setup.random);
    }
    const { term } = this.own;
    return members.flatMap(({ name, membershipId, report }) => {
      const asked = this.asked.get(name);
      if (report.promise.term === term || (asked?.membershipId === membershipId && asked.term === term))
        return [];
      this.asked.set(name, { membershipId, term });
      return [command(name, { kind: 'promise', term })];
    });
  }

  /** Writes the change once enough members, this node among them, have promised the term. */
  private write(change: QueuedChange, view: ClusterView): CoordinatorDecision[] {
    const promised = view.members.filter(({ report }) => report.promise.term === this.own.term);
    if (promised[0]?.name !== view.node || !areEnough(promised, view)) return [];
    const { revision: base } = view.facts.stored;
    if (change.baseVersion !== versionId(base.version)) return this.finish(answer(change.requester, false));
    const revision = nextRevision(base, change.config, this.own);
    change.version = revision.version;
    return [{ kind: 'adopt', revision }];
  }

  private acknowledge(
    requester: Requester,
    version: ConfigVersion,
    view: ClusterView,
  ): CoordinatorDecision[] {
    if (this.own.term !== version.term) {
      return this.finish(refuse(requester, `another coordinator has begun a newer term; ${MAY_STILL_APPLY}`));
    }
    return this.isCommitted(version, view) ? this.finish(answer(requester, true)) : [];
  }

  private isCommitted(version: ConfigVersion, view: ClusterView): boolean {
    const holders = view.members.filter(
      ({ report }) =>
        report.promise.term === version.term && versionId(report.version) === versionId(version),
    );
    return areEnough(holders, view);
  }

  private finish(reply: CoordinatorDecision): CoordinatorDecision[] {
    this.queue.shift();
    this.context.requestTick();
    return [reply];
  }
}

/** A majority; or in a pair, all the nodes that are up. */
function areEnough(some: readonly PartitionMember[], { quorum, members }: ClusterView): boolean {
  return quorum.isMajority(quorum.votesOf(some)) || (quorum.isPair && some.length === members.length);
}

function whyTimedOut({ members, unsettledReason }: ClusterView): string {
  const cannotSave = members.flatMap(({ report }) => report.notices).find((text) => /cannot save/.test(text));
  return unsettledReason ?? cannotSave ?? 'too few nodes have stored it';
}
