import type { DirectorView, ServerStatus } from '../model/status.js';
import type { Subscription } from '../util/log.js';

/**
 * Keeps a service from drawing traffic until its table holds every server that is up. Connections that move to this
 * director are otherwise hashed over too few servers, and reset. It only ever delays an announcement.
 */
export class CheckGate {
  /** Every session was lost, and so perhaps the link to the servers too. */
  isCutOff = false;
  private hasSession = false;
  /** By service key. */
  private readonly rounds = new Map<string, Subscription>();

  /** `onChange` is called when a round of checks ends, and when the sessions go or come back. */
  constructor(
    private readonly director: Pick<DirectorView, 'awaitChecks' | 'status'>,
    private readonly onChange: () => void,
  ) {}

  get isOpen(): boolean {
    return !this.isCutOff && this.rounds.size === 0;
  }

  isChecking(key: string): boolean {
    return this.rounds.has(key);
  }

  begin(key: string, which: 'first' | 'again'): void {
    this.end(key);
    const round = this.director.awaitChecks(key, which, () => {
      this.rounds.delete(key);
      this.onChange();
    });
    this.rounds.set(key, round);
  }

  end(key: string): void {
    this.rounds.get(key)?.stop();
    this.rounds.delete(key);
  }

  /** A depool threshold or a fallback keeps a service ready through a cut, so only the sessions tell of its end. */
  noteSessions(hasSession: boolean): void {
    if (hasSession === this.hasSession) return;
    const wasCutOff = this.isCutOff;
    this.hasSession = hasSession;
    this.isCutOff = !hasSession;
    if (wasCutOff) {
      for (const { key, service, servers } of this.director.status()) {
        if (service.route.announce && servers.some(isFailing)) this.begin(key, 'again');
      }
    }
    this.onChange();
  }

  stop(): void {
    for (const key of this.rounds.keys()) this.end(key);
  }
}

function isFailing({ enabled, checks }: ServerStatus): boolean {
  return enabled && checks.some(({ verdict, last }) => verdict === 'down' || last?.outcome === 'fail');
}
