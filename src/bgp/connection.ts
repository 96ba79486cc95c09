import type { Family } from '../model/address.js';
import type { Clock, Timer } from '../util/clock.js';
import { formatDuration } from '../util/duration.js';
import type { Subscription } from '../util/log.js';
import { errorCode, errorMessage } from '../util/text.js';
import { Deadline } from './deadline.js';
import type { PeerSocket } from './network.js';
import { SendHoldTimer } from './send-hold-timer.js';
import { unicastFamily } from './wire/bytes.js';
import { Deframer, frame, frameNotification, MESSAGE, type MessageType } from './wire/frame.js';
import { inspectUpdate } from './wire/inspect-update.js';
import { causeOf, describeNotification, Notification, shutdown } from './wire/notification.js';
import { decodeOpen, encodeOpen, type Open } from './wire/open.js';

const OPEN_TIMEOUT_MS = 30_000;
/** Closing a socket with unread data resets it, and the peer might lose our last message. */
const LINGER_MS = 1000;

export interface BgpConnectionListener {
  /** The peer's OPEN is acceptable. The listener may still close the connection, as after a collision. */
  opened(connection: BgpConnection, theirs: Open): void;
  established(connection: BgpConnection, theirs: Open): void;
  refreshAsked(family: Family): void;
  /** An UPDATE had a fault that the session survives. */
  malformedUpdate(fault: string): void;
  /** The peer is ending the connection over the capabilities in our OPEN. `data` may name them. */
  capabilitiesRefused(data: Buffer, theirs: Open | undefined): void;
  /** No longer `congested`. */
  drained(): void;
  closed(connection: BgpConnection, reason: string): void;
}

/** The state machine of RFC 4271 for one TCP connection, from OpenSent on. */
export class BgpConnection {
  state: 'open-sent' | 'open-confirm' | 'established' | 'closed' = 'open-sent';
  /** Resolves once the socket is gone. */
  readonly ended: Promise<void>;
  /** The peer has yet to read what was sent. Nothing should be added to it. */
  congested = false;
  private theirs: Open | undefined;
  private heardAt = -Infinity;
  private holdMs = OPEN_TIMEOUT_MS;
  private readonly deframer = new Deframer();
  private readonly hold: Deadline;
  private keepaliveTimer: Timer | undefined;
  private readonly sendHold: SendHoldTimer;
  private crashNotifier: Subscription | undefined;

  constructor(
    readonly link: PeerSocket,
    readonly ours: Open,
    private readonly expectedAsn: number | undefined,
    private readonly clock: Clock,
    private readonly listener: BgpConnectionListener,
  ) {
    const { stream } = link;
    this.hold = new Deadline(clock, () => {
      const detail = `nothing heard for ${formatDuration(this.holdMs)}`;
      this.close(new Notification('hold timer expired', { detail }));
    });
    this.hold.restart(this.holdMs);
    this.sendHold = new SendHoldTimer(
      clock,
      () => link.unacknowledgedBytes(),
      (sentAt) => this.sendIsOverdue(sentAt),
    );
    this.ended = new Promise((resolve) => stream.once('close', resolve));
    stream.on('data', (chunk: Buffer) => this.read(chunk));
    stream.on('error', (error) => this.close(`the connection broke (${errorCode(error) ?? error.message})`));
    for (const event of ['end', 'close'])
      stream.on(event, () => this.close('the peer closed the connection'));
    stream.on('drain', () => {
      this.congested = false;
      if (this.state === 'established') listener.drained();
    });
    this.send(encodeOpen(ours));
  }

  send(messages: Buffer): void {
    if (this.state === 'closed') return;
    this.sendHold.noteSent(messages.length);
    if (!this.link.stream.write(messages)) this.congested = true;
  }

  /** If the daemon dies, the peer gets a NOTIFICATION, which rules out a graceful restart. */
  notifyOnCrash(onError: (error: unknown) => void): void {
    try {
      this.crashNotifier = this.link.sendOnCrash(frameNotification(shutdown('Ballast has crashed')), onError);
    } catch (error) {
      onError(error);
    }
  }

