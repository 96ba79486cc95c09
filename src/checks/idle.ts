import { formatEndpoint } from '../model/address.js';
import type { Check } from '../model/check.js';
import { Backoff } from '../util/clock.js';
import { Attempt } from './attempt.js';
import { dial } from './dial.js';
import { HeldConnection, setKeepAlive, type HeldListener } from './idle/held-connection.js';
import { Pace } from './idle/pace.js';
import { PortPoll } from './idle/port-poll.js';
import { runTrial, type TrialResult } from './idle/trial.js';
import type { IdleProbe } from './public/probe.js';
import { Session } from './session.js';
import { Alarm, TICK_MS } from './timeline.js';
import type { Tools } from './tools.js';
import { fail, pass, verdictOfErrno, type Verdict } from './verdict.js';
import { resultOf, type OnResult, type Watch } from './watch.js';

const FIRST_RETRY_MS = 500;
/** A server that ends this many connections in a row, each within this time, is not serving. */
const MOST_DROPPED = 3;
const DROPPED_WITHIN_MS = 50;
/** How long such a server must then hold a connection to count as up. */
const PROBATION_MS = 250;
/** How long a server has to greet before it is taken for a silent one, and tried. */
const GREETING_MS = 200;
const LONGEST_TRIAL_MS = 60_000;
const RETRIAL_MS = 1000;
/** One result may be chance. */
const MOST_BAD_TRIALS = 2;
/** Shorter than servers' usual limits for a first request, at which they log an error or kill the worker. */
const RENEWAL_MS = 9000;
/** A renewal must outlast lost packets, as a held connection does. */
const SHORTEST_RENEWAL_TIMEOUT_MS = 5000;
/** A server that closes this many connections in a row before their renewal, but after this time, has a shorter limit. */
const MOST_EXPIRED = 2;
const EXPIRED_AFTER_MS = 900;
const POLL_MS = { alone: 200, besideConnection: 1000 };
/** Polls in a row that take a server down. A listener may be gone for an instant, and packets get lost. */
const POLLS_TO_FAIL = { refused: 2, unanswered: 3 };
/** FTP, SSH, Telnet, SMTP, POP3, NNTP, IMAP, Oracle, MySQL and PostgreSQL spend a process or thread on each client. */
const NEVER_HELD_PORTS = new Set([21, 22, 23, 25, 110, 119, 143, 465, 587, 993, 995, 1521, 3306, 5432]);

const ESTABLISHED = pass('connection established');
const DROPPING = fail('the server closes each connection at once');
const REFUSED = verdictOfErrno('ECONNREFUSED');
const RESET = verdictOfErrno('ECONNRESET');

/**
 * Notices a killed server at once. It holds a silent connection to a server that has shown that it can spare one, and
 * polls the port of any other. Its alarm is the next step in holding: to connect, or to try the server.
 */
export class IdleWatch extends Alarm implements Watch, HeldListener {
  private readonly session: Session;
  private readonly poll: PortPoll;
  private readonly pace: Pace;
  private readonly backoff: Backoff;
  /** In the last two, the polls alone give the verdict. */
  private mode: 'holding' | 'paused' | 'polling';
  private held: HeldConnection | undefined;
  private connecting: Attempt | undefined;
  private trial: Attempt | undefined;
  /** The last verdict that was not inconclusive. */
  private up = false;
  private reported: Verdict['outcome'] | undefined;
  private passedTrial = false;
  private tlsFailed = false;
  private badTrials = 0;
  private dropped = 0;
  private expired = 0;
  private failedPolls = 0;

  constructor(
    private readonly check: Check,
    private readonly probe: IdleProbe,
    private readonly tools: Tools,
    private readonly onResult: OnResult,
  ) {
    super();
    this.session = new Session(check, tools, {
      factory: () => ({ run: (attempt) => this.connect(attempt) }),
    });
    this.poll = new PortPoll(check, probe.reconnectTimeoutMs, tools, this.onPoll);
    this.pace = tools.shared(Pace);
    this.pace.watches++;
    this.backoff = new Backoff(Math.min(FIRST_RETRY_MS, probe.longestRetryMs), probe.longestRetryMs);
    this.mode = probe.hold === false || NEVER_HELD_PORTS.has(check.port) ? 'polling' : 'holding';
  }

