import type { Clock, Timer } from '../util/clock.js';

/** How long a peer may leave our messages unread (RFC 9687). */
const SEND_HOLD_TIME_MS = 120_000;
const RESOLUTION_MS = 1000;

/**
 * Notices a peer that has stopped reading. A write succeeds until the kernel's send queue is full, which keepalives
 * would take days to do. So this looks at what the peer has acknowledged.
 */
export class SendHoldTimer {
  private sentBytes = 0;
  /** How much had been sent by each moment, oldest first, for as long as that may be unacknowledged. */
  private writes: { readonly at: number; sentBytes: number }[] = [];
  private timer: Timer | undefined;

  /** `onOverdue` gets the time of the oldest write that waits, and is called each second until `cancel`. */
  constructor(
    private readonly clock: Clock,
    private readonly unacknowledgedBytes: () => number,
    private readonly onOverdue: (sentAt: number) => void,
  ) {}

  noteSent(bytes: number): void {
    const [now, last] = [this.clock.now(), this.writes.at(-1)];
    this.sentBytes += bytes;
    if (last && now - last.at < RESOLUTION_MS) last.sentBytes = this.sentBytes;
    else this.writes.push({ at: now, sentBytes: this.sentBytes });
    this.timer ??= this.clock.after(SEND_HOLD_TIME_MS, () => this.check());
  }

  cancel(): void {
    this.timer?.cancel();
  }

  private check(): void {
    const acknowledged = this.sentBytes - this.unacknowledgedBytes();
    this.writes = this.writes.filter(({ sentBytes }) => sentBytes > acknowledged);
    const [oldest] = this.writes;
    this.timer = undefined;
    if (!oldest) return;
    const leftMs = oldest.at + SEND_HOLD_TIME_MS - this.clock.now();
    this.timer = this.clock.after(Math.max(leftMs, RESOLUTION_MS), () => this.check());
    if (leftMs <= 0) this.onOverdue(oldest.at);
  }
}
