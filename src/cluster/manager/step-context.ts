import type { LogLevel } from '../../util/log.js';
import type { ManagerEffect, ManagerOutput, StepTime } from './input-output.js';
import type { ManagerSetup } from './setup.js';

/** Gives the manager's components the time of the current step, and collects the output of that step. */
export class StepContext {
  private current: StepTime = { now: 0, wallTime: 0, isCurrent: true };
  private effects: ManagerEffect[] = [];
  private wakeAt: number | undefined;
  private lastId = 0;

  constructor(readonly setup: ManagerSetup) {}

  get time(): StepTime {
    return this.current;
  }

  get now(): number {
    return this.current.now;
  }

  get wallTime(): number {
    return this.current.wallTime;
  }

  beginStep(time: StepTime): void {
    this.current = time;
  }

  endStep(): ManagerOutput {
    const output = { effects: this.effects, wakeAt: this.wakeAt };
    this.effects = [];
    this.wakeAt = undefined;
    return output;
  }

  emit(effect: ManagerEffect): void {
    this.effects.push(effect);
  }

  log(level: LogLevel, message: string): void {
    this.emit({ kind: 'log', level, message });
  }

  /** For an effect whose result comes back as an input. */
  nextId(): number {
    return ++this.lastId;
  }

  /** Asks for a tick at once, because the state has changed. */
  requestTick(): void {
    this.wakeBy(this.now);
  }

  /** Asks for a tick no later than a monotonic time. Each tick must ask again for the deadlines that still matter. */
  wakeBy(deadline: number): void {
    this.wakeAt = Math.min(this.wakeAt ?? Infinity, deadline);
  }

  /** Whether a deadline has come. If it has not, this asks for a tick when it does. Only for use during a tick. */
  isDue(deadline: number): boolean {
    if (this.now >= deadline) return true;
    this.wakeBy(deadline);
    return false;
  }
}