  begin(): void {
    if (this.mode === 'polling') this.poll.ring();
    else this.ring();
  }

  ring(): void {
    // A TLS server would log the short trial's connection each time.
    const skipsTrial = this.passedTrial && this.probe.tls;
    if (this.held && !skipsTrial) this.beginTrial(this.held);
    else this.reconnect();
  }

  stop(): void {
    if (!this.passedTrial) this.held?.abandon();
    this.letGo();
    // A released connection may yet be greeted.
    this.mode = 'polling';
    this.session.close();
    this.pace.watches--;
    this.tools.parts.log.clear(this.problemKey, `${this.subject} has stopped`);
  }

  onLost({ openedAt }: HeldConnection, error: Verdict | undefined): void {
    const { connecting, probe } = this;
    const heldMs = this.tools.clock.now() - openedAt;
    if (!this.passedTrial) this.tlsFailed = true;
    this.dropped = heldMs < DROPPED_WITHIN_MS ? this.dropped + 1 : 0;
    this.expired = heldMs >= EXPIRED_AFTER_MS ? this.expired + 1 : 0;
    if (heldMs >= DROPPED_WITHIN_MS) this.backoff.reset();
    if (connecting) return connecting.finish(error ?? DROPPING);

    this.letGo();
    if (this.dropped >= MOST_DROPPED) this.onConnect(DROPPING, 0);
    else if (!error || probe.confirmLoss) this.session.ask(this.onConnect, probe.reconnectTimeoutMs);
    else this.onConnect({ ...error, reason: `connection lost: ${error.reason}` }, 0);
  }

  onUnsuitable(reason: string): void {
    if (this.mode === 'polling') return;
    this.tools.parts.log.info(`${this.subject}: ${reason}, so its port is polled and no connection is held`);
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
    if (this.reported !== 'pass') return this.session.ask(this.onConnect);
    this.session.ask(this.onRenewal, Math.max(this.check.spec.timeoutMs, SHORTEST_RENEWAL_TIMEOUT_MS));
  }

  private connect(attempt: Attempt): void {
    const { probe } = this;
    this.connecting = attempt;
    attempt.defer(() => (this.connecting = undefined));
    // A refused handshake looks like a dropped connection, so only connections without TLS can confirm a drop.
    const usesTls = !this.tlsFailed && this.dropped === 0;
    // Whether the server is trusted is for the usual check.
    const tls = usesTls && probe.tls ? { ...probe.tls, verify: false } : undefined;
    dial(attempt, { startTls: tls, kept: () => true, onOpen: (fd) => setKeepAlive(fd, probe) }).then(
      (socket) => {
        if (attempt.ended) return void socket.destroy();
        this.held = new HeldConnection(this.session, socket, this);
        if (tls) this.held.startTls({ ...probe, tls });
        if (this.dropped < MOST_DROPPED) attempt.finish(ESTABLISHED);
        else attempt.after(Math.min(PROBATION_MS, attempt.timeoutMs / 2), () => attempt.finish(ESTABLISHED));
      },
      (error: unknown) => {
        if (attempt.verdictOf(error) === RESET) this.dropped++;
        attempt.abort(error);
      },
    );
  }

  private readonly onConnect = (verdict: Verdict, durationMs: number): void => {
    // The polls need neither TLS nor its files, so they may still tell.
    if (verdict.outcome === 'inconclusive') return this.pause(RETRIAL_MS);
    if (verdict.outcome === 'pass') this.hold();
    else {
      this.letGo();
      this.expired = 0;
      // What comes back may be another program, or have fewer workers.
      if (verdict === REFUSED) this.passedTrial = this.tlsFailed = false;
      this.wakeAfter(this.backoff.next());
    }
    this.report(verdict, durationMs);
  };

  private readonly onRenewal = (verdict: Verdict): void => {
    this.expired = this.dropped = 0;
    // Nothing has been lost, so a failure may be chance. The polls confirm it.
    if (verdict.outcome === 'pass') this.hold();
    else this.pause(RETRIAL_MS);
  };

