import { readBounded } from '../linux/files.js';
import type { EtcdSettings } from '../model/pool.js';
import type { EtcdLocation, Login } from './public/pool-url.js';

const LARGEST_SECRET_BYTES = 1024 * 1024;

/** The endpoints, certificates and login of one cluster. */
export type EtcdAccess = Omit<EtcdSettings, 'prefix' | 'shareOverrides'>;

/** The settings apply to a URL that names no hosts, or only theirs: another cluster must not get the password. */
export function accessFor(
  { endpoints, login }: EtcdLocation,
  settings: EtcdSettings | undefined,
): EtcdAccess {
  const authority = (endpoint: string): string => endpoint.replace(/^\w+:/, '');
  const named = endpoints.flatMap(
    (endpoint) => settings?.endpoints.find((known) => authority(known) === authority(endpoint)) ?? [],
  );
  if (named.length < endpoints.length) return { endpoints, ...login };
  if (!settings) throw new Error('the URL names no host, and the settings have no [etcd] section');
  // If either of the two asks for TLS, it is used.
  const secured = endpoints.map((own, index) => (own.startsWith('https:') ? own : (named[index] ?? own)));
  return { ...settings, endpoints: secured.length > 0 ? secured : settings.endpoints, ...login };
}

/** Read for each new connection, so that renewed certificates need no restart. */
export async function readCertificates({
  caFile,
  certFile,
  keyFile,
}: EtcdAccess): Promise<Record<'ca' | 'cert' | 'key', Buffer | undefined>> {
  const read = async (path: string | undefined): Promise<Buffer | undefined> =>
    path === undefined ? undefined : readBounded(path, LARGEST_SECRET_BYTES);
  return { ca: await read(caFile), cert: await read(certFile), key: await read(keyFile) };
}

export async function readLogin({ user, password, passwordFile }: EtcdAccess): Promise<Login | undefined> {
  if (user === undefined) return undefined;
  if (password !== undefined || passwordFile === undefined) return { user, password: password ?? '' };
  const text = (await readBounded(passwordFile, LARGEST_SECRET_BYTES)).toString();
  return { user, password: text.replace(/\r?\n$/, '') };
}
