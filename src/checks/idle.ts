import { formatEndpoint } from '../model/address.js';
import type { Check } from '../model/check.js';
import { Backoff } from '../util/clock.js';
import { Attempt } from './attempt.js';
import { dial } from './dial.js';
import { HeldConnection, setKeepAlive, type HeldListener } from './idle/held-connection.js';
import { IdleRateLimits } from './idle/rate-limits.js';
import { PortPoll } from './idle/port-poll.js';
import { runTrial, type TrialResult } from './idle/trial.js';
import type { IdleProbe } from './public/probe.js';
import { CheckSession } from './session.js';
import { WheelTimer, TICK_MS } from './timer-wheel.js';
import type { CheckRuntime } from './runtime.js';
import { fail, pass, resultOfErrno, type ProbeResult } from './result.js';
import { timedResult, type OnResult, type ScheduledCheck } from './periodic-check.js';

const FIRST_RETRY_MS = 500;
/** A server that ends this many connections in a row, each within this time, is not serving. */
const MOST_DROPPED = 3;
const DROPPED_WITHIN_MS = 50;
/** How long such a server must then hold a connection to count as up. */
const MUST_HOLD_MS = 250;
/** How long a server has to greet before it is assumed to wait for the client, and its trial begins. */
const GREETING_MS = 200;
const LONGEST_TRIAL_MS = 60_000;
const RETRIAL_MS = 1000;
/** A single failed trial may be a coincidence. */
const MOST_BAD_TRIALS = 2;
/** Shorter than servers' usual limits for a first request, at which they log an error or kill the worker. */
const RENEWAL_MS = 9000;
/** A renewal must outlast lost packets, as a held connection does. */
const SHORTEST_RENEWAL_TIMEOUT_MS = 5000;
/**
 * A server that closes this many connections in a row before their renewal, but after this time, has a shorter limit.
 */
const MOST_EXPIRED = 2;
const EXPIRED_AFTER_MS = 900;
const POLL_MS = { alone: 200, besideConnection: 1000 };
/** Polls in a row that take a server down. A listener may be gone for an instant, and packets get lost. */
const POLLS_TO_FAIL = { refused: 2, unanswered: 3 };
/** FTP, SSH, Telnet, SMTP, POP3, NNTP, IMAP, Oracle, MySQL and PostgreSQL spend a process or thread on each client. */
const NEVER_HELD_PORTS = new Set([21, 22, 23, 25, 110, 119, 143, 465, 587, 993, 995, 1521, 3306, 5432]);

const ESTABLISHED = pass('connection established');
const DROPPING = fail('the server closes each connection at once');
const REFUSED = resultOfErrno('ECONNREFUSED');
const RESET = resultOfErrno('ECONNRESET');

/**
 * Notices a killed server at once. It holds a silent connection to a server that has passed a trial (see
 * idle/trial.ts), and polls the port of any other. Its timer starts the next connection or trial.
 */
export class IdleCheck extends WheelTimer implements ScheduledCheck, HeldListener {
  private readonly session: CheckSession;
  private readonly poll: PortPoll;
  private readonly rateLimits: IdleRateLimits;
  private readonly backoff: Backoff;
  /** While `paused` or `polling`, only the polls give results. */
  private mode: 'holding' | 'paused' | 'polling';
  private held: HeldConnection | undefined;
  private connecting: Attempt | undefined;
  private trial: Attempt | undefined;
  /** Whether the last conclusive result was a pass. */
  private up = false;
  private reported: ProbeResult['outcome'] | undefined;
  private passedTrial = false;
  private tlsFailed = false;
  private badTrials = 0;
  private dropped = 0;
  private expired = 0;
  private failedPolls = 0;

  constructor(
    private readonly check: Check,
    private readonly probe: IdleProbe,
    private readonly runtime: CheckRuntime,
    private readonly onResult: OnResult,
  ) {
    super();
    this.session = new CheckSession(check, runtime, {
      factory: () => ({ run: (attempt) => this.connect(attempt) }),
    });
    this.poll = new PortPoll(check, probe.reconnectTimeoutMs, runtime, this.onPoll);
    this.rateLimits = runtime.shared(IdleRateLimits);
    this.rateLimits.checks++;
    this.backoff = new Backoff(Math.min(FIRST_RETRY_MS, probe.longestRetryMs), probe.longestRetryMs);
    this.mode = probe.hold === false || NEVER_HELD_PORTS.has(check.port) ? 'polling' : 'holding';
  }

  begin(): void {
    if (this.mode === 'polling') this.poll.fire();
    else this.fire();
  }

