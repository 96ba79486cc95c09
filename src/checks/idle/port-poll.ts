import type { Check } from '../../model/check.js';
import type { OnVerdict } from '../attempt.js';
import { Session } from '../session.js';
import { Alarm } from '../timeline.js';
import type { Tools } from '../tools.js';

/** Asks the server's kernel whether the port listens. As with `checktype=connect`, the program sees nothing of it. */
export class PortPoll extends Alarm {
  private readonly session: Session;

  constructor(
    check: Check,
    timeoutMs: number,
    private readonly tools: Tools,
    private readonly onVerdict: OnVerdict,
  ) {
    super();
    // TLS or a PROXY protocol header would wake the program.
    this.session = new Session(
      { ...check, spec: { ...check.spec, probe: { kind: 'connect' }, timeoutMs } },
      tools,
    );
  }

  /** Polls one time. No other poll may be under way. */
  after(delayMs: number): void {
    this.tools.timeline.set(this, this.tools.clock.now() + delayMs);
  }

  ring(): void {
    this.session.ask(this.onVerdict);
  }

  stop(): void {
    this.tools.timeline.clear(this);
    this.session.close();
  }
}
