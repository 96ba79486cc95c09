import { readBounded } from '../linux/files.js';
import type { EtcdSettings } from '../model/pool.js';
import { errorMessage } from '../util/text.js';
import type { EtcdLocation, Login } from './public/pool-url.js';

const LARGEST_SECRET_BYTES = 1024 * 1024;

/** All that it takes to talk to one cluster. */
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

/** Keeps to the endpoint that last answered, and goes round the others when it fails. */
export class EndpointFailover {
  private current = 0;

  constructor(private readonly endpoints: readonly string[]) {}

  get preferred(): string {
    return this.endpoints[this.current] ?? '';
  }

  /** Rejects with every endpoint's cause, always in the same order. */
  async attempt<Result>(task: (endpoint: string) => Promise<Result>, signal?: AbortSignal): Promise<Result> {
    const { endpoints, current } = this;
    const causes: string[] = [];
    for (const endpoint of [...endpoints.slice(current), ...endpoints.slice(0, current)]) {
      signal?.throwIfAborted();
      try {
        const result = await task(endpoint);
        this.current = endpoints.indexOf(endpoint);
        return result;
      } catch (error) {
        causes.push(`${endpoint}: ${errorMessage(error)}`);
      }
    }
    throw new Error(causes.sort().join('; '));
  }
}
