// The advert of VRRP version 2 (RFC 3768, with the password of RFC 2338) and version 3 (RFC 5798 and RFC 9568).
import { timingSafeEqual } from 'node:crypto';
import type { IpPacket } from '../linux/raw-ip.js';
import { addressToBytes, bytesToAddress, familyOf, type Family } from '../model/address.js';
import { formatDuration } from '../util/duration.js';
import type { VrrpInstance } from './public/config.js';
import type { DropCause } from './public/status.js';

export const VRRP_PROTOCOL = 112;
const ADVERT_TYPE = 1;
const HEADER_BYTES = 8;
const PASSWORD_BYTES = 8;
const AUTH_TYPES = ['no authentication', 'a password', 'AH'];
const MULTICAST_TTL = 255;
const CENTISECOND_MS = 10;

export interface Advert {
  readonly sender: string;
  /** 0 says that the sender gives up being master. */
  readonly priority: number;
  readonly intervalMs: number;
  /** The addresses that it names, if they are not those of the instance. */
  readonly otherAddresses: readonly string[] | undefined;
}

export interface Drop {
  readonly cause: DropCause;
  /** Completes "its adverts are dropped: ...". It never holds a password. */
  readonly reason: string;
}

/** Writes and reads the adverts of one instance. */
export class AdvertCodec {
  private readonly addressBytes: number;
  private readonly ownAddresses: readonly Buffer[];
  private readonly ownList: Buffer;

  constructor(private readonly instance: VrrpInstance) {
    this.addressBytes = instance.family === 4 ? 4 : 16;
    this.ownAddresses = instance.addresses.map(({ address }) => addressToBytes(address));
    this.ownList = Buffer.concat(this.ownAddresses);
  }

  /** The first two bytes of each advert that it can accept, as one number. */
  get prefix(): number {
    return (this.instance.version << 12) | (ADVERT_TYPE << 8) | this.instance.routerId;
  }

  /** One packet for the multicast group, or one for each unicast peer. */
  encode(priority: number, source: string): IpPacket[] {
    const { version, intervalMs, password, delivery, sumsOnlyBody } = this.instance;
    const destinations = delivery.kind === 'unicast' ? delivery.peers : [delivery.group];
    return destinations.map((destination) => {
      const trailer = version === 2 ? (password ?? Buffer.alloc(PASSWORD_BYTES)) : Buffer.alloc(0);
      const body = Buffer.concat([Buffer.alloc(HEADER_BYTES), this.ownList, trailer]);
      body.writeUInt16BE(this.prefix);
      body.set([priority, this.ownAddresses.length], 2);
      if (version === 2) body.set([password ? 1 : 0, intervalMs / 1000], 4);
      else body.writeUInt16BE(Math.round(intervalMs / CENTISECOND_MS), 4);
      const header = version === 2 || sumsOnlyBody ? 0 : pseudoHeaderSum(source, destination, body.length);
      body.writeUInt16BE(checksum(body, header), 6);
      return { source, destination, ttl: delivery.kind === 'unicast' ? delivery.ttl : MULTICAST_TTL, body };
    });
  }

  decode(packet: IpPacket): Advert | Drop {
    const drop =
      this.faultOfForm(packet) ?? this.faultOfDelivery(packet) ?? this.faultOfSettings(packet.body);
    if (drop) return drop;
    const { source, body } = packet;
    const list = this.listIn(body);
    return {
      sender: source,
      priority: body.readUInt8(2),
      intervalMs: this.intervalIn(body),
      otherAddresses: list.equals(this.ownList) ? undefined : this.ifNotOurs(list),
    };
  }

  /** Whether a packet, which may be malformed, names one of the instance's addresses. */
  namesOurAddress({ body }: IpPacket): boolean {
    return this.ownAddresses.some((address) => body.includes(address, HEADER_BYTES));
  }

  private faultOfForm(packet: IpPacket): Drop | undefined {
    const { body } = packet;
    const { version, routerId } = this.instance;
    if (body.length < HEADER_BYTES) return { cause: 'length', reason: 'they are cut short' };
    const [theirVersion, type] = [body.readUInt8(0) >> 4, body.readUInt8(0) & 0xf];
    if (theirVersion !== version)
      return {
        cause: 'version',
        reason: `they are of version ${theirVersion}, and this node uses ${version}`,
      };
    if (type !== ADVERT_TYPE) return { cause: 'type', reason: `they are of the unknown type ${type}` };
    if (body[1] !== routerId)
      return {
        cause: 'router-id',
        reason: `their virtual_router_id is ${body[1]}, and this node's is ${routerId}`,
      };
    const length =
      HEADER_BYTES + body.readUInt8(3) * this.addressBytes + (version === 2 ? PASSWORD_BYTES : 0);
    if (body.length !== length)
      return { cause: 'length', reason: 'their length does not suit their count of addresses' };
    return this.hasRightChecksum(packet)
      ? undefined
      : { cause: 'checksum', reason: 'their checksum is wrong' };
  }

