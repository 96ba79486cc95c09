/**
 * The released formats of the managers' messages and of config.json. Nodes of older releases read and write them, so
 * no encoded name may change, and a new field must be optional.
 */
import {
  array,
  boolean,
  CodecError,
  integer,
  number,
  object,
  oneOf,
  optional,
  parseJson,
  record,
  renamed,
  satisfying,
  string,
  unchecked,
  variants,
  type Codec,
} from '../../util/codec.js';
import type { FenceDevice } from '../fencing/devices.js';
import type { FenceJob } from '../fencing/job.js';
import type { AgentAction, AgentCall, RecordAction } from '../public/placement.js';
import type { FailedOperation, ResourceState } from '../public/resource-state.js';
import type { Agent, Attributes, ClusterConfig, Group, Primitive, Resource } from '../public/resources.js';
import type { ConfigHistory } from './history.js';
import type { LeftRunningEntry } from './left-running-entry.js';
import type {
  ClusterAnswer,
  ClusterRequest,
  CoordinatorCommand,
  GroupMove,
  ManagerMessage,
  MemberReport,
  Vote,
} from './protocol.js';
import type { ConfigRevision, ConfigVersion, StoredConfig, TermPromise } from './revision.js';
import { voterReport } from './voter-codec.js';

export const MANAGER_TOPIC = 'manager';
/** A node that speaks another version never becomes a member, and nothing is started while it is joining. */
const PROTOCOL_VERSION = 1;

/**
 * An object whose contents are the operator's. `validateConfig` judges them when a change is made. They are not judged
 * again here, as a node must be able to take every configuration that another release has accepted.
 */
function anyObject<Value extends object>(): Codec<Value> {
  return satisfying(
    'an object',
    (data): data is Value => typeof data === 'object' && data !== null && !Array.isArray(data),
  );
}

const strings = array(string);
const attributes = anyObject<Attributes>();
const fenceMethod = oneOf('reboot', 'off');
const agent = object<Agent>({ class: string, provider: optional(string), type: string });

const resourceFields = {
  id: string,
  description: unchecked<string | undefined>(),
  parameters: anyObject<Resource['parameters']>(),
  meta: anyObject<Resource['meta']>(),
};
const primitive = object<Omit<Primitive, 'kind'>>({
  ...resourceFields,
  agent,
  operations: array(anyObject()),
});
const group = object<Omit<Group, 'kind'>>({
  ...resourceFields,
  members: array(variants<Primitive>({ primitive })),
});
const resource = variants<Resource>({
  primitive,
  group,
  clone: object({ ...resourceFields, child: variants<Primitive | Group>({ primitive, group }) }),
});

const config = object<ClusterConfig>({
  nodes: array(anyObject()),
  resources: array(resource),
  locations: array(anyObject()),
  colocations: array(anyObject()),
  orders: array(anyObject()),
  properties: anyObject(),
  resourceDefaults: anyObject(),
  operationDefaults: anyObject(),
  fencingLevels: array(anyObject()),
  alerts: array(anyObject()),
});

const promise = renamed('pledge', object<TermPromise>({ term: integer, coordinator: renamed('to', string) }));
const version = renamed(
  'stamp',
  object<ConfigVersion>({ term: integer, serial: integer, author: renamed('by', string) }),
);
const epoch = renamed('tenure', integer);

const changeCounts = record(integer);
const ancestry = {
  version,
  changeCounts: renamed('authors', changeCounts),
  lastTerms: renamed('terms', optional(record(integer))),
};
const revision = object<ConfigRevision>({ ...ancestry, config });
const history = object<ConfigHistory>({
  ...ancestry,
  committed: changeCounts,
  resources: optional(strings),
  unreadable: optional(boolean),
});

const vote = object<Vote>({
  coordinator: renamed('follows', string),
  epoch,
  quorate: boolean,
  acting: boolean,
  restarting: optional(boolean),
});

export const report = object<MemberReport>({
  epoch,
  lastCommand: renamed('obeyed', integer),
  attributes: record(string),
  dampenMs: record(number),
  down: strings,
  storedDown: optional(strings),
  dead: renamed('silent', strings),
  awaited: optional(strings),
  storedEntries: optional(record(string)),
  fencing: strings,
  promise,
  version,
  shutdown: renamed('leaving', oneOf('no', 'stopping', 'done')),
  releasing: boolean,
  busy: boolean,
  connectionsSynced: renamed('warm', boolean),
  drained: optional(boolean),
  watchdog: boolean,
  moves: renamed('pins', array(object<GroupMove>({ group: string, node: string, serial: integer }))),
  takeoverRank: renamed('takeover', integer),
  serving: optional(boolean),
  notices: strings,
  voters: optional(voterReport),
});

const failure = object<FailedOperation>({
  operation: string,
  intervalMs: number,
  code: number,
  timedOut: optional(boolean),
  noAgent: optional(boolean),
  at: number,
  reason: optional(string),
  since: optional(oneOf('stopped', 'demoted')),
});

