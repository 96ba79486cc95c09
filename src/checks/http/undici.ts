import type { Socket } from 'node:net';
import { Client, type buildConnector } from 'undici';
import type { TlsOptions } from '../../model/probe.js';
import { errorCode, errorMessage } from '../../model/text.js';
import type { Attempt } from '../attempt.js';
import { dial } from '../dial.js';
import { DriverStream } from '../driver-stream.js';
import { CheckError, fail } from '../verdict.js';
import { Body, CUT_SHORT, NO_REPLY, REQUESTS_PER_CONNECTION, USER_AGENT } from './fetcher.js';
import type { Fetcher, Hop, ReplyListener, ReplyRules } from './fetcher.js';
import { HeadReader, LONGEST_HEAD_BYTES, tidyHead, type Head } from './head.js';

const LONGEST_IDLE_MS = 3_600_000;
const CLOSED = ['ECONNRESET', 'EPIPE', 'UND_ERR_SOCKET', 'UND_ERR_RES_CONTENT_LENGTH_MISMATCH'];

/** One request and as much of its reply as has come. */
interface Exchange {
  readonly attempt: Attempt;
  readonly headReader: HeadReader;
  readonly body: Body;
  head: Head | undefined;
  /** It went out on a kept connection. */
  reused: boolean;
  heard: boolean;
}

/** HTTPS, and whatever the lean fetcher does not judge. */
export class UndiciFetcher implements Fetcher {
  private client: Client | undefined;
  private stream: DriverStream | undefined;
  private exchange: Exchange | undefined;

  constructor(
    private readonly tls: TlsOptions,
    private readonly hop: Hop,
    private readonly rules: ReplyRules,
    private readonly keepAlive: boolean,
    private readonly listener: ReplyListener,
  ) {}

  fetch(attempt: Attempt): void {
    const { hop, rules } = this;
    const body = new Body(rules.keepsBody);
    const exchange: Exchange = {
      attempt,
      headReader: new HeadReader(),
      body,
      head: undefined,
      reused: true,
      heard: false,
    };
    this.exchange = exchange;
    attempt.awaiting = 'a reply';
    attempt.defer(() => this.exchange === exchange && this.close());
    if (this.stream) this.stream.receivedBytes = 0;
    const headers = { host: hop.host, 'user-agent': USER_AGENT, accept: '*/*' };
    (this.client ??= this.openClient()).dispatch(
      { method: rules.method, path: hop.path, headers, reset: !this.keepAlive },
      {
        onRequestStart: () => undefined,
        onResponseData: (_, chunk) => {
          body.add(chunk.toString('latin1'));
          if (body.isFull) this.deliver(exchange, false);
        },
        onResponseEnd: () => this.deliver(exchange, this.keepAlive),
        onResponseError: (_, error) => this.failed(exchange, error),
      },
    );
  }

  close(): void {
    const { client, stream } = this;
    this.client = this.stream = this.exchange = undefined;
    client?.destroy(() => undefined);
    stream?.destroy();
  }

  private openClient(): Client {
    // The origin is only a name: the connection is made here.
    return new Client('http://server', {
      connect: (_, done) => this.connect(done),
      ...{ headersTimeout: 0, bodyTimeout: 0, maxHeaderSize: 2 * LONGEST_HEAD_BYTES },
      ...{ keepAliveTimeout: LONGEST_IDLE_MS, keepAliveMaxTimeout: LONGEST_IDLE_MS },
      maxRequestsPerClient: REQUESTS_PER_CONNECTION,
    });
  }

  private connect(done: buildConnector.Callback): void {
    const { exchange, hop } = this;
    if (!exchange) return done(new Error('no check is running'), null);
    exchange.reused = false;
    let stream: DriverStream | undefined;
    dial(exchange.attempt, {
      ...{
        target: hop.target,
        tls: hop.secure ? this.tls : undefined,
        virtualHost: hop.host,
        alpn: 'http/1.1',
      },
      kept: () => stream !== undefined && stream === this.stream,
    }).then(
      (socket) => {
        if (this.exchange !== exchange) return;
        this.stream = stream = new DriverStream(socket, (chunk) => this.filter(chunk));
        done(null, stream as unknown as Socket);
      },
      (error: Error) => done(error, null),
    );
  }

  /** undici refuses bare line feeds and 100 Continue, so it gets the final head, tidied. */
  private filter(chunk: Buffer): Buffer | undefined {
    const { exchange, rules } = this;
    if (!exchange || exchange.head) return chunk;
    exchange.heard = true;
    exchange.attempt.awaiting = 'the rest of the reply';
    const head = (exchange.head = exchange.headReader.push(chunk.toString('latin1')));
    if (!head) return undefined;
    if (!rules.readsBody(head)) return void this.deliver(exchange, false);
    return Buffer.from(tidyHead(head, rules.method) + exchange.headReader.rest, 'latin1');
  }

  private deliver(exchange: Exchange, keep: boolean): void {
    if (this.exchange !== exchange || !exchange.head) return;
    this.exchange = undefined;
    if (!keep) this.close();
    this.listener.onReply(exchange.attempt, exchange.head, exchange.body);
  }

  private failed(exchange: Exchange, error: Error): void {
    if (this.exchange !== exchange) return;
    const { attempt, head, heard, reused } = exchange;
    const code = errorCode(error) ?? '';
    const closed = CLOSED.includes(code) || /Invalid EOF state/.test(error.message);
    if (closed && head && head.contentLength === undefined && head.transferEncoding === undefined) {
      return this.deliver(exchange, false);
    }
    this.close();
    // The server gave up the kept connection just as it was used.
    if (reused && !heard && code !== 'UND_ERR_INVALID_ARG') this.fetch(attempt);
    else if (closed && heard) attempt.finish(CUT_SHORT);
    else if (code === 'UND_ERR_SOCKET') attempt.finish(NO_REPLY);
    else if (error instanceof CheckError || !head) attempt.abort(error);
    else
      attempt.finish(
        fail(`malformed reply: ${attempt.quote(/\((.+)\)/.exec(error.message)?.[1] ?? errorMessage(error))}`),
      );
  }
}
