import type { Resolver } from '../model/pool.js';
import type { Clock } from '../util/clock.js';
import type { HttpResponse } from '../util/http-client.js';
import { errorMessage, excerpt } from '../util/text.js';
import { isRecord } from './entry.js';
import { EndpointFailover, readCertificates, readLogin, type EtcdAccess } from './etcd-access.js';
import { within, type Source } from './follow.js';
import type { Snapshot } from './formats.js';
import { PoolFetcher } from './pool-fetcher.js';

const READ_TIMEOUT_MS = 3000;
const KEY_NOT_FOUND = 100;
const HISTORY_CLEARED = 401;

/** A folder in etcd's v2 API, which is what PyBal and conftool use. */
export class Etcd2Source implements Source<Snapshot> {
  private readonly endpoints: EndpointFailover;
  private fetcher: PoolFetcher | undefined;
  private index = 0;

  constructor(
    private readonly access: EtcdAccess,
    private readonly folder: string,
    private readonly clock: Clock,
    private readonly resolver: Resolver,
  ) {
    this.endpoints = new EndpointFailover(access.endpoints);
  }

  async read(signal: AbortSignal): Promise<Snapshot> {
    // Moving to a member that lags must not take the pool back in time.
    const query = this.access.endpoints.length > 1 ? 'quorum=true' : '';
    const readFrom = async (endpoint: string): Promise<Snapshot> => {
      const response = await within(this.clock, READ_TIMEOUT_MS, signal, (limit) =>
        this.get(endpoint, query, limit),
      );
      const { node } = answerOf(response, KEY_NOT_FOUND);
      this.index = Number(response.header('x-etcd-index'));
      return { kind: 'keys', values: valuesOf(node) };
    };
    return this.endpoints.attempt(readFrom, signal).catch((error: unknown) => {
      // The next try reads the certificates and the password again.
      this.close();
      const lacksTls = /wrong version number|before secure TLS/.test(errorMessage(error));
      throw lacksTls
        ? new Error(`${errorMessage(error)} (for an etcd without TLS, write etcd+http://)`)
        : error;
    });
  }

  async changed(signal: AbortSignal): Promise<void> {
    const query = `recursive=true&wait=true&waitIndex=${this.index + 1}`;
    answerOf(await this.get(this.endpoints.preferred, query, signal), HISTORY_CLEARED);
  }

  close(): void {
    this.fetcher?.close();
    this.fetcher = undefined;
  }

  private async get(endpoint: string, query: string, signal: AbortSignal): Promise<HttpResponse> {
    if (!this.fetcher) {
      const [login, certificates] = [await readLogin(this.access), await readCertificates(this.access)];
      // PyBal never verifies, so its sites may have any certificate. A CA file or a login turns verifying on.
      const rejectUnauthorized = certificates.ca !== undefined || login !== undefined;
      signal.throwIfAborted();
      this.fetcher = new PoolFetcher(this.resolver, login, { ...certificates, rejectUnauthorized });
    }
    return this.fetcher.get(new URL(`${endpoint}/v2/keys${this.folder}?${query}`), {}, signal);
  }
}

/** Throws for any error of etcd's but `acceptedCode`. */
function answerOf({ status, body }: HttpResponse, acceptedCode: number): Readonly<Record<string, unknown>> {
  let answer: unknown;
  try {
    answer = JSON.parse(body.toString());
  } catch {
    answer = undefined;
  }
  if (!isRecord(answer)) {
    const hint = status === 404 ? ' (its v2 API may be off; start it with --enable-v2, or use etcd3://)' : '';
    throw new Error(`HTTP ${status}, and not an answer of etcd's${hint}`);
  }
  if (answer.errorCode === acceptedCode || (status === 200 && isRecord(answer.node))) return answer;
  throw new Error(
    `HTTP ${status}${typeof answer.message === 'string' ? `: ${excerpt(answer.message)}` : ''}`,
  );
}

/** Folders within the folder are passed over, as in PyBal. */
function valuesOf(folder: unknown): Map<string, string> {
  const nodes: unknown[] = isRecord(folder) && Array.isArray(folder.nodes) ? folder.nodes : [folder];
  const pairs = nodes
    .filter(isRecord)
    .flatMap(({ key, value }): [string, string][] =>
      typeof key === 'string' && typeof value === 'string'
        ? [[key.slice(key.lastIndexOf('/') + 1), value]]
        : [],
    );
  // etcd lists them in another order each time.
  return new Map(pairs.sort(([a], [b]) => (a < b ? -1 : 1)));
}
