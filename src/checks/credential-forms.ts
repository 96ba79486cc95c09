import { formatEndpoint } from '../model/address.js';
import { hasEscapedBytes, readable } from '../util/decode.js';
import type { Attempt, Prober, CheckContext } from './attempt.js';
import type { ProberFactory } from './prober.js';
import type { Probe, ServiceProbe } from './public/probe.js';
import { fail, type ProbeResult } from './result.js';

/** Once a form has worked, a failure most likely has another cause, and refused logins can get the director banned. */
const FAILURES_PER_RETRY = 10;

export function hasNonUtf8Credential(probe: Probe): probe is ServiceProbe {
  return (
    'password' in probe && [probe.login, probe.password, probe.database, probe.secret].some(hasEscapedBytes)
  );
}

/**
 * Checks with credentials that are not UTF-8 in the file. The server may hold the file's bytes, which ldirectord
 * sends, or the same letters in UTF-8, which the first release sent. The form that last passed is tried first.
 */
export class CredentialForms implements Prober {
  private readonly asUtf8: Prober;
  private first: Prober;
  private second: Prober;
  /** Since the last pass. Undefined before the first. */
  private failures: number | undefined;

  constructor(
    private readonly probe: ServiceProbe,
    private readonly context: CheckContext,
    factory: ProberFactory,
  ) {
    const inUtf8: ServiceProbe = {
      ...probe,
      login: readable(probe.login),
      password: readable(probe.password),
      database: readable(probe.database),
      secret: readable(probe.secret),
    };
    this.first = factory(probe, context);
    this.second = this.asUtf8 = factory(inUtf8, context);
  }

  run(attempt: Attempt): void {
    attempt.delegate(this.first, attempt.timeoutMs, (result, durationMs) => {
      if (result.outcome === 'pass') this.notePass();
      // RADIUS answers a wrong secret with silence.
      const mayBeRefusal = durationMs < attempt.timeoutMs || hasEscapedBytes(this.probe.secret);
      if (result.outcome === 'fail' && mayBeRefusal && this.takeRetry()) this.retry(attempt, result);
      else attempt.finish(result);
    });
  }

  close(): void {
    this.first.close?.();
    this.second.close?.();
    this.context.runtime.dependencies.log.clear(this.subject, `${this.subject} has stopped`);
  }

  private get subject(): string {
    return `${this.probe.kind} check of ${formatEndpoint(this.context.check)}`;
  }

  private takeRetry(): boolean {
    return this.failures === undefined || this.failures++ % FAILURES_PER_RETRY === 0;
  }

  private retry(attempt: Attempt, failure: ProbeResult): void {
    attempt.delegate(this.second, attempt.timeoutMs, (result) => {
      if (result.outcome === 'pass') {
        [this.first, this.second] = [this.second, this.first];
        this.notePass();
      }
      const showsBoth = result.outcome === 'fail' && result.reason !== failure.reason;
      attempt.finish(
        showsBoth
          ? fail(`${failure.reason}; with the login in its other encoding: ${result.reason}`)
          : result,
      );
    });
  }

  private notePass(): void {
    const { log } = this.context.runtime.dependencies;
    this.failures = 0;
    if (this.first !== this.asUtf8) return log.clear(this.subject);
    log.raise(this.subject, {
      severity: 'warning',
      message: `${this.subject}: the server takes the login in UTF-8, but not as the bytes that the file has`,
      fix: 'save the file as UTF-8; until then, each start costs one refused login',
    });
  }
}
