import type { Log } from '../util/log.js';

const WINDOW_MS = 60_000;
const MOST_REPAIRS = 2;

/** Notices a service that needs repair again and again, as it does when another director runs it too. */
export class Contention {
  private repairedAt: number[] = [];

  constructor(private readonly key: string) {}

  /** To be called after each read-back. */
  note(neededRepair: boolean, now: number, log: Log): void {
    if (!neededRepair && this.repairedAt.length === 0) return;
    this.repairedAt = this.repairedAt.filter((time) => now - time < WINDOW_MS);
    if (neededRepair) this.repairedAt.push(now);
    if (this.repairedAt.length === 0) this.end(log);
    else if (this.repairedAt.length > MOST_REPAIRS) {
      log.raise(`contested:${this.key}`, {
        severity: 'error',
        message: 'something else keeps changing this service in the table',
        fix: 'stop the other director or script, or take the service out of one of their files',
      });
    }
  }

  end(log: Log): void {
    log.clear(`contested:${this.key}`, 'nothing else changes this service any more');
  }
}
