import type { NumberedPacket } from './packet.js';

// These four are the real Heartbeat's.
const HISTORY = 500;
const WIDEST_GAP = 250;
const ACK_EVERY = 10;
const RESEND_EVERY_MS = 250;
const FIRST_RESEND_MS = 50;
const MOST_RESEND_ROUNDS = 40;

/** Numbers one generation's packets, and keeps the latest so that a real Heartbeat can ask for them again. */
export class SendHistory {
  sequence = 0;
  private readonly history: NumberedPacket[] = [];

  keep(packet: NumberedPacket): void {
    this.history[packet.sequence % HISTORY] = packet;
  }

  find(sequence: number): NumberedPacket | undefined {
    const packet = this.history[sequence % HISTORY];
    return packet?.sequence === sequence ? packet : undefined;
  }
}

/** Which of one generation's packets have come from a real Heartbeat. */
export class GapTracker {
  /** When to call `gaps`. */
  deadline = Infinity;
  /** The missing sequence numbers in rising order, each with the number of times that it was requested. */
  private readonly missing = new Map<number, number>();
  private acknowledged = 0;

  /** Records the numbers between two consecutively received packets as missing. */
  skipped(before: number, after: number, now: number): void {
    if (after - before > WIDEST_GAP || this.missing.size > HISTORY) return this.missing.clear();
    for (let sequence = before + 1; sequence < after; sequence++) this.missing.set(sequence, 0);
    if (after - before > 1) this.deadline = Math.min(this.deadline, now + FIRST_RESEND_MS);
  }

  /** Records a packet as received. True if it was missing. */
  fill(sequence: number): boolean {
    return this.missing.delete(sequence);
  }

  /** The number to acknowledge, if it is time to. */
  acknowledgement(newest: number): number | undefined {
    const [firstMissing = newest + 1] = this.missing.keys();
    if (firstMissing - 1 < this.acknowledged + ACK_EVERY) return undefined;
    return (this.acknowledged = firstMissing - 1);
  }

  /** The ranges to ask for again. */
  gaps(now: number): { first: number; last: number }[] {
    const ranges: { first: number; last: number }[] = [];
    for (const [sequence, rounds] of this.missing) {
      if (rounds >= MOST_RESEND_ROUNDS) this.missing.delete(sequence);
      else this.missing.set(sequence, rounds + 1);
      const range = ranges.at(-1);
      if (range?.last === sequence - 1) range.last = sequence;
      else ranges.push({ first: sequence, last: sequence });
    }
    this.deadline = this.missing.size > 0 ? now + RESEND_EVERY_MS : Infinity;
    return ranges;
  }
}
