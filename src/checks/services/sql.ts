import type { Attempt, Prober } from '../attempt.js';
import type { ProberFactory } from '../prober.js';
import type { ServiceProbe } from '../public/probe.js';
import { fail, pass, type ProbeResult } from '../result.js';
import { SqlSession, StoppedSessions } from './sql-session.js';

export const ROW_FOUND = pass('the query gave a row');
export const NO_ROW = fail('the query gave no row');
/** For a session that outlived its check, whose result nobody reads. */
export const TOO_LATE = fail('the login took too long');

/** With two sessions allowed, one lost connection does not hold up the next check. */
const MOST_SESSIONS = 2;
const DROP_SESSION_AFTER_MS = { shortest: 30_000, longest: 300_000, inLongOutage: 3_600_000 };
const LONG_OUTAGE_MS = 3 * 3_600_000;

/**
 * How long after the newest session began the oldest is dropped to make room for another. Behind a TCP proxy, MySQL
 * counts each dropped session as a connect error when it resumes, so they must stay well below its limit of 100.
 */
export function dropSessionAfterMs(outageMs: number): number {
  const longest =
    outageMs < LONG_OUTAGE_MS ? DROP_SESSION_AFTER_MS.longest : DROP_SESSION_AFTER_MS.inLongOutage;
  return Math.min(Math.max(outageMs / 10, DROP_SESSION_AFTER_MS.shortest), longest);
}

/** What one attempt has learned about a server, for the next to use. */
export interface ServerHints {
  /** TLS was offered, but only a login without it worked. */
  withoutTls: boolean;
}

type SqlExchange = (session: SqlSession, probe: ServiceProbe, hints: ServerHints) => Promise<ProbeResult>;

/** A check that runs `request`, and passes if that gives or changes a row. */
export function sqlCheck(exchange: SqlExchange): ProberFactory<ServiceProbe> {
  return (probe) => new SqlProber(probe, exchange);
}

/** Bounds the sessions that a stuck server is left with, however many checks time out. */
class SqlProber implements Prober {
  /** The oldest first. */
  private readonly sessions = new Set<SqlSession>();
  private readonly hints: ServerHints = { withoutTls: false };
  private newestBeganAt = 0;
  /** When the first session began after the last one that completed. */
  private unansweredSince: number | undefined;
  private waiting: Attempt | undefined;

  constructor(
    private readonly probe: ServiceProbe,
    private readonly exchange: SqlExchange,
  ) {}

  run(attempt: Attempt): void {
    if (!this.probe.login || !this.probe.request)
      return attempt.finish(fail('the check has no login or no request'));
    const [oldest] = this.sessions;
    if (oldest && this.sessions.size >= MOST_SESSIONS) {
      const { newestBeganAt, unansweredSince = newestBeganAt } = this;
      if (
        attempt.context.runtime.clock.now() - newestBeganAt <
        dropSessionAfterMs(newestBeganAt - unansweredSince)
      ) {
        attempt.awaiting = 'the server to answer earlier checks';
        this.waiting = attempt;
        return attempt.defer(() => (this.waiting = undefined));
      }
      oldest.cancel();
    }
    this.begin(attempt);
  }

  close(): void {
    this.waiting = undefined;
    for (const session of this.sessions) session.context.runtime.shared(StoppedSessions).add(session);
  }

  private begin(attempt: Attempt): void {
    const session = new SqlSession(attempt);
    this.sessions.add(session);
    this.newestBeganAt = attempt.context.runtime.clock.now();
    this.unansweredSince ??= this.newestBeganAt;
    session.defer(() => {
      this.sessions.delete(session);
      const { waiting } = this;
      this.waiting = undefined;
      if (waiting) this.begin(waiting);
    });
    session.finishWith(
      this.exchange(session, this.probe, this.hints).finally(() => {
        if (!session.ended) this.unansweredSince = undefined;
      }),
    );
  }
}
