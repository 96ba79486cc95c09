import { excerpt } from '../../util/text.js';
import {
  conflictBetween,
  describeConflict,
  findConflict,
  historyOf,
  type ConfigHistory,
  type Conflict,
  type ConflictFacts,
  type NodeHistory,
} from './history.js';
import { currentReport } from './peers.js';
import type { ClusterAnswer } from './protocol.js';
import { runsResources } from './resource-records.js';
import {
  descendsFrom,
  isNewer,
  lastRandomKey,
  versionId,
  type ConfigRevision,
  type ConfigVersion,
} from './revision.js';
import type { StepContext } from './step-context.js';
import type { ClusterView } from './view.js';

const KEEP_TIMEOUT_MS = 20_000;

interface PendingKeep {
  readonly id: number;
  readonly node: string;
  readonly yielding: readonly string[];
  readonly deadline: number;
}

/** Owns what is known of the other nodes' configurations, finds conflicts among them, and settles those on request. */
export class ConfigConflicts {
  private readonly histories = new Map<string, ConfigHistory>();
  /** The revisions of nodes that send no history, where this node has refused them. */
  private readonly refused = new Map<string, { revision: ConfigRevision; history: ConfigHistory }>();
  private nodes: readonly NodeHistory[] = [];
  private conflict: Conflict | undefined;
  private requests: PendingKeep[] = [];
  private state: ConflictFacts = {
    histories: this.histories,
    dissenters: new Set(),
    notice: undefined,
    yieldsTo: undefined,
    serving: false,
  };

  constructor(private readonly context: StepContext) {}

  get facts(): ConflictFacts {
    return this.state;
  }

  setHistory(peer: string, history: ConfigHistory): void {
    this.histories.set(peer, history);
  }

  onSessionEnd(peer: string): void {
    this.histories.delete(peer);
    this.refused.delete(peer);
    if (this.state.yieldsTo === peer) this.state = { ...this.state, yieldsTo: undefined };
  }

  /** What to do with a revision that a peer has sent. To `replace` is to take it even if it is older. */
  judge(from: string, revision: ConfigRevision, view: ClusterView): 'adopt' | 'replace' | 'ignore' {
    const { yieldsTo } = this.state;
    if (yieldsTo !== undefined) {
      const wanted = this.histories.get(yieldsTo);
      if (from !== yieldsTo && !(wanted && descendsFrom(revision, wanted))) return 'ignore';
      this.endYield();
      return 'replace';
    }
    // The revision may be ahead of its sender's last history, but it includes what was committed by then.
    const sent = this.histories.get(from);
    let offered = historyOf(revision, sent?.committed ?? {});
    if (!sent && seemsBegunAnew(from, offered, view))
      offered = { ...offered, ...unknownHistory(offered.version) };
    if (!conflictBetween(offered, view.facts.history, view.quorum.isPair)) return 'adopt';
    if (!sent) this.refused.set(from, { revision, history: offered });
    return 'ignore';
  }

  /** Gives up this node's configuration for that of a peer, if the two conflict. */
  yieldTo(node: string, view: ClusterView): void {
    const kept = this.historyOfPeer(node, view);
    if (!kept || !conflictBetween(kept, view.facts.history, view.quorum.isPair)) return;
    this.context.log('warn', `an operator has chosen the configuration of ${node}`);
    this.state = { ...this.state, yieldsTo: node };
  }

  /** The revision for which this node gives up its own, if it has come already. The first release sends it only once. */
  takeChosenRevision(): ConfigRevision | undefined {
    const { yieldsTo } = this.state;
    const chosen = yieldsTo === undefined ? undefined : this.refused.get(yieldsTo);
    if (chosen) this.endYield();
    return chosen?.revision;
  }

  /** Has each node whose configuration conflicts with that of `node` give it up, and answers once they have. */
  keep(id: number, node: string, view: ClusterView): void {
    const { context } = this;
    const refuse = (refusal: string): void => this.answer(id, { refusal });
    if (node !== view.node && !view.peers.has(node)) return refuse(`there is no node ${excerpt(node)}`);
    if (!view.reports.has(node)) return refuse(`${node} is not online`);
    const kept = this.nodes.find(({ name }) => name === node)?.history;
    const yielding = this.nodes
      .filter(({ history }) => kept && conflictBetween(history, kept, view.quorum.isPair))
      .map(({ name }) => name);
    if (!kept || yielding.length === 0)
      return refuse(`no node that is online has a configuration that conflicts with that of ${node}`);
    const older = yielding.find((name) => name !== view.node && !this.histories.has(name));
    if (older !== undefined) {
      return refuse(
        `${older} runs an older release; stop it, move cluster/config.json out of its state folder, and start it`,
      );
    }
    for (const name of yielding) {
      if (name === view.node) this.yieldTo(node, view);
      else context.emit({ kind: 'send', to: name, message: { kind: 'yield', to: node } });
    }
    this.requests.push({ id, node, yielding, deadline: context.now + KEEP_TIMEOUT_MS });
  }

