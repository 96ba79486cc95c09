/** What is known of a cluster at one moment: plain data that survives JSON. */
import type { AgentCall } from './placement.js';
import { INFINITY, type Agent, type Attributes, type ResourceTask, type ResourceRole } from './resources.js';

export interface ClusterState {
  readonly quorate: boolean;
  /** This partition had quorum before. Only then does `no-quorum-policy=suicide` fence it. */
  readonly quorumLost?: boolean;
  /** The node that decides. It is fenced last, and it alone may fence itself. */
  readonly coordinator?: string;
  /** A configured node that is missing here has never been seen, and `startup-fencing` applies to it. */
  readonly nodes: readonly NodeState[];
}

/**
 * - `online`: a member that can run actions.
 * - `pending`: a member that is still joining. It is given nothing and is not fenced, and what runs
 *   nowhere does not start until it has been probed there.
 * - `offline`: known to run nothing, as it left cleanly or was fenced. Its resources are disregarded.
 * - `lost`: gone without notice. With fencing, what it ran counts as active until it is `offline`.
 */
export type Presence = 'online' | 'pending' | 'offline' | 'lost';

export interface NodeState {
  readonly name: string;
  readonly presence: Presence;
  /** It wants to leave, so everything on it is stopped or moved. */
  readonly shuttingDown?: boolean;
  /** It is `offline`, but left resources running. They count, and it is fenced unless they are unmanaged. */
  readonly leftRunning?: boolean;
  /** Attributes that last until it leaves, such as `pingd` and `master-ID`. They win over permanent ones. */
  readonly attributes: Attributes;
  /** A resource with no entry here has not been probed on this node. */
  readonly resources: readonly ResourceState[];
}

export interface ResourceState {
  /** The id of the primitive, followed by `:N` only in a globally unique clone. */
  readonly id: string;
  /** `Started` and `Unpromoted` mean the same. After a failure, the highest role that it may be in. */
  readonly role: ResourceRole;
  /** What it was last run with, so that it can be stopped after its definition has changed or gone. */
  readonly agent?: Agent;
  /** `AgentCall.digest` of its start, or of the probe that found it. If that differs now, it restarts. */
  readonly digest?: string;
  /** An action that has begun and not ended. */
  readonly pending?: ResourceTask | 'probe';
  /** Its first probe has not ended, or it has only failures on record. */
  readonly unprobed?: boolean;
  /** Stop and start it, and what depends on it, although it has not failed. A stop clears this. */
  readonly restart?: boolean;
  /** It was stopped here in order to start here again, and keeps its stickiness meanwhile. */
  readonly resuming?: boolean;
  /** Its node leaves it as it is, through a loss of quorum and the end of its daemon, even if it is built in. */
  readonly unmanaged?: boolean;
  /** The latest failure of each operation, oldest first. They stay until a cleanup or `failure-timeout`. */
  readonly failures?: readonly FailedOperation[];
  /** By operation and interval, such as `monitor_10000`. */
  readonly failCounts?: Readonly<Record<string, number>>;
  /** Wall time. */
  readonly lastFailureAt?: number;
}

export interface OperationResult {
  /** A probe is a `monitor` with an interval of 0. */
  readonly operation: string;
  readonly intervalMs: number;
  /** OCF's exit code. A timeout is 1 and a missing agent is 5. */
  readonly code: number;
  readonly timedOut?: boolean;
  /** The agent itself is missing, which not even `on-fail=ignore` can overlook. */
  readonly noAgent?: boolean;
  /** Wall time. */
  readonly at: number;
  readonly reason?: string;
}

export interface FailedOperation extends OperationResult {
  /** The resource has been stopped, or demoted, since. */
  readonly since?: 'stopped' | 'demoted';
}

export const OCF = {
  success: 0,
  error: 1,
  badArguments: 2,
  unimplemented: 3,
  noPermission: 4,
  notInstalled: 5,
  notConfigured: 6,
  notRunning: 7,
  promoted: 8,
  failedPromoted: 9,
  degraded: 190,
  degradedPromoted: 191,
} as const;

const ROLE_AFTER: Readonly<Record<string, ResourceRole>> = {
  start: 'Started',
  stop: 'Stopped',
  promote: 'Promoted',
  demote: 'Unpromoted',
};

/** The exit code of a healthy monitor. */
export function expectedCode(role: ResourceRole): number {
  if (role === 'Stopped') return OCF.notRunning;
  return role === 'Promoted' ? OCF.promoted : OCF.success;
}

/** Maps the degraded exit codes to the corresponding healthy ones. */
export function plainCode(code: number): number {
  if (code === OCF.degraded) return OCF.success;
  return code === OCF.degradedPromoted ? OCF.promoted : code;
}