  private hold(): void {
    if (this.expired >= MOST_EXPIRED)
      return this.onUnsuitable('it closes a silent connection within seconds');
    this.wakeAfter(this.passedTrial ? this.pace.renewalGapMs(RENEWAL_MS) : GREETING_MS);
    // A server that is shutting down closes its port, and waits for its connections to end.
    this.poll.stop();
    this.failedPolls = 0;
    this.pollAgain();
  }

  /** A short trial comes before each renewal, as a server can lose workers while it runs. */
  private beginTrial(held: HeldConnection): void {
    const thorough = !this.passedTrial;
    if (thorough && held.spoke) return this.onUnsuitable('it speaks first');
    const waitMs = thorough ? this.pace.admitTrial() : 0;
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
      // A greeting may still come, and must be heard.
      held.release(LONGEST_TRIAL_MS);
      this.held = undefined;
      this.mode = 'paused';
      this.poll.stop();
      this.pollAgain();
    }).then(
      (result) => end(() => this.onTrial(result)),
      () => end(() => this.onTrial('slow')),
    );
    this.trial = trial;
  }

  private onTrial(result: TrialResult): void {
    if (result === 'fit' && this.passedTrial) return this.reconnect();
    this.passedTrial = result === 'fit';
    this.badTrials = this.passedTrial ? 0 : this.badTrials + 1;
    if (this.passedTrial) return this.wakeAfter(this.pace.renewalGapMs(RENEWAL_MS));
    if (this.badTrials < MOST_BAD_TRIALS) return this.pause(RETRIAL_MS);
    if (result === 'slow') return this.onUnsuitable('it is slow to take connections');
    this.pollAlone();
    this.tools.parts.log.raise(this.problemKey, {
      severity: 'warning',
      message: `${this.subject} stands down: a silent connection takes up one of the server's few workers, so its port is polled instead`,
      fix: 'a killed server is still noticed within a second; to end this notice, turn the idle connection off for its service',
    });
  }

  private readonly onPoll = (verdict: Verdict, durationMs: number): void => {
    const refused = verdict === REFUSED;
    // While a connection stands, its keepalive decides whether the host has gone.
    const counts = refused || (this.mode !== 'holding' && verdict.outcome === 'fail');
    this.failedPolls = counts ? this.failedPolls + 1 : 0;
    if (counts && this.up && this.failedPolls < POLLS_TO_FAIL[refused ? 'refused' : 'unanswered'])
      return this.poll.after(refused ? TICK_MS : POLL_MS.alone);
    if (this.mode === 'holding') return refused ? this.onConnect(verdict, durationMs) : this.pollAgain();
    if (verdict.outcome !== 'pass') {
      this.poll.after(this.backoff.next());
      return this.report(verdict, durationMs);
    }
    this.backoff.reset();
    this.pollAgain();
    if (this.reported !== 'pass') this.report(ESTABLISHED, durationMs);
  };

  private pollAgain(): void {
    const holding = this.mode === 'holding';
    // Through the service address, each poll uses up a source port for minutes.
    if (!this.check.path)
      this.poll.after(this.pace.pollGapMs(POLL_MS[holding ? 'besideConnection' : 'alone']));
    else if (!holding) this.poll.after(this.check.spec.intervalMs);
  }

  private pause(delayMs: number): void {
    this.pollAlone();
    this.mode = 'paused';
    this.wakeAfter(delayMs);
  }

  private pollAlone(): void {
    this.letGo();
    this.mode = 'polling';
    this.poll.after(0);
  }

  /** Ends everything that is under way. */
  private letGo(): void {
    this.tools.timeline.clear(this);
    this.connecting?.cancel();
    this.trial?.cancel();
    this.poll.stop();
    this.held?.release();
    this.held = this.trial = undefined;
  }

  private wakeAfter(delayMs: number): void {
    this.tools.timeline.set(this, this.tools.clock.now() + delayMs);
  }

  private report(verdict: Verdict, durationMs: number): void {
    this.reported = verdict.outcome;
    if (verdict.outcome !== 'inconclusive') this.up = verdict.outcome === 'pass';
    this.onResult(resultOf(verdict, durationMs));
  }
}
