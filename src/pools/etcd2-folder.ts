import type { Resolver } from '../model/pool.js';
import type { Clock } from '../util/clock.js';
import type { HttpResponse } from '../util/http-client.js';
import { errorMessage, excerpt } from '../util/text.js';
import { isRecord } from './entry.js';
import { readCertificates, readLogin, type EtcdAccess } from './etcd-access.js';
import { endpointAuthority, EndpointFailover, memberKey, type EtcdMember } from './etcd-failover.js';
import type { KeyHistory, KeyListing } from './etcd-history.js';
import { LoginBackoff } from './etcd-login-backoff.js';
import { within } from './follow.js';
import { addressesOfHost, PoolFetcher } from './pool-fetcher.js';
import type { Login } from './public/pool-url.js';
import type { EtcdFolder } from './source-etcd.js';

const READ_TIMEOUT_MS = 3000;
const KEY_NOT_FOUND = 100;
const HISTORY_CLEARED = 401;
const HTTP_UNAUTHORIZED = 401;

/** A folder in etcd's v2 API, which is what PyBal and conftool use. */
export class Etcd2Folder implements EtcdFolder {
  readonly endpoints: readonly string[];
  /** This API cannot read a key as of an earlier index. */
  readonly history: KeyHistory = () => Promise.resolve(undefined);
  private readonly failover: EndpointFailover;
  private readonly logins: LoginBackoff;
  private readonly connections = new Map<string, { fetcher: PoolFetcher; login: Login | undefined }>();

  constructor(
    private readonly access: EtcdAccess,
    private readonly folder: string,
    private readonly clock: Clock,
    private readonly resolver: Resolver,
  ) {
    this.endpoints = access.endpoints;
    this.failover = new EndpointFailover(access.endpoints, clock, (host) => addressesOfHost(resolver, host));
    this.logins = new LoginBackoff(clock);
  }

  async list(signal: AbortSignal): Promise<KeyListing> {
    const readFrom = async (member: EtcdMember): Promise<KeyListing> => {
      // Without quorum=true, a member that lags or is cut off answers from its own old copy.
      const response = await within(this.clock, READ_TIMEOUT_MS, signal, (limit) =>
        this.get(member, 'quorum=true', limit),
      );
      return listingOf(response);
    };
    return this.failover.attempt(readFrom, signal).catch((error: unknown) => {
      // The next try reads the certificates and the password again.
      this.close();
      const lacksTls = /wrong version number|before secure TLS/.test(errorMessage(error));
      throw lacksTls
        ? new Error(`${errorMessage(error)} (for an etcd without TLS, write etcd+http://)`)
        : error;
    });
  }

  async changed(index: number, signal: AbortSignal): Promise<void> {
    const member = this.failover.preferred;
    const query = `recursive=true&wait=true&waitIndex=${index + 1}`;
    if (member) answerOf(await this.get(member, query, signal), HISTORY_CLEARED);
  }

  close(): void {
    for (const { fetcher } of this.connections.values()) fetcher.close();
    this.connections.clear();
  }

  private async get(member: EtcdMember, query: string, signal: AbortSignal): Promise<HttpResponse> {
    let connection = this.connections.get(memberKey(member));
    if (!connection) {
      const [login, certificates] = [await readLogin(this.access), await readCertificates(this.access)];
      // PyBal never verifies, so its sites may have any certificate. A CA file or a login turns verifying on.
      const rejectUnauthorized = certificates.ca !== undefined || login !== undefined;
      signal.throwIfAborted();
      const pinned = { host: endpointAuthority(member.endpoint).host, address: member.address };
      const fetcher = new PoolFetcher(this.resolver, login, { ...certificates, rejectUnauthorized }, pinned);
      connection = { fetcher, login };
      this.connections.set(memberKey(member), connection);
    }
    const { fetcher, login } = connection;
    if (login) this.logins.check(login);
    const response = await fetcher.get(
      new URL(`${member.endpoint}/v2/keys${this.folder}?${query}`),
      {},
      signal,
    );
    if (login && response.status === HTTP_UNAUTHORIZED) this.logins.refused(login, errorOf(response));
    else this.logins.accepted();
    return response;
  }
}

function parseBody({ body }: HttpResponse): Readonly<Record<string, unknown>> | undefined {
  try {
    const answer: unknown = JSON.parse(body.toString());
    return isRecord(answer) ? answer : undefined;
  } catch {
    return undefined;
  }
}

/** Throws for any error of etcd's but `acceptedCode`. */
function answerOf(response: HttpResponse, acceptedCode: number): Readonly<Record<string, unknown>> {
  const answer = parseBody(response);
  if (answer && (answer.errorCode === acceptedCode || (response.status === 200 && isRecord(answer.node))))
    return answer;
  throw errorOf(response);
}

function errorOf(response: HttpResponse): Error {
  const { status } = response;
  const answer = parseBody(response);
  if (answer)
    return new Error(
      `HTTP ${status}${typeof answer.message === 'string' ? `: ${excerpt(answer.message)}` : ''}`,
    );
  const hint = status === 404 ? ' (its v2 API may be off; start it with --enable-v2, or use etcd3://)' : '';
  return new Error(`HTTP ${status}, and not an answer of etcd's${hint}`);
}

/** Folders within the folder are skipped, as in PyBal. */
function listingOf(response: HttpResponse): KeyListing {
  const { node: folder } = answerOf(response, KEY_NOT_FOUND);
  const nodes: unknown[] = isRecord(folder) && Array.isArray(folder.nodes) ? folder.nodes : [folder];
  const keys = nodes
    .filter(isRecord)
    .flatMap(({ key, value, modifiedIndex }) =>
      typeof key === 'string' && typeof value === 'string'
        ? [{ name: key.slice(key.lastIndexOf('/') + 1), value, index: indexOf(modifiedIndex) }]
        : [],
    )
    // etcd lists them in another order each time.
    .sort((a, b) => (a.name < b.name ? -1 : 1));
  return {
    clusterId: response.header('x-etcd-cluster-id') ?? '',
    // Without the header, as behind a proxy that drops it, every read would look like a step back.
    revision: keys.reduce(
      (latest, { index }) => Math.max(latest, index),
      indexOf(Number(response.header('x-etcd-index'))),
    ),
    values: new Map(keys.map(({ name, value }) => [name, value])),
    modRevisions: new Map(keys.map(({ name, index }) => [name, index])),
  };
}

function indexOf(value: unknown): number {
  return Number.isSafeInteger(value) ? (value as number) : 0;
}
