/** From the configuration to the devices that fence one node. */
import type { StonithEntry } from '../../heartbeat/public/ha-files.js';
import { agentCall } from '../placement/calls.js';
import { nodeAttributes } from '../placement/nodes.js';
import { compilePattern } from '../placement/patterns.js';
import { parseRole } from '../placement/values.js';
import type { NodeState } from '../public/resource-state.js';
import {
  INFINITY,
  NO_ATTRIBUTES,
  primitivesOf,
  type Attributes,
  type ClusterConfig,
  type FencingLevel,
  type Primitive,
} from '../public/resources.js';
import { isListed, PLUGIN_FILE, PLUGIN_LINE, type FenceDevice, type FenceMethod } from './devices.js';

export interface FenceJob {
  readonly target: string;
  readonly method: FenceMethod;
  /** For each action of a device. */
  readonly timeoutMs: number;
  /** Tried in order. All the devices of one level must succeed. */
  readonly levels: readonly (readonly FenceDevice[])[];
}

export interface FenceOutcome {
  readonly fenced: boolean;
  /** The devices that did it, or why none did. */
  readonly detail: string;
}

/** What a job has shown of a device. */
export interface DeviceUse {
  readonly id: string;
  /** Undefined if it worked. */
  readonly failure: string | undefined;
}

/** The outcome, as the node that ran the devices knows it. */
export interface LocalFenceOutcome extends FenceOutcome {
  readonly devices?: readonly DeviceUse[];
}

const LINE_PREFIX = 'ha.cf-stonith-';

type Node = Pick<NodeState, 'name' | 'attributes'>;

/** Without fencing levels for the target, each device that may know it is a level of its own. */
export function fenceLevels(config: ClusterConfig, target: Node, from: Node, now: number): FenceDevice[][] {
  const devices = usableDevices(config, from, now);
  const attributes = nodeAttributes(config, target);
  const levels = config.fencingLevels
    .filter((level) => covers(level, target.name, attributes))
    .toSorted((a, b) => a.index - b.index);
  if (levels.length === 0) {
    return devices.filter((device) => isListed(device, target.name) !== false).map((device) => [device]);
  }
  return levels
    .map((level) => level.devices.map((id) => devices.find((device) => device.id === id)))
    .filter((level): level is FenceDevice[] => level.length > 0 && !level.includes(undefined));
}

function covers({ target }: FencingLevel, node: string, attributes: Attributes): boolean {
  if ('node' in target) return target.node === node;
  if ('pattern' in target) return compilePattern(target.pattern)(node) !== undefined;
  return attributes[target.attribute] === target.value;
}

/** A device need not be started to be used, but must be neither disabled nor banned from the node. */
function usableDevices(config: ClusterConfig, from: Node, now: number): FenceDevice[] {
  const isBanned = (id: string): boolean =>
    config.locations.some(
      ({ resource, node, score }) => resource === id && node === from.name && score === -INFINITY,
    );
  return primitivesOf(config.resources).flatMap(({ id, agent }) => {
    const call = agent.class === 'stonith' ? agentCall(config, from, id, 'start', now) : undefined;
    if (!call || parseRole(call.meta['target-role']) === 'Stopped' || isBanned(id)) return [];
    return [{ id, agent, parameters: call.parameters }];
  });
}

/** Adds the `stonith` and `stonith_host` lines of ha.cf as devices. */
export function withStonithLines(config: ClusterConfig, lines: readonly StonithEntry[]): ClusterConfig {
  if (lines.length === 0) return config;
  const idOf = (index: number): string => `${LINE_PREFIX}${index + 1}`;
  const devices = lines.map(({ type, parameters, file }, index): Primitive => {
    const values: Attributes =
      file === undefined ? { [PLUGIN_LINE]: parameters.join(' ') } : { [PLUGIN_FILE]: file };
    const agent = { class: 'stonith', type };
    return {
      kind: 'primitive',
      id: idOf(index),
      agent,
      parameters: { values },
      meta: NO_ATTRIBUTES,
      operations: [],
    };
  });
  const bans = lines.flatMap(({ from }, index) =>
    config.nodes
      .filter(({ name }) => from !== undefined && name !== from)
      .map(({ name }) => ({
        id: `${idOf(index)}-${name}`,
        resource: idOf(index),
        node: name,
        score: -INFINITY,
      })),
  );
  return {
    ...config,
    resources: [...config.resources, ...devices],
    locations: [...config.locations, ...bans],
  };
}

/** Those devices belong to ha.cf, and are never stored. */
export function withoutStonithLines(config: ClusterConfig): ClusterConfig {
  const isOwn = ({ id }: { readonly id: string }): boolean => !id.startsWith(LINE_PREFIX);
  return { ...config, resources: config.resources.filter(isOwn), locations: config.locations.filter(isOwn) };
}
