import { endianness } from 'node:os';
import { addressToBytes, bytesToAddress, familyOf, type Endpoint, type Family } from '../model/address.js';
import { cFunction, checked } from './libc.js';

// From <bits/socket.h> and <asm-generic/socket.h>, as on x86, ARM and RISC-V.
export const AF_INET = 2;
export const AF_INET6 = 10;
export const SOCK_STREAM = 1;
export const SOCK_DGRAM = 2;
export const SOCK_RAW = 3;
export const SOCK_NONBLOCK = 0o4000;
export const SOCK_CLOEXEC = 0o2000000;
export const SOL_SOCKET = 1;
export const IPPROTO_IP = 0;
export const IPPROTO_TCP = 6;
export const IPPROTO_IPV6 = 41;

if (endianness() !== 'LE') throw new Error('Ballast talks to the kernel only on little-endian machines');

type WithBuffer = (fd: number, buffer: Uint8Array, length: number) => number;
type Transfer = (fd: number, buffer: Uint8Array, length: number, flags: number) => number;

/** The bare calls. Each returns -1 on failure: see `checked` and `lastErrno`. */
export const sys = {
  socket: cFunction<(domain: number, type: number, protocol: number) => number>('int socket(int, int, int)'),
  close: cFunction<(fd: number) => number>('int close(int)'),
  bind: cFunction<WithBuffer>('int bind(int, const void *, unsigned int)'),
  connect: cFunction<WithBuffer>('int connect(int, const void *, unsigned int)'),
  send: cFunction<Transfer>('long send(int, const void *, size_t, int)'),
  recv: cFunction<Transfer>('long recv(int, void *, size_t, int)'),
  sendto: cFunction<(...args: [...Parameters<Transfer>, to: Uint8Array, toLength: number]) => number>(
    'long sendto(int, const void *, size_t, int, const void *, unsigned int)',
  ),
  setsockopt: cFunction<
    (fd: number, level: number, name: number, value: Uint8Array, length: number) => number
  >('int setsockopt(int, int, int, const void *, unsigned int)'),
  getsockname: cFunction<(fd: number, address: Buffer, length: Uint32Array) => number>(
    'int getsockname(int, void *, void *)',
  ),
  getsockopt: cFunction<
    (fd: number, level: number, name: number, value: Uint8Array, length: Uint32Array) => number
  >('int getsockopt(int, int, int, void *, void *)'),
};

export function addressFamily(family: Family): number {
  return family === 4 ? AF_INET : AF_INET6;
}

/** Opens a socket that child processes do not inherit. */
export function openSocket(domain: number, type: number, protocol = 0): number {
  return checked('socket', sys.socket(domain, type | SOCK_CLOEXEC, protocol));
}

export function setSocketOption(fd: number, level: number, name: number, value: number | Uint8Array): void {
  const bytes = typeof value === 'number' ? new Uint8Array(Int32Array.of(value).buffer) : value;
  checked('setsockopt', sys.setsockopt(fd, level, name, bytes, bytes.length));
}

/** A `struct sockaddr_in` or `struct sockaddr_in6`. */
export function encodeSocketAddress({ address, port }: Endpoint, scopeId = 0): Buffer {
  const family = familyOf(address);
  // From the pool, as each check keeps one, and memory of its own would cost ten times its size.
  const bytes = Buffer.allocUnsafe(family === 4 ? 16 : 28).fill(0);
  bytes.writeUInt16LE(addressFamily(family), 0);
  bytes.writeUInt16BE(port, 2);
  addressToBytes(address).copy(bytes, family === 4 ? 4 : 8);
  if (family === 6) bytes.writeUInt32LE(scopeId, 24);
  return bytes;
}

export function decodeSocketAddress(bytes: Buffer): Endpoint {
  const address = bytes.readUInt16LE(0) === AF_INET ? bytes.subarray(4, 8) : bytes.subarray(8, 24);
  return { address: bytesToAddress(address), port: bytes.readUInt16BE(2) };
}

/** The address and port that an IP socket sends from. */
export function localEndpoint(fd: number): Endpoint {
  const bytes = Buffer.alloc(28);
  checked('getsockname', sys.getsockname(fd, bytes, Uint32Array.of(bytes.length)));
  return decodeSocketAddress(bytes);
}
