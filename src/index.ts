// What the package exports: a typed client for the control API. docs/api.md has examples.
import { credentials } from '@grpc/grpc-js';
import { socketAddress } from './control/access/socket-address.js';
import { ControlClient } from './control/client.js';
import { CONTROL } from './control/contract.js';
import { HeartbeatClient } from './control/heartbeat/client.js';
import { HEARTBEAT } from './control/heartbeat/contract.js';
import type { RpcContract } from './control/public/rpc.js';
import { GrpcChannel } from './control/rpc/grpc-channel.js';
import { defaultStateDir, namedStateDir } from './daemon/state-dir.js';

export type { ControlClient, HeartbeatClient };
export type { HeartbeatEvent, HeartbeatMessage, SendOptions } from './control/heartbeat/client.js';
export type { HeartbeatNode, HeartbeatView } from './control/heartbeat/contract.js';
export type {
  BgpDrainOptions,
  DaemonStatus,
  DrainOptions,
  OverrideOptions,
  PoolOptions,
  WaitOptions,
} from './control/client.js';
export type {
  Bgp,
  Check,
  Cluster,
  Daemon,
  Event,
  EventsRequest,
  Finding,
  Override,
  Problem,
  Vrrp,
  VrrpInstance,
} from './control/contract.js';
export type { ReloadReply, Server, ServerCounts, Service, StatusRequest } from './control/contract.js';
export type { TablePart as TableService } from './control/contract.js';
export { RpcError, type RpcCode } from './control/public/rpc.js';

/** A daemon on this machine. */
export interface LocalTarget {
  /** The daemon's `--state-dir`. If undefined, $BALLAST_STATE_DIR, or else the daemon's default. */
  readonly stateDir?: string;
}

/** A daemon over TCP. The certificates and the key are in PEM form. */
export interface RemoteTarget {
  /** `HOST:PORT`. The daemon's certificate must be for HOST. */
  readonly address: string;
  readonly cert: string | Buffer;
  readonly key: string | Buffer;
  readonly ca: string | Buffer;
}

/** Connects at the first call, and again after the daemon has restarted. Call `close` when done. */
export function connect(target: LocalTarget | RemoteTarget = {}): ControlClient {
  return new ControlClient(openChannel(CONTROL, target));
}

/** The same for the heartbeat of a cluster node. Only a client with a `name` can send and get messages. */
export function connectHeartbeat(
  target: (LocalTarget | RemoteTarget) & { readonly name?: string } = {},
): HeartbeatClient {
  return new HeartbeatClient(openChannel(HEARTBEAT, target), target.name ?? '');
}

function openChannel(contract: RpcContract, target: LocalTarget | RemoteTarget): GrpcChannel {
  if ('address' in target) {
    const { address, ca, key, cert } = target;
    const tls = credentials.createSsl(Buffer.from(ca), Buffer.from(key), Buffer.from(cert));
    return new GrpcChannel(contract, address, tls);
  }
  const { path, release } = socketAddress(target.stateDir ?? namedStateDir() ?? defaultStateDir());
  return new GrpcChannel(contract, `unix:${path}`, credentials.createInsecure(), release);
}
