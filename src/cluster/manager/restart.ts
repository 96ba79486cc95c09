/**
 * A restart in place. The peers are asked to wait for longer than deadtime, and meanwhile they go on counting this
 * node's last vote. Quorum stays unique because of two rules. The node first stops being the coordinator, so that no
 * member relies on a silent node's last report of quorum. And it holds its vote, through a crash too, until its
 * coordinator has heard from it again or has stopped waiting.
 */
import { RESTART_MARGIN_MS } from '../../heartbeat/public/restart.js';
import { formatDuration } from '../../util/duration.js';
import type { AgentCall } from '../public/placement.js';
import { latestMoves } from './haresources.js';
import type { NodeChange } from './input-output.js';
import { isActive, type PeerNode } from './peers.js';
import type { HeldVote, ManagerState } from './restart-state.js';
import { versionId } from './revision.js';
import type { StepContext } from './step-context.js';
import { isUnmanagedStored } from './unmanaged.js';
import type { ClusterView } from './view.js';
import { isChanging } from './voter-list.js';

/** For how long a restart waits for the cluster to become quiet. */
const LONGEST_WAIT_MS = 30_000;

type RestartPhase = 'waiting' | 'stepping-down' | 'saving' | 'announcing' | 'suspended';

interface RestartAttempt {
  readonly requestId: number;
  readonly timeoutMs: number;
  /** By then the cluster must be quiet, and have another coordinator. */
  readonly quietBy: number;
  phase: RestartPhase;
  /** The attempt is given up if its phase has not ended by then. */
  deadline: number;
  resumeBy: number;
  readonly acknowledged: Set<string>;
}

interface VoteHold {
  readonly coordinator: string;
  readonly until: number;
  /** An earlier daemon made it. Any session with this one then shows that the coordinator has stopped waiting. */
  readonly inherited: boolean;
}

/** Owns the progress of a restart in place, and the hold on this node's vote that goes with it. */
export class InPlaceRestart {
  private attempt: RestartAttempt | undefined;
  private hold: VoteHold | undefined;
  /** The peers whose session has ended only because they, or this node, restarted in place. */
  private readonly rejoining = new Set<string>();

  constructor(private readonly context: StepContext) {}

  /** The other nodes are told, so that no two restart at once. */
  get isUnderWay(): boolean {
    return this.attempt !== undefined && this.attempt.phase !== 'waiting';
  }

  /** This daemon has made its last decision. */
  get isSuspended(): boolean {
    return this.attempt?.phase === 'suspended';
  }

  /** This node must not be a candidate. */
  stepsDown(view: ClusterView): boolean {
    return this.isUnderWay && votesMatter(view);
  }

  begin(requestId: number, timeoutMs: number): void {
    const { context } = this;
    if (this.attempt) {
      return context.emit({ kind: 'answer', id: requestId, answer: { refusal: 'a restart is under way' } });
    }
    this.attempt = {
      requestId,
      timeoutMs: Math.max(timeoutMs, context.setup.haCf.deadtimeMs),
      quietBy: context.now + LONGEST_WAIT_MS,
      phase: 'waiting',
      deadline: context.now + LONGEST_WAIT_MS,
      resumeBy: Infinity,
      acknowledged: new Set(),
    };
  }

  inherit(held: HeldVote | undefined, state: ManagerState | undefined): void {
    const { now, setup } = this.context;
    for (const { name } of state?.peers ?? [])
      if (!state?.report.down.includes(name)) this.rejoining.add(name);
    // Where no vote had to be held, this only spares the nodes an election.
    const coordinator = held?.coordinator ?? state?.coordinator;
    if (coordinator !== undefined)
      this.hold = { coordinator, until: now + (held?.forMs ?? setup.haCf.deadtimeMs), inherited: true };
  }

  heldVoteSaved(problem: string | undefined): void {
    if (this.attempt?.phase !== 'saving') return;
    if (problem === undefined) this.announce(this.attempt);
    else this.callOff(`cannot save this node's vote: ${problem}`);
  }

  /** A peer has heard that this node restarts, or that it no longer does. */
  acknowledged(node: string, restarting: boolean): void {
    if (restarting) this.attempt?.acknowledged.add(node);
    else if (!this.isUnderWay && node === this.hold?.coordinator) this.endHold();
  }

