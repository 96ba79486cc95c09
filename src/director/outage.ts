import { formatEndpoint } from '../model/address.js';
import type { Service } from '../model/config.js';
import type { EventBus } from '../model/events.js';
import { formatDuration } from '../util/duration.js';
import type { Decision } from './decide.js';
import { describeQuorum } from './quorum.js';

/** Reports when a service loses its last real server and gets one back, and when its fallback comes and goes. */
export class OutageReporter {
  /** Undefined until it is known, after a start and after each reload. */
  active: boolean | undefined;
  /** Likewise. */
  hasQuorum: boolean | undefined;
  /** Wall time at which the fallback last came or left. */
  fallbackChangedAt = 0;
  private onlyFailedServe = false;
  private fallback: string | undefined;

  /** `since` is the wall time at which the outage began, if there is one. */
  constructor(
    private readonly events: EventBus,
    public since: number | undefined,
  ) {}

  /** To be called once a decision is in the table. */
  report(service: Service, decision: Decision, wallTime: number): void {
    this.reportQuorum(service, decision);
    this.reportOutage(service, decision, wallTime);
    this.reportFallback(service, decision, wallTime);
  }

  private reportQuorum(service: Service, { quorum }: Decision): void {
    if (quorum?.held === undefined || quorum.held === this.hasQuorum) return;
    const log = this.events.serviceLog(service);
    if (!quorum.held) log.warn(`no quorum: ${describeQuorum(quorum)}`);
    else if (this.hasQuorum === false) log.info(`quorum regained: ${describeQuorum(quorum)}`);
    this.hasQuorum = quorum.held;
    this.events.emit({ kind: 'quorum', service, held: quorum.held });
  }

  private reportOutage(
    service: Service,
    { outage, onlyFailedServe, servers }: Decision,
    wallTime: number,
  ): void {
    if (outage === undefined) return;
    const log = this.events.serviceLog(service);
    if (onlyFailedServe && !this.onlyFailedServe)
      log.error('no real server is up; the depool threshold keeps failed ones in');
    // Neither a held server whose check has just begun anew has recovered, nor a dead one that ipvsadm gave weight.
    const recovered =
      !onlyFailedServe && servers.some(({ pooled, poolState }) => pooled && poolState === 'in');
    const lastedMs = recovered && this.since !== undefined ? Math.max(0, wallTime - this.since) : undefined;
    this.onlyFailedServe = onlyFailedServe || (this.onlyFailedServe && !outage && !recovered);
    if (outage || this.onlyFailedServe) this.since ??= wallTime;
    else if (recovered) this.since = undefined;
    if (outage !== this.active) this.events.emit({ kind: 'outage', service, active: (this.active = outage) });
    if (lastedMs !== undefined)
      log.info(`a real server is up again; the outage lasted ${formatDuration(lastedMs)}`);
  }

  private reportFallback(service: Service, { outage, fallbackActive }: Decision, wallTime: number): void {
    const fallback = fallbackActive && service.fallback ? formatEndpoint(service.fallback) : undefined;
    const isFirst = this.fallbackChangedAt === 0;
    // In an outage that began before a restart, the fallback has been serving all along.
    if (isFirst) this.fallbackChangedAt = (fallbackActive ? this.since : undefined) ?? wallTime;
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
    if (!isFirst) this.fallbackChangedAt = wallTime;
  }
}
