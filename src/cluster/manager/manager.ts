import { withoutStonithLines, type LocalFenceOutcome } from '../fencing/job.js';
import type { AgentAction, RecordAction } from '../public/placement.js';
import type { ClusterConfig } from '../public/resources.js';
import { attributeProblem, TransientAttributes } from './attributes.js';
import { ConfigConflicts } from './config-conflicts.js';
import { Coordinator } from './coordinator/coordinator.js';
import type { CoordinatorDecision } from './coordinator/decisions.js';
import { Election } from './election.js';
import { FenceExecutor } from './fence-executor.js';
import { HaresourcesState, movesFor } from './haresources.js';
import type {
  KeepRequest,
  ManagerInput,
  ManagerOutput,
  MoveRequest,
  NodeChange,
  StepTime,
} from './input-output.js';
import { downToStore, LeftRunning } from './left-running.js';
import { LocalResources } from './local-resources.js';
import { Messenger } from './messenger.js';
import { isActive, PeerTable, type PeerNode } from './peers.js';
import type {
  ClusterAnswer,
  ClusterRequest,
  CoordinatorCommand,
  FenceResult,
  ManagerMessage,
  MemberReport,
  ReportMessage,
  Requester,
} from './protocol.js';
import { QuorumLoss } from './quorum-loss.js';
import { releaseActions } from './release.js';
import { ConfigReplica } from './replica.js';
import { mayBeActive } from './resource-records.js';
import type { HeldVote, ManagerState } from './restart-state.js';
import { InPlaceRestart, isRestarting, stateToHandOver } from './restart.js';
import { NOTHING_STORED, type ConfigRevision, type StoredConfig } from './revision.js';
import type { ManagerSetup } from './setup.js';
import { NodeShutdown } from './shutdown.js';
import { StepContext } from './step-context.js';
import { entryVersions, ReleaseConfig } from './unmanaged.js';
import { ViewCache } from './view-cache.js';
import { ClusterView } from './view.js';
import type { StoredVoters } from './voter-list.js';
import { Voters } from './voters.js';

const LEAVING = 'this node is leaving the cluster';

export interface InitialConfig {
  readonly stored: StoredConfig;
  /** Undefined until this node has been part of a running cluster. */
  readonly voters?: StoredVoters;
  /** The translation of haresources. Without it, the stored configuration is in force. */
  readonly haresources: ClusterConfig | undefined;
}

/**
 * The resource manager of one node, as a state machine. It does no I/O and has no timers: `step` takes one input and
 * returns what must be done, and nothing else changes its state.
 *
 * Most inputs only record what has happened and ask for a tick. The tick draws all conclusions from the state as it
 * then is. Each component below owns its state and knows none of the others; what it needs of them, it reads from a
 * `ClusterView`.
 */
export class Manager {
  private readonly context: StepContext;
  private readonly cache: ViewCache;
  private readonly peers: PeerTable;
  private readonly voters: Voters;
  private readonly election: Election;
  private readonly replica: ConfigReplica;
  private readonly conflicts: ConfigConflicts;
  private readonly leftRunning: LeftRunning;
  private readonly haresources: HaresourcesState;
  private readonly quorumLoss: QuorumLoss;
  private readonly shutdown: NodeShutdown;
  private readonly restart: InPlaceRestart;
  private readonly releaseConfig = new ReleaseConfig();
  private readonly resources: LocalResources;
  private readonly attributes: TransientAttributes;
  private readonly fenceExecutor: FenceExecutor;
  private readonly messenger: Messenger;
  /** Exists only while this node votes for itself. */
  private coordinator: Coordinator | undefined;
  private connectionsSynced = true;
  private drained = false;

  constructor(
    private readonly setup: ManagerSetup,
    initial: InitialConfig,
  ) {
    const context = (this.context = new StepContext(setup));
    this.cache = new ViewCache(setup);
    this.peers = new PeerTable(setup.node);
    this.voters = new Voters(context, initial.voters);
    this.election = new Election(context);
    this.replica = new ConfigReplica(
      context,
      initial.haresources && initial.stored.unreadable !== undefined ? NOTHING_STORED : initial.stored,
    );
    this.conflicts = new ConfigConflicts(context);
    this.leftRunning = new LeftRunning(initial.stored.leftRunning ?? [], setup.isBuiltIn);
    for (const node of initial.stored.down ?? []) this.peers.markDown(node);
    this.haresources = new HaresourcesState(initial.haresources);
    this.quorumLoss = new QuorumLoss(context);
    this.shutdown = new NodeShutdown(context);
    this.restart = new InPlaceRestart(context);
    this.resources = new LocalResources(context);
    this.attributes = new TransientAttributes(context);
    this.fenceExecutor = new FenceExecutor(context);
    this.messenger = new Messenger(context);
  }

