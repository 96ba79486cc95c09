import {
  connect,
  type ClientHttp2Session,
  type IncomingHttpHeaders,
  type OutgoingHttpHeaders,
} from 'node:http2';
import type { Socket } from 'node:net';
import type { TLSSocket } from 'node:tls';
import { errorCode, errorMessage } from '../util/text.js';
import type { Attempt } from './attempt.js';
import type { DialOptions } from './dial-options.js';
import { dial } from './dial.js';
import { fail, quote, resultOfError, type ProbeResult } from './result.js';

/** The longest wait for GOAWAY to be sent to a server that has stopped reading. */
const LONGEST_GOAWAY_MS = 1000;
/** With the default of 64 KiB, a large page would take a round trip for each. */
const WINDOW_BYTES = 4 * 1024 * 1024;
const NOT_HTTP2 = fail('the server hung up, or does not speak HTTP/2');

export interface StreamListener {
  /** The reply's header, and then its trailers if it has any. */
  onFields(fields: IncomingHttpHeaders): void;
  onData(chunk: Buffer): void;
  /** `error` is set if the stream broke. */
  onEnd(error: ProbeResult | undefined): void;
}

/** HTTP/2 over TLS, or without it by prior knowledge (h2c). Its owner must close it. */
export class Http2Connection {
  private readonly session: ClientHttp2Session;
  private readonly scheme: string;
  private heardSettings = false;
  private socketError: Error | undefined;

  private constructor(private readonly socket: Socket) {
    this.scheme = (socket as Partial<TLSSocket>).encrypted ? 'https' : 'http';
    socket.on('error', (error) => (this.socketError ??= error));
    // The origin is only a name: the connection is made already.
    this.session = connect('http://server', {
      createConnection: () => socket,
      settings: { enablePush: false, initialWindowSize: WINDOW_BYTES },
    })
      .on('connect', (session) => session.destroyed || session.setLocalWindowSize(WINDOW_BYTES))
      .on('remoteSettings', () => (this.heardSettings = true))
      .on('error', () => undefined);
  }

  static async open(attempt: Attempt, options: DialOptions): Promise<Http2Connection> {
    let connection: Http2Connection | undefined = undefined;
    const socket = await dial(attempt, { ...options, alpn: 'h2', kept: () => connection !== undefined });
    if (socket.destroyed) throw socket.errored ?? new Error(NOT_HTTP2.reason);
    connection = new Http2Connection(socket);
    return connection;
  }

  get isOpen(): boolean {
    return !this.session.closed && !this.session.destroyed;
  }

  request(fields: OutgoingHttpHeaders, body: Buffer | undefined, listener: StreamListener): void {
    const stream = this.session.request({ ':scheme': this.scheme, ...fields }, { endStream: !body });
    let answered = false;
    let error: Error | undefined;
    stream
      .on('response', (head) => {
        answered = true;
        listener.onFields(head);
      })
      .on('trailers', (trailers: IncomingHttpHeaders) => listener.onFields(trailers))
      .on('data', (chunk: Buffer) => listener.onData(chunk))
      .on('error', (cause: Error) => (error = cause))
      .on('close', () =>
        listener.onEnd(answered && !error && !stream.rstCode ? undefined : this.causeOf(error)),
      );
    if (body) stream.end(body);
  }

  /** Sends GOAWAY, without which servers log an error. */
  close(): void {
    this.session.destroy();
    if (this.socket.destroyed) return;
    const timer = setTimeout(() => this.socket.destroy(), LONGEST_GOAWAY_MS).unref();
    this.socket.once('close', () => clearTimeout(timer));
  }

  private causeOf(error: Error | undefined): ProbeResult {
    if (errorCode(this.socketError)?.startsWith('ERR_SSL_')) return resultOfError(this.socketError);
    if (!this.heardSettings) return NOT_HTTP2;
    return fail(
      error ? `HTTP/2 failed: ${quote(errorMessage(error))}` : 'connection closed before the reply ended',
    );
  }
}
