/** The properties, meta attributes and operation options that have a meaning, and the values that each takes. */
import { parseBoolean } from '../../util/boolean.js';
import { ON_FAIL } from './failures.js';
import { ORDER_KINDS, TASKS } from './orderings.js';
import { QUORUM_POLICIES } from './properties.js';
import { MOST_INSTANCES } from './resources.js';
import { oneOf, parseCount, parseRole, parseScore, parseTime } from './values.js';

export interface OptionDefinition {
  /** What it takes, in words. */
  readonly takes: string;
  accepts(value: string): boolean;
  readonly default?: string;
  /** The feature that this value asks for, if we do not have it. */
  unsupportedFeature?(value: string): string | undefined;
  /** Why it has no effect here. */
  readonly ignored?: string;
}

export type OptionTable = ReadonlyMap<string, OptionDefinition>;

function kind(takes: string, parse: (value: string) => unknown): (fallback?: string) => OptionDefinition {
  return (fallback) => ({ takes, accepts: (value) => parse(value) !== undefined, default: fallback });
}

const text = kind('any text', String);
const flag = kind('true or false', parseBoolean);
const score = kind('a whole number or INFINITY', parseScore);
const time = kind('a time such as 20s or 2min', parseTime);
const role = kind('Started, Stopped, Promoted or Unpromoted', parseRole);
const count = kind('a whole number', parseCount);
const copies = kind(
  `a number from 0 to ${MOST_INSTANCES}`,
  (value) => (parseCount(value) ?? Infinity) <= MOST_INSTANCES || undefined,
);

/** The first is the default. */
function words(...choices: string[]): OptionDefinition {
  return kind(`one of ${choices.join(', ')}`, (value) => oneOf(value, choices))(choices[0]);
}

function unsupported(
  option: OptionDefinition,
  feature: string,
  asks: (value: string) => unknown = parseBoolean,
): OptionDefinition {
  return { ...option, unsupportedFeature: (value) => (asks(value) ? feature : undefined) };
}

function ignored(why: string, ...names: string[]): Record<string, OptionDefinition> {
  return Object.fromEntries(names.map((name) => [name, { ...text(), ignored: why }]));
}

function table(options: Record<string, OptionDefinition>): OptionTable {
  return new Map(Object.entries(options));
}

export const PROPERTIES = table({
  'batch-limit': count('0'),
  'cluster-name': text(),
  'concurrent-fencing': flag('false'),
  'enable-startup-probes': flag('true'),
  'have-watchdog': flag('false'),
  'maintenance-mode': flag('false'),
  'no-quorum-policy': words(...QUORUM_POLICIES),
  'node-health-strategy': words('none', 'migrate-on-red', 'only-green', 'progressive', 'custom'),
  'node-health-base': score('0'),
  'node-health-green': score('0'),
  'node-health-yellow': score('0'),
  'node-health-red': score('-INFINITY'),
  'priority-fencing-delay': time('0'),
  'start-failure-is-fatal': flag('true'),
  'startup-fencing': flag('true'),
  'stonith-action': words('reboot', 'off', 'poweroff'),
  'stonith-enabled': flag('true'),
  'stonith-max-attempts': score('10'),
  'stonith-timeout': time('60s'),
  'stonith-watchdog-timeout': time('0'),
  'stop-all-resources': flag('false'),
  'stop-orphan-resources': flag('true'),
  'symmetric-cluster': flag('true'),
  'enable-acl': unsupported(flag(), 'ACLs'),
  'shutdown-lock': unsupported(flag(), 'locking resources to a node that shuts down'),
  'remove-after-stop': unsupported(flag(), 'forgetting resources once they stop'),
  'stop-orphan-actions': unsupported(
    flag(),
    'keeping monitors that were deleted',
    (value) => !parseBoolean(value),
  ),
  'placement-strategy': unsupported(text(), 'placement by utilization', (value) => value !== 'default'),
  // Pacemaker writes these itself, for information.
  'dc-version': text(),
  'cluster-infrastructure': text(),
  'last-lrm-refresh': text(),
  ...ignored('date rules and failure-timeout are acted on when they fall due', 'cluster-recheck-interval'),
  ...ignored('ha.cf sets the times of membership', 'dc-deadtime', 'election-timeout', 'cluster-delay'),
  ...ignored(
    'no inputs of the scheduler are kept',
    'pe-error-series-max',
    'pe-warn-series-max',
    'pe-input-series-max',
  ),
  ...ignored(
    "it tunes Pacemaker's own daemons",
    'cluster-ipc-limit',
    'fence-reaction',
    'join-finalization-timeout',
    'join-integration-timeout',
    'load-threshold',
    'migration-limit',
    'node-action-limit',
    'shutdown-escalation',
    'shutdown-lock-limit',
    'transition-delay',
  ),
});

export const META_ATTRIBUTES = table({
  'allow-unhealthy-nodes': flag(),
  'clone-max': copies(),
  'clone-min': copies(),
  'clone-node-max': copies(),
  collocated: flag(),
  critical: flag(),
  'failure-timeout': time(),
  'globally-unique': flag(),
  interleave: flag(),
  'is-managed': flag(),
  maintenance: flag(),
  'master-max': copies(),
  'master-node-max': copies(),
  'migration-threshold': score(),
  'multiple-active': words('stop_start', 'stop_only', 'stop_unexpected', 'block'),
  ordered: flag(),
  priority: score(),
  promotable: flag(),
  'promoted-max': copies(),
  'promoted-node-max': copies(),
  'resource-stickiness': score(),
  'target-role': role(),
  requires: unsupported(
    words('fencing', 'quorum', 'nothing', 'unfencing'),
    'unfencing',
    (value) => value === 'unfencing',
  ),
  provides: unsupported(text(), 'unfencing', (value) => value === 'unfencing'),
  'allow-migrate': unsupported(flag(), 'live migration'),
  notify: unsupported(flag(), 'clone notifications'),
  'restart-type': unsupported(text(), 'restarting along an optional order', (value) => value === 'restart'),
});

export const OPERATION_OPTIONS = table({
  description: text(),
  enabled: flag(),
  'on-fail': words(...ON_FAIL.filter((policy) => policy !== 'migrate')),
  // Actions that have begun are always on record.
  'record-pending': flag(),
  role: role(),
  'start-delay': time(),
  timeout: time(),
  'interval-origin': unsupported(text(), 'monitors at set times of day', Boolean),
});

export const SET_OPTIONS = table({
  action: words(...TASKS),
  kind: words(...ORDER_KINDS),
  ordering: words('group', 'listed'),
  'require-all': flag(),
  role: role(),
  score: score(),
  sequential: flag(),
});

export const NODE_ATTRIBUTES = table({ standby: flag(), maintenance: flag() });
