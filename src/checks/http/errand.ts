import type { HttpProbe } from '../../model/probe.js';
import { errorMessage } from '../../model/text.js';
import type { Attempt } from '../attempt.js';
import { matches, mismatch } from '../matcher.js';
import type { Prober } from '../prober.js';
import { fail, pass, quote, trouble, type Verdict } from '../verdict.js';
import type { Body, Fetcher, Hop, ReplyRules } from './fetcher.js';
import type { Head } from './head.js';
import { LeanFetcher, type LeanListener } from './lean.js';
import { MOST_REDIRECTS, nextHop, redirects } from './redirect.js';

/** Fetches one URL by the cheapest way that works, and judges the reply. */
export class Errand implements Prober, ReplyRules, LeanListener {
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

  get keepsBody(): boolean {
    return this.probe.receive !== undefined;
  }

  private get keepAlive(): boolean {
    return this.probe.keepAlive && this.redirectsBefore === undefined;
  }

  readsBody(head: Head): boolean {
    return !this.follows(head) && this.accepts(head);
  }

  run(attempt: Attempt): void {
    if (attempt.ended) return;
    if (!this.fetcher && this.hop.secure) return this.onUnusual(attempt);
    this.fetcher ??= new LeanFetcher(attempt.site.tools.poller, this.hop, this, this.keepAlive, this);
    this.fetcher.fetch(attempt);
  }

  close(): void {
    this.fetcher?.close();
  }

  onUnusual(attempt: Attempt): void {
    const loading = import('./undici.js').catch((error: unknown) => {
      throw trouble(`cannot load undici: ${errorMessage(error)}`);
    });
    attempt
      .excuse(loading)
      .then(({ UndiciFetcher }) => {
        this.fetcher = new UndiciFetcher(this.probe.tls, this.hop, this, this.keepAlive, this);
        this.run(attempt);
      })
      .catch((error: unknown) => attempt.abort(error));
  }

  onReply(attempt: Attempt, head: Head, body: Body): void {
    if (this.follows(head)) return this.follow(attempt, head.location ?? '');
    const { status, statusText } = head;
    const line = status === 200 && statusText === 'OK' ? '200 OK' : quote(`${status} ${statusText}`);
    const { receive } = this.probe;
    if (!this.accepts(head)) return attempt.finish(fail(line));
    if (!receive) return attempt.finish(pass(line));
    const judge = (found: boolean): Verdict =>
      found
        ? pass(line)
        : fail(mismatch(`${line}, but the body${body.isFull ? "'s first MiB" : ''}`, receive));
    const found = matches(attempt, receive, body.text);
    if (typeof found === 'boolean') attempt.finish(judge(found));
    else attempt.follow(found.then(judge));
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
      .then((hop) => new Errand(this.probe, hop, count).run(attempt))
      .catch((error: unknown) => attempt.abort(error));
  }
}
