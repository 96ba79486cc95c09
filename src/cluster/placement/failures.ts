/** What follows from the failures on record for one resource on one node. */
import { formatDuration } from '../../model/duration.js';
import {
  failCount,
  OCF,
  type Failure,
  type Outcome,
  type ResourceState,
} from '../../model/resource-state.js';
import { INFINITY, type Role } from '../../model/resources.js';
import { enabledOperations, intervalOf, operationOptions } from './definitions.js';
import { callSite } from './units.js';
import { looseScore, oneOf, parseRole, parseTime } from './values.js';
import { banEverywhere, canFence, spreadScore, type Host, type Unit, type World } from './world.js';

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
  role: Role;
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
export function describeFailure({ operation, intervalMs, code, timedOut }: Outcome, node: string): string {
  const once = operation === 'monitor' ? 'probe' : operation;
  const name = intervalMs > 0 ? `${operation} (every ${formatDuration(intervalMs)})` : once;
  return timedOut ? `${name} timed out on ${node}` : `${name} failed on ${node}: ${describeCode(code)}`;
}

/** `redefined` says that its parameters have changed since it was last tried, which earns it a fresh start. */
export function judgeFailures(
  world: World,
  leaf: Unit,
  host: Host,
  record: ResourceState,
  redefined: boolean,
): Recovery {
  const recovery: Recovery = { role: record.role };
  const { failures = [] } = record;
  if (failures.length === 0 && !record.failCounts) return recovery;
  const policies = failures.map((failure) => policyFor(world, leaf, host, failure));
  const unrecovered = failures.find(({ since }, at) => since !== 'stopped' && policies[at] !== 'ignore');
  const expired = !policies.includes('block') && haveExpired(world, leaf, record);
  if (host.online && (expired || (redefined && !unrecovered))) {
    const reason = expired ? 'failure-timeout has passed' : 'its parameters have changed';
    world.stale.push({ kind: 'forget-failures', resource: leaf.key, host, reason });
  }
  if (expired) {
    if (unrecovered) recovery.mustStop = `its ${describeFailure(unrecovered, host.name)}`;
    return recovery;
  }
  failures.forEach((failure, at) => respond(world, leaf, host, failure, policies[at] ?? 'restart', recovery));
  const threshold =
    looseScore(leaf.meta['migration-threshold'] ?? '') ||
    (leaf.meta['migration-threshold'] === '0' ? 0 : INFINITY);
  const reached = threshold !== 0 && failCount(record) >= Math.max(threshold, 1);
  if (reached && !redefined && !policies.includes('ignore')) {
    const why =
      threshold < INFINITY
        ? `${leaf.key} has reached its migration-threshold of ${threshold}`
        : `${leaf.key} failed to start or stop`;
    spreadScore(blamed(leaf), host, -INFINITY, why);
  }
  return recovery;
}

/** What one instance of an anonymous clone cannot do on a node, no other can. */
function blamed(leaf: Unit): Unit {
  return leaf.anonymous ? leaf.top : leaf;
}

function haveExpired({ moment }: World, leaf: Unit, record: ResourceState): boolean {
  const timeoutMs = parseTime(leaf.meta['failure-timeout']) ?? 0;
  const latest = Math.max(record.lastFailureAt ?? 0, ...(record.failures ?? []).map(({ at }) => at));
  return timeoutMs > 0 && latest > 0 && moment.reached(latest + timeoutMs);
}

function policyFor(
  world: World,
  leaf: Unit,
  host: Host,
  { operation: name, intervalMs, noAgent }: Failure,
): OnFail {
  const { primitive } = callSite(world, leaf, host);
  const promotedMonitors = enabledOperations(primitive, 'monitor').filter(
    (monitor) => intervalOf(monitor) > 0 && parseRole(monitor.options.role) === 'Promoted',
  );
  // An operation that has been disabled since it failed still says what follows.
  const operation = primitive.operations.find((one) => one.name === name && intervalOf(one) === intervalMs);
  let text =
    operation?.options['on-fail'] ??
    operationOptions(world.config, primitive, { name, intervalMs }, world.moment)['on-fail'];
  if (name === 'demote')
    text ??= promotedMonitors.find(({ options }) => options['on-fail'])?.options['on-fail'];
  let policy = text === 'nothing' ? 'ignore' : oneOf(text, ON_FAIL);
  const demotable = name === 'promote' || promotedMonitors.some((monitor) => monitor === operation);
  if ((policy === 'demote' && !demotable) || (policy === 'ignore' && noAgent)) policy = undefined;
  const { stonithEnabled } = world.properties;
  if (name === 'stop') {
    // Any other policy would need the very stop that has just failed.
    if (policy === 'ignore' || policy === 'block') return policy;
    return stonithEnabled && canFence(world, host) ? 'fence' : 'block';
  }
  return policy === 'fence' && !stonithEnabled ? 'stop' : (policy ?? 'restart');
}

function respond(
  world: World,
  leaf: Unit,
  host: Host,
  failure: Failure,
  policy: OnFail,
  recovery: Recovery,
): void {
  const { operation, intervalMs, code, since } = failure;
  const why = `its ${describeFailure(failure, host.name)}`;
  const named = `${leaf.key}'s ${describeFailure(failure, host.name)}`;
  const probe = operation === 'monitor' && intervalMs === 0;
  const missing = code === OCF.notInstalled || code === OCF.badArguments;
  if (probe && missing) return spreadScore(blamed(leaf), host, -INFINITY, named);
  if (policy === 'ignore') {
    if (operation === 'stop' && !since) recovery.role = 'Stopped';
    return;
  }
  if (code === OCF.notRunning && leaf.unmanaged && !leaf.stuck) {
    if (since !== 'stopped') recovery.role = 'Stopped';
    return;
  }
  const hard = missing || code === OCF.noPermission || (code === OCF.unimplemented && intervalMs === 0);
  if (hard) spreadScore(blamed(leaf), host, -INFINITY, named);
  if (code === OCF.notConfigured) banEverywhere(world, blamed(leaf), named);
  if (operation === 'stop' || policy === 'migrate') spreadScore(leaf, host, -INFINITY, named);
  if (policy === 'stop') banEverywhere(world, blamed(leaf), `${named}, and on-fail is stop`);
  if (policy === 'standby') host.unusable ??= `is in standby because ${named}`;
  if (policy === 'fence') host.unusable = host.unclean ??= `must be fenced because ${named}`;
  if (since === 'stopped' || (since === 'demoted' && policy === 'demote')) return;

  leaf.failed = true;
  if (operation === 'promote') leaf.nextRole ??= 'Unpromoted';
  if (policy === 'block' && !host.unclean) {
    if (operation === 'demote') recovery.role = 'Promoted';
    leaf.unmanaged = `${why}; it is blocked until a cleanup`;
    leaf.stuck = true;
  } else if (policy === 'demote') recovery.mustDemote = why;
  else recovery.mustStop = why;
}
