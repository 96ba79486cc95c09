import { formatEndpoint } from '../../model/address.js';
import type { Attempt, Prober, Site } from '../attempt.js';
import type { Verdict } from '../verdict.js';

/** The reason for a refused status begins with that status. */
const SERVER_ERROR = /^5\d\d\b/;

/**
 * Asks for a URL as it was meant. Until that has passed once, a server also passes by the request that ldirectord
 * makes of it, so that a page or login that was never tried cannot take a pool down.
 */
export class FormerRequest implements Prober {
  private hasPassed = false;

  constructor(
    private readonly meant: Prober,
    private readonly former: Prober,
    private readonly site: Site,
  ) {}

  run(attempt: Attempt): void {
    if (this.hasPassed) return this.meant.run(attempt);
    attempt.delegate(this.meant, attempt.timeoutMs, (verdict, durationMs) => {
      this.hasPassed = verdict.outcome === 'pass';
      if (this.hasPassed) this.site.tools.parts.log.clear(this.subject);
      const isServersFault = durationMs >= attempt.timeoutMs || SERVER_ERROR.test(verdict.reason);
      if (verdict.outcome === 'fail' && !isServersFault) this.retry(attempt, verdict);
      else attempt.finish(verdict);
    });
  }

  close(): void {
    this.meant.close?.();
    this.former.close?.();
    this.site.tools.parts.log.clear(this.subject, `${this.subject} has stopped`);
  }

  private get subject(): string {
    return `HTTP check of ${formatEndpoint(this.site.check)}`;
  }

  private retry(attempt: Attempt, failure: Verdict): void {
    attempt.delegate(this.former, attempt.timeoutMs, (verdict) => {
      if (verdict.outcome !== 'pass') return attempt.finish(failure);
      this.site.tools.parts.log.raise(this.subject, {
        severity: 'warning',
        message: `${this.subject} passes only with the whole URL as its path; the URL's own page gives: ${failure.reason}`,
        fix: 'correct the login or the path in request=',
      });
      attempt.finish(verdict);
    });
  }
}
