import { backoffMs } from '../../../util/clock.js';
import { formatDuration } from '../../../util/duration.js';
import { deviceDelayMs, type FenceDevice, type FenceMethod } from '../../fencing/devices.js';
import { fenceLevels } from '../../fencing/job.js';
import type { FenceAction } from '../../public/placement.js';
import { raceDelayFactor } from '../fence-race.js';
import type { FenceResult, Requester } from '../protocol.js';
import type { StepContext } from '../step-context.js';
import type { ClusterView, PartitionMember } from '../view.js';
import { whyNoWatchdogReset } from '../watchdog-fencing.js';
import { answer, command, refuse, type CoordinatorDecision } from './decisions.js';

const RETRY = { firstMs: 1000, longestMs: 60_000, factor: 2 };

interface FenceOperation {
  readonly target: string;
  readonly method: FenceMethod;
  readonly reason: string;
  /** The operators who asked for it. Without any, it lasts for as long as placement wants it. */
  readonly requesters: Requester[];
  dueAt: number;
  /** How many rounds have failed. In each round, every member gets one try. */
  rounds: number;
  readonly tried: Set<string>;
  executor: Pick<PartitionMember, 'name' | 'membershipId'> | undefined;
  problems: string[];
  lastProblem?: string;
}

/** Decides when a node is fenced, which member runs the devices, and when a failure is tried again. */
export class FenceScheduler {
  private readonly operations = new Map<string, FenceOperation>();

  constructor(private readonly context: StepContext) {}

  get notices(): string[] {
    return [...this.operations.values()].flatMap(({ target, lastProblem, dueAt }) => {
      if (lastProblem === undefined) return [];
      const next = dueAt === Infinity ? 'a cleanup tries again' : 'it will be tried again';
      return `fencing of ${target} failed (${lastProblem}), so its resources are not recovered; ${next}. ${confirmHint(target)}`;
    });
  }

  /** An operator's request is carried out without delay. */
  request(target: string, method: FenceMethod, requester: Requester): void {
    const operation = this.operations.get(target) ?? this.open(target, method, 'an operator asked for it', 0);
    operation.requesters.push(requester);
    operation.dueAt = -Infinity;
  }

  /** Something has changed that may let a failed operation succeed. */
  retryNow(): void {
    for (const operation of this.operations.values()) {
      if (operation.rounds === 0) continue;
      operation.rounds = 0;
      operation.dueAt = -Infinity;
    }
  }

  /** `wanted` is undefined while nothing can be decided. Then only operators' requests are carried out. */
  tick(view: ClusterView, wanted: readonly FenceAction[] | undefined): CoordinatorDecision[] {
    if (wanted) this.setWanted(wanted, view);
    return [...this.operations.values()].flatMap((operation) => {
      const { executor } = operation;
      if (executor) {
        if (view.members.some(({ membershipId }) => membershipId === executor.membershipId)) return [];
        operation.problems.push(`${executor.name} was lost while it tried`);
        operation.executor = undefined;
      }
      const mayBegin = wanted !== undefined || operation.requesters.length > 0;
      return mayBegin && this.context.isDue(operation.dueAt) ? this.delegate(operation, view) : [];
    });
  }

  onResult(executor: string, { target, fenced, detail }: FenceResult): CoordinatorDecision[] {
    if (fenced) return this.finish(target);
    const operation = this.operations.get(target);
    if (operation?.executor?.name === executor) {
      operation.executor = undefined;
      operation.problems.push(detail);
    }
    return [];
  }

  /** The target is known to be off. */
  finish(target: string): CoordinatorDecision[] {
    const requesters = this.operations.get(target)?.requesters ?? [];
    this.operations.delete(target);
    return requesters.map((requester) => answer(requester, true));
  }

  refuseAll(refusal: string): CoordinatorDecision[] {
    const requesters = [...this.operations.values()].flatMap((operation) => operation.requesters);
    this.operations.clear();
    return requesters.map((requester) => refuse(requester, refusal));
  }

  /** Also drops what has not begun and is no longer wanted, as when the network has come back. */
  private setWanted(actions: readonly FenceAction[], view: ClusterView): void {
    for (const { target, requesters, executor } of this.operations.values()) {
      if (requesters.length > 0 || executor || actions.some(({ node }) => node === target)) continue;
      this.operations.delete(target);
      this.context.log('info', `fencing of ${target} is called off`);
    }
    for (const action of actions) {
      if (this.operations.has(action.node) || action.after.length > 0) continue;
      this.open(action.node, action.method, action.reason, this.delayMs(action, view));
    }
  }

