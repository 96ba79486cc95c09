import type { Override } from '../model/override.js';
import type { Reason, ReasonCode } from '../model/status.js';
import { formatDuration } from '../util/duration.js';
import { plural } from '../util/text.js';
import type { DrainCut } from './facts.js';
import type { ActivePriority } from './priority.js';
import { describeQuorum, type QuorumState } from './quorum.js';

const reason = (code: ReasonCode, text: string): Reason => ({ code, text });

function attribution({ by, reason: why, expiresAt }: Override): string {
  const until = expiresAt === undefined ? '' : ` until ${new Date(expiresAt).toISOString().slice(0, 19)}Z`;
  return `by ${by}${until}${why === '' ? '' : `: ${why}`}`;
}

/** The wording of every reason that `decide` gives. */
export const because = {
  healthy: reason('healthy', 'passing its checks'),
  unchecked: reason('unchecked', 'has no check, so it counts as up'),
  adopted: reason('adopted', 'was already serving, and stays until its check has a verdict'),
  frozenIn: reason('unchecked', 'checks are off, and it was in the table at the start'),
  frozenOut: reason('unchecked', 'checks are off, and it was not serving at the start'),
  awaitingCheck: reason('awaiting-check', 'has not passed a check yet'),
  unresolved: reason('unresolved', 'its name does not resolve'),
  duplicate: reason('duplicate', 'another listed server has the same address and port'),
  disabled: reason('disabled', 'disabled in its pool'),
  zeroWeight: reason('zero-weight', 'its configured weight is 0'),
  checkedWeight: (weight: number): Reason =>
    reason(weight === 0 ? 'zero-weight' : 'healthy', `passing its checks, which give it weight ${weight}`),
  noQuorum: (quorum: QuorumState): Reason =>
    reason(
      quorum.held === undefined ? 'awaiting-check' : 'no-quorum',
      `the fallback serves, as ${describeQuorum(quorum)}`,
    ),
  fallbackForQuorum: (quorum: QuorumState): Reason => reason('fallback-active', describeQuorum(quorum)),
  fallbackActive: reason('fallback-active', 'no real server is up'),
  fallbackIdle: reason('fallback-idle', 'a real server is up'),
  failed: (failure: string): Reason => reason('check-failed', failure),
  held: (failure: string): Reason =>
    reason('held-by-threshold', `kept by the depool threshold, as too many are down; ${failure}`),
  flapping: (holdMs: number): Reason =>
    reason('flapping', `keeps failing and recovering, so it must stay up for ${formatDuration(holdMs)}`),
  standby: (own: number, { priority, state }: ActivePriority): Reason =>
    reason(
      'standby',
      state === 'awaited'
        ? `standby with SRV priority ${own}, until priority ${priority} has had its first check`
        : `standby with SRV priority ${own}, while priority ${priority} has a healthy server`,
    ),
  standsIn: (priority: number): Reason =>
    reason('healthy', `pooled with SRV priority ${priority}, as no lower priority has a healthy server`),
  slowStart: (weight: number, full: number): Reason =>
    reason('slow-start', `slow start, at weight ${weight} of ${full}`),
  maintenance: (file: string): Reason => reason('maintenance', `the maintenance folder has a file ${file}`),
  depooled: (override: Override): Reason => reason('depooled', `depooled ${attribution(override)}`),
  draining: (override: Override): Reason => reason('draining', `being drained ${attribution(override)}`),
  drained: (override: Override): Reason => reason('drained', `drained ${attribution(override)}`),
  drainCut(override: Override, { connections, flows, atDeadline }: DrainCut): Reason {
    const cut = [
      ...(connections > 0 ? [plural(connections, 'open connection')] : []),
      ...(flows > 0 ? [`up to ${plural(flows, 'UDP flow')}`] : []),
    ];
    const when = atDeadline ? 'at the deadline' : 'before the deadline';
    return reason(
      'drained',
      `drained ${attribution(override)}; deleted ${when}, which cut ${cut.join(' and ')}`,
    );
  },
  reweighted: (override: Override): Reason =>
    reason('weight-override', `weight set to ${override.weight} ${attribution(override)}`),
  handEdit: (weight: number | undefined): Reason =>
    reason(
      'hand-edit',
      `${weight === undefined ? 'removed' : `set to weight ${weight}`} with ipvsadm; ` +
        'this holds until its health changes, a reload or `ballast pool`',
    ),
};
