import { Backoff, type Clock, type Timer } from '../../util/clock.js';
import type { Log } from '../../util/log.js';
import { errorMessage, plural } from '../../util/text.js';

/** Alerts that come this close together are sent together. */
const QUIET_MS = 1000;
const LONGEST_GATHERING_MS = 5000;
const DELIVERY_TIMEOUT_MS = 30_000;
const RETRY_MS = { first: 2000, longest: 300_000 };
/** Room for every server of the largest site to fail at once. */
const MOST_WAITING = 40_000;

/** Carries alerts to one destination. */
export interface AlertSender<Alert> {
  /** For the log. It holds no secret. */
  readonly name: string;
  /** How long the next message must wait, for a sender that limits its rate. */
  rateLimitWaitMs?(): number;
  /**
   * Sends one message about the first of `alerts`, and resolves to how many it covered. `lost` older ones were
   * dropped. It must reject soon after `signal` aborts.
   */
  deliver(alerts: readonly Alert[], lost: number, signal: AbortSignal): Promise<number>;
}

/** Gathers alerts and has them delivered in order, one message at a time, trying again until that works. */
export class Outbox<Alert> {
  private waiting: Alert[] = [];
  private lost = 0;
  private gatheringSince: number | undefined;
  private timer: Timer | undefined;
  private sending: Promise<void> | undefined;
  private attempt: AbortController | undefined;
  private lastFailure: string | undefined;
  private closing = false;
  private readonly backoff = new Backoff(RETRY_MS.first, RETRY_MS.longest);

  constructor(
    private readonly sender: AlertSender<Alert>,
    private readonly clock: Clock,
    private readonly log: Log,
  ) {}

  add(alert: Alert): void {
    if (this.closing) return;
    if (this.waiting.push(alert) > MOST_WAITING) this.lost += this.waiting.splice(0, MOST_WAITING / 2).length;
    const busy =
      this.sending !== undefined || (this.timer !== undefined && this.gatheringSince === undefined);
    if (!busy) this.gather();
  }

  /** Makes one last try, of at most `withinMs`. */
  async close(withinMs: number): Promise<void> {
    this.closing = true;
    this.timer?.cancel();
    let overdue = false;
    const deadline = this.clock.after(withinMs, () => {
      overdue = true;
      this.attempt?.abort(new Error('the daemon is stopping'));
    });
    await this.sending;
    for (let works = true; works && !overdue && this.waiting.length > 0;) works = await this.sendOne();
    deadline.cancel();
    if (this.waiting.length > 0) {
      this.log.error(`${plural(this.waiting.length, 'alert')} never reached ${this.sender.name}`);
    }
  }

  private gather(): void {
    const now = this.clock.now();
    this.gatheringSince ??= now;
    this.sendAfter(Math.min(QUIET_MS, this.gatheringSince + LONGEST_GATHERING_MS - now));
  }

  private sendAfter(delayMs: number): void {
    this.timer?.cancel();
    this.timer = this.clock.after(delayMs, () => {
      this.timer = this.gatheringSince = undefined;
      const rateLimitWaitMs = this.sender.rateLimitWaitMs?.() ?? 0;
      if (rateLimitWaitMs > 0) this.sendAfter(rateLimitWaitMs);
      else this.sending = this.sendAndGoOn();
    });
  }

  private async sendAndGoOn(): Promise<void> {
    const before = this.waiting.at(-1);
    const sent = await this.sendOne();
    this.sending = undefined;
    if (this.closing || this.waiting.length === 0) return;
    if (!sent) this.sendAfter(this.backoff.next());
    else if (this.waiting.at(-1) === before) this.sendAfter(0);
    else this.gather();
  }

  private async sendOne(): Promise<boolean> {
    const { sender, waiting: alerts, lost } = this;
    this.waiting = [];
    const attempt = (this.attempt = new AbortController());
    const deadline = this.clock.after(DELIVERY_TIMEOUT_MS, () =>
      attempt.abort(new Error('no answer in time')),
    );
    let covered = 0;
    try {
      covered = await sender.deliver(alerts, lost, attempt.signal);
      this.lost -= lost;
      if (this.lastFailure !== undefined) this.log.info(`alerts reach ${sender.name} again`);
      this.lastFailure = undefined;
      this.backoff.reset();
    } catch (error) {
      const cause = errorMessage(attempt.signal.aborted ? attempt.signal.reason : error);
      const suffix = this.closing ? '' : '; will keep trying';
      if (cause !== this.lastFailure) this.log.error(`cannot alert ${sender.name}: ${cause}${suffix}`);
      this.lastFailure = cause;
    }
    deadline.cancel();
    this.waiting = alerts.slice(covered).concat(this.waiting);
    return covered > 0;
  }
}

/** An outbox for each destination that the files in force name. One that is no longer named has its last try. */
export class Outboxes<Destination, Alert> {
  private readonly open = new Map<string, Outbox<Alert>>();

  constructor(private readonly create: (destination: Destination) => Outbox<Alert>) {}

  /** `destination` is plain data. */
  for(destination: Destination): Outbox<Alert> {
    const key = JSON.stringify(destination);
    const outbox = this.open.get(key) ?? this.create(destination);
    this.open.set(key, outbox);
    return outbox;
  }

  /** Closes all the others. */
  async keepOnly(destinations: readonly Destination[], withinMs = DELIVERY_TIMEOUT_MS): Promise<void> {
    const kept = new Set(destinations.map((destination) => JSON.stringify(destination)));
    const dropped = [...this.open].filter(([key]) => !kept.has(key));
    for (const [key] of dropped) this.open.delete(key);
    await Promise.all(dropped.map(([, outbox]) => outbox.close(withinMs)));
  }
}