  private open(target: string, method: FenceMethod, reason: string, delayMs: number): FenceOperation {
    const operation = {
      target,
      method,
      reason,
      dueAt: this.context.now + delayMs,
      requesters: [],
      rounds: 0,
      tried: new Set<string>(),
      problems: [],
      executor: undefined,
    };
    this.operations.set(target, operation);
    this.context.log(
      'warn',
      `fencing ${target}${delayMs > 0 ? ` in ${formatDuration(delayMs)}` : ''}: ${reason}`,
    );
    return operation;
  }

  /** Gives the job to the next member that has a device for the target. If none is left, the round has failed. */
  private delegate(operation: FenceOperation, view: ClusterView): CoordinatorDecision[] {
    const { members, properties, quorum } = view;
    const { target, method, reason, tried } = operation;
    const targetMember = members.find(({ name }) => name === target);
    // A node that switches itself off cannot report the result, so it is asked only if it is alone.
    const candidates = members.length > 1 ? members.filter((member) => member !== targetMember) : members;
    for (const { name, membershipId } of candidates.filter((member) => !tried.has(member.name))) {
      tried.add(name);
      const levels = this.levels(target, name, view);
      if (levels.length === 0) continue;
      operation.executor = { name, membershipId };
      const job = { target, method, timeoutMs: properties.stonithTimeoutMs, levels };
      const generation = targetMember?.generation ?? view.peers.get(target)?.generation ?? 0;
      return [command(name, { kind: 'fence', job, generation })];
    }

    const problem = this.endRound(operation, properties.stonithMaxAttempts);
    const canResetItself = targetMember?.report.watchdog === true;
    const lost = view.lost.find(({ name }) => name === target);
    const noReset = quorum.allowsWatchdogFencing && lost ? whyNoWatchdogReset(lost, view) : undefined;
    if (quorum.allowsWatchdogFencing && (canResetItself || (lost && noReset === undefined))) {
      if (operation.rounds === 1) {
        this.context.log('warn', `${problem}; waiting for the watchdog of ${target} to reset it`);
      }
      return canResetItself ? [command(target, { kind: 'fence-self', reason })] : [];
    }
    operation.lastProblem = noReset === undefined ? problem : `${problem}, and ${noReset}`;
    const failure = `fencing of ${target} failed: ${operation.lastProblem}`;
    this.context.log('error', lost ? `${failure}. ${confirmHint(target)}` : failure);
    return operation.requesters.splice(0).map((requester) => refuse(requester, failure));
  }

  /** Schedules the next round, and returns why this one failed. */
  private endRound(operation: FenceOperation, mostRounds: number): string {
    const problems = [...new Set(operation.problems)].join('; ');
    const waitMs = backoffMs(RETRY, operation.rounds);
    operation.dueAt = ++operation.rounds >= mostRounds ? Infinity : this.context.now + waitMs;
    operation.tried.clear();
    operation.problems = [];
    this.context.requestTick();
    return problems || `no fence device is known for ${operation.target}`;
  }

  private levels(target: string, executor: string, { config, state }: ClusterView): FenceDevice[][] {
    const node = (name: string): Parameters<typeof fenceLevels>[1] =>
      state.nodes.find((each) => each.name === name) ?? { name, attributes: {} };
    return fenceLevels(config, node(target), node(executor), this.context.wallTime);
  }

  /** A delay that the operator has configured takes the place of the head start in a fence race. */
  private delayMs({ node: target, delayMs }: FenceAction, view: ClusterView): number {
    const { node, settings, random } = this.context.setup;
    const { properties, quorum, lost } = view;
    const device = this.levels(target, node, view)[0]?.[0];
    const deviceMs = device && deviceDelayMs(device, target, random());
    if (deviceMs !== undefined || properties.priorityFencingDelayMs > 0) return delayMs + (deviceMs ?? 0);
    const rival = lost.find(({ name }) => name === target);
    const mayFenceBack = quorum.isTwoNodeMode || properties.noQuorumPolicy === 'ignore';
    return rival && mayFenceBack ? settings.fenceDelayMs * raceDelayFactor(view, rival) : 0;
  }
}

function confirmHint(target: string): string {
  return `If it is off, say so with "ballast ha stonith confirm ${target}"`;
}
