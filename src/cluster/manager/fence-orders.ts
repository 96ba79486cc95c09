import { formatDuration } from '../../model/duration.js';
import type { FenceAction } from '../../model/placement.js';
import type { ResourceState } from '../../model/resource-state.js';
import { primitivesOf, type ClusterConfig } from '../../model/resources.js';
import { deviceDelayMs, type FenceDevice, type FenceMethod } from '../fencing/devices.js';
import { fenceLevels } from '../fencing/job.js';
import type { Election } from './election.js';
import type { Context } from './host.js';
import type { Member, Partition } from './partition.js';
import { mayRun, type Peer } from './peers.js';
import type { FenceResult, Reply } from './protocol.js';

const FIRST_RETRY_MS = 1000;
const LONGEST_RETRY_MS = 60_000;

interface Attempt {
  readonly method: FenceMethod;
  readonly reason: string;
  /** The operators who asked for it. Without any, it lasts for as long as placement wants it. */
  readonly replies: Reply[];
  dueAt: number;
  /** In each round, every member gets one try. */
  rounds: number;
  readonly tried: Set<string>;
  executor: Member | undefined;
  problems: string[];
  lastProblem?: string;
}

/** A coordinator's fencing: when to begin, which member runs the devices, and when to try again. */
export class FenceOrders {
  private readonly attempts = new Map<string, Attempt>();

  constructor(
    private readonly context: Context,
    private readonly peers: ReadonlyMap<string, Peer>,
    private readonly election: Election,
    /** The last resort against a member, if its watchdog can be trusted. */
    private readonly canResetItself: (member: Member, partition: Partition) => boolean,
  ) {}

  get notices(): string[] {
    return [...this.attempts].flatMap(([target, { lastProblem, dueAt }]) => {
      if (lastProblem === undefined) return [];
      const next = dueAt === Infinity ? 'a cleanup tries again' : 'it will be tried again';
      return `fencing of ${target} failed (${lastProblem}), so its resources are not recovered; ${next}. If it is off, say so with "ballast ha stonith confirm ${target}"`;
    });
  }

  /** An operator's order, which waits for no race. */
  request(target: string, method: FenceMethod, reply: Reply): void {
    const attempt = this.attempts.get(target) ?? this.open(target, method, 'an operator asked for it', 0);
    attempt.replies.push(reply);
    attempt.dueAt = -Infinity;
  }

  /** Something has changed that may let a failed attempt succeed. */
  retryNow(): void {
    for (const attempt of this.attempts.values()) {
      if (attempt.rounds > 0) Object.assign(attempt, { rounds: 0, dueAt: -Infinity });
    }
  }

  /** `wanted` is undefined while nothing can be decided. Then only an operator's order is carried out. */
  step(partition: Partition, wanted: readonly FenceAction[] | undefined): void {
    if (wanted) this.want(wanted, partition);
    for (const [target, attempt] of this.attempts) {
      const { executor } = attempt;
      if (executor && partition.members.some(({ identity }) => identity === executor.identity)) continue;
      if (executor) attempt.problems.push(`${executor.name} was lost while it tried`);
      attempt.executor = undefined;
      if ((wanted || attempt.replies.length > 0) && this.context.reached(attempt.dueAt)) {
        this.delegate(target, attempt, partition);
      }
    }
  }

  hear(from: string, { target, fenced, detail }: FenceResult): void {
    const attempt = this.attempts.get(target);
    if (fenced) return this.finish(target);
    if (attempt?.executor?.name !== from) return;
    attempt.executor = undefined;
    attempt.problems.push(detail);
  }

  /** The target is known to be off. */
  finish(target: string): void {
    for (const reply of this.attempts.get(target)?.replies ?? []) reply({ done: true });
    this.attempts.delete(target);
  }

  refuseAll(refusal: string): void {
    for (const { replies } of this.attempts.values()) for (const reply of replies) reply({ refusal });
    this.attempts.clear();
  }

  /** Drops what has not begun and is no longer wanted, as when the network has come back. */
  private want(actions: readonly FenceAction[], partition: Partition): void {
    for (const [target, { replies, executor }] of this.attempts) {
      if (replies.length > 0 || executor || actions.some(({ node }) => node === target)) continue;
      this.attempts.delete(target);
      this.context.host.log.info(`fencing of ${target} is called off`);
    }
    for (const action of actions) {
      if (this.attempts.has(action.node) || action.after.length > 0) continue;
      this.open(action.node, action.method, action.reason, this.delayMs(action, partition));
    }
  }

  private open(target: string, method: FenceMethod, reason: string, delayMs: number): Attempt {
    const { clock, log } = this.context.host;
    const dueAt = clock.now() + delayMs;
    const attempt = {
      method,
      reason,
      dueAt,
      replies: [],
      rounds: 0,
      tried: new Set<string>(),
      problems: [],
      executor: undefined,
    };
    this.attempts.set(target, attempt);
    log.warn(`fencing ${target}${delayMs > 0 ? ` in ${formatDuration(delayMs)}` : ''}: ${reason}`);
    return attempt;
  }

