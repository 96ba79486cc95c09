import { randomInt } from 'node:crypto';
import { familyOf, parseAddress, type Endpoint, type Family } from '../model/address.js';
import { encodeText } from '../util/decode.js';
import { errorCode } from '../util/text.js';
import { ioctl } from './ioctl.js';
import { checked, lastErrno, SystemError } from './libc.js';
import { attachFilter, BPF } from './socket-filter.js';
import {
  addressFamily,
  encodeSocketAddress,
  IPPROTO_IP,
  IPPROTO_IPV6,
  IPPROTO_TCP,
  openSocket,
  setSocketOption,
  SOCK_DGRAM,
  SOCK_NONBLOCK,
  SOCK_STREAM,
  SOL_SOCKET,
  sys,
} from './socket.js';

// Sockets for talking to routers, with the options that Node cannot set. Each function gives a descriptor.

// From <linux/in.h>, <linux/in6.h>, <linux/tcp.h>, <linux/filter.h>, <linux/sockios.h> and <asm-generic/socket.h>.
const IP_OPTIONS = {
  4: { level: IPPROTO_IP, ttl: 2, leastTtl: 21, trafficClass: 1, ttlOffset: 8 },
  6: { level: IPPROTO_IPV6, ttl: 16, leastTtl: 73, trafficClass: 67, ttlOffset: 7 },
} as const;
const IPV6_V6ONLY = 26;
const SO_REUSEADDR = 2;
const SO_LINGER = 13;
const SO_BINDTODEVICE = 25;
const SIOCOUTQ = 0x5411;
const TCP_MD5SIG = 14;
const SKF_NET_OFF = -0x100000;

/** DSCP CS6, which switches queue ahead of the traffic that we balance. */
const NETWORK_CONTROL = 0xc0;
export const LARGEST_TTL = 255;

export interface HopLimits {
  readonly ttl: number;
  /** TCP segments that arrive with less are dropped; 0 takes all. */
  readonly leastTtl: number;
}

/** The TCP MD5 password of each peer address. */
export type Passwords = ReadonlyMap<string, string>;

export interface LocalEndpoint extends Endpoint {
  /** The interface, which a link-local address needs. */
  readonly link?: string | undefined;
}

export interface PeerStreamOptions {
  readonly local: Endpoint | undefined;
  readonly link: string | undefined;
  readonly limits: HopLimits;
  readonly passwords: Passwords;
}

/** Takes an address as Node gives it, such as `fe80::1%eth0`. */
export function splitZone(text = ''): { address: string; link: string | undefined } {
  const [address = '', link] = text.split('%');
  return { address: parseAddress(address) ?? address, link };
}

/** The bytes of a TCP socket that are yet to be sent, or to be acknowledged. */
export function sendQueueBytes(fd: number): number {
  return ioctl('SIOCOUTQ', fd, SIOCOUTQ, Buffer.alloc(4)).readInt32LE();
}

/** Makes closing the socket send a reset, as a FIN would wait behind all that is unsent. */
export function resetOnClose(fd: number): void {
  setSocketOption(fd, SOL_SOCKET, SO_LINGER, new Uint8Array(Int32Array.of(1, 0).buffer));
}

export function setHopLimits(fd: number, family: Family, { ttl, leastTtl }: HopLimits): void {
  const options = IP_OPTIONS[family];
  setSocketOption(fd, options.level, options.ttl, ttl);
  setSocketOption(fd, options.level, options.leastTtl, leastTtl);
}

/** A TCP socket that is ready to connect or, with `local` naming a port, to listen. */
export function openPeerStream(
  family: Family,
  { local, link, limits, passwords }: PeerStreamOptions,
): number {
  return openPrepared(family, SOCK_STREAM, link, (fd) => {
    setHopLimits(fd, family, limits);
    for (const [address, password] of passwords) {
      if (familyOf(address) === family) setPassword(fd, address, password);
    }
    if (local?.port) setSocketOption(fd, SOL_SOCKET, SO_REUSEADDR, 1);
    if (local) bind(fd, local);
  });
}

/** A bound UDP socket. With `onLinkOnly` it takes only datagrams that no router has forwarded. */
export function openPeerReceiver(local: LocalEndpoint, onLinkOnly: boolean): number {
  const family = familyOf(local.address);
  return openPrepared(family, SOCK_DGRAM, local.link, (fd) => {
    if (onLinkOnly) requireLargestTtl(fd, family);
    bind(fd, local);
  });
}

/** A UDP socket that sends with the largest TTL from a port of 49152 or above, as RFC 5881 asks. */
export function openPeerSender(address: string, link: string | undefined): number {
  const family = familyOf(address);
  return openPrepared(family, SOCK_DGRAM, link, (fd) => {
    setHopLimits(fd, family, { ttl: LARGEST_TTL, leastTtl: 0 });
    for (let triesLeft = 100; ; triesLeft--) {
      try {
        return bind(fd, { address, port: randomInt(49152, 65536) });
      } catch (error) {
        if (errorCode(error) !== 'EADDRINUSE' || triesLeft === 0) throw error;
      }
    }
  });
}

/** Whether this machine takes packets for the address, be it through an interface or a local route. */
export function isLocalAddress(address: string): boolean {
  try {
    sys.close(openPrepared(familyOf(address), SOCK_DGRAM, undefined, (fd) => bind(fd, { address, port: 0 })));
    return true;
  } catch (error) {
    return errorCode(error) !== 'EADDRNOTAVAIL';
  }
}

function openPrepared(
  family: Family,
  type: number,
  link: string | undefined,
  prepare: (fd: number) => void,
): number {
  const fd = openSocket(addressFamily(family), type | SOCK_NONBLOCK);
  try {
    if (family === 6) setSocketOption(fd, IPPROTO_IPV6, IPV6_V6ONLY, 1);
    setSocketOption(fd, IP_OPTIONS[family].level, IP_OPTIONS[family].trafficClass, NETWORK_CONTROL);
    if (link !== undefined) setSocketOption(fd, SOL_SOCKET, SO_BINDTODEVICE, Buffer.from(link));
    prepare(fd);
    return fd;
  } catch (error) {
    sys.close(fd);
    throw error;
  }
}

function bind(fd: number, local: Endpoint): void {
  const address = encodeSocketAddress(local);
  checked(`bind to ${local.address}`, sys.bind(fd, address, address.length));
}

/** Fills in a `struct tcp_md5sig`. */
function setPassword(fd: number, address: string, password: string): void {
  const signature = Buffer.alloc(216);
  encodeSocketAddress({ address, port: 0 }).copy(signature);
  signature.writeUInt16LE(encodeText(password).copy(signature, 136), 130);
  if (sys.setsockopt(fd, IPPROTO_TCP, TCP_MD5SIG, signature, signature.length) < 0) {
    throw new SystemError('the kernel refuses TCP MD5 (CONFIG_TCP_MD5SIG)', lastErrno());
  }
}

/** The kernel applies IP_MINTTL to TCP only, and Node does not tell a datagram's TTL: so, a socket filter. */
function requireLargestTtl(fd: number, family: Family): void {
  attachFilter(fd, [
    [BPF.loadByte, SKF_NET_OFF + IP_OPTIONS[family].ttlOffset],
    [BPF.jumpIfEqual, LARGEST_TTL, 1],
    [BPF.return, 0],
    [BPF.return, 0xffff],
  ]);
}