  /** Implementations of version 3 over IPv4 differ in what they sum. To drop either kind would make two masters. */
  private hasRightChecksum({ source, destination, body }: IpPacket): boolean {
    const { version, family } = this.instance;
    const sumsTo = (to: string): boolean => checksum(body, pseudoHeaderSum(source, to, body.length)) === 0;
    if (version === 2) return checksum(body, 0) === 0;
    if (sumsTo(destination)) return true;
    // keepalived up to 1.3.6 summed the multicast address in unicast adverts too.
    return family === 4 && (checksum(body, 0) === 0 || sumsTo('224.0.0.18'));
  }

  private faultOfDelivery({ source, destination, ttl }: IpPacket): Drop | undefined {
    const { delivery } = this.instance;
    if (delivery.kind === 'multicast') {
      if (destination !== delivery.group)
        return {
          cause: 'delivery',
          reason: `they go to ${destination}, and this node uses ${delivery.group}`,
        };
      return ttl === MULTICAST_TTL
        ? undefined
        : {
            cause: 'ttl',
            reason: `their TTL is ${ttl} and not ${MULTICAST_TTL}, so they may have been routed`,
          };
    }
    if (isMulticast(destination))
      return { cause: 'delivery', reason: 'they are multicast, and this node has unicast_peer' };
    return delivery.checksSender && !delivery.peers.includes(source)
      ? { cause: 'sender', reason: 'it is not in unicast_peer' }
      : undefined;
  }

  private faultOfSettings(body: Buffer): Drop | undefined {
    const { version, password, intervalMs } = this.instance;
    const theirIntervalMs = this.intervalIn(body);
    if (version === 3)
      return theirIntervalMs === 0 ? { cause: 'interval', reason: 'their interval is 0' } : undefined;
    const [theirs, ours] = [body.readUInt8(4), password ? 1 : 0];
    if (theirs !== ours) {
      const used = AUTH_TYPES[theirs] ?? `authentication of type ${theirs}`;
      return { cause: 'auth-type', reason: `they use ${used}, and this node uses ${AUTH_TYPES[ours]}` };
    }
    if (password && !timingSafeEqual(password, body.subarray(-PASSWORD_BYTES)))
      return { cause: 'password', reason: "their auth_pass differs from this node's" };
    if (theirIntervalMs === intervalMs) return undefined;
    const reason = `their advert_int is ${formatDuration(theirIntervalMs)}, and this node's is ${formatDuration(intervalMs)}`;
    return { cause: 'interval', reason };
  }

  private intervalIn(body: Buffer): number {
    return this.instance.version === 2
      ? body.readUInt8(5) * 1000
      : (body.readUInt16BE(4) & 0xfff) * CENTISECOND_MS;
  }

  private listIn(body: Buffer): Buffer {
    return body.subarray(HEADER_BYTES, HEADER_BYTES + body.readUInt8(3) * this.addressBytes);
  }

  /** The order of the addresses does not matter. */
  private ifNotOurs(list: Buffer): string[] | undefined {
    const theirs = Array.from({ length: list.length / this.addressBytes }, (_, index) =>
      bytesToAddress(list.subarray(index * this.addressBytes, (index + 1) * this.addressBytes)),
    );
    const named = new Set(theirs);
    const { addresses } = this.instance;
    return theirs.length === addresses.length && addresses.every(({ address }) => named.has(address))
      ? undefined
      : theirs;
  }
}

/** Of a packet that may be malformed. */
export function firstAddressIn({ body }: IpPacket, family: Family): string | undefined {
  const end = HEADER_BYTES + (family === 4 ? 4 : 16);
  return body.length < end || body[3] === 0 ? undefined : bytesToAddress(body.subarray(HEADER_BYTES, end));
}

export function isMulticast(address: string): boolean {
  if (familyOf(address) === 6) return /^ff[\da-f]{2}:/.test(address);
  return parseInt(address, 10) >> 4 === 0xe;
}

function sumOfWords(bytes: Buffer): number {
  let sum = 0;
  for (let at = 0; at + 1 < bytes.length; at += 2) sum += bytes.readUInt16BE(at);
  return sum;
}

/** The pseudo-headers of IPv4 and IPv6 hold the same fields, so their sums are made alike. */
function pseudoHeaderSum(source: string, destination: string, length: number): number {
  return (
    sumOfWords(addressToBytes(source)) + sumOfWords(addressToBytes(destination)) + VRRP_PROTOCOL + length
  );
}

/** The Internet checksum (RFC 1071). It is 0 over a body that holds the right one. */
function checksum(body: Buffer, start: number): number {
  let sum = start + sumOfWords(body);
  while (sum > 0xffff) sum = (sum & 0xffff) + (sum >>> 16);
  return ~sum & 0xffff;
}
