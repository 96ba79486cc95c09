import { hostname } from 'node:os';
import type { HttpProbe, HttpRequest, Pattern, Probe, ServiceProbe } from '../../checks/public/probe.js';
import type { ServiceId } from '../../model/table.js';
import { parseUrl } from '../../util/text.js';
import { basicAuthorization, withoutLogin } from '../../util/url-login.js';
import { listsRedirect } from '../http-expectation.js';
import { connectionOptions, tlsOptions } from './connection.js';
import type { ParseContext } from './context.js';
import type { Scope } from './scope.js';
import type { RealLine } from './server-lines.js';
import { SERVICES, type ServiceKind, type ServiceName } from './services.js';

/** The service check of one virtual, or of one `real` line with its own request and receive. */
export interface Negotiation {
  readonly name: ServiceName;
  readonly id: ServiceId;
  readonly scope: Scope;
  /** Where a fault of the check as a whole is reported. */
  readonly line: number;
  readonly own: RealLine['exchange'];
}

/** Undefined for `service=none`. */
export function negotiateProbe(negotiation: Negotiation, context: ParseContext): Probe | undefined {
  const { name, scope, own, line } = negotiation;
  const service: ServiceKind = SERVICES[name];
  const { protocol, uses } = service;
  if (protocol === 'none') return undefined;
  const text = (key: ServiceKind['uses'][number]): string => {
    if (!uses.includes(key)) return '';
    return (own && (key === 'request' || key === 'receive') ? own[key] : scope.get(key)) ?? '';
  };
  const request = text('request');
  const receive = context.patterns.translate(text('receive'), own ? line : scope.lineOf('receive'));
  if (protocol === 'http') return httpProbe(negotiation, request, receive, context);

  const identity = `ldirectord@${hostname()}`;
  const transport = transportOf(protocol, negotiation.id);
  const probe: ServiceProbe = {
    kind: protocol,
    transport,
    ...(transport === 'tcp' && connectionOptions(scope, context, service)),
    ...(protocol === 'grpc' && {
      virtualHost: scope.get('virtualhost') || undefined,
      grpcCodes: scope.get('grpcstatus') ?? [],
    }),
    // ldirectord puts a slash before every request, and each check but FTP takes one off again.
    request: protocol === 'ftp' ? request.replace(/^(?=[^/])/, '/') : request.replace(/^\//, ''),
    receive,
    login: text('login') || ({ ftp: 'anonymous', sip: identity }[protocol as string] ?? ''),
    password: text('passwd') || (protocol === 'ftp' ? identity : ''),
    database: text('database'),
    secret: text('secret'),
  };
  const lacking = lackOf(probe, context);
  if (lacking !== undefined)
    context.findings.warning(line, `the ${name} check cannot pass without ${lacking}`);
  return probe;
}

function transportOf(protocol: ServiceProbe['kind'], id: ServiceId): ServiceProbe['transport'] {
  if (protocol === 'radius') return 'udp';
  if (protocol === 'dns') return id.protocol === 'tcp' ? 'tcp' : 'udp';
  return (protocol === 'sip' || protocol === 'simpletcp') && id.protocol === 'udp' ? 'udp' : 'tcp';
}

function lackOf(
  { kind, login, request, secret }: ServiceProbe,
  { environment }: ParseContext,
): string | undefined {
  if (kind === 'oracle' && !environment.hasPackage('oracledb')) return 'its driver: npm install -g oracledb';
  if (['mysql', 'pgsql', 'oracle'].includes(kind) && !(login && request)) return 'login= and request=';
  return kind === 'radius' && !(login && secret) ? 'login=, passwd= and secret=' : undefined;
}

function httpProbe(
  negotiation: Negotiation,
  request: string,
  receive: Pattern | undefined,
  context: ParseContext,
): HttpProbe {
  const { name, scope } = negotiation;
  const method = scope.get('httpmethod') === 'head' ? 'HEAD' : 'GET';
  if (method === 'HEAD' && receive) {
    context.findings.warning(scope.lineOf('httpmethod'), 'a reply to HEAD has no body for receive to match');
  }
  const statuses = scope.get('httpstatus') ?? [[200, 299]];
  const { tls, proxyProtocol } = connectionOptions(scope, context, SERVICES[name]);
  // A plain check may be redirected to HTTPS.
  const hasOwnTls = scope.own('tlsverify') !== undefined || scope.own('tlscert') !== undefined;
  const first = httpRequest(negotiation, request, tls !== undefined, context);
  const urls = name === 'http_proxy' || negotiation.own ? undefined : scope.get('checkurls');
  const host = urls && (scope.get('virtualhost') || undefined);
  // `receive` belongs to `request`.
  const more = (urls ?? []).map(({ path, expects }) => ({
    secure: first.secure,
    host,
    path,
    expects: { ...expects, receive: undefined },
  }));
  return {
    kind: 'http',
    method,
    requests: urls && request === '' && !receive ? more : [first, ...more],
    ...(urls && { mostFailures: 0 }),
    statuses,
    followRedirects: !listsRedirect(statuses),
    receive,
    keepAlive: scope.get('httpkeepalive') ?? false,
    tls: tls ?? (hasOwnTls ? tlsOptions(scope, context) : { verify: false }),
    ...(name !== 'http_proxy' && scope.get('httpversion') === '2' && { http2: true }),
    ...(proxyProtocol && { proxyProtocol }),
  };
}

function httpRequest(
  { name, scope, own, line }: Negotiation,
  request: string,
  secure: boolean,
  { findings }: ParseContext,
): HttpRequest {
  const target = request.replace(/^\//, '').replace(/[^!-~]+|["<>]/g, percentEncoded);
  const url = /^https?:\/\//i.test(target) ? parseUrl(target) : undefined;
  const authorization = url && basicAuthorization(url);
  const login = authorization && { authorization };
  const requestLine = own ? line : scope.lineOf('request');
  if (name === 'http_proxy') {
    if (!url) findings.warning(line, 'http_proxy needs a whole URL to ask for: request="http://HOST/PATH"');
    const path = url ? withoutLogin(target) : `/${target}`;
    return { secure, host: url?.host, path, ...login };
  }
  const host = scope.get('virtualhost') || undefined;
  if (url && own && url.protocol === (secure ? 'https:' : 'http:')) {
    return { secure, host, path: url.pathname + url.search, origin: url.origin, ...login };
  }
  if (url && login) {
    const former = { secure, host, path: `/${withoutLogin(target)}` };
    return { secure, host: host ?? url.host, path: url.pathname + url.search, ...login, former };
  }
  if (url)
    findings.warning(
      requestLine,
      'this URL is sent as a path; give the path alone, and the host as virtualhost=',
    );
  return { secure, host, path: `/${target}` };
}

function percentEncoded(text: string): string {
  return Buffer.from(text).toString('hex').toUpperCase().replace(/../g, '%$&');
}
