import type { ServiceProbe } from '../../model/probe.js';
import type { Attempt } from '../attempt.js';
import type { Prober, ProberFactory } from '../prober.js';
import { fail, pass, type Verdict } from '../verdict.js';
import { SqlSession, StoppedSessions } from './sql-session.js';

export const ROW_FOUND = pass('the query gave a row');
export const NO_ROW = fail('the query gave no row');
/** For a session that outlived its check, whose verdict nobody reads. */
export const TOO_LATE = fail('the login took too long');

/** With two, one lost connection does not hold up the next check. */
const MOST_SESSIONS = 2;
/** A session that is this old makes way for a new one. The time doubles each time, until the server answers. */
const FIRST_PATIENCE_MS = 30_000;
const LONGEST_PATIENCE_MS = 3_600_000;

/** What one check of a server tells the next. */
export interface ServerMemory {
  /** TLS was offered, but only a login without it worked. */
  withoutTls: boolean;
}

type Exchange = (session: SqlSession, probe: ServiceProbe, memory: ServerMemory) => Promise<Verdict>;

/** A check that runs `request`, and passes if that gives or changes a row. */
export function sqlCheck(exchange: Exchange): ProberFactory<ServiceProbe> {
  return (probe) => new SqlProber(probe, exchange);
}

/** Bounds the sessions that a stuck server is left with, however many checks time out. */
class SqlProber implements Prober {
  /** Each with the time at which it began, the oldest first. */
  private readonly sessions = new Map<SqlSession, number>();
  private readonly memory: ServerMemory = { withoutTls: false };
  private patienceMs = FIRST_PATIENCE_MS;
  private waiting: Attempt | undefined;

  constructor(
    private readonly probe: ServiceProbe,
    private readonly exchange: Exchange,
  ) {}

  run(attempt: Attempt): void {
    if (!this.probe.login || !this.probe.request)
      return attempt.finish(fail('the check has no login or no request'));
    const [oldest] = this.sessions;
    if (oldest && this.sessions.size >= MOST_SESSIONS) {
      const [session, beganAt] = oldest;
      if (attempt.site.tools.clock.now() - beganAt < this.patienceMs) {
        attempt.awaiting = 'the server to answer earlier checks';
        this.waiting = attempt;
        return attempt.defer(() => (this.waiting = undefined));
      }
      this.patienceMs = Math.min(2 * this.patienceMs, LONGEST_PATIENCE_MS);
      session.cancel();
    }
    this.begin(attempt);
  }

  close(): void {
    this.waiting = undefined;
    for (const session of this.sessions.keys()) session.site.tools.shared(StoppedSessions).add(session);
  }

  private begin(attempt: Attempt): void {
    const session = new SqlSession(attempt);
    this.sessions.set(session, attempt.site.tools.clock.now());
    session.defer(() => {
      this.sessions.delete(session);
      const { waiting } = this;
      this.waiting = undefined;
      if (waiting) this.begin(waiting);
    });
    session.follow(
      this.exchange(session, this.probe, this.memory).finally(() => {
        if (!session.ended) this.patienceMs = FIRST_PATIENCE_MS;
      }),
    );
  }
}
