import { STATUS_CODES } from 'node:http';
import type { Resolver } from '../model/pool.js';
import { sleep, type Clock } from '../util/clock.js';
import { decodeText } from '../util/decode.js';
import type { HttpResponse } from '../util/http-client.js';
import { errorMessage } from '../util/text.js';
import { within, type Source } from './follow.js';
import { textSnapshot, type Snapshot } from './formats.js';
import { PoolFetcher } from './pool-fetcher.js';
import type { HttpLocation } from './public/pool-url.js';

const POLL_MS = 500;
const FETCH_TIMEOUT_MS = 10_000;
/** In case a server's validators miss an edit, as when a file is copied with its old time. */
const WHOLE_FETCH_EVERY_MS = 60_000;
const UNKNOWN_AUTHORITY = /unable to (?:verify|get).* certificate|self.signed certificate/;

export class HttpSource implements Source<Snapshot> {
  private readonly fetcher: PoolFetcher;
  private last: { snapshot: Snapshot; conditions: Record<string, string>; at: number } | undefined;

  constructor(
    private readonly location: HttpLocation,
    private readonly clock: Clock,
    resolver: Resolver,
  ) {
    this.fetcher = new PoolFetcher(resolver, location.login);
  }

  async read(signal: AbortSignal): Promise<Snapshot> {
    const { clock, location, last } = this;
    const conditions = last && clock.now() - last.at < WHOLE_FETCH_EVERY_MS ? last.conditions : {};
    const response = await within(clock, FETCH_TIMEOUT_MS, signal, (limit) =>
      this.fetcher.get(location.url, { 'cache-control': 'max-age=0', ...conditions }, limit),
    ).catch((error: unknown) => {
      const cause = errorMessage(error);
      throw UNKNOWN_AUTHORITY.test(cause)
        ? new Error(`${cause} (NODE_EXTRA_CA_CERTS can name a file of your authorities)`)
        : error;
    });
    if (response.status === 304 && last) return last.snapshot;
    if (response.status !== 200)
      throw new Error(`HTTP ${response.status} ${STATUS_CODES[response.status] ?? ''}`.trim());
    const snapshot = textSnapshot(decodeText(response.body), location.url.pathname);
    this.last = { snapshot, conditions: conditionsFor(response), at: clock.now() };
    return snapshot;
  }

  changed(signal: AbortSignal): Promise<void> {
    return sleep(this.clock, POLL_MS, signal);
  }

  close(): void {
    this.fetcher.close();
  }
}

/**
 * Last-Modified counts whole seconds, and nginx builds its ETag from it. A second edit within the same second
 * would change neither, so they are trusted only once that second is over.
 */
function conditionsFor(response: HttpResponse): Record<string, string> {
  const [etag, modified] = [response.header('etag'), response.header('last-modified')];
  if (modified !== undefined && !(Date.parse(response.header('date') ?? '') - Date.parse(modified) >= 2000))
    return {};
  if (etag !== undefined) return { 'if-none-match': etag };
  return modified === undefined ? {} : { 'if-modified-since': modified };
}
