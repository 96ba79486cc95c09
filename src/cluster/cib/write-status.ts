/** Writes what is known of the nodes as the shortest history that would have led to it. */
import { agentCall } from '../placement/calls.js';
import { formatScore } from '../placement/values.js';
import {
  expectedCode,
  OCF,
  type ClusterState,
  type FailedOperation,
  type NodeState,
  type ResourceState,
} from '../public/resource-state.js';
import type { Attributes, ClusterConfig } from '../public/resources.js';
import { pacemakerDigest } from './digests.js';
import { STATUS, type HistoryEntry } from './read-history.js';
import { CibWriter } from './writer.js';
import { element, type XmlElement } from './xml.js';

const MEMBERSHIP = {
  online: { in_ccm: true, crmd: 'online', join: 'member', expected: 'member' },
  pending: { in_ccm: true, crmd: 'online', join: 'pending', expected: 'member' },
  lost: { in_ccm: false, crmd: 'offline', join: 'down', expected: 'member' },
  offline: { in_ccm: false, crmd: 'offline', join: 'down', expected: 'down' },
};
const NO_UUID = '00000000-0000-0000-0000-000000000000';

type HistoryEvent = Pick<HistoryEntry, 'operation' | 'intervalMs' | 'status' | 'code' | 'expected' | 'at'> &
  Pick<FailedOperation, 'reason'>;

export function writeStatus(config: ClusterConfig, state: ClusterState, now: number): XmlElement {
  const writer = new CibWriter([]);
  const nodes = state.nodes.map((node) => {
    const id = config.nodes.find(({ name }) => name === node.name)?.id ?? node.name;
    const present =
      node.presence === 'offline' && !node.leftRunning ? { ...node, attributes: {}, resources: [] } : node;
    const resources = present.resources.map((record) => writeRecord(config, node, record, now));
    return element('node_state', { id, uname: node.name, ...MEMBERSHIP[node.presence] }, [
      element(
        'transient_attributes',
        { id },
        writer.values('instance_attributes', `status-${id}`, transientAttributes(present, now)),
      ),
      element('lrm', { id }, [element('lrm_resources', {}, resources)]),
    ]);
  });
  return element('status', {}, nodes);
}

function seconds(wallTime: number): string {
  return String(Math.floor(wallTime / 1000));
}

function transientAttributes({ attributes, shuttingDown, resources }: NodeState, now: number): Attributes {
  const values: Record<string, string> = { ...attributes, ...(shuttingDown && { shutdown: seconds(now) }) };
  for (const { id, failCounts = {}, lastFailureAt } of resources) {
    for (const [operation, count] of Object.entries(failCounts)) {
      const suffix = operation.includes('_') ? `${id}#${operation}` : id;
      values[`fail-count-${suffix}`] = formatScore(count);
      if (lastFailureAt) values[`last-failure-${suffix}`] = seconds(lastFailureAt);
    }
  }
  return values;
}

function writeRecord(
  config: ClusterConfig,
  node: NodeState,
  record: ResourceState,
  now: number,
): XmlElement | undefined {
  const call = agentCall(config, node, record.id, 'start', now);
  const agent = record.agent ?? call?.agent;
  const current = call && (record.digest ?? call.digest) === call.digest && !record.restart;
  const digest = pacemakerDigest(current ? call.parameters : { changed: 'true' });
  const entries = eventsOf(record, now).map(
    ({ operation, intervalMs, status, code, expected, at, reason }, index) => {
      const key = `${index + 1}:0:${expected}:${NO_UUID}`;
      return element('lrm_rsc_op', {
        id: `${record.id}_${operation}_${intervalMs}_${index}`,
        operation_key: `${record.id}_${operation}_${intervalMs}`,
        operation,
        interval: intervalMs,
        'call-id': status === STATUS.pending ? -1 : index + 1,
        'op-status': status,
        'rc-code': code,
        'transition-key': key,
        'transition-magic': `${status}:${code};${key}`,
        'exit-reason': reason?.replace(/\p{Cc}/gu, ' '),
        'last-rc-change': seconds(at),
        'op-digest': digest,
        crm_feature_set: '3.10.0',
        on_node: node.name,
      });
    },
  );
  return agent && entries.length > 0
    ? element('lrm_resource', { id: record.id, ...agent }, entries)
    : undefined;
}

function eventsOf({ role, pending, unprobed, failures = [] }: ResourceState, now: number): HistoryEvent[] {
  const done = (operation: string, code: number = OCF.success): HistoryEvent => {
    return { operation, intervalMs: 0, status: STATUS.done, code, expected: code, at: now };
  };
  const failed = (since: FailedOperation['since']): HistoryEvent[] =>
    failures
      .filter((failure) => failure.since === since)
      .map((failure) => {
        const healthy =
          failure.intervalMs > 0 && failure.code !== expectedCode(role) ? expectedCode(role) : OCF.success;
        const expected = healthy === failure.code ? OCF.notRunning : healthy;
        return { ...failure, expected, status: failure.timedOut ? STATUS.timeout : STATUS.done };
      });
  const lastSuccess =
    role === 'Stopped' ? done('monitor', OCF.notRunning) : done(role === 'Promoted' ? 'promote' : 'start');
  const demoted = failed('demoted');
  return [
    ...failed('stopped'),
    ...(unprobed && role === 'Stopped' ? [] : [lastSuccess]),
    ...(demoted.length > 0 ? [...demoted, done(role === 'Promoted' ? 'promote' : 'demote')] : []),
    ...failed(undefined),
    ...(pending ? [{ ...done(pending === 'probe' ? 'monitor' : pending), status: STATUS.pending }] : []),
  ];
}
