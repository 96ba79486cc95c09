/** What follows from the failures on record for one resource on one node. */
import { formatDuration } from '../../util/duration.js';
import {
  failCount,
  OCF,
  type FailedOperation,
  type OperationResult,
  type ResourceState,
} from '../public/resource-state.js';
import { INFINITY, type ResourceRole } from '../public/resources.js';
import { enabledOperations, intervalOf, operationOptions } from './definitions.js';
import { callSite } from './resources.js';
import { looseScore, oneOf, parseRole, parseTime } from './values.js';
import {
  addScoreRecursively,
  banEverywhere,
  canFence,
  type SchedulerNode,
  type SchedulerResource,
  type WorkingSet,
} from './working-set.js';

export const ON_FAIL = [
  'ignore',
  'demote',
  'restart',
  'migrate',
  'block',
  'stop',
  'standby',
  'fence',
] as const;
type OnFail = (typeof ON_FAIL)[number];

export interface Recovery {
  role: ResourceRole;
  mustStop?: string;
  mustDemote?: string;
}

const CODE_NAMES: Readonly<Record<number, string>> = {
  [OCF.success]: 'running',
  [OCF.error]: 'error',
  [OCF.badArguments]: 'invalid parameter',
  [OCF.unimplemented]: 'unimplemented',
  [OCF.noPermission]: 'insufficient privileges',
  [OCF.notInstalled]: 'not installed',
  [OCF.notConfigured]: 'not configured',
  [OCF.notRunning]: 'not running',
  [OCF.promoted]: 'promoted',
  [OCF.failedPromoted]: 'failed while promoted',
};

export function describeCode(code: number): string {
  return CODE_NAMES[code] ?? `exit status ${code}`;
}

/** Such as `monitor (every 10s) failed on a: not running`. */
export function describeFailure(
  { operation, intervalMs, code, timedOut }: OperationResult,
  node: string,
): string {
  const once = operation === 'monitor' ? 'probe' : operation;
  const name = intervalMs > 0 ? `${operation} (every ${formatDuration(intervalMs)})` : once;
  return timedOut ? `${name} timed out on ${node}` : `${name} failed on ${node}: ${describeCode(code)}`;
}

/** `redefined` says that the resource's parameters have changed since it failed, which clears its failures. */
export function planRecovery(
  workingSet: WorkingSet,
  primitive: SchedulerResource,
  node: SchedulerNode,
  record: ResourceState,
  redefined: boolean,
): Recovery {
  const recovery: Recovery = { role: record.role };
  const { failures = [] } = record;
  if (failures.length === 0 && !record.failCounts) return recovery;
  const policies = failures.map((failure) => onFailPolicy(workingSet, primitive, node, failure));
  const unrecovered = failures.find(({ since }, at) => since !== 'stopped' && policies[at] !== 'ignore');
  const expired = !policies.includes('block') && haveExpired(workingSet, primitive, record);
  if (node.online && (expired || (redefined && !unrecovered))) {
    const reason = expired ? 'failure-timeout has passed' : 'its parameters have changed';
    workingSet.stale.push({ kind: 'forget-failures', resource: primitive.key, node, reason });
  }
  if (expired) {
    if (unrecovered) recovery.mustStop = `its ${describeFailure(unrecovered, node.name)}`;
    return recovery;
  }
  failures.forEach((failure, at) =>
    applyOnFail(workingSet, primitive, node, failure, policies[at] ?? 'restart', recovery),
  );
  const threshold =
    looseScore(primitive.meta['migration-threshold'] ?? '') ||
    (primitive.meta['migration-threshold'] === '0' ? 0 : INFINITY);
  const overThreshold = threshold !== 0 && failCount(record) >= Math.max(threshold, 1);
  if (overThreshold && !redefined && !policies.includes('ignore')) {
    const why =
      threshold < INFINITY
        ? `${primitive.key} has reached its migration-threshold of ${threshold}`
        : `${primitive.key} failed to start or stop`;
    addScoreRecursively(banScope(primitive), node, -INFINITY, why);
  }
  return recovery;
}

/**
 * The resource that a failure bans. Instances of an anonymous clone are identical, so the ban applies to the
 * whole clone.
 */
function banScope(primitive: SchedulerResource): SchedulerResource {
  return primitive.anonymous ? primitive.top : primitive;
}