export const resourceState = object<ResourceState>({
  id: string,
  role: oneOf('Stopped', 'Started', 'Unpromoted', 'Promoted'),
  agent: optional(agent),
  digest: optional(string),
  pending: optional(oneOf('start', 'stop', 'promote', 'demote', 'probe')),
  unprobed: optional(boolean),
  restart: optional(boolean),
  resuming: optional(boolean),
  unmanaged: optional(boolean),
  failures: optional(array(failure)),
  failCounts: optional(record(number)),
  lastFailureAt: optional(number),
});

const leftRunning = optional(
  array(
    object<LeftRunningEntry>({
      node: string,
      generation: integer,
      serial: integer,
      resources: array(resourceState),
    }),
  ),
);

const storedConfig = object<StoredConfig>({
  promise,
  revision,
  setAside: optional(revision),
  committed: optional(changeCounts),
  unreadable: optional(string),
  leftRunning,
  down: optional(strings),
});

export const agentCall = object<AgentCall>({
  resource: string,
  agent,
  operation: string,
  intervalMs: number,
  timeoutMs: number,
  parameters: attributes,
  meta: attributes,
  digest: string,
  resuming: optional(boolean),
});

const actionFields = { id: string, node: string, after: strings, reason: string, resource: string };
const agentAction = object<Omit<AgentAction, 'kind'>>({ ...actionFields, call: agentCall, running: boolean });
const recordAction = object<Omit<RecordAction, 'kind'>>(actionFields);
const action = variants<AgentAction | RecordAction>({
  start: agentAction,
  stop: agentAction,
  promote: agentAction,
  demote: agentAction,
  probe: agentAction,
  'forget-failures': recordAction,
  'forget-resource': recordAction,
});

const fenceJob = object<FenceJob>({
  target: string,
  method: fenceMethod,
  timeoutMs: number,
  levels: array(array(object<FenceDevice>({ id: string, agent, parameters: attributes }))),
});

const attributeFields = { name: string, value: optional(string), dampenMs: optional(number) };

const resourceCommand = object<{ resources?: readonly string[] }>({ resources: optional(strings) });
const command = variants<CoordinatorCommand>({
  action: renamed('act', object({ action })),
  down: object({ nodes: strings }),
  promise: renamed('claim', object({ term: integer })),
  fence: object({ job: fenceJob, generation: renamed('incarnation', number) }),
  'fence-self': object({ reason: string }),
  cleanup: resourceCommand,
  refresh: resourceCommand,
  restart: resourceCommand,
  attribute: object(attributeFields),
});

const resourceRequest = object<{ resource?: string; node?: string }>({
  resource: optional(string),
  node: optional(string),
});
const request = variants<ClusterRequest>({
  change: object({ config, baseVersion: renamed('basis', string), restores: optional(boolean) }),
  cleanup: resourceRequest,
  refresh: resourceRequest,
  restart: resourceRequest,
  fence: object({ node: string, method: optional(fenceMethod) }),
  confirm: object({ node: string }),
  attribute: object({ node: string, ...attributeFields }),
  settle: object({ timeoutMs: number }),
});

const answer = satisfying('an answer', (data): data is ClusterAnswer => {
  const { done, refusal } = (data ?? {}) as { done?: unknown; refusal?: unknown };
  return refusal === undefined ? typeof done === 'boolean' : typeof refusal === 'string';
});

const message = variants<ManagerMessage>({
  report: object({
    report,
    changed: array(resourceState),
    removed: strings,
    history: optional(history),
    leftRunning,
  }),
  command: renamed('order', object({ serial: integer, epoch, command: renamed('order', command) })),
  revision: object({ revision }),
  yield: object({ to: string }),
  'fence-result': renamed(
    'fenced',
    object({
      target: string,
      method: fenceMethod,
      generation: renamed('incarnation', number),
      fenced: boolean,
      detail: string,
    }),
  ),
  request: object({ id: integer, request }),
  answer: object({ id: integer, answer }),
});

export function encodeMessage(value: ManagerMessage): string {
  return JSON.stringify([PROTOCOL_VERSION, message.encode(value)]);
}

/** Throws a `CodecError`, as do the other readers. */
export function decodeMessage(text: string): ManagerMessage {
  return message.decode(openEnvelope(text));
}

export function encodeVote(value: Vote): string {
  return JSON.stringify([PROTOCOL_VERSION, vote.encode(value)]);
}

export function decodeVote(text: string): Vote {
  return vote.decode(openEnvelope(text));
}

function openEnvelope(text: string): unknown {
  const envelope = parseJson(text);
  if (Array.isArray(envelope) && envelope[0] === PROTOCOL_VERSION) return envelope[1];
  throw new CodecError(`of version ${PROTOCOL_VERSION} of the resource manager's protocol`);
}

/** The `data` of config.json. */
export function writeStoredConfig(stored: StoredConfig): unknown {
  return storedConfig.encode(stored);
}

export function readStoredConfig(data: unknown): StoredConfig {
  try {
    return storedConfig.decode(data);
  } catch (error) {
    if (!(error instanceof CodecError)) throw error;
    throw new Error(`it is not the configuration of a cluster: ${error.message}`);
  }
}

/** The configuration in a client's request. A node must not store or send one that it would refuse to read. */
export function readClusterConfig(data: unknown): ClusterConfig {
  return config.decode(data);
}