  step(input: ManagerInput, time: StepTime): ManagerOutput {
    this.context.beginStep(time);
    if (!this.restart.isSuspended) this.handle(input);
    else if (input.kind === 'request' || input.kind === 'move' || input.kind === 'restart-in-place')
      this.context.emit({
        kind: 'answer',
        id: input.id,
        answer: { refusal: 'this node is restarting; try again' },
      });
    const output = this.context.endStep();
    return this.shutdown.isFinished || this.restart.isSuspended ? { ...output, wakeAt: Infinity } : output;
  }

  /** The only way to read the state. It is valid until the next step. */
  view(time: StepTime = this.context.time): ClusterView {
    const facts = {
      setup: this.setup,
      time,
      membership: this.peers.facts,
      voters: this.voters.report,
      coordinator: this.election.coordinator,
      holdsTieBreaker: this.election.holdsTieBreaker(time.now),
      graceExpired: this.quorumLoss.graceExpired,
      stored: this.replica.latest,
      history: this.replica.history,
      conflicts: this.conflicts.facts,
      leftRunning: this.leftRunning.entries,
      haresources: this.haresources.facts,
      ownReport: this.ownReport(),
      ownResources: this.resources.records,
      attributes: this.attributes.dampened,
      channels: this.messenger.channels,
    };
    return new ClusterView(facts, this.cache);
  }

  private handle(input: ManagerInput): void {
    // These inputs ask for a tick only if they change something. Most runs of a monitor do not.
    switch (input.kind) {
      case 'timer':
        return this.resources.onTimer(input.id);
      case 'agent-result':
        return this.resources.onAgentResult(input.id, input.result, this.view().config);
      case 'agent-news':
        return this.resources.onAgentNews(input.news, this.view().config);
      case 'bgp-drain':
        if (input.drained !== this.drained) this.context.requestTick();
        this.drained = input.drained;
        return;
      case 'move':
        return this.context.emit({ kind: 'answer', id: input.id, answer: this.moveGroups(input.request) });
      case 'tick':
        // After a pause, what this node knows is out of date. The `paused` input asks for another tick.
        return this.context.time.isCurrent && !this.shutdown.isFinished ? this.tick() : undefined;
    }
    // All the others always do.
    this.context.requestTick();
    switch (input.kind) {
      case 'start':
        this.peers.setMembers(input.members);
        this.voters.start(input.members);
        this.peers.setCounted(this.voters.counted);
        return this.replica.start();
      case 'resume':
        return this.resume(input.held, input.state);
      case 'restart-in-place':
        this.restart.begin(input.id, input.timeoutMs);
        return this.shutdown.isFinished ? this.restart.callOff(LEAVING) : undefined;
      case 'restart-acknowledged':
        return this.restart.acknowledged(input.node, input.restarting);
      case 'restart-refused':
        return this.restart.callOff(input.reason);
      case 'held-vote-saved':
        return this.restart.heldVoteSaved(input.problem);
      case 'members':
        this.voters.setListed(input.members);
        return this.peers.setMembers(input.members);
      case 'node':
        return this.onNodeChange(input);
      case 'paused':
        return this.onPause(input.forMs);
      case 'handover':
        return this.haresources.setGranted(input.hold);
      case 'vote':
        return this.peers.setVote(input.from, input.vote);
      case 'message':
        return this.onMessage(input.from, input.message);
      case 'request':
        return this.onRequest(input.id, input.request);
      case 'haresources':
        return this.haresources.setConfig(input.config, this.view().reports);
      case 'shutdown':
        return this.beginShutdown();
      case 'fence-outcome':
        return this.onFenceOutcome(input.target, input.outcome);
      case 'saved':
        return this.replica.saved(input.stored, input.problem);
      case 'voters-saved':
        this.voters.saved(input.stored, input.problem);
        return this.peers.setCounted(this.voters.counted);
      case 'lease':
        return this.election.setLease(input.until);
      case 'connection-sync':
        this.connectionsSynced = input.synced;
    }
  }

