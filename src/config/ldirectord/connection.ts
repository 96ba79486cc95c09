import type { ConnectionOptions, TlsOptions } from '../../checks/public/probe.js';
import type { ParseContext } from './context.js';
import type { Scope } from './scope.js';
import type { ServiceKind } from './services.js';

/** How a TCP check connects. `service` is the protocol that it then speaks, if any. */
export function connectionOptions(
  scope: Scope,
  context: ParseContext,
  service?: ServiceKind,
): ConnectionOptions {
  const proxy = scope.get('checkproxyprotocol') ?? 'no';
  const options: ConnectionOptions = proxy === 'no' ? {} : { proxyProtocol: proxy === 'v1' ? 1 : 2 };
  const mode = tlsMode(scope, context, service);
  if (mode === undefined) return options;
  if (mode === 'no') return { ...options, startTls: false };
  return {
    ...options,
    [mode === 'yes' ? 'tls' : 'startTls']: tlsOptions(scope, context),
    virtualHost: scope.get('virtualhost') || undefined,
  };
}

function tlsMode(
  scope: Scope,
  { findings }: ParseContext,
  service: ServiceKind | undefined,
): 'yes' | 'no' | 'starttls' | undefined {
  const mode = scope.get('checktls');
  const line = scope.lineOf('checktls');
  if (service?.secure) {
    if (mode !== undefined && mode !== 'yes')
      findings.error(line, `checktls=${mode} contradicts this service, which starts with TLS`);
    return 'yes';
  }
  if (mode === 'yes' && service?.startTls === 'only') return 'starttls';
  if (mode !== 'starttls' || service?.startTls) return mode;
  if (service)
    findings.error(line, 'this service has no STARTTLS; for TLS from the start, write checktls=yes');
  else if (scope.get('checktype') === 'connect')
    findings.warning(line, 'checktls=starttls has no effect with checktype=connect');
  return undefined;
}

export function tlsOptions(scope: Scope, { environment, findings }: ParseContext): TlsOptions {
  const existing = (key: 'tlsverify' | 'tlscert' | 'tlskey', what: string): string | undefined => {
    const path = scope.get(key);
    if (typeof path !== 'string' || path === '') return undefined;
    if (['missing', 'directory'].includes(environment.inspectPath(path)))
      findings.error(scope.lineOf(key), `the ${what} ${path} does not exist, or is a folder`);
    return path;
  };
  const caFile = existing('tlsverify', 'CA file');
  const certFile = existing('tlscert', 'client certificate');
  const keyFile = certFile && existing('tlskey', 'key');
  return {
    verify: Boolean(scope.get('tlsverify')),
    ...(caFile && { caFile }),
    ...(certFile && { certFile }),
    ...(keyFile && { keyFile }),
  };
}
