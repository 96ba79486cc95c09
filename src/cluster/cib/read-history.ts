/** Replays the operations that Pacemaker recorded for one resource on one node. */
import { TASKS } from '../placement/orderings.js';
import { oneOf } from '../placement/values.js';
import {
  OCF,
  plainCode,
  roleOnFailure,
  type FailedOperation,
  type ResourceState,
} from '../public/resource-state.js';
import type { Attributes, ResourceRole } from '../public/resources.js';
import { below, type XmlElement } from './xml.js';

/** The values of `op-status`. */
export const STATUS = { pending: -1, done: 0, cancelled: 1, timeout: 2, error: 4, notInstalled: 7 } as const;

export interface HistoryEntry {
  readonly operation: string;
  readonly intervalMs: number;
  readonly status: number;
  readonly code: number;
  readonly expected: number;
  readonly callId: number;
  /** Wall time, or 0. */
  readonly at: number;
  readonly attributes: Attributes;
}

export type ReplayedState = Pick<ResourceState, 'role' | 'pending' | 'unprobed' | 'failures'>;

function integer(text: string | undefined, fallback: number): number {
  return /^-?\d{1,12}$/.test(text ?? '') ? Number(text) : fallback;
}

/** Oldest first. */
export function readEntries(resource: XmlElement): HistoryEntry[] {
  const entries = below(resource, 'lrm_rsc_op').map(({ attributes }): HistoryEntry => {
    const code = plainCode(integer(attributes['rc-code'], OCF.error));
    return {
      operation: attributes.operation ?? '',
      intervalMs: integer(attributes.interval, 0),
      status: integer(attributes['op-status'], STATUS.done),
      code,
      expected: integer(attributes['transition-key']?.split(':')[2], code),
      callId: integer(attributes['call-id'], -1),
      at: integer(attributes['last-rc-change'], 0) * 1000,
      attributes,
    };
  });
  return entries
    .filter(({ operation, status }) => operation !== 'notify' && status !== STATUS.cancelled)
    .filter(
      (entry) =>
        entry.status !== STATUS.pending || !entries.some((other) => isOfLaterTransition(other, entry)),
    )
    .sort((a, b) => Number(a.callId < 0) - Number(b.callId < 0) || a.callId - b.callId || a.at - b.at);
}

/**
 * A pending operation has no call id, but its transition key names the transition and the coordinator that
 * began it.
 */
function isOfLaterTransition(a: HistoryEntry, b: HistoryEntry): boolean {
  const [[, transitionA, , coordinatorA] = [], [, transitionB, , coordinatorB] = []] = [a, b].map(
    ({ attributes }) => attributes['transition-key']?.split(':'),
  );
  return (
    coordinatorA === coordinatorB && Number(transitionB) >= 0 && Number(transitionA) > Number(transitionB)
  );
}

export function succeeded({ operation, intervalMs, status, code, expected }: HistoryEntry): boolean {
  if (status !== STATUS.done && status !== STATUS.error) return false;
  const probe = operation === 'monitor' && intervalMs === 0;
  const informative =
    code === OCF.notRunning || code === OCF.promoted || (code === OCF.success && expected === OCF.notRunning);
  return code === expected || (probe && informative);
}

export function replay(entries: readonly HistoryEntry[]): ReplayedState {
  let role: ResourceRole | undefined;
  let pending: ReplayedState['pending'];
  let failures: FailedOperation[] = [];
  for (const entry of entries) {
    const { operation, intervalMs, status } = entry;
    if (status === STATUS.pending) {
      pending = operation === 'monitor' && intervalMs === 0 ? 'probe' : oneOf(operation, TASKS);
    } else if (succeeded(entry)) {
      role = roleAfter(entry, role);
      failures = failures.map((failure) => afterSuccess(failure, entry));
    } else {
      const failure = failureOf(entry);
      const absent =
        operation === 'monitor' &&
        intervalMs === 0 &&
        (failure.code === OCF.notInstalled || failure.code === OCF.badArguments);
      role = absent ? 'Stopped' : roleOnFailure(role ?? 'Stopped', failure);
      failures = failures.filter((other) => other.operation !== operation || other.intervalMs !== intervalMs);
      failures.push(absent ? { ...failure, since: 'stopped' } : failure);
    }
  }
  return {
    role: role ?? 'Stopped',
    ...(pending && { pending }),
    ...(role === undefined && (!pending || pending === 'probe') && { unprobed: true }),
    ...(failures.length > 0 && { failures }),
  };
}

function roleAfter({ operation, code }: HistoryEntry, before: ResourceRole | undefined): ResourceRole {
  if (code === OCF.notRunning || operation === 'stop') return 'Stopped';
  if (code === OCF.promoted || operation === 'promote') return 'Promoted';
  if (operation === 'demote') return 'Unpromoted';
  return operation === 'start' || !before || before === 'Stopped' ? 'Started' : before;
}

/**
 * A history keeps only the latest operation, so a start or a healthy monitor implies that the failed resource
 * was stopped before.
 */
function afterSuccess(
  failure: FailedOperation,
  { operation, intervalMs, code }: HistoryEntry,
): FailedOperation {
  const repeated = operation === failure.operation && intervalMs === failure.intervalMs;
  const restarted =
    code === OCF.notRunning || ['start', 'stop', 'promote', 'migrate_from'].includes(operation);
  if (repeated || restarted) return { ...failure, since: 'stopped' };
  return operation === 'demote' ? { since: 'demoted', ...failure } : failure;
}

function failureOf({ operation, intervalMs, status, code, at, attributes }: HistoryEntry): FailedOperation {
  const reason = attributes['exit-reason'];
  const ran = status === STATUS.done || status === STATUS.error;
  const stated = status === STATUS.notInstalled ? OCF.notInstalled : OCF.error;
  return {
    operation,
    intervalMs,
    code: ran ? code : stated,
    at,
    ...(status === STATUS.timeout && { timedOut: true }),
    ...(status === STATUS.notInstalled && { noAgent: true }),
    ...(reason && { reason }),
  };
}
