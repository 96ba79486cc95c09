import { formatEndpoint } from '../model/address.js';
import type { Service } from '../model/config.js';
import { formatDuration } from '../model/duration.js';
import type { EventBus } from '../model/events.js';
import type { Decision } from './decide.js';

/** Reports when a service loses its last real server and gets one back, and when its fallback comes and goes. */
export class OutageReporter {
  /** Undefined until it is known, after a start and after each reload. */
  active: boolean | undefined;
  /** Wall time at which the fallback last came or left. */
  fallbackChangedAt = 0;
  private fallback: string | undefined;

  /** `since` is the wall time at which the outage began, if there is one. */
  constructor(
    private readonly events: EventBus,
    public since: number | undefined,
  ) {}

  /** To be called once a decision is in the table. */
  report(service: Service, { outage, fallbackActive }: Decision, wallTime: number): void {
    if (outage !== undefined && outage !== this.active) {
      const lastedMs = outage || this.since === undefined ? undefined : Math.max(0, wallTime - this.since);
      this.active = outage;
      this.since = outage ? (this.since ?? wallTime) : undefined;
      this.events.emit({ kind: 'outage', service, active: outage, lastedMs });
    }
    const fallback = fallbackActive && service.fallback ? formatEndpoint(service.fallback) : undefined;
    this.fallbackChangedAt ||= wallTime;
    if (fallback === this.fallback) return;
    const log = this.events.serviceLog(service);
    if (this.fallback !== undefined) {
      const served = formatDuration(Math.max(0, wallTime - this.fallbackChangedAt));
      log.info(`the fallback ${this.fallback} has left, after ${served}`);
    }
    if (fallback !== undefined && outage) log.warn(`the fallback ${fallback} has taken over`);
    else if (fallback !== undefined)
      log.info(`the fallback ${fallback} has taken over, until a real server passes its check`);
    this.fallback = fallback;
    this.fallbackChangedAt = wallTime;
  }
}