  sendKeepalive(): void {
    if (!this.congested) this.send(frame(MESSAGE.keepalive));
  }

  /** A Notification is sent to the peer. A plain reason is not, so graceful restart keeps our routes. */
  close(reason: Notification | string): void {
    if (this.state === 'closed') return;
    const { stream } = this.link;
    this.state = 'closed';
    for (const timer of [this.hold, this.keepaliveTimer, this.sendHold]) timer?.cancel();
    this.crashNotifier?.stop();
    if (stream.writable) stream.end(typeof reason === 'string' ? undefined : frameNotification(reason));
    const linger = this.clock.after(LINGER_MS, () => stream.destroy());
    void this.ended.then(() => linger.cancel());
    this.listener.closed(this, errorMessage(reason));
  }

  private sendIsOverdue(sentAt: number): void {
    // A peer that is silent too has the whole hold time, which may be the longer one.
    if (this.holdMs > 0 && this.heardAt <= sentAt) return;
    this.close(new Notification('send hold timer expired', { detail: 'the peer does not read' }));
    this.link.reset();
  }

  private read(chunk: Buffer): void {
    const closed = (): boolean => this.state === 'closed';
    if (closed()) return;
    this.heardAt = this.clock.now();
    let heard = false;
    try {
      for (const { type, body } of this.deframer.read(chunk)) {
        this.handle(type, body);
        if (closed()) return;
        heard = true;
      }
    } catch (error) {
      const detail = `internal error, please report it: ${errorMessage(error)}`;
      return this.close(
        error instanceof Notification ? error : new Notification('out of resources', { detail }),
      );
    }
    if (this.holdMs === 0 && this.state === 'established') this.hold.cancel();
    else if (heard) this.hold.restart(this.holdMs || OPEN_TIMEOUT_MS);
  }

  private handle(type: MessageType, body: Buffer): void {
    const { state, theirs } = this;
    if (state === 'closed') return;
    if (type === MESSAGE.notification) {
      if (causeOf(body) === 'unsupported capability')
        this.listener.capabilitiesRefused(body.subarray(2), theirs);
      return this.close(`the peer says: ${describeNotification(body)}`);
    }
    if (state === 'open-sent' && type === MESSAGE.open) return this.acceptOpen(decodeOpen(body));
    if (state === 'open-confirm' && type === MESSAGE.keepalive && theirs) {
      this.state = 'established';
      return this.listener.established(this, theirs);
    }
    if (state !== 'established' || type === MESSAGE.open) {
      throw new Notification(`unexpected message in ${state}`, { data: Buffer.of(type) });
    }
    if (type === MESSAGE.update && theirs) {
      const fault = inspectUpdate(body, { wideAsn: theirs.wideAsn, internal: theirs.asn === this.ours.asn });
      if (fault !== undefined) this.listener.malformedUpdate(fault);
    }
    if (type === MESSAGE.routeRefresh) {
      const family = unicastFamily(body.readUInt16BE(0), body.readUInt8(3));
      // Other subtypes mark the peer's own refresh (RFC 7313).
      if (family && body.readUInt8(2) === 0) this.listener.refreshAsked(family);
    }
  }

  private acceptOpen(theirs: Open): void {
    const { ours, expectedAsn } = this;
    if (expectedAsn !== undefined && theirs.asn !== expectedAsn) {
      throw new Notification('bad peer AS', { detail: `it is in AS ${theirs.asn}, not ${expectedAsn}` });
    }
    if (theirs.asn === ours.asn && theirs.routerId === ours.routerId) {
      throw new Notification('bad BGP identifier', { detail: 'it has our router ID' });
    }
    this.theirs = theirs;
    this.holdMs = 1000 * Math.min(ours.holdSeconds, theirs.holdSeconds);
    this.listener.opened(this, theirs);
    if (this.state === 'closed') return;
    this.state = 'open-confirm';
    this.keepAlive();
  }

  private keepAlive(): void {
    this.sendKeepalive();
    if (this.holdMs > 0) this.keepaliveTimer = this.clock.after(this.holdMs / 3, () => this.keepAlive());
  }
}