  fire(): void {
    // A TLS server would log the short trial's connection each time.
    const skipsTrial = this.passedTrial && this.probe.tls;
    if (this.held && !skipsTrial) this.beginTrial(this.held);
    else this.reconnect();
  }

  stop(): void {
    if (!this.passedTrial) this.held?.closeAbruptly();
    this.stopAll();
    // A greeting may still arrive on a released connection, and must not restart the polls.
    this.mode = 'polling';
    this.session.close();
    this.rateLimits.checks--;
    this.runtime.dependencies.log.clear(this.problemKey, `${this.subject} has stopped`);
  }

  onLost({ openedAt }: HeldConnection, error: ProbeResult | undefined): void {
    const { connecting, probe } = this;
    const heldMs = this.runtime.clock.now() - openedAt;
    if (!this.passedTrial) this.tlsFailed = true;
    this.dropped = heldMs < DROPPED_WITHIN_MS ? this.dropped + 1 : 0;
    this.expired = heldMs >= EXPIRED_AFTER_MS ? this.expired + 1 : 0;
    if (heldMs >= DROPPED_WITHIN_MS) this.backoff.reset();
    if (connecting) return connecting.finish(error ?? DROPPING);

    this.stopAll();
    if (this.dropped >= MOST_DROPPED) this.onConnect(DROPPING, 0);
    else if (!error || probe.confirmLoss) this.session.runOnce(this.onConnect, probe.reconnectTimeoutMs);
    else this.onConnect({ ...error, reason: `connection lost: ${error.reason}` }, 0);
  }

  onUnsuitable(reason: string): void {
    if (this.mode === 'polling') return;
    this.runtime.dependencies.log.info(
      `${this.subject}: ${reason}, so its port is polled and no connection is held`,
    );
    this.pollAlone();
  }

  private get subject(): string {
    return `idle check of ${formatEndpoint(this.check)}`;
  }

  private get problemKey(): string {
    return `idle-connection:${formatEndpoint(this.check)}`;
  }

  private reconnect(): void {
    if (this.mode === 'paused') this.poll.stop();
    this.mode = 'holding';
    this.held?.release();
    this.held = undefined;
    if (this.reported !== 'pass') return this.session.runOnce(this.onConnect);
    this.session.runOnce(this.onRenewal, Math.max(this.check.spec.timeoutMs, SHORTEST_RENEWAL_TIMEOUT_MS));
  }

  private connect(attempt: Attempt): void {
    const { probe } = this;
    this.connecting = attempt;
    attempt.defer(() => (this.connecting = undefined));
    // A refused handshake looks like a dropped connection, so only connections without TLS can confirm a drop.
    const usesTls = !this.tlsFailed && this.dropped === 0;
    // Verifying the certificate is left to the periodic check.
    const tls = usesTls && probe.tls ? { ...probe.tls, verify: false } : undefined;
    dial(attempt, { startTls: tls, kept: () => true, onOpen: (fd) => setKeepAlive(fd, probe) }).then(
      (socket) => {
        if (attempt.ended) return void socket.destroy();
        this.held = new HeldConnection(this.session, socket, this);
        if (tls) this.held.startTls({ ...probe, tls });
        if (this.dropped < MOST_DROPPED) attempt.finish(ESTABLISHED);
        else attempt.after(Math.min(MUST_HOLD_MS, attempt.timeoutMs / 2), () => attempt.finish(ESTABLISHED));
      },
      (error: unknown) => {
        if (attempt.resultOfError(error) === RESET) this.dropped++;
        attempt.abort(error);
      },
    );
  }

  private readonly onConnect = (result: ProbeResult, durationMs: number): void => {
    // The polls need neither TLS nor its files, so they may still give a result.
    if (result.outcome === 'inconclusive') return this.pause(RETRIAL_MS);
    if (result.outcome === 'pass') this.hold();
    else {
      this.stopAll();
      this.expired = 0;
      // The server that next opens the port may be another program or have fewer workers, so it needs a new trial.
      if (result === REFUSED) this.passedTrial = this.tlsFailed = false;
      this.wakeAfter(this.backoff.next());
    }
    this.report(result, durationMs);
  };

  private readonly onRenewal = (result: ProbeResult): void => {
    this.expired = this.dropped = 0;
    // No held connection was lost, so a failed renewal does not count until the polls confirm it.
    if (result.outcome === 'pass') this.hold();
    else this.pause(RETRIAL_MS);
  };

