import { backoffMs } from '../util/clock.js';
import type { Fragment } from './packet.js';

/** Keeps a packet of plain text within one Ethernet frame. */
const FRAGMENT_LENGTH = 1000;
const WINDOW = 32;
/** In characters: of one message, and of all that wait for one node. */
const CHANNEL_CAPACITY = 64 * 1024 * 1024;

interface Queued {
  readonly topic: string;
  readonly body: string;
  offset: number;
}

export interface ChannelHost {
  /** Sends a fragment or, without one, only an acknowledgement. */
  transmit(expected: number, fragment: Fragment | undefined): void;
  deliver(topic: string, body: string): void;
  retransmitted(count: number): void;
}

/** Ordered messages in both directions for the length of one session: a sliding window of fragments. */
export class Channel {
  /** When to call `retransmit`. */
  deadline = Infinity;
  private retransmissions = 0;
  private queue: Queued[] = [];
  private queueHead = 0;
  private queuedLength = 0;
  private inFlight: Fragment[] = [];
  private nextIndex = 0;
  private expected = 0;
  private readonly early = new Map<number, Fragment>();
  private partial = '';

  constructor(
    private readonly host: ChannelHost,
    private readonly retryMs: number,
  ) {}

  get drained(): boolean {
    return this.inFlight.length === 0;
  }

  /** False if too much is waiting. The session must then end, because a message would be missing from it. */
  send(topic: string, body: string, now: number): boolean {
    this.queuedLength += costOf(body);
    if (this.queuedLength > CHANNEL_CAPACITY) return false;
    this.queue.push({ topic, body, offset: 0 });
    this.fillWindow(now);
    return true;
  }

  /** False if the message that is arriving is too large. */
  receive(peerExpects: number, fragment: Fragment | undefined, now: number): boolean {
    const oldest = this.inFlight[0];
    if (oldest && peerExpects > oldest.index) {
      this.inFlight = this.inFlight.slice(peerExpects - oldest.index);
      this.retransmissions = 0;
      this.deadline = this.drained ? Infinity : now + this.retryMs;
      this.fillWindow(now);
    }
    if (!fragment) return true;
    if (fragment.index >= this.expected && fragment.index < this.expected + WINDOW)
      this.early.set(fragment.index, fragment);
    for (let next; (next = this.early.get(this.expected));) {
      this.early.delete(this.expected++);
      this.partial += next.text;
      if (this.partial.length > CHANNEL_CAPACITY) return false;
      if (next.topic === undefined) continue;
      this.host.deliver(next.topic, this.partial);
      this.partial = '';
    }
    this.host.transmit(this.expected, undefined);
    return true;
  }

  retransmit(now: number): void {
    for (const fragment of this.inFlight) this.host.transmit(this.expected, fragment);
    this.host.retransmitted(this.inFlight.length);
    const rule = { firstMs: this.retryMs, longestMs: 4 * this.retryMs, factor: 1.5 };
    this.deadline = now + backoffMs(rule, ++this.retransmissions);
  }

  private fillWindow(now: number): void {
    for (let message; this.inFlight.length < WINDOW && (message = this.queue[this.queueHead]);) {
      const { body, offset } = message;
      message.offset = fragmentEnd(body, offset);
      const last = message.offset === body.length;
      const text = body.slice(offset, message.offset);
      const fragment = { index: this.nextIndex++, text, topic: last ? message.topic : undefined };
      if (last) this.dequeue(body);
      if (this.drained) this.deadline = now + this.retryMs;
      this.inFlight.push(fragment);
      this.host.transmit(this.expected, fragment);
    }
  }

  private dequeue(body: string): void {
    this.queuedLength -= costOf(body);
    if (++this.queueHead * 2 < this.queue.length) return;
    this.queue = this.queue.slice(this.queueHead);
    this.queueHead = 0;
  }
}

/** Even an empty message takes memory. */
function costOf(body: string): number {
  return body.length + 100;
}

/** Half a surrogate pair would not survive UTF-8. */
function fragmentEnd(body: string, start: number): number {
  const end = start + FRAGMENT_LENGTH;
  if (end >= body.length) return body.length;
  return (body.charCodeAt(end - 1) & 0xfc00) === 0xd800 ? end - 1 : end;
}