  private delegate(target: string, attempt: Attempt, partition: Partition): void {
    const { members, properties } = partition;
    const itself = members.find(({ name }) => name === target);
    // A node that switches itself off cannot say that it has.
    const candidates = members.length > 1 ? members.filter((member) => member !== itself) : members;
    for (const executor of candidates.filter(({ name }) => !attempt.tried.has(name))) {
      attempt.tried.add(executor.name);
      const levels = this.levels(target, executor.name, partition);
      if (levels.length === 0) continue;
      attempt.executor = executor;
      const job = { target, method: attempt.method, timeoutMs: properties.stonithTimeoutMs, levels };
      const incarnation = itself?.incarnation ?? this.peers.get(target)?.incarnation ?? 0;
      return executor.order({ kind: 'fence', job, incarnation });
    }
    const lost = partition.lost.some(({ name }) => name === target);
    const resets = itself !== undefined && this.canResetItself(itself, partition);
    if (resets) itself.order({ kind: 'fence-self', reason: attempt.reason });
    const byWatchdog = resets || (lost && watchdogFences(partition, this.election));
    this.endRound(target, attempt, byWatchdog, properties.stonithMaxAttempts);
  }

  private endRound(target: string, attempt: Attempt, byWatchdog: boolean, mostRounds: number): void {
    const { clock, log } = this.context.host;
    const problem = [...new Set(attempt.problems)].join('; ') || `no fence device is known for ${target}`;
    const waitMs = Math.min(FIRST_RETRY_MS * 2 ** attempt.rounds, LONGEST_RETRY_MS);
    attempt.dueAt = ++attempt.rounds >= mostRounds ? Infinity : clock.now() + waitMs;
    attempt.tried.clear();
    attempt.problems = [];
    this.context.stir();
    if (byWatchdog) {
      if (attempt.rounds === 1) log.warn(`${problem}; waiting for the watchdog of ${target} to reset it`);
      return;
    }
    attempt.lastProblem = problem;
    log.error(`fencing of ${target} failed: ${problem}`);
    for (const reply of attempt.replies.splice(0))
      reply({ refusal: `fencing of ${target} failed: ${problem}` });
  }

  private levels(target: string, from: string, partition: Partition): FenceDevice[][] {
    const { nodes } = partition.state();
    const node = (name: string): Parameters<typeof fenceLevels>[1] =>
      nodes.find((each) => each.name === name) ?? { name, attributes: {} };
    return fenceLevels(partition.config, node(target), node(from), this.context.host.clock.wallTime());
  }

  /** Delays that the operator has set replace our own. */
  private delayMs({ node: target, delayMs }: FenceAction, partition: Partition): number {
    const { host, node, settings } = this.context;
    const device = this.levels(target, node, partition)[0]?.[0];
    const deviceMs = device && deviceDelayMs(device, target, host.random());
    if (deviceMs !== undefined || partition.properties.priorityFencingDelayMs > 0)
      return delayMs + (deviceMs ?? 0);
    const rival = partition.lost.find(({ name }) => name === target);
    const mayFenceBack = this.election.isBarePair || partition.properties.noQuorumPolicy === 'ignore';
    if (!rival || !mayFenceBack) return 0;
    return settings.fenceDelayMs * raceHandicap(partition, rival);
  }
}

/** Whether a lost node may be taken for reset. That needs a quorum which two partitions cannot both have. */
export function watchdogFences({ properties }: Pick<Partition, 'properties'>, election: Election): boolean {
  const { stonithEnabled, haveWatchdog, stonithWatchdogTimeoutMs, noQuorumPolicy } = properties;
  const wanted = stonithEnabled && (haveWatchdog || stonithWatchdogTimeoutMs > 0);
  return wanted && noQuorumPolicy !== 'ignore' && !election.isBarePair;
}

/**
 * For how many head starts this side waits in a race with a rival. The side that serves more goes first. The four
 * values differ, so that two sides whose last news of each other is out of date still do not fire together.
 */
export function raceHandicap({ config, members }: Partition, rival: Peer): number {
  const lead =
    members.reduce((sum, { resources }) => sum + served(config, resources), 0) -
    served(config, rival.resources);
  if (lead !== 0) return lead > 0 ? 0 : 1;
  return members.some(({ name }) => name < rival.name) ? 0.5 : 1.5;
}

/** Fence devices and plain clones say nothing about which node the clients are using. */
function served(config: ClusterConfig, records: ReadonlyMap<string, ResourceState>): number {
  const single = primitivesOf(config.resources.filter(({ kind }) => kind !== 'clone'));
  const services = new Set(single.filter(({ agent }) => agent.class !== 'stonith').map(({ id }) => id));
  return [...records.values()].filter(
    (record) => record.role === 'Promoted' || (services.has(record.id) && mayRun(record)),
  ).length;
}
