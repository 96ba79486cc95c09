import { formatEndpoint, type Endpoint, type Family } from './address.js';

/** What the kernel knows a virtual service by. */
export type ServiceId =
  | ({ readonly protocol: 'tcp' | 'udp' | 'sctp'; readonly family: Family } & Endpoint)
  | { readonly protocol: 'fwm'; readonly family: Family; readonly mark: number };

export interface ServiceEntry {
  readonly id: ServiceId;
  readonly scheduler: string;
  /** A sum of SCHEDULER_FLAG values. */
  readonly schedulerFlags: number;
  /** 0 without persistence. */
  readonly persistentSeconds: number;
  /** How many leading bits of a client's address persistence looks at: 32 or 128 unless a netmask is set. */
  readonly prefixLength: number;
  readonly onePacket: boolean;
  /** Such as `sip`; empty is none. In a config, undefined keeps what the kernel has. */
  readonly persistenceEngine?: string | undefined;
}

export const SCHEDULERS: readonly string[] = 'rr wrr lc wlc lblc lblcr dh sh sed nq fo ovf mh twos'.split(
  ' ',
);

/** ipvsadm's flag-1 to flag-3. For sh and mh, the first is `fallback` and the second `port`. */
export const SCHEDULER_FLAG = { first: 1, second: 2, third: 4 } as const;

export type ForwardingMethod = 'gate' | 'masq' | 'ipip';

/** How the method `ipip` wraps a packet. */
export interface Tunnel {
  readonly type: 'ipip' | 'gue' | 'gre';
  /** The UDP port of GUE; otherwise 0. */
  readonly port: number;
  readonly checksum: 'nocsum' | 'csum' | 'remcsum';
}

export const PLAIN_TUNNEL: Tunnel = { type: 'ipip', port: 0, checksum: 'nocsum' };

function sameTunnel(a: Tunnel = PLAIN_TUNNEL, b: Tunnel = PLAIN_TUNNEL): boolean {
  return a.type === b.type && a.port === b.port && a.checksum === b.checksum;
}

export interface ServerEntry extends Endpoint {
  readonly method: ForwardingMethod;
  readonly weight: number;
  /** Connection thresholds; 0 is none. */
  readonly upperThreshold: number;
  readonly lowerThreshold: number;
  /** Undefined for plain IPIP, and for the other methods. */
  readonly tunnel?: Tunnel | undefined;
}

/** A server as a config has it. */
export interface ConfiguredEntry extends ServerEntry {
  /** It is entered under port 0, which makes masq leave a packet's port as it is. */
  readonly keepsPortZero?: boolean;
}

/** How packets get to a server. */
export type Forwarding = Pick<ServerEntry, 'method' | 'tunnel'>;

/** Equal for equal ways. */
export function forwardingKey({ method, tunnel }: Forwarding): string {
  return tunnel ? `${method} ${tunnel.type} ${tunnel.port} ${tunnel.checksum}` : method;
}

/** The kernel keeps a weight in an int. */
export const LARGEST_WEIGHT = 2 ** 31 - 1;

export function isWeight(value: unknown): value is number {
  return Number.isInteger(value) && (value as number) >= 0 && (value as number) <= LARGEST_WEIGHT;
}

export type TableChange =
  | { readonly kind: 'add-service' | 'edit-service' | 'delete-service'; readonly service: ServiceEntry }
  | {
      readonly kind: 'add-server' | 'edit-server' | 'delete-server';
      readonly service: ServiceEntry;
      readonly server: ServerEntry;
    };

/** A service with its servers. */
export interface TableService {
  readonly service: ServiceEntry;
  readonly servers: readonly ServerEntry[];
}

/** A mark does not say which protocols it carries. */
export function mayCarryUdp({ protocol }: ServiceId): boolean {
  return protocol === 'udp' || protocol === 'fwm';
}

/** A service as ldirectord's log names it: `ip:port`, or the mark. */
export function formatServiceAddress(id: ServiceId): string {
  return id.protocol === 'fwm' ? String(id.mark) : formatEndpoint(id);
}

/** Unique in a table: `tcp:192.0.2.1:80`, `udp:[2001:db8::1]:53`, `fwm:7` or `fwm6:7`. */
export function serviceKey(id: ServiceId): string {
  const prefix = id.protocol === 'fwm' && id.family === 6 ? 'fwm6' : id.protocol;
  return `${prefix}:${formatServiceAddress(id)}`;
}

/**
 * The port under which a server is entered in the table. Only masq can change a packet's port, so ipvsadm
 * enters gate and ipip servers under the service's port, and so must we.
 */
export function tablePort(id: ServiceId, method: ForwardingMethod, serverPort: number): number {
  if (id.protocol === 'fwm') return serverPort;
  return method === 'masq' && serverPort !== 0 ? serverPort : id.port;
}

/** `tablePort` of a configured server. */
export function tablePortOf(id: ServiceId, { method, port, keepsPortZero }: ConfiguredEntry): number {
  return keepsPortZero ? 0 : tablePort(id, method, port);
}

export function sameServiceEntry(a: ServiceEntry, b: ServiceEntry): boolean {
  return (
    a.scheduler === b.scheduler &&
    a.schedulerFlags === b.schedulerFlags &&
    a.persistentSeconds === b.persistentSeconds &&
    (a.persistentSeconds === 0 || a.prefixLength === b.prefixLength) &&
    a.onePacket === b.onePacket &&
    (a.persistenceEngine ?? '') === (b.persistenceEngine ?? '')
  );
}

export function sameServerEntry(a: ServerEntry, b: ServerEntry): boolean {
  return (
    a.weight === b.weight &&
    a.method === b.method &&
    a.upperThreshold === b.upperThreshold &&
    a.lowerThreshold === b.lowerThreshold &&
    sameTunnel(a.tunnel, b.tunnel)
  );
}
