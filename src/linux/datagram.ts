import type { Subscription } from '../util/log.js';
import { ioctl } from './ioctl.js';
import { cFunction, checked } from './libc.js';
import { watchReadable } from './readable.js';
import { attachFilter, type FilterInstruction } from './socket-filter.js';
import {
  decodeSocketAddress,
  openSocket,
  setSocketOption,
  SOCK_NONBLOCK,
  SOL_SOCKET,
  sys,
} from './socket.js';

const SO_BINDTODEVICE = 25;
const SIOCGIFBRDADDR = 0x8919;
const IFREQ = { bytes: 40, value: 16 };
/** Reading stops after this many, so that timers still run during a flood. */
const MOST_READ_AT_ONCE = 256;
const LONGEST_SOCKET_ADDRESS = 28;

type ReceiveFrom = (
  ...args: [fd: number, into: Uint8Array, length: number, flags: number, from: Uint8Array, size: Uint32Array]
) => number;
const recvfrom = cFunction<ReceiveFrom>('long recvfrom(int, void *, size_t, int, void *, void *)');
const nameToIndex = cFunction<(name: string) => number>('unsigned int if_nametoindex(const char *)');

/** 0 if there is no such interface. */
export function linkIndexOf(name: string): number {
  return nameToIndex(name);
}

/** `bytes` is overwritten by the next datagram. */
export type OnDatagram = (bytes: Buffer, sender: () => string) => void;

/**
 * A non-blocking socket of any family. Unlike Node's, it can be tied to a link, and read without waiting for a turn.
 */
export class DatagramSocket {
  private fd: number;
  private watch: Subscription | undefined;
  private reader: (() => boolean) | undefined;

  /** The socket is closed again if `configure` throws. */
  constructor(domain: number, type: number, protocol: number, configure?: (socket: DatagramSocket) => void) {
    this.fd = openSocket(domain, type | SOCK_NONBLOCK, protocol);
    try {
      configure?.(this);
    } catch (error) {
      this.close();
      throw error;
    }
  }

  /** -1 once it is closed. */
  get descriptor(): number {
    return this.fd;
  }

  setOption(level: number, name: number, value: number | Uint8Array): void {
    setSocketOption(this.fd, level, name, value);
  }

  attachFilter(program: readonly FilterInstruction[]): void {
    attachFilter(this.fd, program);
  }

  tieTo(link: string): void {
    this.setOption(SOL_SOCKET, SO_BINDTODEVICE, Buffer.from(link));
  }

  bind(action: string, address: Buffer): void {
    checked(action, sys.bind(this.fd, address, address.length));
  }

  send(bytes: Uint8Array, to: Buffer): void {
    checked('send', sys.sendto(this.fd, bytes, bytes.length, 0, to, to.length));
  }

  /** The broadcast address of a link's first IPv4 address, if it has one. */
  broadcastAddressOf(link: string): string | undefined {
    const request = Buffer.alloc(IFREQ.bytes);
    request.write(link);
    try {
      const reply = ioctl('SIOCGIFBRDADDR', this.fd, SIOCGIFBRDADDR, request);
      const { address } = decodeSocketAddress(reply.subarray(IFREQ.value));
      return address === '0.0.0.0' ? undefined : address;
    } catch {
      return undefined;
    }
  }

  /** Longer datagrams than `longest` are cut short. */
  listen(longest: number, onDatagram: OnDatagram): void {
    const [bytes, from] = [Buffer.allocUnsafeSlow(longest), Buffer.alloc(LONGEST_SOCKET_ADDRESS)];
    const size = new Uint32Array(1);
    const sender = (): string => decodeSocketAddress(from).address;
    this.reader = () => {
      size[0] = from.length;
      const length = recvfrom(this.fd, bytes, longest, 0, from, size);
      if (length >= 0) onDatagram(bytes.subarray(0, length), sender);
      return length >= 0;
    };
    this.watch = watchReadable(this.fd, () => this.drain());
  }

  /** Hands what has arrived to the listener now. */
  drain(): void {
    for (let count = 0; count < MOST_READ_AT_ONCE && this.reader?.(); count++);
  }

  close(): void {
    this.watch?.stop();
    if (this.fd >= 0) sys.close(this.fd);
    this.fd = -1;
    this.reader = undefined;
  }
}
