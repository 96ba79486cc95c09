import type { ConfigHistory } from './history.js';
import type { LeftRunningEntry } from './left-running-entry.js';
import { currentReport, votesFor, type PeerNode } from './peers.js';
import type {
  ClusterAnswer,
  ClusterRequest,
  CoordinatorCommand,
  ManagerMessage,
  Requester,
} from './protocol.js';
import { isNewer, type ConfigRevision } from './revision.js';
import type { StepContext } from './step-context.js';
import type { ClusterView, ViewFacts } from './view.js';

/** What has been exchanged with one peer in the current session. */
interface PeerChannel {
  lastCommandSent: number;
  lastCommandReceived: number;
  /** As text, in order to see whether it has changed. */
  lastReportSent?: string;
  lastHistorySent?: ConfigHistory;
  lastEntriesSent?: readonly LeftRunningEntry[];
  /** With the history that the peer had then, as it ignores a revision that conflicts with its own. */
  lastRevisionSent?: { revision: ConfigRevision; to: ConfigHistory | undefined };
}

/** Owns what this node has sent, the requests that it has forwarded, and the answers that it has yet to give. */
export class Messenger {
  private readonly byPeer = new Map<string, PeerChannel>();
  /** For the id of each forwarded request, the coordinator that was asked. */
  private readonly forwarded = new Map<number, string>();
  private readonly answers: { requester: Requester; answer: ClusterAnswer }[] = [];

  constructor(private readonly context: StepContext) {}

  get channels(): ViewFacts['channels'] {
    return this.byPeer;
  }

  resetChannel(peer: string): void {
    this.byPeer.delete(peer);
  }

  send(to: string | undefined, message: ManagerMessage): void {
    this.context.emit({ kind: 'send', to, message });
  }

  sendCommand({ name, session, vote }: PeerNode, command: CoordinatorCommand): void {
    if (!session || !vote) return;
    const serial = ++this.channelTo(name).lastCommandSent;
    this.send(name, { kind: 'command', serial, epoch: vote.epoch, command });
  }

  /** The next report to that peer acknowledges the command. */
  commandReceived(peer: string, serial: number): void {
    this.channelTo(peer).lastCommandReceived = serial;
  }

  forward(id: number, request: ClusterRequest, coordinator: string): void {
    this.forwarded.set(id, coordinator);
    this.send(coordinator, { kind: 'request', id, request });
  }

  answerReceived(from: string, id: number, answer: ClusterAnswer): void {
    if (this.forwarded.get(id) !== from) return;
    this.forwarded.delete(id);
    this.answer({ id }, answer);
  }

  /** Gives up on the requests that were forwarded to one peer, or to any. */
  abandonForwarded(peer?: string): void {
    const refusal = 'the coordinator was lost before it answered; the request may yet take effect';
    for (const [id, asked] of this.forwarded) this.answerReceived(peer ?? asked, id, { refusal });
  }

  /** The answer follows the next reports, so that whoever gets it can already see the effect of the request. */
  answer(requester: Requester, answer: ClusterAnswer): void {
    this.answers.push({ requester, answer });
    this.context.requestTick();
  }

  /** A coordinator and the nodes that vote for it bring each other's configuration up to date. */
  replicateConfig({ node, peers, facts }: ClusterView): void {
    const { revision } = facts.stored;
    const { histories, dissenters, yieldsTo } = facts.conflicts;
    if (dissenters.has(node) || yieldsTo !== undefined) return;
    for (const peer of peers.values()) {
      const report = currentReport(peer);
      if (!report || !(peer.name === facts.coordinator || votesFor(peer, node))) continue;
      const history = histories.get(peer.name);
      if (dissenters.has(peer.name) || !isNewer(revision.version, (history ?? report).version)) continue;
      const channel = this.channelTo(peer.name);
      if (channel.lastRevisionSent?.revision === revision && channel.lastRevisionSent.to === history)
        continue;
      channel.lastRevisionSent = { revision, to: history };
      this.send(peer.name, { kind: 'revision', revision });
    }
  }

  /** Reports to each peer for which something has changed. */
  sendReports({ peers, facts, ownHistory }: ClusterView, changedIds: readonly string[]): void {
    const { ownReport, ownResources } = facts;
    const ownText = JSON.stringify(ownReport);
    const removed = changedIds.filter((id) => !ownResources.has(id));
    for (const { name, session } of [...peers.values(), ...facts.membership.uncounted.values()]) {
      if (!session) continue;
      const channel = this.channelTo(name);
      const text = `${channel.lastCommandReceived} ${ownText}`;
      const history = channel.lastHistorySent === ownHistory ? undefined : ownHistory;
      const leftRunning = channel.lastEntriesSent === facts.leftRunning ? undefined : facts.leftRunning;
      if (text === channel.lastReportSent && changedIds.length === 0 && !history && !leftRunning) continue;
      const report = { ...ownReport, lastCommand: channel.lastCommandReceived };
      const changed =
        channel.lastReportSent === undefined
          ? [...ownResources.values()]
          : changedIds.flatMap((id) => ownResources.get(id) ?? []);
      channel.lastReportSent = text;
      channel.lastHistorySent = ownHistory;
      channel.lastEntriesSent = facts.leftRunning;
      this.send(name, { kind: 'report', report, changed, removed, history, leftRunning });
    }
  }

  /** An answer to a peer is dropped if the session in which it asked has ended. */
  sendAnswers({ peers, facts }: ClusterView): void {
    const sessionWith = (name: string): number | undefined =>
      (peers.get(name) ?? facts.membership.uncounted.get(name))?.session?.id;
    for (const { requester, answer } of this.answers.splice(0)) {
      const { id, peer } = requester;
      if (!peer) this.context.emit({ kind: 'answer', id, answer });
      else if (sessionWith(peer.name) === peer.sessionId) {
        this.send(peer.name, { kind: 'answer', id, answer });
      }
    }
  }

  private channelTo(peer: string): PeerChannel {
    const channel = this.byPeer.get(peer) ?? { lastCommandSent: 0, lastCommandReceived: 0 };
    this.byPeer.set(peer, channel);
    return channel;
  }
}
