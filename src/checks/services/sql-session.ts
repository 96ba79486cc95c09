import type { Socket } from 'node:net';
import { Attempt } from '../attempt.js';
import { abandon } from '../closer.js';
import { dial, type DialOptions } from '../dial.js';
import { trouble, type Verdict } from '../verdict.js';

/** How soon TCP keepalive starts to ask whether the server's host is still there. */
const KEEPALIVE_MS = 1000;

/**
 * The exchange with a database for one check. It has no deadline, and may outlive the check: MySQL blocks a host that
 * breaks off too many logins, and a query goes on waiting on the server after its client has gone.
 */
export class SqlSession extends Attempt {
  /** Whether it has reached the server, and so is worth finishing. */
  connected = false;
  private overdue = false;
  private cancelQuery: (() => Promise<unknown>) | undefined;
  private cancelling: Promise<unknown> | undefined;

  constructor(private readonly check: Attempt) {
    super(check.site, 0, (verdict) => check.finish(verdict));
    check.onTimeout = () => {
      check.awaiting = this.awaiting;
      return this.giveUp();
    };
    check.defer(() => {
      if (this.connected) this.giveUp();
      else this.cancel();
    });
  }

  override settle(verdict: Verdict): Verdict {
    return this.check.settle(verdict);
  }

  override async excuse<Value>(work: Promise<Value>): Promise<Value> {
    const value = await (this.overdue ? work : this.check.excuse(work));
    if (this.ended) throw trouble('the check was cancelled');
    return value;
  }

  async connect(options: DialOptions): Promise<Socket> {
    const socket = await dial(this, options);
    this.connected = true;
    this.defer(() => abandon(socket));
    return socket.setKeepAlive(true, KEEPALIVE_MS);
  }

  /** Runs the query, unless the check has ended during the login. `cancel` ends it on the server. */
  async query(run: () => Promise<Verdict>, cancel: () => Promise<unknown>): Promise<Verdict | undefined> {
    if (this.overdue) return undefined;
    this.awaiting = 'the result of the query';
    this.cancelQuery = cancel;
    try {
      return this.settle(await run());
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