/** The role in which an outcome shows the resource to be, or undefined if it is a failure. */
export function roleOnSuccess(
  before: ResourceRole,
  { operation, intervalMs, code }: OperationResult,
): ResourceRole | undefined {
  const plain = plainCode(code);
  if (operation !== 'monitor') return plain === OCF.success ? (ROLE_AFTER[operation] ?? before) : undefined;
  if (intervalMs > 0) return plain === expectedCode(before) ? before : undefined;
  if (plain === OCF.success) return 'Started';
  if (plain === OCF.promoted) return 'Promoted';
  // If the probe finds that the software or the parameters are missing, the resource cannot be running.
  const absent = plain === OCF.notRunning || plain === OCF.notInstalled || plain === OCF.badArguments;
  return absent ? 'Stopped' : undefined;
}

export function roleOnFailure(before: ResourceRole, { operation, code }: OperationResult): ResourceRole {
  if (operation === 'promote' || code === OCF.promoted || code === OCF.failedPromoted) return 'Promoted';
  // A failed demote is followed by a stop, not by another demote.
  if (operation === 'demote') return code === OCF.notRunning ? 'Stopped' : 'Unpromoted';
  return before === 'Stopped' ? 'Started' : before;
}

/**
 * The state of a resource on a node after an operation has ended there.
 * `startFailureIsFatal` is the cluster property of that name.
 */
export function recordOutcome(
  before: ResourceState | undefined,
  call: Pick<AgentCall, 'resource' | 'agent' | 'digest' | 'resuming'>,
  outcome: OperationResult,
  startFailureIsFatal = true,
): ResourceState {
  const known: ResourceState = before ?? { id: call.resource, role: 'Stopped' };
  const { pending, unprobed, resuming, ...rest } = known;
  const recurring = outcome.intervalMs > 0;
  // Probing again what already runs must not hide that its parameters have changed since.
  const discovers =
    outcome.operation === 'monitor' && !recurring && (known.role === 'Stopped' || !known.digest);
  const defines = outcome.operation === 'start' || discovers;
  const state: ResourceState = {
    ...(recurring ? known : rest),
    ...(defines && { agent: call.agent, digest: call.digest }),
  };
  const role = roleOnSuccess(state.role, outcome);
  if (role === undefined) return withFailure(state, outcome, startFailureIsFatal);
  if (recurring) return state;
  if (role !== 'Stopped') {
    return outcome.operation === 'demote' ? { ...recovered(state, 'demoted'), role } : { ...state, role };
  }
  const { restart, ...stopped } = recovered(state, 'stopped');
  // A probe that found no agent keeps the resource off the node, but counts as no failure.
  const unusable = outcome.operation === 'monitor' && outcome.code !== OCF.notRunning;
  const failures = unusable && replaceFailure(stopped, { ...outcome, since: 'stopped' });
  return { ...stopped, role, ...(failures && { failures }), ...(call.resuming && { resuming: true }) };
}

function withFailure(
  state: ResourceState,
  outcome: OperationResult,
  startFailureIsFatal: boolean,
): ResourceState {
  const { operation, intervalMs } = outcome;
  const key = `${operation}_${intervalMs}`;
  const fatal = operation === 'stop' || (operation === 'start' && startFailureIsFatal);
  const count = fatal ? INFINITY : Math.min((state.failCounts?.[key] ?? 0) + 1, INFINITY);
  return {
    ...state,
    role: roleOnFailure(state.role, outcome),
    failures: replaceFailure(state, outcome),
    failCounts: { ...state.failCounts, [key]: count },
    lastFailureAt: outcome.at,
  };
}

function replaceFailure({ failures = [] }: ResourceState, failure: FailedOperation): FailedOperation[] {
  const others = failures.filter(
    ({ operation, intervalMs }) => operation !== failure.operation || intervalMs !== failure.intervalMs,
  );
  return [...others, failure];
}

function recovered(state: ResourceState, since: 'stopped' | 'demoted'): ResourceState {
  if (!state.failures) return state;
  return {
    ...state,
    failures: state.failures.map((old) => (old.since === 'stopped' ? old : { ...old, since })),
  };
}

export function failCount({ failCounts = {} }: ResourceState): number {
  return Math.min(
    Object.values(failCounts).reduce((sum, count) => sum + count, 0),
    INFINITY,
  );
}

/** The state after a cleanup. If a failure had not been recovered from, the resource is probed again. */
export function forgetFailures(state: ResourceState): ResourceState {
  const { failures = [], failCounts, lastFailureAt, ...rest } = state;
  const needsProbe = failures.some(
    ({ since, operation, intervalMs }) =>
      since !== 'stopped' || (operation === 'monitor' && intervalMs === 0),
  );
  return needsProbe ? { ...rest, unprobed: true } : rest;
}