  private hold(): void {
    if (this.expired >= MOST_EXPIRED)
      return this.onUnsuitable('it closes a silent connection within seconds');
    this.wakeAfter(this.passedTrial ? this.rateLimits.renewalGapMs(RENEWAL_MS) : GREETING_MS);
    // A server that is shutting down closes its port, and waits for its connections to end.
    this.poll.stop();
    this.failedPolls = 0;
    this.pollAgain();
  }

  /** A short trial comes before each renewal, as a server can lose workers while it runs. */
  private beginTrial(held: HeldConnection): void {
    const thorough = !this.passedTrial;
    if (thorough && held.spoke) return this.onUnsuitable('it speaks first');
    const waitMs = thorough ? this.rateLimits.admitTrial() : 0;
    if (waitMs > 0) return this.pause(waitMs);
    const trial = new Attempt(this.session, 0, () => undefined);
    const end = (next: () => void): void => {
      if (trial.ended) return;
      trial.cancel();
      next();
    };
    trial.after(LONGEST_TRIAL_MS, () =>
      end(() => this.onUnsuitable('it does not close connections that have ended')),
    );
    runTrial(trial, thorough, () => {
      if (trial.ended) return;
      // A greeting may still come, and must be answered.
      held.release(LONGEST_TRIAL_MS);
      this.held = undefined;
      this.mode = 'paused';
      this.poll.stop();
      this.pollAgain();
    }).then(
      (trialResult) => end(() => this.onTrial(trialResult)),
      () => end(() => this.onTrial('slow')),
    );
    this.trial = trial;
  }

  private onTrial(trialResult: TrialResult): void {
    if (trialResult === 'passed' && this.passedTrial) return this.reconnect();
    this.passedTrial = trialResult === 'passed';
    this.badTrials = this.passedTrial ? 0 : this.badTrials + 1;
    if (this.passedTrial) return this.wakeAfter(this.rateLimits.renewalGapMs(RENEWAL_MS));
    if (this.badTrials < MOST_BAD_TRIALS) return this.pause(RETRIAL_MS);
    if (trialResult === 'slow') return this.onUnsuitable('it is slow to take connections');
    this.pollAlone();
    this.runtime.dependencies.log.raise(this.problemKey, {
      severity: 'warning',
      message: `${this.subject} stands down: a silent connection takes up one of the server's few workers, so its port is polled instead`,
      fix: 'a killed server is still noticed within a second; to end this notice, turn the idle connection off for its service',
    });
  }

  private readonly onPoll = (result: ProbeResult, durationMs: number): void => {
    const refused = result === REFUSED;
    // While a connection is held, its keepalive decides whether the host has gone.
    const counts = refused || (this.mode !== 'holding' && result.outcome === 'fail');
    this.failedPolls = counts ? this.failedPolls + 1 : 0;
    if (counts && this.up && this.failedPolls < POLLS_TO_FAIL[refused ? 'refused' : 'unanswered'])
      return this.poll.after(refused ? TICK_MS : POLL_MS.alone);
    if (this.mode === 'holding') return refused ? this.onConnect(result, durationMs) : this.pollAgain();
    if (result.outcome !== 'pass') {
      this.poll.after(this.backoff.next());
      return this.report(result, durationMs);
    }
    this.backoff.reset();
    this.pollAgain();
    if (this.reported !== 'pass') this.report(ESTABLISHED, durationMs);
  };

  private pollAgain(): void {
    const holding = this.mode === 'holding';
    // Through the service address, each poll uses up a source port for minutes.
    if (!this.check.path)
      this.poll.after(this.rateLimits.pollGapMs(POLL_MS[holding ? 'besideConnection' : 'alone']));
    else if (!holding) this.poll.after(this.check.spec.intervalMs);
  }

  private pause(delayMs: number): void {
    this.pollAlone();
    this.mode = 'paused';
    this.wakeAfter(delayMs);
  }

  private pollAlone(): void {
    this.stopAll();
    this.mode = 'polling';
    this.poll.after(0);
  }

  /** Ends everything that is under way. */
  private stopAll(): void {
    this.runtime.timers.clear(this);
    this.connecting?.cancel();
    this.trial?.cancel();
    this.poll.stop();
    this.held?.release();
    this.held = this.trial = undefined;
  }

  private wakeAfter(delayMs: number): void {
    this.runtime.timers.set(this, this.runtime.clock.now() + delayMs);
  }

  private report(result: ProbeResult, durationMs: number): void {
    this.reported = result.outcome;
    if (result.outcome !== 'inconclusive') this.up = result.outcome === 'pass';
    this.onResult(timedResult(result, durationMs));
  }
}
