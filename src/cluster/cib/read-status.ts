/** The status section: which nodes are members, their attributes, and what runs on them. */
import { parseBoolean } from '../../util/boolean.js';
import { EvaluationTime } from '../placement/dates.js';
import {
  digestOf,
  findResourcePath,
  isUnique,
  metaOf,
  parametersOf,
  withoutInstance,
} from '../placement/definitions.js';
import { nodeAttributes } from '../placement/nodes.js';
import { clusterProperties } from '../placement/properties.js';
import { looseScore } from '../placement/values.js';
import type { ClusterState, NodeState, Presence, ResourceState } from '../public/resource-state.js';
import { allResources, type Attributes, type ClusterConfig } from '../public/resources.js';
import { pacemakerDigest } from './digests.js';
import { readEntries, replay, STATUS, succeeded, type HistoryEntry } from './read-history.js';
import { readValues } from './read-settings.js';
import type { CibReader } from './reader.js';
import { below, type XmlElement } from './xml.js';

const FAILURE_ATTRIBUTE = /^(fail-count|last-failure)-([^#]+)(?:#(.+))?$/;

interface ResourceHistory {
  readonly node: string;
  readonly entries: readonly HistoryEntry[];
  record: ResourceState;
}

export function readStatus(reader: CibReader, cib: XmlElement, config: ClusterConfig): ClusterState {
  const status = new StatusReader(reader, config);
  for (const from of below(cib, 'status', 'node_state')) status.readNode(from);
  const coordinator = config.nodes.find(({ id, name }) => (id ?? name) === cib.attributes['dc-uuid'])?.name;
  return {
    quorate: parseBoolean(cib.attributes['have-quorum']) ?? false,
    ...(parseBoolean(cib.attributes['no-quorum-panic']) && { quorumLost: true }),
    ...(coordinator !== undefined && { coordinator }),
    nodes: status.finish(),
  };
}

class StatusReader {
  private readonly evaluationTime: EvaluationTime;
  private readonly fencing: boolean;
  private readonly containers: ReadonlySet<string>;
  private readonly nodes = new Map<string, Omit<NodeState, 'resources'>>();
  private readonly histories = new Map<string, ResourceHistory[]>();

  constructor(
    private readonly reader: CibReader,
    private readonly config: ClusterConfig,
  ) {
    this.evaluationTime = new EvaluationTime(reader.now);
    this.fencing = clusterProperties(config, this.evaluationTime).stonithEnabled;
    this.containers = new Set(
      allResources(config.resources).flatMap(({ id, kind }) => (kind === 'primitive' ? [] : id)),
    );
  }

  readNode(from: XmlElement): void {
    const { id, uname } = from.attributes;
    const { nodes } = this.config;
    const name = (
      nodes.find((node) => (node.id ?? node.name) === id) ?? nodes.find((node) => node.name === uname)
    )?.name;
    if (name === undefined || this.nodes.has(name)) return;
    const all = below(from, 'transient_attributes').flatMap((set) =>
      Object.entries(readValues(this.reader, set, 'instance_attributes')),
    );
    const {
      shutdown = '0',
      terminate = '0',
      ...attributes
    } = Object.fromEntries(all.filter(([key]) => !FAILURE_ATTRIBUTE.test(key)));
    const shuttingDown = shutdown !== '0';
    const fenceRequested = parseBoolean(terminate) ?? looseScore(terminate) > 0;
    const presence = presenceOf(from.attributes, { shuttingDown, fenceRequested, fencing: this.fencing });
    // Old versions kept the promotion score of an anonymous clone under the number of the local instance.
    for (const {
      attributes: { id: numbered = '' },
    } of below(from, 'lrm', 'lrm_resources', 'lrm_resource')) {
      const score = attributes[`master-${numbered}`];
      if (score !== undefined) attributes[`master-${this.keyOf(numbered)}`] = score;
    }
    this.nodes.set(name, { name, presence, attributes, ...(shuttingDown && { shuttingDown }) });
    const seenByRules = nodeAttributes(this.config, { name, attributes });
    for (const resource of below(from, 'lrm', 'lrm_resources', 'lrm_resource'))
      this.readResource(name, seenByRules, resource);
    for (const [key, value] of all) this.readFailureAttribute(name, key, value);
  }

  finish(): NodeState[] {
    for (const histories of this.histories.values())
      for (const history of [...histories]) this.followMigration(history);
    const histories = [...this.histories.values()].flat();
    return [...this.nodes.values()].map((node) => {
      const resources = histories.filter((history) => history.node === node.name).map(({ record }) => record);
      const leftRunning =
        node.presence === 'offline' && this.fencing && resources.some(({ role }) => role !== 'Stopped');
      return { ...node, resources, ...(leftRunning && { leftRunning }) };
    });
  }

  /** Old versions numbered the instances of anonymous clones too. */
  private keyOf(id: string): string {
    const [top] = (id.includes(':') && findResourcePath(this.config.resources, withoutInstance(id))) || [];
    return top?.kind === 'clone' && !isUnique(metaOf(this.config, [top], this.evaluationTime))
      ? withoutInstance(id)
      : id;
  }

  private add(history: ResourceHistory): ResourceHistory {
    const { id } = history.record;
    if (!this.histories.get(id)?.push(history)) this.histories.set(id, [history]);
    return history;
  }

  private historyOf(node: string, id: string): ResourceHistory {
    const known = this.histories.get(id)?.find((history) => history.node === node);
    return known ?? this.add({ node, entries: [], record: { id, role: 'Stopped', unprobed: true } });
  }

  private readResource(node: string, attributes: Attributes, from: XmlElement): void {
    const id = this.keyOf(this.reader.required(from, 'id'));
    const entries = readEntries(from);
    if (entries.length === 0 || this.containers.has(id)) return;
    const { class: standard = '', provider, type = '' } = from.attributes;
    const agent = { class: standard, ...(standard === 'ocf' && { provider }), type };
    const parameters = parametersOf(
      findResourcePath(this.config.resources, withoutInstance(id)) ?? [],
      attributes,
      this.evaluationTime,
    );
    const digest = hasChanged(entries, parameters) ? 'changed' : digestOf(agent, parameters);
    this.add({ node, entries, record: { id, agent, digest, ...replay(entries) } });
  }

  private readFailureAttribute(node: string, name: string, value: string): void {
    const [, kind, id, operation = 'all'] = FAILURE_ATTRIBUTE.exec(name) ?? [];
    if (id === undefined || looseScore(value) <= 0) return;
    const history = this.historyOf(node, this.keyOf(id));
    const { record } = history;
    const count = looseScore(value) + (Number(record.failCounts?.[operation]) || 0);
    history.record =
      kind === 'fail-count'
        ? { ...record, failCounts: { ...record.failCounts, [operation]: count } }
        : { ...record, lastFailureAt: Math.max(record.lastFailureAt ?? 0, Number(value) * 1000 || 0) };
  }

  /** We do not migrate live, but Pacemaker may have been half way through. */
  private followMigration(source: ResourceHistory): void {
    const last = source.entries.findLast(({ operation }) => operation !== 'monitor');
    const name = last?.attributes.migrate_target ?? '';
    if (last?.operation !== 'migrate_to' || last.status === STATUS.pending) return;
    if (this.nodes.get(name)?.presence !== 'online') return;
    const target = this.historyOf(name, source.record.id);
    const arrived = target.entries.some((entry) => entry.operation === 'migrate_from' && succeeded(entry));
    const superseded = target.entries.some(({ at, status }) => at > last.at && status !== STATUS.pending);
    if (arrived) source.record = { ...source.record, role: 'Stopped' };
    else if (!superseded) target.record = { ...target.record, role: 'Started' };
  }
}

/** Where the agent names the parameters that need a restart, only those count. */
function hasChanged(entries: readonly HistoryEntry[], parameters: Attributes): boolean {
  const defining = entries.findLast(
    ({ operation, intervalMs }) =>
      intervalMs === 0 && ['start', 'monitor', 'promote', 'migrate_from'].includes(operation),
  );
  const {
    'op-digest': all,
    'op-restart-digest': restartDigest,
    'op-force-restart': names,
  } = defining?.attributes ?? {};
  if (all === undefined || all === pacemakerDigest(parameters)) return false;
  const listed = Object.entries(parameters).filter(([name]) => names?.split(' ').includes(name));
  return restartDigest !== pacemakerDigest(Object.fromEntries(listed));
}

function presenceOf(
  { in_ccm: inCluster, crmd, join, expected = 'down' }: Attributes,
  {
    shuttingDown,
    fenceRequested,
    fencing,
  }: Readonly<Record<'shuttingDown' | 'fenceRequested' | 'fencing', boolean>>,
): Presence {
  // Newer versions write the time since which it has been so.
  const isSet = (text = ''): boolean => parseBoolean(text) ?? (text === 'online' || looseScore(text) > 0);
  const [member, answering] = [isSet(inCluster), isSet(crmd)];
  if (!fencing) return member && answering && join === 'member' ? 'online' : 'offline';
  if (shuttingDown) return answering ? 'online' : 'offline';
  if (inCluster === undefined || join === 'banned') return 'lost';
  if (!fenceRequested && expected === 'down') return member ? 'pending' : 'offline';
  if (fenceRequested) return join === 'down' && !member && !answering ? 'offline' : 'lost';
  if (!member || !answering) return 'lost';
  return join === 'member' ? 'online' : 'pending';
}
