import { setImmediate as nextTurn } from 'node:timers/promises';

/** A clock that moves only when told to. */
export class FakeClock {
  #now = 0;
  #timers = new Set();
  wallOffset = Date.UTC(2026, 0, 1);

  now = () => this.#now;
  wallTime = () => this.wallOffset + this.#now;

  after = (delayMs, callback) => {
    const timer = { at: this.#now + Math.max(0, delayMs), callback };
    this.#timers.add(timer);
    return { cancel: () => void this.#timers.delete(timer) };
  };

  get pendingTimers() {
    return this.#timers.size;
  }

  /** Lets time pass while nothing runs, so that timers fire late. */
  stall(ms) {
    this.#now += ms;
  }

  /** Fires the timers that fall due, in order, and lets promises settle after each. */
  async advance(ms = 0) {
    const end = this.#now + ms;
    for (;;) {
      await nextTurn();
      let next;
      for (const timer of this.#timers) if (timer.at <= end && (!next || timer.at < next.at)) next = timer;
      if (!next) break;
      this.#timers.delete(next);
      this.#now = Math.max(this.#now, next.at);
      next.callback();
    }
    this.#now = end;
  }
}
