import { IDLE_NOTE, type Account, type HttpRequest } from '../../checks/public/probe.js';
import type { CheckSpec } from '../../model/check.js';
import type { ConfigEnvironment } from '../../model/config.js';
import { didYouMean } from '../../util/diagnostic.js';
import { literalOf } from '../../util/python-literal.js';
import { excerpt } from '../../util/text.js';
import { basicAuthorization } from '../../util/url-login.js';
import { EXPECTATION_FORM, parseExpectation } from '../http-expectation.js';
import { readArgument, type ServiceFacts } from './arguments.js';
import { CONNECTION_KEYS, readProxyProtocol, readTls } from './connection.js';
import type { Keys } from './keys.js';

/** Twisted's, which is all that limits the connecting of PyBal's IdleConnection. */
const CONNECT_TIMEOUT_MS = 30_000;
const DNS_PORT = 53;
/** The kernel's limits for TCP_KEEPIDLE and TCP_KEEPINTVL, and for TCP_KEEPCNT. */
const LONGEST_KEEPALIVE_SECONDS = 32_767;
const MOST_KEEPALIVE_RETRIES = 127;

interface MonitorContext {
  readonly keys: Keys;
  readonly service: ServiceFacts;
  readonly environment: ConfigEnvironment;
  readonly account: Account | undefined;
}

type MonitorSpec = Pick<CheckSpec, 'probe' | 'intervalMs' | 'timeoutMs'> & { readonly port?: number };

const MONITORS: readonly { name: string; keys: string; read: (context: MonitorContext) => MonitorSpec }[] = [
  {
    name: 'ProxyFetch',
    keys: 'url interval timeout http_status check_all max_failures http_version expect',
    read: proxyFetch,
  },
  {
    name: 'IdleConnection',
    keys: 'timeout-clean-reconnect max-delay keepalive keepalive-idle keepalive-interval keepalive-retries',
    read: idleConnection,
  },
  { name: 'RunCommand', keys: 'command arguments interval timeout log-output weight', read: runCommand },
  { name: 'DNSQuery', keys: 'hostnames interval timeout fail-on-nxdomain', read: dnsQuery },
  { name: 'UDP', keys: 'interval icmp-timeout', read: udp },
];

export const MONITOR_KEYS = MONITORS.flatMap(({ name, keys }) =>
  keys.split(' ').map((key) => `${name.toLowerCase()}.${key}`),
).concat(CONNECTION_KEYS);

/** The checks that `monitors` names. As in PyBal, one result changes the verdict, unless `retries` is set. */
export function readMonitors(context: MonitorContext): CheckSpec[] {
  const { keys, service } = context;
  const chosen = keys.list('monitors', (item) => {
    const written = literalOf(item);
    if (typeof written !== 'string') throw new Error('each item must be a name in quotes');
    const monitor = MONITORS.find(({ name }) => name.toLowerCase() === written.toLowerCase());
    const names = MONITORS.map(({ name }) => name);
    if (!monitor) {
      const hint = didYouMean(written, names) || `; there are ${names.join(', ')}`;
      throw new Error(`there is no monitor "${excerpt(written)}"${hint}`);
    }
    if (monitor.name !== written)
      keys.warning('monitors', `PyBal itself needs the spelling "${monitor.name}"`);
    return monitor;
  });
  if (keys.peek('monitors') === undefined || chosen?.length === 0) {
    keys.warning('monitors', `[${excerpt(service.name)}] has no monitors, so its servers always count as up`);
  }
  if (chosen?.length === 1 && chosen[0]?.read === idleConnection)
    keys.note('monitors', `IdleConnection alone does not notice a server that hangs; ${IDLE_NOTE}`);
  const common = {
    port: undefined,
    defaultPort: Number(service.port),
    fall: 1,
    rise: 1,
    viaServiceAddress: false,
  };
  const retries = keys.integer('retries', 0, 1_000_000) ?? 0;
  const retryMs = keys.durationMs('retry-interval');
  if (retryMs !== undefined && retries === 0)
    keys.warning('retry-interval', 'retry-interval has no effect without retries');
  // IdleConnection reports only changes, so there is nothing to count.
  const retrying = retries > 0 && { fall: retries + 1, retryMs };
  return [...new Set(chosen)].map(({ name, read }) => ({
    name,
    ...common,
    ...(read !== idleConnection && retrying),
    ...read(context),
  }));
}

function proxyFetch({ keys, environment }: MonitorContext): MonitorSpec {
  const requests = needed(keys, 'proxyfetch.url', 'an http:// or https:// URL', parseRequest);
  const expectations = keys.strings('proxyfetch.expect', EXPECTATION_FORM, (text) =>
    parseExpectation(text.split(/\s+/).filter(Boolean)),
  );
  if (expectations && expectations.length !== requests.length)
    keys.error(
      'proxyfetch.expect',
      "proxyfetch.expect needs one item for each URL; '' asks for nothing more",
    );
  const status = keys.integer('proxyfetch.http_status', 100, 599) ?? 200;
  const expectsRedirect = status >= 301 && status <= 303;
  if (!expectsRedirect && (status < 200 || status > 202)) {
    keys.warning(
      'proxyfetch.http_status',
      `as in PyBal, http_status ${status} has no effect: 200 to 202 pass`,
    );
  }
  const mostFailures = keys.integer('proxyfetch.max_failures', 0, 1_000_000) ?? 0;
  const checksAll = keys.boolean('proxyfetch.check_all') ?? false;
  if (mostFailures > 0 && !checksAll) {
    keys.warning('proxyfetch.max_failures', 'max_failures has no effect without proxyfetch.check_all = yes');
  } else if (mostFailures > 0 && mostFailures >= requests.length) {
    keys.warning(
      'proxyfetch.max_failures',
      'max_failures allows every URL to fail, so no server is ever down',
    );
  }
  return {
    probe: {
      kind: 'http',
      method: 'GET',
      requests: expectations
        ? requests.map((request, index) => ({ ...request, expects: expectations[index] }))
        : requests,
      ...(checksAll && { mostFailures }),
      statuses: [expectsRedirect ? [301, 303] : [200, 202]],
      followRedirects: false,
      receive: undefined,
      keepAlive: false,
      ...(keys.choice('proxyfetch.http_version', ['1.1', '2']) === '2' && { http2: true }),
      tls: readTls(keys, environment),
      ...readProxyProtocol(keys),
    },
    intervalMs: keys.durationMs('proxyfetch.interval') ?? 10_000,
    timeoutMs: keys.durationMs('proxyfetch.timeout') ?? 5000,
  };
}

