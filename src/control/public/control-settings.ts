import type { Endpoint } from '../../model/address.js';
import type { Role } from './rpc.js';

/** Who may use the control API, besides root and the daemon's own user. */
export interface ControlSettings {
  /** Its members may use the Unix socket. A name or a number. */
  readonly group?: { readonly name: string; readonly role: Role };
  readonly remote?: RemoteControlSettings;
}

/** The control API over TCP, which is always with mutual TLS. */
export interface RemoteControlSettings {
  readonly listen: Endpoint;
  readonly certFile: string;
  readonly keyFile: string;
  /** Clients' certificates must come from this authority. */
  readonly caFile: string;
  readonly crlFile: string | undefined;
  /** Names in clients' certificates. Among the read-only ones, `*` is any. */
  readonly admins: readonly string[];
  readonly readers: readonly string[];
}
