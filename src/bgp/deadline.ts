import type { Clock, Timer } from '../util/clock.js';

/** Calls back when a peer has been silent for too long. */
export class Deadline {
  private timer: Timer | undefined;

  constructor(
    private readonly clock: Clock,
    private readonly onExpiry: () => void,
  ) {}

  restart(delayMs: number): void {
    this.cancel();
    this.timer = this.clock.after(delayMs, () => {
      // After a pause of our own, timers run before sockets are read. One more turn lets waiting packets be read first.
      this.timer = this.clock.after(1, this.onExpiry);
    });
  }

  cancel(): void {
    this.timer?.cancel();
  }
}