  /** First this node looks after itself, then it coordinates, and then it tells the others. */
  private tick(): void {
    // This replaces the last tick's deadline. Each component that still has one asks for it again.
    this.context.wakeBy(Infinity);
    this.replica.retryFailedSave();
    this.updateVoters();
    this.compareConfigs();
    this.vote();
    if (!this.election.isCoordinator) this.resign();
    this.attributes.dampen(this.view().reports);
    this.resources.markUnmanaged(this.view());
    this.applyNoQuorumPolicy();
    const shutdownActions = this.shutdown.tick(this.view());
    if (shutdownActions) this.resources.release(shutdownActions);
    if (this.shutdown.phase === 'done') this.resources.leaveActive();

    if (this.election.isCoordinator) {
      for (const phase of this.ownCoordinator().tickPhases()) this.apply(phase(this.view()));
    }

    this.updateLeftRunning();

    const view = this.view();
    if (this.setup.settings.tieBreaker !== undefined) this.election.seekTieBreaker(view);
    this.resources.updateMonitors(view);
    if (view.usesHaresources) this.reportHolding(view);
    else this.messenger.replicateConfig(view);
    const restarting = this.restart.tick(view);
    this.election.publishVote(view, this.restart.isUnderWay);
    this.sendReportsAndAnswers(view);
    this.context.emit({ kind: 'status-changed' });
    if (this.shutdown.isFinished) this.stop();
    else if (restarting) this.suspend(restarting.requestId, restarting.resumeBy);
  }

  private vote(): void {
    const view = this.view();
    const held = this.restart.heldCoordinator(view);
    if (held === undefined) this.election.vote(view, this.restart.stepsDown(view));
    else this.election.voteFor(held);
  }

  private compareConfigs(): void {
    const chosen = this.conflicts.takeChosenRevision();
    if (chosen) this.replica.replace(chosen);
    this.conflicts.tick(this.view());
    if (!this.replica.isCommitted) this.replica.updateCommitted(this.view());
  }

  private updateLeftRunning(): void {
    this.leftRunning.tick(this.view());
    const { entries } = this.leftRunning;
    if (entries.length > 0) this.replica.setLeftRunning(entries, downToStore(this.view()));
  }

  private updateVoters(): void {
    this.voters.observe(this.view());
    if (!this.voters.advance(this.view())) return;
    this.peers.setCounted(this.voters.counted);
    this.updateVoters();
  }

  private applyNoQuorumPolicy(): void {
    const view = this.view();
    const fenceReason = this.quorumLoss.tick(view);
    if (fenceReason !== undefined) this.fenceExecutor.fenceSelf(fenceReason, view);
    const config = this.releaseConfig.update(view);
    if (this.quorumLoss.isReleasing) this.resources.release(releaseActions(view, 'no-quorum', config));
    // While this node lacks the lease, the other may take it and start resources, unseen from here.
    if (this.quorumLoss.graceExpired && view.quorum.hasTieBreaker) this.peers.replaceDown([]);
  }

  private reportHolding(view: ClusterView): void {
    let settled = !view.hasPendingOperations;
    if (settled && view.legacyPartner) {
      const placement = view.placement();
      this.context.wakeBy(view.recheckTime(placement));
      settled = placement.actions.length === 0;
    }
    this.context.emit({ kind: 'report-holding', holding: view.holding, settled });
  }

  private sendReportsAndAnswers(view: ClusterView): void {
    this.messenger.sendReports(view, this.resources.takeChanges());
    this.messenger.sendAnswers(view);
  }

