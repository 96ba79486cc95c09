// The only user of undici. It is large, so load this module, or one that imports it, with `loadModule`.
import type { LookupFunction } from 'node:net';
import type { ConnectionOptions } from 'node:tls';
import { Agent, interceptors, type Dispatcher } from 'undici';
import { errorCode, errorMessage } from './text.js';

export type HttpTls = Pick<ConnectionOptions, 'ca' | 'cert' | 'key' | 'rejectUnauthorized'>;

export interface HttpClientOptions {
  readonly tls?: HttpTls;
  /** The system's resolver if undefined. */
  readonly lookup?: LookupFunction;
  readonly connectTimeoutMs?: number;
  /** None is followed if undefined. */
  readonly mostRedirects?: number;
}

export interface HttpCall {
  readonly url: URL;
  readonly method: 'GET' | 'POST';
  readonly headers: Readonly<Record<string, string | undefined>>;
  readonly body?: string;
  /** If undefined, the response's body is not read, and the caller should close the client. */
  readonly largestResponseBytes?: number;
  readonly signal: AbortSignal;
}

export interface HttpResponse {
  readonly status: number;
  readonly body: Buffer;
  header(name: string): string | undefined;
}

/** Makes HTTP requests over connections that it keeps open. Health checks have a client of their own, for speed. */
export class HttpClient {
  private readonly agent: Dispatcher;

  constructor({ tls, lookup, connectTimeoutMs = 10_000, mostRedirects }: HttpClientOptions) {
    const connect = { ...tls, ...(lookup && { lookup }), timeout: connectTimeoutMs };
    const agent = new Agent({ connect, autoSelectFamily: true });
    this.agent =
      mostRedirects === undefined
        ? agent
        : agent.compose(interceptors.redirect({ maxRedirections: mostRedirects }));
  }

  /** Rejects with a short cause, also if the body is cut off or too large. */
  async request({
    url,
    method,
    headers,
    body,
    largestResponseBytes,
    signal,
  }: HttpCall): Promise<HttpResponse> {
    try {
      const response = await this.agent.request({
        origin: url.origin,
        path: url.pathname + url.search,
        method,
        headers: { 'user-agent': 'Ballast', ...headers },
        body: body ?? null,
        signal,
      });
      const header = (name: string): string | undefined => [response.headers[name]].flat()[0];
      // Closing the client fails a body that has not been read.
      response.body.on('error', () => undefined);
      const content =
        largestResponseBytes === undefined
          ? Buffer.alloc(0)
          : await readBody(response.body, Number(header('content-length') ?? 0), largestResponseBytes);
      return { status: response.statusCode, body: content, header };
    } catch (error) {
      throw new Error(explain(error), { cause: error });
    }
  }

  /** Fails every request at once, even one that is still connecting. */
  close(): void {
    void this.agent.destroy().catch(() => undefined);
  }
}

async function readBody(body: AsyncIterable<Buffer>, announcedBytes: number, limit: number): Promise<Buffer> {
  const chunks: Buffer[] = [];
  let size = 0;
  for await (const chunk of body) {
    size += chunk.length;
    if (Math.max(size, announcedBytes) > limit) throw new Error(`larger than the limit of ${limit} bytes`);
    chunks.push(chunk);
  }
  return Buffer.concat(chunks);
}

function explain(error: unknown): string {
  if (error instanceof AggregateError) return error.errors.map(explain).join(', ');
  const code = errorCode(error) ?? '';
  if (['UND_ERR_SOCKET', 'UND_ERR_RES_CONTENT_LENGTH_MISMATCH'].includes(code))
    return 'the connection was cut off';
  if (code === 'UND_ERR_CONNECT_TIMEOUT') return 'cannot connect in time';
  if (code.startsWith('ERR_SSL_')) return `TLS failed: ${code.slice(8).toLowerCase().replaceAll('_', ' ')}`;
  return errorMessage(error).replace(/ - Local \(.*\)$/, '');
}
