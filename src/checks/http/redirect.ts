import { bracketed, familyOf, parseAddress } from '../../model/address.js';
import { errorCode, errorMessage, parseUrl } from '../../util/text.js';
import { basicAuthorization } from '../../util/url-login.js';
import type { Attempt } from '../attempt.js';
import { Target } from '../target.js';
import { serverFailure, quote, localFailure } from '../result.js';
import type { Hop } from './fetcher.js';
import type { Head } from './head.js';

export const MOST_REDIRECTS = 7;
const REDIRECTS = [301, 302, 303, 307, 308];

export function redirects({ status, location }: Head): boolean {
  return location !== undefined && REDIRECTS.includes(status);
}

/**
 * Where a Location leads. A redirect to the same host name stays on this server, since resolving the name could lead
 * to another.
 */
export async function nextHop(attempt: Attempt, from: Hop, location: string): Promise<Hop> {
  const viaProxy = !from.path.startsWith('/');
  const base = viaProxy ? from.path : `${from.secure ? 'https' : 'http'}://${from.host}${from.path}`;
  const written = Buffer.from(location, 'latin1').toString();
  const url = parseUrl(written, base);
  if (!url || !/^https?:$/.test(url.protocol))
    throw serverFailure(`cannot follow a redirect to "${quote(written)}"`);
  const path = url.pathname + url.search;
  const { origin, hostname } = new URL(base);
  const secure = url.protocol === 'https:';
  // A login is sent only to its own host, and never from https to http.
  const ownLogin = basicAuthorization(url);
  const authorization = ownLogin ?? (secure || !base.startsWith('https') ? from.authorization : undefined);
  if (viaProxy) {
    const login = url.hostname === hostname ? authorization : ownLogin;
    return { ...from, host: url.host, path: url.origin + path, authorization: login };
  }

  if (url.origin === origin) return { ...from, path, authorization };
  const onServer = (port: number, host: string): Hop => {
    // Without TLS, nothing says that another port speaks HTTP/2.
    const http2 = from.http2 && (secure || port === from.target.port);
    return { target: from.target.withPort(port), secure, host, path, authorization, http2 };
  };
  if (url.hostname === hostname) return onServer(portOf(url), url.host);
  if (url.hostname === bracketed(from.target.address)) {
    // Without a port, this is how a server names itself when the Host header gave none.
    return onServer(url.port === '' && secure === from.secure ? from.target.port : portOf(url), from.host);
  }
  return { target: await targetOf(attempt, url), secure, host: url.host, path, authorization: ownLogin };
}

export async function targetOf(attempt: Attempt, url: URL): Promise<Target> {
  const literal = parseAddress(url.hostname.replace(/^\[|\]$/g, ''));
  if (literal !== undefined) return new Target(literal, portOf(url));
  const { check, runtime } = attempt.context;
  const { resolver } = runtime.dependencies;
  const family = familyOf(check.address);
  const lookUp = resolver.resolve(url.hostname, family).catch((error: unknown) => {
    if (!isMissing(error)) throw error;
    return resolver.resolve(url.hostname, family === 4 ? 6 : 4);
  });
  const answer = lookUp.catch((error: unknown) => {
    throw (isMissing(error) ? serverFailure : localFailure)(
      `cannot resolve ${quote(url.hostname)}: ${quote(errorMessage(error))}`,
    );
  });
  const [address = ''] = (await attempt.pauseDeadlineFor(answer)).addresses;
  return new Target(address, portOf(url));
}

/** DNS has answered that there is no such address, as opposed to not answering. */
function isMissing(error: unknown): boolean {
  return ['ENOTFOUND', 'ENODATA', 'EBADNAME'].includes(errorCode(error) ?? '');
}

function portOf(url: URL): number {
  return Number(url.port || (url.protocol === 'https:' ? 443 : 80));
}
