import type { Clock } from '../util/clock.js';

/** A server that stays up for this long is no longer thought to flap. */
const STEADY_AFTER_MS = 5 * 60_000;
const MOST_DOUBLINGS = 6;

/** Times are wall times. */
export interface SavedFlapping {
  readonly flaps: number;
  readonly recoveredAt: number;
  readonly holdMs?: number | undefined;
}

/** Holds a server down for twice as long each time that it fails soon after recovering. */
export class FlapDamper {
  private flaps = 0;
  private recoveredAt: number | undefined;
  holdDown: { until: number; lengthMs: number } | undefined;

  static restore({ flaps, recoveredAt, holdMs }: SavedFlapping, clock: Clock): FlapDamper {
    const damper = new FlapDamper();
    damper.flaps = flaps;
    damper.recoveredAt = clock.now() - Math.max(0, clock.wallTime() - recoveredAt);
    if (holdMs !== undefined) damper.holdDown = { until: damper.recoveredAt + holdMs, lengthMs: holdMs };
    return damper;
  }

  /** Undefined unless it has flapped. */
  saved(clock: Clock): SavedFlapping | undefined {
    const { flaps, recoveredAt, holdDown } = this;
    if (flaps === 0 || recoveredAt === undefined) return undefined;
    const atWallTime = Math.round(clock.wallTime() - (clock.now() - recoveredAt));
    return { flaps, recoveredAt: atWallTime, holdMs: holdDown?.lengthMs };
  }

  failed(now: number): void {
    if (this.recoveredAt === undefined) return;
    const upSince = Math.max(this.recoveredAt, this.holdDown?.until ?? 0);
    this.flaps = now - upSince < STEADY_AFTER_MS ? this.flaps + 1 : 0;
    this.holdDown = undefined;
  }

  recovered(now: number, firstHoldMs: number): void {
    this.recoveredAt = now;
    if (this.flaps === 0) return;
    const lengthMs = firstHoldMs * 2 ** Math.min(this.flaps - 1, MOST_DOUBLINGS);
    this.holdDown = { until: now + lengthMs, lengthMs };
  }
}