  tick(view: ClusterView): void {
    const { state, context } = this;
    const serving = runsResources(view.facts.ownResources) || (state.serving && this.conflict !== undefined);
    const nodes: NodeHistory[] = [{ name: view.node, history: view.ownHistory, serving }];
    for (const peer of view.peers.values()) {
      const [report, history] = [currentReport(peer), this.historyOfPeer(peer.name, view)];
      if (report && history)
        nodes.push({ name: peer.name, history, serving: report.serving ?? runsResources(peer.resources) });
    }
    const unchanged =
      nodes.length === this.nodes.length &&
      nodes.every(({ history }, index) => history === this.nodes[index]?.history);
    this.nodes = nodes;
    if (view.usesHaresources) this.conflict = undefined;
    else if (this.conflict ?? !unchanged) this.conflict = findConflict(nodes, view.quorum.isPair);

    const notice = this.conflict && describeConflict(this.conflict);
    if (notice !== undefined && notice !== state.notice) context.log('error', notice);
    if (notice !== state.notice || serving !== state.serving) {
      const dissenters = new Set(this.conflict?.dissenters.map(({ name }) => name));
      this.state = { ...state, dissenters, notice, serving };
    }
    this.requests = this.requests.filter((request) => !this.tryToAnswer(request, view));
  }

  private endYield(): void {
    this.state = { ...this.state, yieldsTo: undefined };
    this.refused.clear();
  }

  private tryToAnswer({ id, node, yielding, deadline }: PendingKeep, { reports }: ClusterView): boolean {
    const storedOn = (name: string): string | undefined => {
      const report = reports.get(name);
      return report && versionId(report.version);
    };
    const late = yielding.find(
      (name) => this.conflict ?? (!reports.has(name) || storedOn(name) !== storedOn(node)),
    );
    if (late === undefined) this.answer(id, { done: true });
    else if (this.context.isDue(deadline))
      this.answer(id, { refusal: `${late} has not stored that configuration; it may yet do so` });
    else return false;
    return true;
  }

  private answer(id: number, answer: ClusterAnswer): void {
    this.context.emit({ kind: 'answer', id, answer });
  }

  private historyOfPeer(name: string, view: ClusterView): ConfigHistory | undefined {
    const sent = this.histories.get(name);
    const peer = view.peers.get(name);
    const version = peer && currentReport(peer)?.version;
    if (sent ?? !version) return sent;
    const refused = this.refused.get(name)?.history;
    if (refused && !isNewer(version, refused.version)) return refused;
    return wouldOverwrite(view, version) ? unknownHistory(version) : undefined;
  }
}

/**
 * A node of the first release takes any revision that is newer than its own. So it must not be sent one that this node
 * has made from nothing, and that the two have never shared.
 */
function wouldOverwrite({ facts: { history }, quorum }: ClusterView, version: ConfigVersion): boolean {
  const neverShared = Object.keys(history.committed).length === 0;
  return quorum.isPair && neverShared && version.serial > 0 && isNewer(history.version, version);
}

/**
 * The first release's counts do not show that a node was wiped. So a revision that such a node has made while it was
 * away, and that has none of this node's resources, is not believed to descend from this node's.
 */
function seemsBegunAnew(from: string, offered: ConfigHistory, { facts, reports }: ClusterView): boolean {
  const { version, resources = [] } = facts.history;
  const reported = reports.get(from)?.version;
  if (lastRandomKey(offered.changeCounts) !== undefined || (reported && !isNewer(reported, version)))
    return false;
  const kept = new Set(offered.resources);
  return resources.length > 0 && !resources.some((id) => kept.has(id));
}

/** Stands for a configuration of which only the version is known. It is related to no other. */
function unknownHistory(version: ConfigVersion): ConfigHistory {
  const changeCounts = { [versionId(version)]: version.serial };
  return { version, changeCounts, committed: changeCounts };
}
