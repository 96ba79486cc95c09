import { STATUS_CODES } from 'node:http';
import type { Attempt } from '../attempt.js';
import { Http2Connection } from '../http2-connection.js';
import { MOST_DRAINED_BYTES, type ProbeResult } from '../result.js';
import { Drains, type Drain, type Draining } from './drains.js';
import {
  Body,
  NO_REPLY,
  REQUESTS_PER_CONNECTION,
  USER_AGENT,
  type Fetcher,
  type FetchOwner,
  type Hop,
} from './fetcher.js';
import type { Head } from './head.js';

/** One request and as much of its reply as has come. */
interface Http2Exchange {
  readonly attempt: Attempt;
  readonly body: Body;
  head?: Head;
  /** Set while the rest of a judged reply is read. */
  drain?: Drain;
}

export class Http2Fetcher implements Fetcher, Draining {
  private connection: Http2Connection | undefined;
  private exchange: Http2Exchange | undefined;
  private keepAlive: boolean;
  private requestsSent = 0;

  constructor(
    private readonly hop: Hop,
    private readonly owner: FetchOwner,
  ) {
    this.keepAlive = owner.keepAlive;
  }

  fetch(attempt: Attempt): void {
    if (!this.connection?.isOpen) this.disconnect();
    const exchange: Http2Exchange = (this.exchange = { attempt, body: new Body(this.owner.keepsBody) });
    attempt.defer(() => this.exchange === exchange && !exchange.drain && this.disconnect());
    this.send(exchange).catch((error: unknown) => attempt.abort(error));
  }

  close(): void {
    this.keepAlive = false;
    if (!this.exchange?.drain) this.disconnect();
  }

  disconnect(): void {
    this.release();
    this.connection?.close();
    this.connection = undefined;
    this.requestsSent = 0;
  }

  private async send(exchange: Http2Exchange): Promise<void> {
    const { attempt, body } = exchange;
    const { target, secure, host, path, authorization } = this.hop;
    const { method, tls } = this.owner;
    const connection =
      this.connection ??
      (await Http2Connection.open(attempt, { target, tls: secure ? tls : undefined, virtualHost: host }));
    if (this.exchange !== exchange) return connection.close();
    this.connection = connection;
    this.requestsSent++;
    attempt.awaiting = 'a reply';
    const request = { ':method': method, ':authority': host, ':path': path };
    connection.request({ ...request, 'user-agent': USER_AGENT, accept: '*/*', authorization }, undefined, {
      onFields: ({ ':status': code, location }) => {
        const status = Number(code);
        // HTTP/2 has no status text.
        exchange.head ??= { status, statusText: STATUS_CODES[status] ?? '', location };
        attempt.awaiting = 'the rest of the reply';
        if (!this.owner.readsBody(exchange.head)) this.judgeEarly(exchange);
      },
      onData: (chunk) => {
        body.add(chunk.toString('latin1'));
        if (body.isFull) this.judgeEarly(exchange);
        if (body.length > MOST_DRAINED_BYTES && this.exchange === exchange) this.disconnect();
      },
      onEnd: (error) => this.onEnd(exchange, error),
    });
  }

  private judgeEarly(exchange: Http2Exchange): void {
    const { attempt, head, body } = exchange;
    if (this.exchange !== exchange || exchange.drain || !head) return;
    exchange.drain = attempt.context.runtime.shared(Drains).begin(this, attempt);
    this.owner.onReply(attempt, { head, body, bodyError: undefined, transferEncoding: '' });
  }

  private onEnd(exchange: Http2Exchange, error: ProbeResult | undefined): void {
    if (this.exchange !== exchange) return;
    const { attempt, head, body, drain } = exchange;
    const reused = this.requestsSent > 1;
    if (!error && this.keepAlive && this.requestsSent < REQUESTS_PER_CONNECTION) this.release();
    else this.disconnect();
    if (drain) return;
    if (head) this.owner.onReply(attempt, { head, body, bodyError: error, transferEncoding: '' });
    // The server gave up the kept connection just as it was used.
    else if (reused) this.fetch(attempt);
    else attempt.finish(error ?? NO_REPLY);
  }

  private release(): void {
    this.exchange?.drain?.end();
    this.exchange = undefined;
  }
}
