/**
 * What the proxy leaves for the next daemon in a restart in place: its table, and its TCP sockets as descriptors that
 * stay open. The next daemon may be of a later release, so this is a released format.
 */
import type { Endpoint } from '../../model/address.js';
import { serverEntry, serviceEntry } from '../../model/table-codec.js';
import type { ServerEntry, ServiceEntry } from '../../model/table.js';
import { array, integer, object, optional, parseJson, string } from '../../util/codec.js';

/** One side of a connection. `unsent` was read from it and is yet to be passed on, in base64. */
export interface HandedSocket {
  readonly fd: number;
  readonly unsent: string;
}

export interface HandedConnection {
  readonly target: Endpoint;
  readonly client: HandedSocket;
  readonly server: HandedSocket;
}

export interface HandedSockets {
  /** New clients wait in its queue. */
  readonly listener: number;
  readonly connections: readonly HandedConnection[];
}

/** A client network that persistence ties to a server. */
export interface StickyEntry {
  readonly key: string;
  readonly target: Endpoint;
}

export interface HandedService {
  readonly entry: ServiceEntry;
  readonly servers: readonly ServerEntry[];
  readonly sticky: readonly StickyEntry[];
  /** Undefined for UDP. */
  readonly sockets?: HandedSockets;
}

const target = object<Endpoint>({ address: string, port: integer });
const socket = object<HandedSocket>({ fd: integer, unsent: string });
const services = array(
  object<HandedService>({
    entry: serviceEntry,
    servers: array(serverEntry),
    sticky: array(object<StickyEntry>({ key: string, target })),
    sockets: optional(
      object<HandedSockets>({
        listener: integer,
        connections: array(object<HandedConnection>({ target, client: socket, server: socket })),
      }),
    ),
  }),
);

export function encodeProxyState(handed: readonly HandedService[]): string {
  return JSON.stringify(services.encode(handed));
}

export function decodeProxyState(text: string): readonly HandedService[] {
  return services.decode(parseJson(text));
}