  callOff(refusal: string): void {
    const { attempt, context } = this;
    if (!attempt || this.isSuspended) return;
    this.backToWaiting(attempt);
    this.attempt = undefined;
    context.emit({ kind: 'answer', id: attempt.requestId, answer: { refusal } });
  }

  /** The node for which this one must vote, whatever it hears. Only for use during a tick. */
  heldCoordinator({ peers }: ClusterView): string | undefined {
    const { hold } = this;
    if (!hold || this.isUnderWay) return hold?.coordinator;
    const coordinator = peers.get(hold.coordinator);
    if (!coordinator || (hold.inherited && isActive(coordinator)) || this.context.isDue(hold.until))
      this.endHold();
    return this.hold?.coordinator;
  }

  /** Whether a change of a peer deserves an alert. The new session after a restart in place does not. */
  deservesAlert({ node, state, was }: NodeChange, peer: PeerNode | undefined): boolean {
    if (state === 'joining' && peer && isRestarting(peer)) this.rejoining.add(node);
    if (!this.rejoining.has(node)) return state === 'active' || was === 'active';
    if (state !== 'joining') this.rejoining.delete(node);
    return state !== 'joining' && state !== 'active';
  }

  /** Once the daemon may be replaced, returns the request to answer and the time by which the next must be ready. */
  tick(view: ClusterView): { requestId: number; resumeBy: number } | undefined {
    const { attempt, context } = this;
    if (!attempt) return undefined;
    // The election has gone on, and this node must be free to follow it before its grace ends.
    if (this.hold && this.isUnderWay && !view.quorum.isQuorate) this.backToWaiting(attempt);
    const refusal = whyRefused(view) ?? this.whyAnotherGoesFirst(view);
    const delay = refusal ?? whyDelayed(view) ?? this.whyPhaseGoesOn(attempt, view);
    if (delay !== undefined) {
      if (refusal !== undefined || context.isDue(attempt.deadline)) this.callOff(delay);
      return undefined;
    }
    context.requestTick();
    if (attempt.phase === 'waiting') {
      attempt.phase = 'stepping-down';
    } else if (attempt.phase === 'stepping-down') {
      this.holdVote(attempt, view);
    } else {
      attempt.phase = 'suspended';
      return attempt;
    }
    return undefined;
  }

  /** Takes back what has been saved and announced. */
  private backToWaiting(attempt: RestartAttempt): void {
    if (attempt.phase === 'announcing') this.context.emit({ kind: 'announce-restart', timeoutMs: undefined });
    if (attempt.phase === 'saving') this.endHold();
    attempt.phase = 'waiting';
    attempt.deadline = attempt.quietBy;
    this.context.requestTick();
  }

  /** Of two nodes that have begun at once, the first by name goes on. */
  private whyAnotherGoesFirst({ node, peers }: ClusterView): string | undefined {
    const first = [...peers.values()].find((peer) => isRestarting(peer) && peer.name < node);
    return first && this.isUnderWay ? `${first.name} is restarting; try again when it is back` : undefined;
  }

  private whyPhaseGoesOn({ phase, acknowledged }: RestartAttempt, view: ClusterView): string | undefined {
    if (phase === 'waiting')
      return this.hold && `${this.hold.coordinator} still waits for an earlier restart`;
    if (phase === 'saving') return "this node's vote has not been saved";
    if (phase === 'stepping-down') {
      const isCoordinator = view.facts.coordinator === view.node;
      return isCoordinator && votesMatter(view) ? 'no other node has become the coordinator' : undefined;
    }
    const unaware = [...view.peers.values()].find(
      ({ name, liveness }) => liveness === 'active' && !acknowledged.has(name),
    );
    return unaware && `${unaware.name} has not confirmed that it will wait for this node`;
  }

  private holdVote(attempt: RestartAttempt, view: ClusterView): void {
    if (!votesMatter(view)) return this.announce(attempt);
    const { context } = this;
    const { coordinator } = view.facts;
    attempt.phase = 'saving';
    attempt.deadline = context.now + context.setup.haCf.deadtimeMs + attempt.timeoutMs;
    this.hold = { coordinator, until: Infinity, inherited: false };
    context.emit({ kind: 'save-held-vote', held: { coordinator, forMs: this.longestWaitOfPeers(attempt) } });
  }

