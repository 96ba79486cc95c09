import { setImmediate as nextTurn } from 'node:timers/promises';

const LONGEST_TURN_MS = 10;

/** Cuts long work into turns of the event loop, so that checks and traffic go on meanwhile. */
export class Pacer {
  private turnEndsAt = performance.now() + LONGEST_TURN_MS;

  /** Asking is far cheaper than awaiting, so a loop asks first. */
  get isDue(): boolean {
    return performance.now() >= this.turnEndsAt;
  }

  async pause(): Promise<void> {
    await nextTurn();
    this.turnEndsAt = performance.now() + LONGEST_TURN_MS;
  }
}
