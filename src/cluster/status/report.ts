/** What `status` knows, before it becomes text, JSON or XML. It holds no parameters, and so no passwords. */
import { parseBoolean } from '../../util/boolean.js';
import { EvaluationTime } from '../placement/dates.js';
import { findResourcePath, metaOf, withoutInstance } from '../placement/definitions.js';
import { describeFailure } from '../placement/failures.js';
import { nodeAttributes } from '../placement/nodes.js';
import { place } from '../placement/place.js';
import { addScores, parseRole } from '../placement/values.js';
import type { ResourcePlacement } from '../public/placement.js';
import type { ClusterSnapshot } from '../public/resource-manager.js';
import { failCount, type NodeState, type Presence, type ResourceState } from '../public/resource-state.js';
import { agentName, primitivesOf, type Attributes, type ResourceRole } from '../public/resources.js';
import { DISSENTING, NO_PLACEMENT } from './dissent.js';
import { describeBlocked } from './placement-text.js';

export interface NodeReport {
  readonly name: string;
  readonly presence: Presence | 'unseen';
  readonly standby: boolean;
  readonly maintenance: boolean;
  readonly attributes: Attributes;
}

export interface InstanceReport {
  readonly node: string;
  readonly role: ResourceRole;
  readonly failed: boolean;
  readonly pending: string | undefined;
}

export interface ResourceReport {
  readonly id: string;
  /** The group or clone at the top, or the primitive itself. */
  readonly top: string;
  readonly agent: string;
  readonly places: readonly InstanceReport[];
  readonly disabled: boolean;
  readonly managed: boolean;
  readonly blocked: boolean;
  /** It is active and no longer configured. */
  readonly orphaned: boolean;
  readonly failCount: number;
  /** Why it is, or is going, where it is. */
  readonly reason: string;
}

export interface FailureReport {
  readonly resource: string;
  readonly node: string;
  readonly operation: string;
  readonly intervalMs: number;
  readonly code: number;
  /** Wall time. */
  readonly at: number;
  readonly text: string;
}

export interface ClusterReport {
  readonly name: string | undefined;
  readonly coordinator: string | undefined;
  readonly quorate: boolean;
  readonly configVersion: number;
  readonly nodes: readonly NodeReport[];
  readonly resources: readonly ResourceReport[];
  readonly failures: readonly FailureReport[];
  /** What the cluster is doing or about to do. */
  readonly actions: readonly string[];
  readonly blocked: readonly string[];
  readonly notices: readonly string[];
}

interface NodeRecord {
  readonly node: string;
  readonly record: ResourceState;
}

export function buildReport(snapshot: ClusterSnapshot): ClusterReport {
  const { config, state, now, version, notices, dissenting } = snapshot;
  const placement = dissenting ? NO_PLACEMENT : place(config, state, now);
  const records = state.nodes
    .filter(({ presence, leftRunning }) => presence !== 'offline' || leftRunning)
    .flatMap(({ name, resources }) => resources.map((record) => ({ node: name, record })));
  const active = records
    .filter(({ record }) => record.role !== 'Stopped')
    .map(({ record }) => withoutInstance(record.id));
  const ids = new Set([...primitivesOf(config.resources).map(({ id }) => id), ...active]);
  const names = new Set([...config.nodes, ...state.nodes].map(({ name }) => name));
  const recordsOf = byResource(records, ({ record }) => record.id);
  const decisionsOf = byResource(placement.resources, ({ resource }) => resource);
  const blockedOf = byResource(placement.blocked, ({ resource = '' }) => resource);
  return {
    name: config.properties.values['cluster-name'],
    coordinator: state.coordinator,
    quorate: state.quorate,
    configVersion: version,
    nodes: [...names].map((name) =>
      reportNode(
        snapshot,
        name,
        state.nodes.find((node) => node.name === name),
      ),
    ),
    resources: [...ids].map((id) =>
      reportResource(snapshot, id, recordsOf.get(id) ?? [], decisionsOf.get(id) ?? [], blockedOf.has(id)),
    ),
    failures: records.flatMap(reportFailures),
    actions: placement.actions
      .filter(({ kind }) => !kind.startsWith('forget'))
      .map(({ id, reason }) => `${id}: ${reason}`),
    blocked: placement.blocked.map(describeBlocked),
    notices: [...placement.warnings, ...notices],
  };
}

/** The instances of a clone go together. */
function byResource<Item>(items: readonly Item[], keyOf: (item: Item) => string): Map<string, Item[]> {
  const groups = new Map<string, Item[]>();
  for (const item of items) {
    const id = withoutInstance(keyOf(item));
    if (!groups.get(id)?.push(item)) groups.set(id, [item]);
  }
  return groups;
}

function reportNode({ config }: ClusterSnapshot, name: string, node: NodeState | undefined): NodeReport {
  const all = nodeAttributes(config, { name, attributes: node?.attributes ?? {} });
  return {
    name,
    presence: node?.presence ?? 'unseen',
    standby: parseBoolean(all.standby) ?? false,
    maintenance: parseBoolean(all.maintenance) ?? false,
    attributes: Object.fromEntries(Object.entries(all).filter(([key]) => !/^#(?!health)/.test(key))),
  };
}

function reportResource(
  { config, now, dissenting }: ClusterSnapshot,
  id: string,
  records: readonly NodeRecord[],
  decisions: readonly ResourcePlacement[],
  blocked: boolean,
): ResourceReport {
  const resourcePath = findResourcePath(config.resources, id);
  const primitive = resourcePath?.at(-1);
  const agent = primitive?.kind === 'primitive' ? primitive.agent : records[0]?.record.agent;
  const meta = metaOf(config, resourcePath ?? [], new EvaluationTime(now));
  const plain = parseBoolean(meta.promotable) ? 'Unpromoted' : 'Started';
  const places = records
    .filter(({ record: { role, pending } }) => role !== 'Stopped' || pending === 'start')
    .map(({ node, record: { role, pending, failures = [] } }): InstanceReport => {
      return {
        node,
        role: role === 'Promoted' ? role : plain,
        pending,
        failed: failures.some(({ since }) => !since),
      };
    });
  const mostRelevant =
    decisions.find(({ node }) => node === undefined) ??
    decisions.find(({ role }) => role === 'Promoted') ??
    decisions[0];
  return {
    id,
    top: resourcePath?.[0]?.id ?? id,
    agent: agent ? agentName(agent) : 'unknown',
    places,
    disabled: parseRole(meta['target-role']) === 'Stopped',
    managed: decisions.every(({ managed }) => managed),
    blocked,
    orphaned: !resourcePath && !dissenting,
    failCount: records.reduce((sum, { record }) => addScores(sum, failCount(record)), 0),
    reason: dissenting ? DISSENTING : (mostRelevant?.reason ?? 'clone-max is 0'),
  };
}

function reportFailures({ node, record }: NodeRecord): FailureReport[] {
  return (record.failures ?? []).map((failure) => {
    const { operation, intervalMs, code, at, reason } = failure;
    const text = `${describeFailure(failure, node)}${reason ? ` (${reason})` : ''}`;
    return { resource: record.id, node, operation, intervalMs, code, at, text };
  });
}
