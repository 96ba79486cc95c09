import { createHash } from 'node:crypto';
import { loadModule } from '../../util/load-module.js';
import { excerpt } from '../../util/text.js';
import type { Attempt, Prober } from '../attempt.js';
import { matches, mismatch } from '../matcher.js';
import type { HttpProbe, Pattern, TlsOptions } from '../public/probe.js';
import { fail, pass, quote, type ProbeResult } from '../result.js';
import { Drains } from './drains.js';
import type { Fetcher, FetchOwner, Hop, HttpReply } from './fetcher.js';
import type { Head } from './head.js';
import { Http1Fetcher } from './http1.js';
import type * as Http2 from './http2.js';
import { MOST_REDIRECTS, nextHop, redirects } from './redirect.js';
import { decodedBody } from './transfer-coding.js';

/** Fetches one URL, and judges the reply. */
export class UrlCheck implements Prober, FetchOwner {
  private fetcher: Fetcher | undefined;

  /** With `redirectsBefore`, it serves a single attempt and keeps no connection. */
  constructor(
    private readonly probe: HttpProbe,
    private readonly hop: Hop,
    private readonly redirectsBefore?: number,
  ) {}

  get method(): HttpProbe['method'] {
    return this.probe.method;
  }

  get tls(): TlsOptions {
    return this.probe.tls;
  }

  get keepsBody(): boolean {
    return this.probe.receive !== undefined || this.probe.digest !== undefined;
  }

  get keepalivedForm(): HttpProbe['keepalivedForm'] {
    return this.probe.keepalivedForm;
  }

  get keepAlive(): boolean {
    return this.probe.keepAlive && this.redirectsBefore === undefined;
  }

  readsBody(head: Head): boolean {
    return !this.follows(head) && this.accepts(head);
  }

  run(attempt: Attempt): void {
    if (attempt.ended) return;
    const isRedirect = Boolean(this.redirectsBefore);
    const draining = isRedirect ? undefined : attempt.context.runtime.shared(Drains).pending(attempt.context);
    if (draining) return this.runAfter(attempt, draining);
    if (!this.fetcher && this.hop.http2) return this.runAfter(attempt, this.loadHttp2());
    this.fetcher ??= new Http1Fetcher(attempt.context.runtime.poller, this.hop, this);
    this.fetcher.fetch(attempt);
  }

  close(): void {
    this.fetcher?.close();
  }

  onReply(attempt: Attempt, reply: HttpReply): void {
    const { head, body, bodyError } = reply;
    if (this.follows(head)) return this.follow(attempt, head.location ?? '');
    const { status, statusText } = head;
    const line = status === 200 && statusText === 'OK' ? '200 OK' : quote(`${status} ${statusText}`);
    const { receive, invertsReceive, digest } = this.probe;
    if (!this.accepts(head)) return attempt.finish(fail(line));
    // The digest of a longer body cannot be known, and must not fail a whole pool.
    if (digest !== undefined && !body.isFull) {
      const found = createHash('md5').update(decodedBody(reply), 'latin1').digest('hex');
      if (found !== digest)
        return attempt.finish(bodyError ?? fail(`${line}, but the body's MD5 is ${found}`));
    }
    if (!receive) return attempt.finish(pass(line));
    if (bodyError && (invertsReceive || needsWholeBody(receive))) return attempt.finish(bodyError);
    const judge = (found: boolean): ProbeResult => {
      if (invertsReceive)
        return found ? fail(`${line}, but the body matches "${excerpt(receive.text, 60)}"`) : pass(line);
      if (found) return pass(line);
      return (
        bodyError ?? fail(mismatch(`${line}, but the body${body.isFull ? "'s first MiB" : ''}`, receive))
      );
    };
    const found = matches(attempt, receive, decodedBody(reply));
    if (typeof found === 'boolean') attempt.finish(judge(found));
    else attempt.finishWith(found.then(judge));
  }

  private async loadHttp2(): Promise<void> {
    const { Http2Fetcher } = await loadModule<typeof Http2>('./http2.js', import.meta.url);
    this.fetcher ??= new Http2Fetcher(this.hop, this);
  }

  /** The time until then does not count against the server. */
  private runAfter(attempt: Attempt, preparation: Promise<unknown>): void {
    attempt
      .pauseDeadlineFor(preparation)
      .then(() => this.run(attempt))
      .catch((error: unknown) => attempt.abort(error));
  }

  private accepts({ status }: Head): boolean {
    return this.probe.statuses.some((range) => status >= range[0] && status <= range[1]);
  }

  private follows(head: Head): boolean {
    return this.probe.followRedirects && redirects(head);
  }

  private follow(attempt: Attempt, location: string): void {
    const count = (this.redirectsBefore ?? 0) + 1;
    if (count > MOST_REDIRECTS) return attempt.finish(fail(`more than ${MOST_REDIRECTS} redirects`));
    nextHop(attempt, this.hop, location)
      .then((hop) => new UrlCheck(this.probe, hop, count).run(attempt))
      .catch((error: unknown) => attempt.abort(error));
  }
}

/** A part of a body cannot show that something is absent from it. */
function needsWholeBody({ text }: Pattern): boolean {
  return text.includes('(?!');
}