/** The URL gives only the scheme, a login, the Host header and the path, which is sent as it is written. */
function parseRequest(url: string): HttpRequest | undefined {
  const [, scheme, username = '', password = '', host, rest = ''] =
    /^(https?):\/\/(?:([^:/?#]*)(?::([^/?#]*))?@)?([\w.:[\]-]+)((?:[/?][^#]*)?)(?:#.*)?$/i.exec(url.trim()) ??
    [];
  if (scheme === undefined) return undefined;
  const escape = (text: string): string =>
    Buffer.from(text).toString('hex').toUpperCase().replace(/../g, '%$&');
  const path = rest.replace(/^\/?/, '/').replace(/[^!-~]+/g, escape);
  const authorization = basicAuthorization({ username, password });
  return { secure: scheme.toLowerCase() === 'https', host, path, ...(authorization && { authorization }) };
}

function idleConnection({ keys }: MonitorContext): MonitorSpec {
  const seconds = (key: string): number | undefined => keys.integer(key, 1, LONGEST_KEEPALIVE_SECONDS);
  const keepAlive = {
    idleMs: (seconds('idleconnection.keepalive-idle') ?? 10) * 1000,
    intervalMs: (seconds('idleconnection.keepalive-interval') ?? 30) * 1000,
    retries: keys.integer('idleconnection.keepalive-retries', 1, MOST_KEEPALIVE_RETRIES) ?? 3,
  };
  return {
    probe: {
      kind: 'idle',
      ...readProxyProtocol(keys),
      reconnectTimeoutMs: keys.durationMs('idleconnection.timeout-clean-reconnect') ?? 3000,
      longestRetryMs: keys.durationMs('idleconnection.max-delay') ?? 300_000,
      keepAlive: (keys.boolean('idleconnection.keepalive') ?? true) ? keepAlive : undefined,
    },
    intervalMs: 1000,
    timeoutMs: CONNECT_TIMEOUT_MS,
  };
}

function runCommand({ keys, service, environment, account }: MonitorContext): MonitorSpec {
  keys.require('runcommand.command');
  const command = keys.value('runcommand.command', 'a program', (text) =>
    /^[^\0]+$/.test(text) ? text : undefined,
  );
  if (command?.includes('/') && environment.inspectPath(command) !== 'executable') {
    keys.warning('runcommand.command', `${excerpt(command)} is not an executable file on this machine`);
  }
  return {
    probe: {
      kind: 'command',
      command: command ?? '',
      arguments: keys.list('runcommand.arguments', (item) => readArgument(item, service)) ?? [],
      inheritEnvironment: false,
      logOutput: keys.boolean('runcommand.log-output') ?? true,
      ...(account && { account }),
      ...(keys.boolean('runcommand.weight') && { givesWeight: true }),
    },
    intervalMs: keys.durationMs('runcommand.interval') ?? 60_000,
    timeoutMs: keys.durationMs('runcommand.timeout', true) ?? 20_000,
  };
}

function dnsQuery({ keys }: MonitorContext): MonitorSpec {
  const isName = (text: string): boolean =>
    text.length <= 254 && /^(?:\.|[^\s.]{1,63}(?:\.[^\s.]{1,63})*\.?)$/.test(text);
  return {
    probe: {
      kind: 'dnsquery',
      names: needed(keys, 'dnsquery.hostnames', 'a DNS name', (text) => (isName(text) ? text : undefined)),
      failOnNxdomain: keys.boolean('dnsquery.fail-on-nxdomain') ?? false,
    },
    port: DNS_PORT,
    intervalMs: keys.durationMs('dnsquery.interval') ?? 10_000,
    timeoutMs: keys.durationMs('dnsquery.timeout') ?? 5000,
  };
}

function udp({ keys }: MonitorContext): MonitorSpec {
  const intervalMs = keys.durationMs('udp.interval') ?? 10_000;
  return {
    probe: { kind: 'udp', quietMs: keys.durationMs('udp.icmp-timeout', true) ?? 20_000 },
    intervalMs,
    timeoutMs: Math.min(intervalMs, 5000),
  };
}

/** A list of strings that must be there, and not be empty. */
function needed<Item>(
  keys: Keys,
  key: string,
  expected: string,
  parse: (text: string) => Item | undefined,
): Item[] {
  keys.require(key);
  const items = keys.strings(key, expected, parse);
  if (items?.length === 0) keys.error(key, `${key} is empty`);
  return items ?? [];
}
