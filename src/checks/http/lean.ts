import type { Attempt } from '../attempt.js';
import type { Poller } from '../poller.js';
import type { Verdict } from '../verdict.js';
import { Wire, type WireListener } from '../wire.js';
import { CUT_SHORT, NO_REPLY, REQUESTS_PER_CONNECTION, USER_AGENT } from './fetcher.js';
import type { Fetcher, Hop, ReplyListener, ReplyRules } from './fetcher.js';
import { ReplyParser } from './reply-parser.js';

export interface LeanListener extends ReplyListener {
  /** The reply needs a full parser. The attempt goes on. */
  onUnusual(attempt: Attempt): void;
}

/** Plain HTTP over a bare socket, at a third of the cost of undici. */
export class LeanFetcher implements Fetcher, WireListener {
  readonly speaksFirst = true;
  private readonly wire: Wire;
  private readonly request: Buffer;
  private attempt: Attempt | undefined;
  /** Of a reply that has come in part. */
  private parser: ReplyParser | undefined;
  private requestsSent = 0;

  constructor(
    poller: Poller,
    private readonly hop: Hop,
    private readonly rules: ReplyRules,
    private readonly keepAlive: boolean,
    private readonly listener: LeanListener,
  ) {
    this.wire = new Wire(poller, this);
    const fields = `Host: ${hop.host}\r\nUser-Agent: ${USER_AGENT}\r\nAccept: */*\r\n`;
    const connection = `Connection: ${keepAlive ? 'keep-alive' : 'close'}\r\n`;
    this.request = Buffer.from(`${rules.method} ${hop.path} HTTP/1.1\r\n${fields}${connection}\r\n`);
  }

  fetch(attempt: Attempt): void {
    this.attempt = attempt;
    attempt.defer(() => this.attempt && this.close());
    this.send(attempt);
  }

  close(): void {
    this.wire.close();
    this.attempt = this.parser = undefined;
  }

  onSent(): void {
    if (this.attempt) this.attempt.awaiting = 'a reply';
  }

  onData(buffer: Buffer, length: number): void {
    const { attempt } = this;
    if (!attempt) return this.close();
    const parser = this.parser ?? new ReplyParser(this.rules);
    let progress;
    try {
      progress = parser.push(buffer.toString('latin1', 0, length));
    } catch (error) {
      return attempt.abort(error);
    }
    if (progress === 'done') this.deliver(attempt, parser);
    else if (progress === 'more') {
      this.parser = parser;
      attempt.awaiting = 'the rest of the reply';
    } else {
      this.close();
      this.listener.onUnusual(attempt);
    }
  }

  onClose(error: Verdict | undefined, wasReset: boolean): void {
    const { attempt, parser } = this;
    if (!attempt) return;
    const byServer = !error || wasReset;
    // A script that answers without reading the request ends with a reset.
    if (parser?.endsWithClose && byServer) this.deliver(attempt, parser);
    // The server gave up the kept connection just as it was used.
    else if (!parser && this.requestsSent > 1) this.send(attempt);
    else if (parser && byServer) attempt.finish(CUT_SHORT);
    else attempt.finish(error ?? NO_REPLY);
  }

  private send(attempt: Attempt): void {
    if (!this.wire.isOpen) {
      attempt.awaiting = 'a connection';
      this.requestsSent = 0;
      if (!this.wire.open(this.hop.target)) return;
    }
    this.requestsSent++;
    this.wire.send(this.request);
  }

  private deliver(attempt: Attempt, { head, body, reusable }: ReplyParser): void {
    if (!this.keepAlive || !reusable || this.requestsSent >= REQUESTS_PER_CONNECTION) this.wire.close();
    this.attempt = this.parser = undefined;
    if (head) this.listener.onReply(attempt, head, body);
  }
}