  private announce(attempt: RestartAttempt): void {
    const { context } = this;
    const { keepaliveMs, deadtimeMs } = context.setup.haCf;
    // A peer acknowledges with its next heartbeat, which must not count against the new daemon.
    const timeoutMs = keepaliveMs + attempt.timeoutMs;
    attempt.phase = 'announcing';
    attempt.resumeBy = context.now + timeoutMs;
    attempt.deadline = context.now + keepaliveMs + Math.min(deadtimeMs, attempt.timeoutMs / 2);
    attempt.acknowledged.clear();
    this.hold &&= { ...this.hold, until: context.now + this.longestWaitOfPeers(attempt) };
    context.log('info', `asking the other nodes to wait ${formatDuration(attempt.timeoutMs)} for a restart`);
    context.emit({ kind: 'announce-restart', timeoutMs });
  }

  /** One more deadtime covers the delays of the heartbeat's thread and of the network. */
  private longestWaitOfPeers({ timeoutMs }: RestartAttempt): number {
    const { keepaliveMs, deadtimeMs } = this.context.setup.haCf;
    return keepaliveMs + timeoutMs + RESTART_MARGIN_MS + deadtimeMs;
  }

  private endHold(): void {
    this.hold = undefined;
    this.context.emit({ kind: 'save-held-vote', held: undefined });
  }
}

/** What the next manager needs in order to carry on. */
export function stateToHandOver(
  { facts, peers, reports }: ClusterView,
  startedWith: readonly AgentCall[],
): ManagerState {
  return {
    coordinator: facts.coordinator,
    report: { ...facts.ownReport, moves: latestMoves(reports) },
    resources: [...facts.ownResources.values()],
    startedWith,
    peers: [...peers.values()].map(({ name, generation, lastReport, resources }) => ({
      name,
      generation,
      lastReport,
      resources: [...resources.values()],
    })),
    seen: [...facts.membership.seen],
  };
}

/** It has said that it restarts in place, and this node still waits for it. */
export function isRestarting(peer: PeerNode): boolean {
  return isActive(peer) && peer.vote?.restarting === true;
}

/** In two-node mode each node has quorum by itself, and the real Heartbeat does not vote. */
function votesMatter({ quorum, peers }: ClusterView): boolean {
  return !quorum.isTwoNodeMode && [...peers.values()].some(isActive);
}

function whyRefused({ facts, quorum }: ClusterView): string | undefined {
  if (facts.ownReport.shutdown !== 'no') return 'this node is leaving the cluster';
  return facts.graceExpired ? `there is no quorum: ${quorum.problem}` : undefined;
}

/** The next daemon cannot take over an operation that is under way, or the wait for a pending or lost node. */
function whyDelayed(view: ClusterView): string | undefined {
  const { facts, peers, quorum, state, reports } = view;
  if (!quorum.isQuorate) return `there is no quorum: ${quorum.problem}`;
  if (quorum.hasTieBreaker && !view.legacyPartner && ![...peers.values()].some(isActive)) {
    return 'this node is alone, and its lease on the tie-breaker would run out';
  }
  const restarting = [...peers.values()].find(isRestarting);
  if (restarting) return `${restarting.name} is restarting`;
  const unsure = state.nodes.find(({ presence }) => presence === 'pending' || presence === 'lost');
  if (unsure) return `${unsure.name} is ${unsure.presence}`;
  if (view.unsettledReason !== undefined) return view.unsettledReason;
  if (isChanging(facts.voters.list)) return 'a node is being added or removed';
  if (versionId(facts.ownReport.version) !== versionId(facts.stored.revision.version))
    return 'the configuration has not been saved';
  if (!isUnmanagedStored(view)) return 'not all nodes have stored what is unmanaged here';
  const busy = [...facts.ownResources.values()].find(({ pending }) => pending);
  if (busy) return `the ${busy.pending} of ${busy.id} has not ended`;
  const [target] = facts.ownReport.fencing;
  if (target !== undefined) return `this node is fencing ${target}`;
  if (reports.get(facts.coordinator)?.busy) return 'resources are being started or stopped';
  return undefined;
}
