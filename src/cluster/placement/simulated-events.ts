/** The events that `ballast ha simulate` can add to the state in a file. */
import { parseBoolean } from '../../util/boolean.js';
import { didYouMean } from '../../util/diagnostic.js';
import { OCF, type ClusterState } from '../public/resource-state.js';
import { primitivesOf, type ClusterConfig } from '../public/resources.js';
import { agentCall, recurringMonitors } from './calls.js';
import { findResourcePath, withoutInstance } from './definitions.js';
import { withOutcome, withPresence } from './forecast.js';
import { clusterProperties } from './properties.js';

export interface SimulatedEvents {
  readonly nodeUp?: readonly string[];
  readonly nodeDown?: readonly string[];
  readonly nodeFail?: readonly string[];
  readonly resourceFail?: readonly string[];
  readonly opInject?: readonly string[];
  readonly quorum?: string;
}

const UNMONITORED_INTERVAL_MS = 60_000;

/** The new state, or why an event makes no sense. */
export function applyEvents(
  config: ClusterConfig,
  before: ClusterState,
  events: SimulatedEvents,
  now: number,
): ClusterState | string {
  const { nodeUp = [], nodeDown = [], nodeFail = [], resourceFail = [], opInject = [], quorum } = events;
  const names = config.nodes.map(({ name }) => name);
  const unknown = [...nodeDown, ...nodeFail].find((name) => !names.includes(name) && !nodeUp.includes(name));
  if (unknown !== undefined) return `there is no node "${unknown}"${didYouMean(unknown, names)}`;
  if (quorum !== undefined && parseBoolean(quorum) === undefined) return '--quorum takes true or false';

  let state: ClusterState | string = nodeUp.reduce(
    (last, name) => withPresence(last, name, 'online'),
    before,
  );
  for (const event of resourceFail)
    if (typeof state !== 'string') state = failResource(config, state, event, now);
  for (const event of opInject) if (typeof state !== 'string') state = inject(config, state, event, now);
  if (typeof state === 'string') return state;
  state = nodeFail.reduce((last, name) => withPresence(last, name, 'lost'), state);
  const nodes = state.nodes.map((node) =>
    nodeDown.includes(node.name) ? { ...node, shuttingDown: true } : node,
  );

  const size = new Set([...names, ...nodeUp]).size;
  const members = nodes.filter(({ presence }) => presence === 'online' || presence === 'pending').length;
  const implied = members * 2 > size || (size === 2 && members === 1 && before.quorate);
  const quorate = parseBoolean(quorum) ?? (nodeUp.length + nodeFail.length > 0 ? implied : before.quorate);
  return { ...state, nodes, quorate, quorumLost: before.quorumLost ?? (before.quorate && !quorate) };
}

/** A group fails in its first member, and a clone on its first node. */
function failResource(
  config: ClusterConfig,
  state: ClusterState,
  event: string,
  now: number,
): ClusterState | string {
  const [, id, node, code = OCF.notRunning] = /^([^@=]+)(?:@([^=]+))?(?:=(\d{1,3}))?$/.exec(event) ?? [];
  if (id === undefined) return `--resource-fail takes ID, ID@NODE or ID@NODE=CODE, not "${event}"`;
  const named = findResourcePath(config.resources, withoutInstance(id))?.slice(-1) ?? [];
  if (named.length === 0) return `there is no resource "${id}"`;
  const key = id.includes(':') ? id : primitivesOf(named)[0]?.id;
  for (const host of state.nodes.filter(
    ({ name, presence }) => presence === 'online' && name === (node ?? name),
  )) {
    const record = host.resources.find(
      (one) => one.role !== 'Stopped' && [one.id, withoutInstance(one.id)].includes(key ?? ''),
    );
    if (!record) continue;
    const monitor = recurringMonitors(config, host, now).find(({ resource }) => resource === record.id);
    return inject(
      config,
      state,
      `${record.id}_monitor_${monitor?.intervalMs ?? UNMONITORED_INTERVAL_MS}@${host.name}=${code}`,
      now,
    );
  }
  return `${id} is not running${node === undefined ? '' : ` on ${node}`}`;
}

function inject(
  config: ClusterConfig,
  state: ClusterState,
  event: string,
  now: number,
): ClusterState | string {
  const [, id, operation = '', interval, name, code] =
    /^(.+)_([a-z]+)_(\d{1,9})@(.+)=(\d{1,3})$/.exec(event) ?? [];
  if (id === undefined) return `--op-inject takes something like vip_monitor_10000@node1=7, not "${event}"`;
  const node = state.nodes.find((one) => one.name === name && one.presence === 'online');
  if (!node) return `no node "${name}" is online`;
  const call = agentCall(config, node, id, operation, now);
  if (!call) return `there is no primitive resource "${id}"`;
  const { startFailureIsFatal } = clusterProperties(config, now);
  return withOutcome(
    state,
    node.name,
    { ...call, intervalMs: Number(interval) },
    { code: Number(code), at: now, startFailureIsFatal },
  );
}
