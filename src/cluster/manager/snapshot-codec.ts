/** The snapshot that a daemon gives to the commands. A new field must be optional, as the daemon may be older. */
import {
  array,
  boolean,
  integer,
  number,
  object,
  oneOf,
  optional,
  parseJson,
  record,
  string,
} from '../../util/codec.js';
import type { ClusterSnapshot } from '../public/resource-manager.js';
import type { ClusterState, NodeState } from '../public/resource-state.js';
import { readClusterConfig, resourceState } from './wire.js';

const nodeState = object<NodeState>({
  name: string,
  presence: oneOf('online', 'pending', 'offline', 'lost'),
  shuttingDown: optional(boolean),
  leftRunning: optional(boolean),
  attributes: record(string),
  resources: array(resourceState),
});

const snapshot = object<ClusterSnapshot>({
  node: string,
  now: number,
  source: oneOf('haresources', 'commands'),
  version: integer,
  config: { decode: readClusterConfig, encode: (config) => config },
  dissenting: optional(boolean),
  state: object<ClusterState>({
    quorate: boolean,
    quorumLost: optional(boolean),
    coordinator: optional(string),
    nodes: array(nodeState),
  }),
  notices: array(string),
});

/** Throws a `CodecError`. */
export function decodeSnapshot(text: string): ClusterSnapshot {
  return snapshot.decode(parseJson(text));
}
