// IPVS's services and destinations as generic netlink attributes. The numbers are from <linux/ip_vs.h>.
import { addressToBytes, bytesToAddress, familyOf, type Family } from '../model/address.js';
import type { LiveServer, LiveService, TrafficCounters } from '../model/dataplane.js';
import type {
  ForwardingMethod,
  ServerEntry,
  ServiceEntry,
  ServiceId,
  TableChange,
  Tunnel,
} from '../model/table.js';
import { attribute, type NetlinkAttributes } from './netlink-attributes.js';
import { addressFamily, AF_INET6 } from './socket.js';

export const COMMAND = {
  'add-service': 1,
  'edit-service': 2,
  'delete-service': 3,
  'get-service': 4,
  'add-server': 5,
  'edit-server': 6,
  'delete-server': 7,
  'get-server': 8,
  'start-sync': 9,
  'stop-sync': 10,
  'get-sync': 11,
  'set-config': 12,
  'get-info': 15,
} as const;

export const TOP = {
  service: 1,
  server: 2,
  sync: 3,
  tcpTimeout: 4,
  tcpFinTimeout: 5,
  udpTimeout: 6,
} as const;
const SERVICE = {
  family: 1,
  protocol: 2,
  address: 3,
  port: 4,
  mark: 5,
  scheduler: 6,
  flags: 7,
  timeout: 8,
  netmask: 9,
  persistenceEngine: 11,
  stats64: 12,
};
const SERVER = {
  address: 1,
  port: 2,
  method: 3,
  weight: 4,
  upperThreshold: 5,
  lowerThreshold: 6,
  active: 7,
  inactive: 8,
  persistent: 9,
  family: 11,
  stats64: 12,
  tunnelType: 13,
  tunnelPort: 14,
  tunnelFlags: 15,
};
const STATS = { connections: 1, packetsIn: 2, packetsOut: 3, bytesIn: 4, bytesOut: 5 };

const PROTOCOL = { tcp: 6, udp: 17, sctp: 132 };
/** Each is at the index of its number. The flags for the two checksums are bits 0 and 1. */
const TUNNEL_TYPES = ['ipip', 'gue', 'gre'] as const;
const CHECKSUMS = ['nocsum', 'csum', 'remcsum'] as const;
const METHOD: Readonly<Record<ForwardingMethod, number>> = { masq: 0, ipip: 2, gate: 3 };
const METHOD_MASK = 7;
const FLAG_PERSISTENT = 1;
const FLAG_ONE_PACKET = 4;
const SCHEDULER_FLAGS_SHIFT = 3;
const SCHEDULER_FLAGS_MASK = 7;

export function encodeChange(change: TableChange): Buffer[] {
  const { id } = change.service;
  if ('server' in change) return [encodeServiceId(id), encodeServer(change.server)];
  if (change.kind === 'delete-service') return [encodeServiceId(id)];
  return [attribute.nested(TOP.service, [...identity(id), ...settings(change.service)])];
}

export function encodeServiceId(id: ServiceId): Buffer {
  return attribute.nested(TOP.service, identity(id));
}

function identity(id: ServiceId): Buffer[] {
  const family = attribute.u16(SERVICE.family, addressFamily(id.family));
  if (id.protocol === 'fwm') return [family, attribute.u32(SERVICE.mark, id.mark)];
  return [
    family,
    attribute.u16(SERVICE.protocol, PROTOCOL[id.protocol]),
    attribute.bytes(SERVICE.address, addressUnion(id.address)),
    attribute.be16(SERVICE.port, id.port),
  ];
}

function settings(service: ServiceEntry): Buffer[] {
  const flags =
    (service.persistentSeconds > 0 ? FLAG_PERSISTENT : 0) |
    (service.onePacket ? FLAG_ONE_PACKET : 0) |
    (service.schedulerFlags << SCHEDULER_FLAGS_SHIFT);
  // IPv4 has a mask in network order here, and IPv6 a prefix length.
  const netmask = Buffer.alloc(4);
  if (service.id.family === 6) netmask.writeUInt32LE(service.prefixLength);
  else netmask.writeUInt32BE(2 ** 32 - 2 ** (32 - service.prefixLength));
  return [
    attribute.string(SERVICE.scheduler, service.scheduler),
    attribute.bytes(SERVICE.flags, new Uint8Array(Uint32Array.of(flags, 0xffffffff).buffer)),
    attribute.u32(SERVICE.timeout, service.persistentSeconds),
    attribute.bytes(SERVICE.netmask, netmask),
    ...(service.persistenceEngine
      ? [attribute.string(SERVICE.persistenceEngine, service.persistenceEngine)]
      : []),
  ];
}

function encodeServer(server: ServerEntry): Buffer {
  return attribute.nested(TOP.server, [
    attribute.u16(SERVER.family, addressFamily(familyOf(server.address))),
    attribute.bytes(SERVER.address, addressUnion(server.address)),
    attribute.be16(SERVER.port, server.port),
    attribute.u32(SERVER.method, METHOD[server.method]),
    attribute.u32(SERVER.weight, server.weight),
    attribute.u32(SERVER.upperThreshold, server.upperThreshold),
    attribute.u32(SERVER.lowerThreshold, server.lowerThreshold),
    ...(server.tunnel ? encodeTunnel(server.tunnel) : []),
  ]);
}