  /** This runs for every view. A spread among the fields would make it several times slower. */
  private ownReport(): MemberReport {
    const { peers, down } = this.peers.facts;
    const { promise, revision, down: storedDown = [] } = this.replica.durable;
    const awaited = [...peers.values()].filter(isRestarting).map(({ name }) => name);
    const { yieldsTo, serving, notice } = this.conflicts.facts;
    return {
      epoch: this.election.epoch,
      lastCommand: 0,
      attributes: this.attributes.own.attributes,
      dampenMs: this.attributes.own.dampenMs,
      down: [...down],
      storedDown: storedDown.length > 0 ? storedDown : undefined,
      dead: [...peers.values()].filter(({ liveness }) => liveness === 'dead').map(({ name }) => name),
      awaited: awaited.length > 0 ? awaited : undefined,
      storedEntries: entryVersions(this.replica.durable.leftRunning ?? []),
      fencing: this.fenceExecutor.targets,
      promise,
      version: yieldsTo === undefined ? revision.version : NOTHING_STORED.revision.version,
      shutdown: this.shutdown.phase,
      releasing: this.isReleasing,
      busy: this.coordinator?.isBusy ?? false,
      connectionsSynced: this.connectionsSynced,
      drained: this.drained || undefined,
      watchdog: this.setup.watchdogMs !== undefined,
      moves: this.haresources.facts.moves,
      takeoverRank: this.haresources.facts.takeoverRank,
      voters: this.voters.report,
      serving,
      notices: [
        ...this.fenceExecutor.notices,
        ...(notice === undefined ? [] : [notice]),
        ...this.replica.notices,
        ...(this.coordinator?.notices ?? []),
      ],
    };
  }

  private get isReleasing(): boolean {
    return this.quorumLoss.isReleasing || this.shutdown.isReleasing;
  }

  // Membership

  private onNodeChange(change: NodeChange): void {
    const { node, state } = change;
    if (this.shutdown.isFinished) return;
    const deservesAlert = this.restart.deservesAlert(change, this.peers.get(node));
    if (this.peers.get(node)?.session) this.onSessionEnd(node);
    this.peers.nodeChanged(change);
    this.messenger.resetChannel(node);
    const view = this.view();
    // Until a real Heartbeat has said who holds what, this node keeps what it has and starts nothing more.
    this.haresources.setGranted(view.legacyPartner && (view.facts.haresources.granted ?? view.holding));
    if (state === 'active') {
      this.fenceExecutor.cancel(node);
      this.context.emit({ kind: 'announce-addresses' });
    }
    if (!deservesAlert) return;
    const description = state === 'active' ? 'member' : 'lost';
    this.context.emit({ kind: 'alert', event: { kind: 'node', node, description }, config: view.config });
  }

  private onSessionEnd(node: string): void {
    this.messenger.abandonForwarded(node);
    this.conflicts.onSessionEnd(node);
    const peer = this.peers.get(node);
    if (peer) this.leftRunning.onSessionEnd(peer);
    // As with Heartbeat, a standby lasts until the membership changes.
    this.haresources.clearMoves();
  }

  private onPause(silentForMs: number): void {
    if (this.shutdown.isFinished) return;
    const { properties, quorum } = this.view();
    this.fenceExecutor.cancelAll();
    // After a late restart in place, no session ends to do this.
    this.haresources.clearMoves();
    this.context.emit({ kind: 'announce-addresses' });
    // Where devices fence, no other node takes over while this one runs, so it still has its whole grace.
    if (!properties.stonithEnabled || quorum.allowsWatchdogFencing) this.quorumLoss.backdate(silentForMs);
    if (quorum.hasTieBreaker) this.peers.replaceDown([]);
  }

  // Messages and requests

  private onMessage(from: string, message: ManagerMessage): void {
    const peer = this.peers.get(from);
    if (!peer?.session || !isActive(peer) || this.shutdown.isFinished) return;
    switch (message.kind) {
      case 'report':
        return this.onReport(peer, message);
      case 'command': {
        this.messenger.commandReceived(from, message.serial);
        const isForThisVote = from === this.election.coordinator && message.epoch === this.election.epoch;
        // After a pause the command may be long out of date, and the session is about to end.
        return isForThisVote && this.context.time.isCurrent ? this.execute(message.command) : undefined;
      }
      case 'revision':
        return this.onRevision(from, message.revision);
      case 'yield':
        return this.conflicts.yieldTo(message.to, this.view());
      case 'fence-result':
        return this.onFenceResult(from, message);
      case 'answer':
        return this.messenger.answerReceived(from, message.id, message.answer);
      case 'request': {
        const requester: Requester = { id: message.id, peer: { name: from, sessionId: peer.session.id } };
        if (this.election.isCoordinator) return this.ownCoordinator().addRequest(message.request, requester);
        return this.messenger.answer(requester, { refusal: 'the coordinator has changed; try again' });
      }
    }
  }