function haveExpired(
  { evaluationTime }: WorkingSet,
  primitive: SchedulerResource,
  record: ResourceState,
): boolean {
  const timeoutMs = parseTime(primitive.meta['failure-timeout']) ?? 0;
  const latest = Math.max(record.lastFailureAt ?? 0, ...(record.failures ?? []).map(({ at }) => at));
  return timeoutMs > 0 && latest > 0 && evaluationTime.hasPassed(latest + timeoutMs);
}

function onFailPolicy(
  workingSet: WorkingSet,
  primitive: SchedulerResource,
  node: SchedulerNode,
  { operation: name, intervalMs, noAgent }: FailedOperation,
): OnFail {
  const { primitive: definition } = callSite(workingSet, primitive, node);
  const promotedMonitors = enabledOperations(definition, 'monitor').filter(
    (monitor) => intervalOf(monitor) > 0 && parseRole(monitor.options.role) === 'Promoted',
  );
  // An operation's on-fail applies even if the operation has been disabled since it failed.
  const operation = definition.operations.find((one) => one.name === name && intervalOf(one) === intervalMs);
  let text =
    operation?.options['on-fail'] ??
    operationOptions(workingSet.config, definition, { name, intervalMs }, workingSet.evaluationTime)[
      'on-fail'
    ];
  if (name === 'demote')
    text ??= promotedMonitors.find(({ options }) => options['on-fail'])?.options['on-fail'];
  let policy = text === 'nothing' ? 'ignore' : oneOf(text, ON_FAIL);
  const demotable = name === 'promote' || promotedMonitors.some((monitor) => monitor === operation);
  if ((policy === 'demote' && !demotable) || (policy === 'ignore' && noAgent)) policy = undefined;
  const { stonithEnabled } = workingSet.properties;
  if (name === 'stop') {
    // Any other policy would need the very stop that has just failed.
    if (policy === 'ignore' || policy === 'block') return policy;
    return stonithEnabled && canFence(workingSet, node) ? 'fence' : 'block';
  }
  return policy === 'fence' && !stonithEnabled ? 'stop' : (policy ?? 'restart');
}

function applyOnFail(
  workingSet: WorkingSet,
  primitive: SchedulerResource,
  node: SchedulerNode,
  failure: FailedOperation,
  policy: OnFail,
  recovery: Recovery,
): void {
  const { operation, intervalMs, code, since } = failure;
  const why = `its ${describeFailure(failure, node.name)}`;
  const whyWithId = `${primitive.key}'s ${describeFailure(failure, node.name)}`;
  const probe = operation === 'monitor' && intervalMs === 0;
  const missing = code === OCF.notInstalled || code === OCF.badArguments;
  if (probe && missing) return addScoreRecursively(banScope(primitive), node, -INFINITY, whyWithId);
  if (policy === 'ignore') {
    if (operation === 'stop' && !since) recovery.role = 'Stopped';
    return;
  }
  if (code === OCF.notRunning && primitive.unmanaged && !primitive.blocked) {
    if (since !== 'stopped') recovery.role = 'Stopped';
    return;
  }
  const hard = missing || code === OCF.noPermission || (code === OCF.unimplemented && intervalMs === 0);
  if (hard) addScoreRecursively(banScope(primitive), node, -INFINITY, whyWithId);
  if (code === OCF.notConfigured) banEverywhere(workingSet, banScope(primitive), whyWithId);
  if (operation === 'stop' || policy === 'migrate')
    addScoreRecursively(primitive, node, -INFINITY, whyWithId);
  if (policy === 'stop') banEverywhere(workingSet, banScope(primitive), `${whyWithId}, and on-fail is stop`);
  if (policy === 'standby') node.unusable ??= `is in standby because ${whyWithId}`;
  if (policy === 'fence') node.unusable = node.unclean ??= `must be fenced because ${whyWithId}`;
  if (since === 'stopped' || (since === 'demoted' && policy === 'demote')) return;

  primitive.failed = true;
  if (operation === 'promote') primitive.nextRole ??= 'Unpromoted';
  if (policy === 'block' && !node.unclean) {
    if (operation === 'demote') recovery.role = 'Promoted';
    primitive.unmanaged = `${why}; it is blocked until a cleanup`;
    primitive.blocked = true;
  } else if (policy === 'demote') recovery.mustDemote = why;
  else recovery.mustStop = why;
}
