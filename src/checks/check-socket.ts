import { constants } from 'node:os';
import { getSystemErrorName } from 'node:util';
import { EPOLLIN, EPOLLOUT } from '../linux/epoll.js';
import { lastErrno } from '../linux/libc.js';
import {
  IPPROTO_TCP,
  localEndpoint,
  SOCK_CLOEXEC,
  SOCK_NONBLOCK,
  SOCK_STREAM,
  SOL_SOCKET,
  sys,
} from '../linux/socket.js';
import type { Pollable, Poller } from './poller.js';
import { encodeProxyHeader } from './proxy-protocol.js';
import type { Target } from './target.js';
import { resultOfErrno, resultOfError, type ProbeResult } from './result.js';

const { EAGAIN, ECONNRESET, EINPROGRESS, EMFILE, EPIPE } = constants.errno;
const MSG_NOSIGNAL = 0x4000;
// From <linux/tcp.h>.
const TCP_QUICKACK = 12;
const OFF = new Uint8Array(4);
// From <asm-generic/socket.h>: a `struct linger` that is on, for no time.
const SO_LINGER = 13;
const NO_LINGER = new Uint8Array(Int32Array.of(1, 0).buffer);
export const NOTHING = Buffer.alloc(0);

/** Any of these may be called before the method that led to it has returned. */
export interface CheckSocketListener {
  /** It sends or closes as soon as it is connected, so that packet can also complete the handshake. */
  readonly speaksFirst?: boolean;
  /** The connection is established, and the kernel has taken all the bytes to send. */
  onSent?(): void;
  /** The buffer is reused after this call. */
  onData?(buffer: Buffer, length: number): void;
  /** The socket is closed now. `error` is undefined if the peer closed it cleanly. */
  onClose(error: ProbeResult | undefined, wasReset: boolean): void;
}

/** A non-blocking socket with none of the cost of Node's streams. Once closed, it can be opened again. */
export class CheckSocket implements Pollable {
  fd = -1;
  private events = 0;
  private isStream = true;
  private unsent: Buffer | undefined;
  /** Goes before the first bytes that are sent. */
  private proxyHeader: Buffer | undefined;
  private afterClose: (() => void) | undefined;

  constructor(
    private readonly poller: Poller,
    private readonly listener: CheckSocketListener,
  ) {}

  get isOpen(): boolean {
    return this.fd >= 0;
  }

  /** Starts to connect. If it returns false, the listener has been told why. */
  open(target: Target, type = SOCK_STREAM, protocol = 0): boolean {
    this.isStream = type === SOCK_STREAM;
    this.fd = sys.socket(target.domain, type | SOCK_NONBLOCK | SOCK_CLOEXEC, protocol);
    if (this.fd < 0) return this.failWith(lastErrno());
    // The kernel hands out the lowest free number, so this one tells how many are in use.
    if (this.fd >= this.poller.firstReserved) return this.failWith(EMFILE);
    try {
      this.afterClose = target.steering?.steer(this.fd, target, this.isStream);
    } catch (error) {
      return this.end(resultOfError(error), false);
    }
    if (this.listener.speaksFirst) sys.setsockopt(this.fd, IPPROTO_TCP, TCP_QUICKACK, OFF, OFF.length);
    const { socketAddress } = target;
    const errno = sys.connect(this.fd, socketAddress, socketAddress.length) < 0 ? lastErrno() : 0;
    if (errno !== 0 && errno !== EINPROGRESS) return this.failWith(errno);
    if (target.proxyProtocol && this.isStream) {
      this.proxyHeader = encodeProxyHeader(target.proxyProtocol, localEndpoint(this.fd), target);
    }
    return true;
  }

  /** Sends once the connection is established, and then reads. Sending NOTHING on a stream just waits for that. */
  send(payload: Buffer): void {
    const bytes = this.proxyHeader ? Buffer.concat([this.proxyHeader, payload]) : payload;
    this.proxyHeader = undefined;
    const sent = sys.send(this.fd, bytes, bytes.length, MSG_NOSIGNAL);
    const errno = sent < 0 ? lastErrno() : 0;
    if (errno !== 0 && errno !== EAGAIN) return void this.failWith(errno);
    if (sent < bytes.length) {
      this.unsent = sent > 0 ? bytes.subarray(sent) : bytes;
      return this.waitFor(EPOLLOUT);
    }
    this.unsent = undefined;
    this.listener.onSent?.();
    this.waitFor(EPOLLIN);
  }

  ready(): void {
    if (this.unsent) return this.send(this.unsent);
    const { buffer } = this.poller;
    const length = sys.recv(this.fd, buffer, buffer.length, 0);
    if (length < 0) {
      const errno = lastErrno();
      if (errno !== EAGAIN) this.failWith(errno);
    } else if (length === 0 && this.isStream) this.end(undefined, false);
    else this.listener.onData?.(buffer, length);
  }

  close(): void {
    if (this.fd < 0) return;
    const { fd, afterClose } = this;
    this.release(true);
    sys.close(fd);
    afterClose?.();
  }

  /** Closes with a reset, which leaves no TIME_WAIT behind. */
  reset(): void {
    if (this.fd >= 0) sys.setsockopt(this.fd, SOL_SOCKET, SO_LINGER, NO_LINGER, NO_LINGER.length);
    this.close();
  }

  /** Gives the socket to a new owner, who calls `afterClose` in the end. */
  detach(): { fd: number; afterClose: (() => void) | undefined } {
    const { fd, afterClose } = this;
    this.release(false);
    return { fd, afterClose };
  }

  private release(closing: boolean): void {
    this.poller.forget(this.fd, closing);
    this.fd = -1;
    this.events = 0;
    this.unsent = this.proxyHeader = this.afterClose = undefined;
  }

  private waitFor(events: number): void {
    if (this.fd < 0 || events === this.events) return;
    this.events = events;
    if (this.poller.set(this.fd, events, this) < 0) this.failWith(lastErrno());
  }

  private failWith(errno: number): false {
    return this.end(resultOfErrno(getSystemErrorName(-errno)), errno === ECONNRESET || errno === EPIPE);
  }

  private end(error: ProbeResult | undefined, wasReset: boolean): false {
    this.close();
    this.listener.onClose(error, wasReset);
    return false;
  }
}
