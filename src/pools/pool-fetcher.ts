import type { LookupFunction } from 'node:net';
import type { Family } from '../model/address.js';
import type { Resolver } from '../model/pool.js';
import { encodeText, readable } from '../util/decode.js';
import { HttpClient, type HttpResponse, type HttpTls } from '../util/http-client.js';
import { errorMessage } from '../util/text.js';
import { LARGEST_POOL_BYTES } from './limits.js';
import type { Login } from './public/pool-url.js';

const CONNECT_TIMEOUT_MS = 3000;
const MOST_REDIRECTS = 5;

/** Fetches a pool over HTTP, with its login and the pools' resolver. Importing this module loads undici. */
export class PoolFetcher {
  private readonly client: HttpClient;
  /**
   * A login that is not UTF-8 is tried in two encodings: the file's own bytes, and UTF-8 as Ballast 0.1 sent it.
   * The one that last worked is first.
   */
  private readonly authorizations: string[];

  constructor(resolver: Resolver, login: Login | undefined, tls: HttpTls = {}) {
    this.client = new HttpClient({
      tls,
      lookup: lookupWith(resolver),
      connectTimeoutMs: CONNECT_TIMEOUT_MS,
      mostRedirects: MOST_REDIRECTS,
    });
    const secret = login && `${login.user}:${login.password}`;
    const forms = secret === undefined ? [] : [...new Set([secret, readable(secret)])];
    this.authorizations = forms.map((form) => `Basic ${encodeText(form).toString('base64')}`);
  }

  /** Rejects with a short cause, also if the body is cut off. */
  async get(url: URL, headers: Readonly<Record<string, string>>, signal: AbortSignal): Promise<HttpResponse> {
    const fetch = (): Promise<HttpResponse> =>
      this.client.request({
        url,
        method: 'GET',
        headers: { authorization: this.authorizations[0], ...headers },
        largestResponseBytes: LARGEST_POOL_BYTES,
        signal,
      });
    const response = await fetch();
    if (response.status !== 401 || this.authorizations.length < 2) return response;
    this.authorizations.reverse();
    return fetch();
  }

  close(): void {
    this.client.close();
  }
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
