import type { Check } from '../../model/check.js';
import type { OnProbeResult } from '../attempt.js';
import { CheckSession } from '../session.js';
import { WheelTimer } from '../timer-wheel.js';
import type { CheckRuntime } from '../runtime.js';

/** Asks the server's kernel whether the port listens. As with `checktype=connect`, the program sees nothing of it. */
export class PortPoll extends WheelTimer {
  private readonly session: CheckSession;

  constructor(
    check: Check,
    timeoutMs: number,
    private readonly runtime: CheckRuntime,
    private readonly onProbeResult: OnProbeResult,
  ) {
    super();
    // TLS or a PROXY protocol header would wake the program.
    this.session = new CheckSession(
      { ...check, spec: { ...check.spec, probe: { kind: 'connect' }, timeoutMs } },
      runtime,
    );
  }

  /** Polls one time. No other poll may be under way. */
  after(delayMs: number): void {
    this.runtime.timers.set(this, this.runtime.clock.now() + delayMs);
  }

  fire(): void {
    this.session.runOnce(this.onProbeResult);
  }

  stop(): void {
    this.runtime.timers.clear(this);
    this.session.close();
  }
}
