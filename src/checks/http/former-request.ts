import { formatEndpoint } from '../../model/address.js';
import type { Attempt, Prober, CheckContext } from '../attempt.js';
import type { ProbeResult } from '../result.js';

/** The reason for a refused status begins with that status. */
const SERVER_ERROR = /^5\d\d\b/;

/**
 * Requests the page that a URL in request= names. ldirectord instead sends the whole URL as a path. Until the page
 * has passed once, a server may also pass by ldirectord's request, so that a page or login that was never tried
 * cannot take a pool down.
 */
export class FormerRequest implements Prober {
  private hasPassed = false;

  constructor(
    private readonly intended: Prober,
    private readonly former: Prober,
    private readonly context: CheckContext,
  ) {}

  run(attempt: Attempt): void {
    if (this.hasPassed) return this.intended.run(attempt);
    attempt.delegate(this.intended, attempt.timeoutMs, (result, durationMs) => {
      this.hasPassed = result.outcome === 'pass';
      if (this.hasPassed) this.context.runtime.dependencies.log.clear(this.subject);
      const isServersFault = durationMs >= attempt.timeoutMs || SERVER_ERROR.test(result.reason);
      if (result.outcome === 'fail' && !isServersFault) this.retry(attempt, result);
      else attempt.finish(result);
    });
  }

  close(): void {
    this.intended.close?.();
    this.former.close?.();
    this.context.runtime.dependencies.log.clear(this.subject, `${this.subject} has stopped`);
  }

  private get subject(): string {
    return `HTTP check of ${formatEndpoint(this.context.check)}`;
  }

  private retry(attempt: Attempt, failure: ProbeResult): void {
    attempt.delegate(this.former, attempt.timeoutMs, (result) => {
      if (result.outcome !== 'pass') return attempt.finish(failure);
      this.context.runtime.dependencies.log.raise(this.subject, {
        severity: 'warning',
        message: `${this.subject} passes only with the whole URL as its path; the URL's own page gives: ${failure.reason}`,
        fix: 'correct the login or the path in request=',
      });
      attempt.finish(result);
    });
  }
}