function encodeTunnel({ type, port, checksum }: Tunnel): Buffer[] {
  return [
    attribute.bytes(SERVER.tunnelType, Uint8Array.of(TUNNEL_TYPES.indexOf(type))),
    attribute.be16(SERVER.tunnelPort, port),
    attribute.u16(SERVER.tunnelFlags, CHECKSUMS.indexOf(checksum)),
  ];
}

/** A `union nf_inet_addr` has 16 bytes in both families. */
function addressUnion(address: string): Buffer {
  return Buffer.concat([addressToBytes(address)], 16);
}

/** Undefined for a service of a protocol that we do not know. */
export function decodeService(message: NetlinkAttributes): LiveService | undefined {
  const fields = message.nested(TOP.service);
  const id = fields && decodeServiceId(fields);
  if (!id) return undefined;
  const flags = fields.u32(SERVICE.flags) ?? 0;
  const netmask = fields.u32(SERVICE.netmask) ?? 0;
  const persistenceEngine = fields.string(SERVICE.persistenceEngine);
  return {
    id,
    ...(persistenceEngine !== undefined && { persistenceEngine }),
    scheduler: fields.string(SERVICE.scheduler) ?? '',
    schedulerFlags: (flags >> SCHEDULER_FLAGS_SHIFT) & SCHEDULER_FLAGS_MASK,
    persistentSeconds: flags & FLAG_PERSISTENT ? (fields.u32(SERVICE.timeout) ?? 0) : 0,
    prefixLength: id.family === 6 ? netmask : netmask.toString(2).replaceAll('0', '').length,
    onePacket: (flags & FLAG_ONE_PACKET) !== 0,
    traffic: decodeTraffic(fields.nested(SERVICE.stats64)),
  };
}

function decodeServiceId(fields: NetlinkAttributes): ServiceId | undefined {
  const family = decodeFamily(fields.u16(SERVICE.family));
  const mark = fields.u32(SERVICE.mark);
  if (mark) return { protocol: 'fwm', family, mark };
  const protocol = (['tcp', 'udp', 'sctp'] as const).find(
    (name) => PROTOCOL[name] === fields.u16(SERVICE.protocol),
  );
  const address = decodeAddress(fields.bytes(SERVICE.address), family);
  if (protocol === undefined || address === undefined) return undefined;
  return { protocol, family, address, port: fields.be16(SERVICE.port) ?? 0 };
}

export function decodeServer(message: NetlinkAttributes): LiveServer | undefined {
  const fields = message.nested(TOP.server);
  if (!fields) return undefined;
  const address = decodeAddress(fields.bytes(SERVER.address), decodeFamily(fields.u16(SERVER.family)));
  if (address === undefined) return undefined;
  const method = (fields.u32(SERVER.method) ?? 0) & METHOD_MASK;
  const tunnel = method === METHOD.ipip ? decodeTunnel(fields) : undefined;
  const server: LiveServer = {
    address,
    port: fields.be16(SERVER.port) ?? 0,
    method: method === METHOD.masq ? 'masq' : method === METHOD.ipip ? 'ipip' : 'gate',
    weight: fields.u32(SERVER.weight) ?? 0,
    upperThreshold: fields.u32(SERVER.upperThreshold) ?? 0,
    lowerThreshold: fields.u32(SERVER.lowerThreshold) ?? 0,
    activeConnections: fields.u32(SERVER.active) ?? 0,
    inactiveConnections: fields.u32(SERVER.inactive) ?? 0,
    persistentClients: fields.u32(SERVER.persistent) ?? 0,
    traffic: decodeTraffic(fields.nested(SERVER.stats64)),
  };
  return tunnel ? { ...server, tunnel } : server;
}

/** Undefined for plain IPIP, which is all that Linux has before 5.2. */
function decodeTunnel(fields: NetlinkAttributes): Tunnel | undefined {
  const type = TUNNEL_TYPES[fields.bytes(SERVER.tunnelType)?.[0] ?? 0] ?? 'ipip';
  if (type === 'ipip') return undefined;
  const port = type === 'gue' ? (fields.be16(SERVER.tunnelPort) ?? 0) : 0;
  return { type, port, checksum: CHECKSUMS[fields.u16(SERVER.tunnelFlags) ?? 0] ?? 'remcsum' };
}

function decodeFamily(family: number | undefined): Family {
  return family === AF_INET6 ? 6 : 4;
}

function decodeAddress(union: Buffer | undefined, family: Family): string | undefined {
  if (union?.length !== 16) return undefined;
  return family === 4 ? `${union[0]}.${union[1]}.${union[2]}.${union[3]}` : bytesToAddress(union);
}

function decodeTraffic(stats: NetlinkAttributes | undefined): TrafficCounters {
  return {
    connections: stats?.u64(STATS.connections) ?? 0,
    packetsIn: stats?.u64(STATS.packetsIn) ?? 0,
    packetsOut: stats?.u64(STATS.packetsOut) ?? 0,
    bytesIn: stats?.u64(STATS.bytesIn) ?? 0,
    bytesOut: stats?.u64(STATS.bytesOut) ?? 0,
  };
}
