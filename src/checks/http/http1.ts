import type { Attempt } from '../attempt.js';
import type { Poller } from '../poller.js';
import { TlsCheckSocket } from '../tls-check-socket.js';
import type { ProbeResult } from '../result.js';
import { CheckSocket, type CheckSocketListener } from '../check-socket.js';
import { Drains, type Drain, type Draining } from './drains.js';
import {
  NO_REPLY,
  REQUESTS_PER_CONNECTION,
  USER_AGENT,
  type Fetcher,
  type FetchOwner,
  type Hop,
} from './fetcher.js';
import { ReplyParser } from './reply-parser.js';

function requestLines({ host, path, authorization }: Hop, owner: FetchOwner): string[] {
  const version = owner.keepalivedForm?.version;
  if (version !== undefined) {
    return [
      `${owner.method} ${path} HTTP/${version === '1.1' ? '1.1' : '1.0'}`,
      'User-Agent: KeepAliveClient',
      ...(version === '1.0' ? [] : ['Connection: close']),
      `Host: ${host}`,
    ];
  }
  return [
    `${owner.method} ${path} HTTP/1.1`,
    `Host: ${host}`,
    `User-Agent: ${USER_AGENT}`,
    'Accept: */*',
    ...(authorization === undefined ? [] : [`Authorization: ${authorization}`]),
    `Connection: ${owner.keepAlive ? 'keep-alive' : 'close'}`,
  ];
}

/** HTTP/1, over a bare socket or TLS. */
export class Http1Fetcher implements Fetcher, CheckSocketListener, Draining {
  readonly speaksFirst = true;
  private readonly checkSocket: CheckSocket | TlsCheckSocket;
  private readonly request: Buffer;
  private attempt: Attempt | undefined;
  /** Of a reply that has come in part. */
  private parser: ReplyParser | undefined;
  /** Set while the rest of a judged reply is read. */
  private drain: Drain | undefined;
  private keepAlive: boolean;
  private requestsSent = 0;

  constructor(
    poller: Poller,
    private readonly hop: Hop,
    private readonly owner: FetchOwner,
  ) {
    const { target, host } = hop;
    const virtualHost = owner.keepalivedForm?.sendsServerName === false ? undefined : host;
    this.keepAlive = owner.keepAlive;
    this.checkSocket = hop.secure
      ? new TlsCheckSocket({ target, tls: owner.tls, virtualHost, alpn: 'http/1.1' }, this)
      : new CheckSocket(poller, this);
    this.request = Buffer.from(`${requestLines(hop, owner).join('\r\n')}\r\n\r\n`);
  }

  fetch(attempt: Attempt): void {
    this.attempt = attempt;
    attempt.defer(() => this.attempt && this.disconnect());
    this.send(attempt);
  }

  close(): void {
    this.keepAlive = false;
    if (!this.drain) this.disconnect();
  }

  disconnect(): void {
    this.checkSocket.close();
    this.release();
  }

  onSent(): void {
    if (this.attempt) this.attempt.awaiting = 'a reply';
  }

  onData(buffer: Buffer, length: number): void {
    const { attempt } = this;
    if (!attempt && !this.drain) return this.disconnect();
    const parser = (this.parser ??= new ReplyParser(this.owner));
    let progress;
    try {
      progress = parser.push(buffer.toString('latin1', 0, length));
    } catch (error) {
      return attempt?.abort(error);
    }
    if (attempt && progress === 'more') return void (attempt.awaiting = 'the rest of the reply');
    if (parser.finished) {
      if (this.keepAlive && parser.reusable && this.requestsSent < REQUESTS_PER_CONNECTION) this.release();
      else this.disconnect();
    } else if (attempt) {
      this.attempt = undefined;
      this.drain = attempt.context.runtime.shared(Drains).begin(this, attempt);
    }
    if (attempt) this.owner.onReply(attempt, parser.reply);
  }

  onClose(error: ProbeResult | undefined, wasReset: boolean): void {
    const { attempt, parser } = this;
    // The server gave up the kept connection just as it was used.
    if (attempt && !parser && this.requestsSent > 1) return this.send(attempt);
    this.release();
    if (!attempt) return;
    // A script that answers without reading the request ends with a reset.
    if (!parser || (error && !wasReset)) return attempt.finish(error ?? NO_REPLY);
    try {
      parser.end();
    } catch (refusal) {
      return attempt.abort(refusal);
    }
    this.owner.onReply(attempt, parser.reply);
  }

  private send(attempt: Attempt): void {
    const { checkSocket } = this;
    if (!checkSocket.isOpen) {
      attempt.awaiting = 'a connection';
      this.requestsSent = 0;
      if (checkSocket instanceof TlsCheckSocket) checkSocket.open(attempt);
      else if (!checkSocket.open(this.hop.target)) return;
    }
    this.requestsSent++;
    checkSocket.send(this.request);
  }

  private release(): void {
    this.drain?.end();
    this.attempt = this.parser = this.drain = undefined;
  }
}
