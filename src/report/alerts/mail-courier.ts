import { hostname } from 'node:os';
import type { EmailAlerts } from '../../model/alerts.js';
import type { Clock } from '../../util/clock.js';
import type { Log } from '../../util/log.js';
import { digestMail, singleMail, type Mail, type MailAlert } from './mail-text.js';
import type { Courier } from './outbox.js';

/** More alerts than this at one time become a digest. */
const MOST_SENT_SINGLY = 5;
/** So many mails may go in a row. After that, one goes at each interval. */
const ALLOWANCE = { mails: 20, intervalMs: 30_000 };

export type Audience = Pick<EmailAlerts, 'to' | 'from' | 'smtp'>;
export type SendMail = (audience: Audience, mail: Mail, signal: AbortSignal) => Promise<void>;

/** Chooses between single mails and a digest, so that no mailbox is flooded. */
export class MailCourier implements Courier<MailAlert> {
  readonly name: string;
  /** When the whole allowance will be back. */
  private restoredAt = -Infinity;

  constructor(
    private readonly audience: Audience,
    private readonly send: SendMail,
    private readonly clock: Clock,
    private readonly log: Log,
  ) {
    this.name = audience.to.join(', ');
  }

  restMs(): number {
    return this.waitFor(1);
  }

  async deliver(alerts: readonly MailAlert[], lost: number, signal: AbortSignal): Promise<number> {
    const [first] = alerts;
    const few =
      alerts.length === 1 || (alerts.length <= MOST_SENT_SINGLY && this.waitFor(alerts.length) === 0);
    const singly = first !== undefined && few && lost === 0;
    const mail = singly
      ? singleMail(first, hostname())
      : digestMail(alerts, lost, hostname(), this.clock.wallTime());
    await this.send(this.audience, mail, signal);
    this.log.info(mail.subject);
    this.restoredAt = Math.max(this.restoredAt, this.clock.now()) + ALLOWANCE.intervalMs;
    return singly ? 1 : alerts.length;
  }

  private waitFor(mails: number): number {
    return Math.max(0, this.restoredAt - (ALLOWANCE.mails - mails) * ALLOWANCE.intervalMs - this.clock.now());
  }
}
