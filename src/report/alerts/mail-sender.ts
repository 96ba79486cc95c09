import { hostname } from 'node:os';
import type { EmailAlerts } from '../../model/alerts.js';
import type { Clock } from '../../util/clock.js';
import type { Log } from '../../util/log.js';
import { digestMail, singleMail, type Mail, type MailAlert } from './mail-text.js';
import type { AlertSender } from './outbox.js';

/** More alerts than this at one time become a digest. */
const MOST_SENT_SINGLY = 5;
/** So many mails may go in a row. After that, one goes at each interval. */
const RATE_LIMIT = { mails: 20, intervalMs: 30_000 };

export type Recipients = Pick<EmailAlerts, 'to' | 'from' | 'smtp'>;
export type SendMail = (recipients: Recipients, mail: Mail, signal: AbortSignal) => Promise<void>;

/** Chooses between single mails and a digest, so that no mailbox is flooded. */
export class MailSender implements AlertSender<MailAlert> {
  readonly name: string;
  /** When a whole run of mails may be sent again. */
  private restoredAt = -Infinity;

  constructor(
    private readonly recipients: Recipients,
    private readonly send: SendMail,
    private readonly clock: Clock,
    private readonly log: Log,
  ) {
    this.name = recipients.to.join(', ');
  }

  rateLimitWaitMs(): number {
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
    await this.send(this.recipients, mail, signal);
    this.log.info(mail.subject);
    this.restoredAt = Math.max(this.restoredAt, this.clock.now()) + RATE_LIMIT.intervalMs;
    return singly ? 1 : alerts.length;
  }

  private waitFor(mails: number): number {
    return Math.max(
      0,
      this.restoredAt - (RATE_LIMIT.mails - mails) * RATE_LIMIT.intervalMs - this.clock.now(),
    );
  }
}
