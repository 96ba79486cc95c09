import type { EtcdSettings } from '../../model/pool.js';
import { parseEtcdEndpoint } from '../../pools/public/pool-url.js';
import { hasEscapedBytes } from '../../util/decode.js';
import type { Section } from './section.js';

export function readEtcdSettings(section: Section | undefined): EtcdSettings | undefined {
  if (!section) return undefined;
  section.require('endpoints');
  const path = (key: string): string | undefined =>
    section.value(key, 'an absolute path', (text) => (text.startsWith('/') ? text : undefined));
  const tls = { caFile: path('ca-file'), certFile: path('cert-file'), keyFile: path('key-file') };
  const login = {
    user: section.text('user'),
    password: section.text('password'),
    passwordFile: path('password-file'),
  };
  const prefix = section.value('prefix', 'a folder of keys, such as /ballast/', (text) =>
    /^\/\S*$/.test(text) ? text.replace(/\/?$/, '/') : undefined,
  );

  if (hasEscapedBytes(login.password ?? '')) section.error('password', 'etcd takes only a password in UTF-8');
  if (tls.certFile !== undefined || tls.keyFile !== undefined) section.require('cert-file', 'key-file');
  const passwords = [login.password, login.passwordFile].filter((given) => given !== undefined);
  if (passwords.length > 0) section.require('user');
  if (login.user !== undefined && passwords.length !== 1) {
    section.error('user', 'a user needs either "password" or "password-file"');
  }
  return {
    endpoints: readEndpoints(section, (tls.caFile ?? tls.certFile) !== undefined),
    ...tls,
    ...login,
    prefix: prefix ?? '/ballast/',
    shareOverrides: section.boolean('share-overrides') ?? true,
  };
}

function readEndpoints(section: Section, hasCertificates: boolean): string[] {
  const written = section.list('endpoints') ?? [];
  const endpoints = written.flatMap(
    (text) => parseEtcdEndpoint(text, hasCertificates ? 'https' : 'http') ?? [],
  );
  if (section.values.has('endpoints') && endpoints.length < Math.max(1, written.length)) {
    // The value is not quoted, as it may hold a password.
    section.error(
      'endpoints',
      'endpoints must be a list of HOST:PORT, http://HOST:PORT or https://HOST:PORT',
    );
  } else if (hasCertificates && endpoints.some((endpoint) => endpoint.startsWith('http:'))) {
    section.error('endpoints', 'an http:// endpoint would not use the certificates; write https://');
  }
  return endpoints;
}