  private onReport(peer: PeerNode, message: ReportMessage): void {
    const wasActiveOnBoth = (id: string): boolean =>
      [peer.resources.get(id), this.resources.records.get(id)].every(
        (record) => record && mayBeActive(record),
      );
    // If both nodes had an address, the neighbours may have heard last from the one that has now stopped it.
    if (message.changed.some((record) => !mayBeActive(record) && wasActiveOnBoth(record.id))) {
      this.context.emit({ kind: 'announce-addresses' });
    }
    this.peers.setReport(peer.name, message);
    if (message.history) this.conflicts.setHistory(peer.name, message.history);
    if (message.leftRunning) this.leftRunning.merge(peer.name, message.leftRunning);
  }

  private onRevision(from: string, revision: ConfigRevision): void {
    const verdict = this.conflicts.judge(from, revision, this.view());
    if (verdict !== 'ignore') this.replica[verdict](revision);
  }

  private onRequest(id: number, given: ClusterRequest | KeepRequest): void {
    const answerNow = (answer: ClusterAnswer): void => this.context.emit({ kind: 'answer', id, answer });
    if (this.shutdown.isFinished) return answerNow({ refusal: LEAVING });
    if (given.kind === 'keep') return this.conflicts.keep(id, given.node, this.view());
    if (given.kind === 'change' && this.haresources.facts.config) {
      return answerNow({
        refusal: 'the resources come from haresources; edit that file, or put "crm on" in ha.cf',
      });
    }
    if (given.kind === 'attribute' && given.node === this.setup.node) {
      // Agents set these while they run, whether or not there is a coordinator.
      const refusal = attributeProblem(given, this.attributes.own.attributes);
      if (refusal === undefined) this.execute(given);
      return answerNow(refusal === undefined ? { done: true } : { refusal });
    }
    const request = given.kind === 'change' ? { ...given, config: withoutStonithLines(given.config) } : given;
    const { coordinator, isCoordinator } = this.election;
    if (isCoordinator) this.ownCoordinator().addRequest(request, { id });
    else if (this.peers.get(coordinator)?.session) this.messenger.forward(id, request, coordinator);
    else answerNow({ refusal: 'a coordinator is being elected; try again' });
  }

  private moveGroups(request: MoveRequest): ClusterAnswer {
    const view = this.view();
    if (!view.usesHaresources) {
      return {
        refusal:
          'this cluster has no haresources; use "ballast ha node standby" or "ballast ha resource move"',
      };
    }
    if (view.legacyPartner) {
      this.context.emit({ kind: 'request-handover', request });
      return { done: true };
    }
    const moves = movesFor(request, view);
    if (!moves) return { refusal: 'no other node is online to take the resources' };
    const drained = moves.find(({ node }) => view.reports.get(node)?.drained);
    if (drained) return { refusal: `${drained.node} is drained; run "ballast bgp resume" there first` };
    if (request.kind === 'takeover') this.resources.applyCommand('cleanup', undefined);
    this.haresources.addMoves(moves);
    this.context.requestTick();
    return { done: true };
  }

  // This node as the coordinator

  private ownCoordinator(): Coordinator {
    return (this.coordinator ??= new Coordinator(this.context));
  }

  private resign(): void {
    this.apply(this.coordinator?.resign() ?? []);
    this.coordinator = undefined;
  }

  private apply(decisions: readonly CoordinatorDecision[]): void {
    for (const decision of decisions) {
      switch (decision.kind) {
        case 'command': {
          const peer = this.peers.get(decision.to);
          if (peer) this.messenger.sendCommand(peer, decision.command);
          else this.execute(decision.command);
          break;
        }
        case 'answer':
          this.messenger.answer(decision.requester, decision.answer);
          break;
        case 'adopt':
          this.replica.adopt(decision.revision);
          break;
        case 'mark-down':
          this.peers.markDown(decision.node);
          break;
        case 'forget-down':
          this.peers.forgetDown(decision.node);
          break;
        case 'mark-fenced':
          this.markFenced(decision.node);
      }
    }
  }

