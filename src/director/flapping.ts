/** A server that stays up for this long is no longer thought to flap. */
const STEADY_AFTER_MS = 5 * 60_000;
const MOST_DOUBLINGS = 6;

/** Holds a server down for twice as long each time that it fails soon after recovering. */
export class FlapDamper {
  private relapses = 0;
  private recoveredAt: number | undefined;
  holdDown: { until: number; lengthMs: number } | undefined;

  failed(now: number): void {
    if (this.recoveredAt === undefined) return;
    const upSince = Math.max(this.recoveredAt, this.holdDown?.until ?? 0);
    this.relapses = now - upSince < STEADY_AFTER_MS ? this.relapses + 1 : 0;
    this.holdDown = undefined;
  }

  recovered(now: number, firstHoldMs: number): void {
    this.recoveredAt = now;
    if (this.relapses === 0) return;
    const lengthMs = firstHoldMs * 2 ** Math.min(this.relapses - 1, MOST_DOUBLINGS);
    this.holdDown = { until: now + lengthMs, lengthMs };
  }
}
