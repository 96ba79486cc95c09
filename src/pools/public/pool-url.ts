import { formatEndpoint, splitHostPort } from '../../model/address.js';
import type { ForwardingMethod } from '../../model/table.js';
import { percentDecoded } from '../../util/decode.js';
import { errorMessage, excerpt, parseUrl } from '../../util/text.js';
import { isHostName } from './host-name.js';

const ETCD_PORT = 2379;

export interface Login {
  readonly user: string;
  readonly password: string;
}

export interface HttpLocation {
  readonly kind: 'http';
  /** Without the login. */
  readonly url: URL;
  readonly login: Login | undefined;
}

export interface EtcdLocation {
  readonly kind: 'etcd2' | 'etcd3';
  /** Empty if the URL leaves them to the settings. */
  readonly endpoints: readonly string[];
  /** Starts and ends with a slash. */
  readonly folder: string;
  readonly login: Login | undefined;
}

export interface DnsLocation {
  readonly kind: 'dns' | 'dns+srv';
  readonly name: string;
  /** Undefined for the service's, and with SRV. */
  readonly port: number | undefined;
}

export type PoolLocation =
  { readonly kind: 'file'; readonly path: string } | HttpLocation | EtcdLocation | DnsLocation;

/** The API and transport of each scheme. PyBal's `etcd://` always speaks TLS. */
const ETCD_SCHEMES = new Map<string, readonly [EtcdLocation['kind'], string]>([
  ['etcd', ['etcd2', 'https']],
  ['etcd+http', ['etcd2', 'http']],
  ['etcd3', ['etcd3', 'http']],
  ['etcd3+https', ['etcd3', 'https']],
]);

/** Throws the cause, which never quotes a password. */
export function parsePoolUrl(text: string): PoolLocation {
  const [, written, rest = ''] = /^([a-z][a-z\d+]*):\/\/(.*)$/i.exec(text) ?? [];
  if (/^["']/.test(text))
    throw new Error('the URL has quotes in it, perhaps from a key that it refers to; remove them');
  if (written === undefined)
    throw new Error('a pool is named by a URL, such as file:///etc/ballast/web.pool');
  const scheme = written.toLowerCase();
  if (scheme === 'file') return fileLocation(rest);
  if (scheme === 'http' || scheme === 'https') return httpLocation(text);
  if (scheme === 'dns' || scheme === 'dns+srv') return dnsLocation(scheme, rest);
  const etcd = ETCD_SCHEMES.get(scheme);
  if (etcd) return etcdLocation(...etcd, rest);
  const known = ['file', 'http', 'https', ...ETCD_SCHEMES.keys(), 'dns', 'dns+srv'].map(
    (each) => `${each}://`,
  );
  throw new Error(`a pool cannot come from ${excerpt(scheme)}://; use one of ${known.join(', ')}`);
}

/** What is wrong with a pool's URL, or undefined. */
export function poolUrlProblem(text: string): string | undefined {
  try {
    parsePoolUrl(text);
    return undefined;
  } catch (error) {
    return errorMessage(error);
  }
}

/** A warning for a valid URL whose password seems to have a character that needs escaping. */
export function poolUrlWarning(text: string): string | undefined {
  return /^(?!file:)[^/]*\/\/[^/?#:]*:[^/?#]*[/?#].*@/i.test(text)
    ? 'the URL of the pool has an "@" after its host; in a password, write / as %2F, ? as %3F and # as %23'
    : undefined;
}

/** A warning for a URL that names a port to which the service cannot send. `servicePort` is 0 for any. */
export function poolPortWarning(
  url: string,
  method: ForwardingMethod,
  servicePort: number,
): string | undefined {
  const location = poolUrlProblem(url) === undefined ? parsePoolUrl(url) : undefined;
  const port = location?.kind === 'dns' ? location.port : undefined;
  if (port === undefined || port === servicePort || servicePort === 0 || method === 'masq') return undefined;
  return `${method} cannot change the port: clients reach port ${servicePort}, and only the check goes to port ${port}`;
}

/** `SCHEME://HOST:PORT` for `HOST`, `HOST:PORT` or such a URL; undefined for anything else. */
export function parseEtcdEndpoint(text: string, defaultScheme: string): string | undefined {
  const [, scheme = defaultScheme, authority = ''] = /^(?:(https?):\/\/)?([^/@]+)\/?$/i.exec(text) ?? [];
  const { host, port = ETCD_PORT } = splitHostPort(authority) ?? {};
  if (host === undefined || port === 0 || !/^[\w.:-]+$/.test(host)) return undefined;
  return `${scheme}://${formatEndpoint({ address: host, port })}`.toLowerCase();
}

/** As in PyBal, all that follows `file://` is the path, with no percent escapes. */
function fileLocation(path: string): PoolLocation {
  if (path === '' || path.includes('\0')) throw new Error('the URL names no file');
  return { kind: 'file', path: path.replace(/^localhost\//, '/') };
}

function httpLocation(text: string): HttpLocation {
  const url = parseUrl(text);
  if (!url) throw new Error('the URL of the pool is not valid');
  const login = url.username === '' ? undefined : decodeLogin(url.username, url.password);
  url.username = url.password = '';
  return { kind: 'http', url, login };
}

function dnsLocation(kind: DnsLocation['kind'], rest: string): DnsLocation {
  const { host: name = '', port } = splitHostPort(rest.replace(/\/$/, '')) ?? {};
  const form = kind === 'dns' ? 'dns://NAME:PORT' : 'dns+srv://NAME';
  if (!isHostName(name) || port === 0)
    throw new Error(`write ${form}, with the name to look up; the DNS servers are those of /etc/resolv.conf`);
  if (kind === 'dns+srv' && port !== undefined)
    throw new Error(`SRV records give the ports, so write ${form}`);
  return { kind, name, port };
}

function etcdLocation(kind: EtcdLocation['kind'], transport: string, rest: string): EtcdLocation {
  const [, user, password = '', hosts = '', path = ''] =
    /^(?:([^/:@]*)(?::([^/]*))?@)?([^/]*)(.*)$/.exec(rest) ?? [];
  const endpoints = (hosts === '' ? [] : hosts.split(',')).map((host) => {
    const endpoint = parseEtcdEndpoint(host, transport);
    if (endpoint === undefined)
      throw new Error("etcd's hosts are written HOST or HOST:PORT, joined by commas");
    return endpoint;
  });
  if (!/[^/]/.test(path)) throw new Error('the URL names no folder of keys, such as /pools/web/');
  if (/[\s?#]/.test(path)) throw new Error('the folder of keys cannot hold a blank, "?" or "#"');
  const login = user === undefined ? undefined : decodeLogin(user, password);
  return { kind, endpoints, folder: path.endsWith('/') ? path : `${path}/`, login };
}

function decodeLogin(user: string, password: string): Login {
  if (/%(?![\da-f]{2})/i.test(`${user}:${password}`)) {
    throw new Error('the user or password in the URL has a bad percent escape; write a percent sign as %25');
  }
  return { user: percentDecoded(user), password: percentDecoded(password) };
}
