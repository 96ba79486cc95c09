import type { LookupFunction } from 'node:net';
import type { ConnectionOptions } from 'node:tls';
import { Agent, interceptors, type Dispatcher } from 'undici';
import type { Family } from '../model/address.js';
import type { Resolver } from '../model/pool.js';
import { encodeText, readable } from '../util/decode.js';
import { errorCode, errorMessage } from '../util/text.js';
import { LARGEST_POOL_BYTES } from './limits.js';
import type { Login } from './public/pool-url.js';

const CONNECT_TIMEOUT_MS = 3000;
const MOST_REDIRECTS = 5;

export interface Page {
  readonly status: number;
  readonly body: Buffer;
  header(name: string): string | undefined;
}

export type WebTls = Pick<ConnectionOptions, 'ca' | 'cert' | 'key' | 'rejectUnauthorized'>;

/** Fetches pages of bounded size over connections that it keeps open. Importing this module loads undici. */
export class WebClient {
  private readonly agent: Dispatcher;
  /** A login that is not UTF-8 has two: the file's bytes, and UTF-8 as Ballast 0.1 sent it. The last that worked is first. */
  private readonly authorizations: string[];

  constructor(resolver: Resolver, login: Login | undefined, tls: WebTls = {}) {
    const connect = { ...tls, lookup: lookupWith(resolver), timeout: CONNECT_TIMEOUT_MS };
    this.agent = new Agent({ connect, autoSelectFamily: true }).compose(
      interceptors.redirect({ maxRedirections: MOST_REDIRECTS }),
    );
    const secret = login && `${login.user}:${login.password}`;
    const forms = secret === undefined ? [] : [...new Set([secret, readable(secret)])];
    this.authorizations = forms.map((form) => `Basic ${encodeText(form).toString('base64')}`);
  }

  /** Rejects with a short cause, also if the body is cut off. */
  async get(url: URL, headers: Readonly<Record<string, string>>, signal: AbortSignal): Promise<Page> {
    const page = await this.fetch(url, headers, signal);
    if (page.status !== 401 || this.authorizations.length < 2) return page;
    this.authorizations.reverse();
    return this.fetch(url, headers, signal);
  }

  private async fetch(
    url: URL,
    headers: Readonly<Record<string, string>>,
    signal: AbortSignal,
  ): Promise<Page> {
    const [authorization] = this.authorizations;
    try {
      const response = await this.agent.request({
        origin: url.origin,
        path: url.pathname + url.search,
        method: 'GET',
        signal,
        headers: { 'user-agent': 'Ballast', ...(authorization && { authorization }), ...headers },
      });
      const header = (name: string): string | undefined => [response.headers[name]].flat()[0];
      const announced = Number(header('content-length') ?? 0);
      const chunks: Buffer[] = [];
      let size = 0;
      for await (const chunk of response.body as AsyncIterable<Buffer>) {
        size += chunk.length;
        if (Math.max(size, announced) > LARGEST_POOL_BYTES)
          throw new Error(`larger than the limit of ${LARGEST_POOL_BYTES} bytes`);
        chunks.push(chunk);
      }
      return { status: response.statusCode, body: Buffer.concat(chunks), header };
    } catch (error) {
      throw new Error(explain(error), { cause: error });
    }
  }

  close(): void {
    void this.agent.destroy().catch(() => undefined);
  }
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

type Found = { address: string; family: Family }[];

/** Keeps a server's last addresses while DNS is down, as is done for the pool's own hosts. */
function lookupWith(resolver: Resolver): LookupFunction {
  let last: { host: string; found: Found } | undefined;
  return (host, _options, callback) => {
    const lookUp = async (family: Family): Promise<Found> =>
      (await resolver.resolve(host, family)).addresses.map((address) => ({ address, family }));
    void Promise.allSettled([lookUp(4), lookUp(6)]).then((answers) => {
      const found = answers.flatMap((answer) => (answer.status === 'fulfilled' ? answer.value : []));
      if (found.length > 0) last = { host, found };
      if (last?.host === host) return callback(null, last.found);
      const { reason } = answers[0] as { reason: unknown };
      callback(new Error(`cannot resolve ${host}: ${errorMessage(reason)}`), []);
    });
  };
}
