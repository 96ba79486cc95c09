import type { ConnectionOptions, TlsOptions } from '../../checks/public/probe.js';
import type { ConfigEnvironment } from '../../model/config.js';
import { excerpt } from '../../util/text.js';
import type { Keys } from './keys.js';

/** How the monitors of a service connect. PyBal has none of these. */
export const CONNECTION_KEYS = ['check-proxy-protocol', 'tls-verify', 'tls-ca', 'tls-cert', 'tls-key'];

export function readProxyProtocol(keys: Keys): Pick<ConnectionOptions, 'proxyProtocol'> {
  const version = keys.choice('check-proxy-protocol', ['v1', 'v2', 'no']) ?? 'no';
  return version === 'no' ? {} : { proxyProtocol: version === 'v1' ? 1 : 2 };
}

export function readTls(keys: Keys, environment: ConfigEnvironment): TlsOptions {
  const [caFile, certFile, keyFile] = ['tls-ca', 'tls-cert', 'tls-key'].map((key) => {
    const path = keys.text(key);
    if (path && ['missing', 'directory'].includes(environment.inspectPath(path)))
      keys.error(key, `${key}: ${excerpt(path)} does not exist, or is a folder`);
    return path;
  });
  const verify = keys.boolean('tls-verify') ?? Boolean(caFile);
  if (keyFile && !certFile) keys.warning('tls-key', 'tls-key has no effect without tls-cert');
  return {
    verify,
    ...(caFile && { caFile }),
    ...(certFile && { certFile }),
    ...(certFile && keyFile && { keyFile }),
  };
}