  // This node as a member

  private execute(command: CoordinatorCommand): void {
    this.context.requestTick();
    switch (command.kind) {
      case 'action':
        return this.perform(command.action);
      case 'down':
        return this.peers.replaceDown(command.nodes);
      case 'promise':
        return this.replica.promise(command.term, this.election.coordinator);
      case 'fence':
        return this.fenceExecutor.begin(command.job, command.generation);
      case 'fence-self':
        return this.fenceExecutor.fenceSelf(command.reason, this.view());
      case 'attribute':
        return this.attributes.set(command, this.view().config);
      case 'cleanup':
      case 'refresh':
      case 'restart':
        if (command.kind === 'cleanup' && !command.resources) this.replica.forgetSetAside();
        if (command.kind === 'cleanup') this.fenceExecutor.forgetFailures(command.resources);
        return this.resources.applyCommand(command.kind, command.resources);
    }
  }

  private perform(action: AgentAction | RecordAction): void {
    if (this.shutdown.isFinished) return;
    if (action.kind === 'start' || action.kind === 'promote') {
      if (this.isReleasing || this.fenceExecutor.watchdogTripped) return;
      this.haresources.outrankAbsent(this.peers.facts.peers.values());
    }
    this.resources.perform(action);
  }

  // Fencing

  private onFenceOutcome(target: string, outcome: LocalFenceOutcome): void {
    const result = this.fenceExecutor.finish(target, outcome);
    if (!result) return;
    this.messenger.send(undefined, { kind: 'fence-result', ...result });
    this.onFenceResult(this.setup.node, result);
  }

  private onFenceResult(executor: string, result: FenceResult): void {
    const { context, setup } = this;
    const { target, method, fenced, detail, generation } = result;
    const description = `${method} of ${target} by ${executor} ${fenced ? 'succeeded through' : 'failed:'} ${detail}`;
    if (fenced) context.log('warn', description);
    if (executor === setup.node) {
      const event = { kind: 'fencing', node: target, method, fenced, description } as const;
      context.emit({ kind: 'alert', event, config: this.view().config });
    }
    this.apply(this.coordinator?.onFenceResult(executor, result) ?? []);
    if (!fenced) return;
    if (target === setup.node && generation === this.peers.facts.ownGeneration)
      context.emit({ kind: 'expelled' });
    const peer = this.peers.get(target);
    if (!peer) return;
    // A target that has restarted since the command may run resources again. The executor knows that it does not,
    // provided that it has not rejoined, as the executor would have cancelled the job.
    if (peer.generation <= generation || (executor === setup.node && !isActive(peer)))
      this.markFenced(target);
  }

  private markFenced(node: string): void {
    if (this.peers.get(node)?.session) this.onSessionEnd(node);
    this.peers.markFenced(node);
    this.leftRunning.onFenced(node, this.peers.get(node)?.generation ?? 0);
    this.context.requestTick();
  }

  // Restart in place

  private suspend(id: number, resumeBy: number): void {
    const state = stateToHandOver(this.view(), this.resources.startCalls);
    this.finishWork();
    this.context.emit({ kind: 'suspended', id, state, resumeBy });
  }

  private resume(held: HeldVote | undefined, state: ManagerState | undefined): void {
    this.restart.inherit(held, state);
    if (!state) return;
    this.peers.resume(state);
    this.election.resume(state.coordinator, state.report.epoch);
    this.quorumLoss.resume();
    this.haresources.resume(state.report);
    this.attributes.resume(state.report);
    this.resources.resume(state);
  }

  // Shutdown

  private beginShutdown(): void {
    this.restart.callOff(LEAVING);
    this.shutdown.begin();
    if (this.view().legacyPartner)
      this.context.emit({ kind: 'request-handover', request: { kind: 'shutdown' } });
  }

  private stop(): void {
    this.finishWork();
    this.context.emit({ kind: 'stopped', clean: this.shutdown.phase === 'done' });
  }

  private finishWork(): void {
    this.apply(this.coordinator?.resign() ?? []);
    this.messenger.abandonForwarded();
    this.sendReportsAndAnswers(this.view());
    this.resources.stopMonitors();
    this.fenceExecutor.cancelAll();
  }
}
