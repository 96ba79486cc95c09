import type { LookupFunction } from 'node:net';
import { familyOf } from '../model/address.js';
import type { Resolver } from '../model/pool.js';
import { encodeText, readable } from '../util/decode.js';
import { HttpClient, type HttpResponse, type HttpTls } from '../util/http-client.js';
import { errorMessage } from '../util/text.js';
import { LARGEST_POOL_BYTES } from './limits.js';
import type { Login } from './public/pool-url.js';

const CONNECT_TIMEOUT_MS = 3000;
const MOST_REDIRECTS = 5;

/** A name of which only one address is to be used. */
export interface PinnedHost {
  readonly host: string;
  readonly address: string;
}

/** Fetches a pool over HTTP, with its login and the pools' resolver. Importing this module loads undici. */
export class PoolFetcher {
  private readonly client: HttpClient;
  /**
   * A login that is not UTF-8 is tried in two encodings: the file's own bytes, and UTF-8 as the first release sent it.
   * The one that last worked is first.
   */
  private readonly authorizations: string[];

  constructor(resolver: Resolver, login: Login | undefined, tls: HttpTls = {}, pinned?: PinnedHost) {
    this.client = new HttpClient({
      tls,
      lookup: lookupWith(resolver, pinned),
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

/** The IPv4 and IPv6 addresses of a host. Rejects if it has neither. */
export async function addressesOfHost(resolver: Resolver, host: string): Promise<string[]> {
  const answers = await Promise.allSettled([resolver.resolve(host, 4), resolver.resolve(host, 6)]);
  const addresses = answers.flatMap((answer) =>
    answer.status === 'fulfilled' ? answer.value.addresses : [],
  );
  if (addresses.length > 0) return addresses;
  const { reason } = answers[0] as { reason: unknown };
  throw new Error(`cannot resolve ${host}: ${errorMessage(reason)}`);
}

/** Keeps a server's last addresses while DNS is down, as is done for the pool's own hosts. */
function lookupWith(resolver: Resolver, pinned: PinnedHost | undefined): LookupFunction {
  let last: { host: string; addresses: string[] } | undefined;
  const lookUp = async (host: string): Promise<string[]> => {
    if (host === pinned?.host) return [pinned.address];
    try {
      last = { host, addresses: await addressesOfHost(resolver, host) };
    } catch (error) {
      if (last?.host !== host) throw error;
    }
    return last.addresses;
  };
  return (host, _options, callback) => {
    lookUp(host).then(
      (addresses) =>
        callback(
          null,
          addresses.map((address) => ({ address, family: familyOf(address) })),
        ),
      (error: Error) => callback(error, []),
    );
  };
}
