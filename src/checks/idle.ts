import { IPPROTO_TCP, setSocketOption, SOL_SOCKET } from '../linux/socket.js';
import type { Check } from '../model/check.js';
import { Backoff } from '../model/clock.js';
import type { IdleProbe } from '../model/probe.js';
import type { Attempt } from './attempt.js';
import { Session } from './session.js';
import { Alarm } from './timeline.js';
import type { Tools } from './tools.js';
import { fail, LONGEST_REPLY_BYTES, pass, type Verdict } from './verdict.js';
import { resultOf, type OnResult, type Watch } from './watch.js';
import { NOTHING, Wire, type WireListener } from './wire.js';

// From <asm-generic/socket.h> and <linux/tcp.h>.
const SO_KEEPALIVE = 9;
const TCP_KEEP = { idle: 4, interval: 5, count: 6 };
const LONGEST_KEEPALIVE_SECONDS = 32_767;

const FIRST_RETRY_MS = 500;
/** A server that ends this many connections in a row, each within this time, is not serving. */
const MOST_DROPPED = 3;
const DROPPED_WITHIN_MS = 50;
/** How long such a server must then hold a connection to count as up. */
const PROBATION_MS = 250;
const ESTABLISHED = pass('connection established');

/** Holds a silent connection, so that the kernel of a crashed server reports the crash at once. */
export class IdleWatch extends Alarm implements Watch, WireListener {
  private readonly session: Session;
  private readonly wire: Wire;
  private readonly backoff: Backoff;
  private attempt: Attempt | undefined;
  private connectedAt: number | undefined;
  private receivedBytes = 0;
  private dropped = 0;

  constructor(
    check: Check,
    private readonly probe: IdleProbe,
    private readonly tools: Tools,
    private readonly onResult: OnResult,
  ) {
    super();
    this.session = new Session(check, tools, {
      factory: () => ({ run: (attempt) => this.connect(attempt) }),
    });
    this.wire = new Wire(tools.poller, this);
    this.backoff = new Backoff(Math.min(FIRST_RETRY_MS, probe.longestRetryMs), probe.longestRetryMs);
  }

  begin(): void {
    this.ring();
  }

  ring(): void {
    this.session.ask(this.report);
  }

  stop(): void {
    this.tools.timeline.clear(this);
    this.wire.close();
    this.session.close();
  }

  onSent(): void {
    const { attempt } = this;
    this.connectedAt = this.tools.clock.now();
    if (this.dropped < MOST_DROPPED) attempt?.finish(ESTABLISHED);
    else attempt?.after(Math.min(PROBATION_MS, attempt.timeoutMs / 2), () => attempt.finish(ESTABLISHED));
  }

  onData(_: Buffer, length: number): void {
    this.receivedBytes += length;
    if (this.receivedBytes > LONGEST_REPLY_BYTES) this.wire.mute();
  }

  onClose(error: Verdict | undefined, wasReset: boolean): void {
    const { attempt, connectedAt, probe } = this;
    const heldMs = connectedAt === undefined ? 0 : this.tools.clock.now() - connectedAt;
    if (connectedAt !== undefined || wasReset)
      this.dropped = heldMs < DROPPED_WITHIN_MS ? this.dropped + 1 : 0;
    if (heldMs >= DROPPED_WITHIN_MS) this.backoff.reset();

    const dropping = fail('the server closes each connection at once');
    if (attempt) attempt.finish(error ?? dropping);
    else if (this.dropped >= MOST_DROPPED) this.report(dropping, 0);
    else if (!error || probe.confirmLoss) this.session.ask(this.report, probe.reconnectTimeoutMs);
    else this.report({ ...error, reason: `connection lost: ${error.reason}` }, 0);
  }

  private connect(attempt: Attempt): void {
    this.attempt = attempt;
    attempt.defer(() => (this.attempt = undefined));
    this.connectedAt = undefined;
    this.receivedBytes = 0;
    if (!this.wire.open(this.session.target)) return;
    const { fd } = this.wire;
    const { keepAlive } = this.probe;
    if (keepAlive) {
      const seconds = (ms: number): number =>
        Math.min(Math.max(1, Math.round(ms / 1000)), LONGEST_KEEPALIVE_SECONDS);
      setSocketOption(fd, SOL_SOCKET, SO_KEEPALIVE, 1);
      setSocketOption(fd, IPPROTO_TCP, TCP_KEEP.idle, seconds(keepAlive.idleMs));
      setSocketOption(fd, IPPROTO_TCP, TCP_KEEP.interval, seconds(keepAlive.intervalMs));
      setSocketOption(fd, IPPROTO_TCP, TCP_KEEP.count, keepAlive.retries);
    }
    this.wire.send(NOTHING);
  }

  private readonly report = (verdict: Verdict, durationMs: number): void => {
    if (verdict.outcome !== 'pass') {
      this.wire.close();
      this.tools.timeline.set(this, this.tools.clock.now() + this.backoff.next());
    }
    this.onResult(resultOf(verdict, durationMs));
  };
}
