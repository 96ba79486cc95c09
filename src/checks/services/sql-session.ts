import type { Socket } from 'node:net';
import { Attempt } from '../attempt.js';
import { closeAbruptly } from '../lingering-sockets.js';
import type { DialOptions } from '../dial-options.js';
import { dial } from '../dial.js';
import { localFailure, type ProbeResult } from '../result.js';

/** How soon TCP keepalive starts to ask whether the server's host is still there. */
const KEEPALIVE_MS = 1000;
const LAST_MOMENT_MS = 1000;

/**
 * The exchange with a database for one check. It has no deadline, and may outlive the check: MySQL blocks a host that
 * breaks off too many logins, and a query goes on waiting on the server after its client has gone.
 */
export class SqlSession extends Attempt {
  /** Its first connection. Only a session that has reached the server is worth finishing. */
  private socket: Socket | undefined;
  private overdue = false;
  private cancelQuery: (() => Promise<unknown>) | undefined;
  private cancelling: Promise<unknown> | undefined;

  constructor(private readonly check: Attempt) {
    super(check.context, 0, (result) => check.finish(result));
    check.onTimeout = () => {
      check.awaiting = this.awaiting;
      return this.giveUp();
    };
    check.defer(() => {
      if (this.socket) this.giveUp();
      else this.cancel();
    });
  }

  get wasAnswered(): boolean {
    return Boolean(this.socket?.bytesRead);
  }

  override setResult(result: ProbeResult): ProbeResult {
    return this.check.setResult(result);
  }

  override async pauseDeadlineFor<Value>(work: Promise<Value>): Promise<Value> {
    const value = await (this.overdue ? work : this.check.pauseDeadlineFor(work));
    if (this.ended) throw localFailure('the check was cancelled');
    return value;
  }

  async connect(options: DialOptions): Promise<Socket> {
    const socket = await dial(this, options);
    this.socket ??= socket;
    this.defer(() => closeAbruptly(socket));
    return socket.setKeepAlive(true, KEEPALIVE_MS);
  }

  /** Runs the query, unless the check has ended during the login. `cancel` ends it on the server. */
  async query(
    run: () => Promise<ProbeResult>,
    cancel: () => Promise<unknown>,
  ): Promise<ProbeResult | undefined> {
    if (this.overdue) return undefined;
    this.awaiting = 'the result of the query';
    this.cancelQuery = cancel;
    try {
      return this.setResult(await run());
    } finally {
      this.cancelQuery = undefined;
      await this.cancelling;
    }
  }

  /** Returns whether a query is being cancelled. */
  private giveUp(): boolean {
    this.overdue = true;
    if (this.ended || !this.cancelQuery) return false;
    // If the server refuses, the session stays open until the query ends, and so counts toward the limit.
    this.cancelling ??= this.cancelQuery().catch(() => undefined);
    return true;
  }
}

/** Gives the sessions of checks that have stopped a moment to finish their login, or to cancel their query. */
export class StoppedSessions {
  private readonly ending = new Set<Promise<void>>();

  add(session: SqlSession): void {
    if (!session.wasAnswered) return session.cancel();
    session.after(LAST_MOMENT_MS, () => session.cancel());
    const ended = new Promise<void>((resolve) => session.defer(resolve));
    this.ending.add(ended);
    void ended.then(() => this.ending.delete(ended));
  }

  async close(): Promise<void> {
    await Promise.all(this.ending);
  }
}
