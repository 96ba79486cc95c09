import type { CheckRuntime } from '../runtime.js';

/** The intervals are lengthened to keep all idle checks together within these rates. */
const MOST_POLLS_A_SECOND = 500;
const MOST_RENEWALS_A_SECOND = 250;
const MOST_TRIALS_A_SECOND = 100;

/** Bounds the work that all idle checks cause together. */
export class IdleRateLimits {
  checks = 0;
  private trialsSince = -Infinity;
  private trials = 0;

  constructor(private readonly runtime: CheckRuntime) {}

  pollGapMs(wantedMs: number): number {
    return this.gapMs(wantedMs, MOST_POLLS_A_SECOND);
  }

  renewalGapMs(wantedMs: number): number {
    return this.gapMs(wantedMs, MOST_RENEWALS_A_SECOND);
  }

  /** Returns 0 if a trial may start now, or else the delay before asking again. */
  admitTrial(): number {
    const now = this.runtime.clock.now();
    if (now - this.trialsSince >= 1000) [this.trialsSince, this.trials] = [now, 0];
    if (++this.trials <= MOST_TRIALS_A_SECOND) return 0;
    return 1000 + (Math.random() * this.checks * 1000) / MOST_TRIALS_A_SECOND;
  }

  close(): void {
    // It holds nothing.
  }

  /** Up to a tenth shorter, so that servers that began together drift apart. */
  private gapMs(wantedMs: number, mostASecond: number): number {
    return Math.max(wantedMs, (this.checks * 1000) / mostASecond) * (1 - Math.random() / 10);
  }
}
