import { hostname } from 'node:os';
import { unescape } from 'node:querystring';
import { readBounded } from '../../linux/files.js';
import type { WebhookSettings } from '../../model/alerts.js';
import type { Clock } from '../../util/clock.js';
import type * as Http from '../../util/http-client.js';
import { loadModule } from '../../util/load-module.js';
import type { Log } from '../../util/log.js';
import { printable } from '../../util/text.js';
import { Outbox, Outboxes } from './outbox.js';
import type { WebhookEvent } from './webhook-events.js';

const BODY_VERSION = 1;
const MOST_EVENTS_IN_A_CALL = 500;
const MOST_LINES_OF_TEXT = 10;
const LARGEST_FILE_BYTES = 4 * 1024 * 1024;

/** Posts events as JSON to the `[webhook]` sections of the settings. */
export class Webhooks {
  private settings: readonly WebhookSettings[] = [];
  private readonly outboxes: Outboxes<WebhookSettings, WebhookEvent>;

  constructor(
    private readonly clock: Clock,
    log: Log,
  ) {
    this.outboxes = new Outboxes((webhook) => {
      // The path of a webhook is often its secret.
      const name = webhook.name || new URL(webhook.url).host;
      return new Outbox({ name, deliver: (...args) => post(webhook, ...args) }, clock, log);
    });
  }

  get inUse(): boolean {
    return this.settings.length > 0;
  }

  configure(settings: readonly WebhookSettings[]): void {
    this.settings = settings;
    void this.outboxes.keepOnly(settings);
  }

  send(event: WebhookEvent): void {
    const timed = { time: new Date(this.clock.wallTime()).toISOString(), ...event };
    for (const webhook of this.settings) {
      if (webhook.events.includes(event.type)) this.outboxes.for(webhook).add(timed);
    }
  }

  close(withinMs: number): Promise<void> {
    return this.outboxes.keepOnly([], withinMs);
  }
}

async function post(
  webhook: WebhookSettings,
  waiting: readonly WebhookEvent[],
  lost: number,
  signal: AbortSignal,
): Promise<number> {
  const { HttpClient } = await loadModule<typeof Http>('../../util/http-client.js', import.meta.url);
  const events = waiting.slice(0, MOST_EVENTS_IN_A_CALL);
  const lines = events.slice(0, MOST_LINES_OF_TEXT).map(({ text }) => printable(text));
  if (events.length > lines.length) lines.push(`and ${events.length - lines.length} more`);
  const director = hostname();
  const text = `${director}: ${lines.join('\n')}`;
  const url = new URL(webhook.url);
  const authorization = await authorizationOf(webhook, url);
  const ca = webhook.caFile === undefined ? undefined : await readBounded(webhook.caFile, LARGEST_FILE_BYTES);
  signal.throwIfAborted();
  const client = new HttpClient({ tls: { ca } });
  // An abort alone would wait for a connection that is still being opened.
  signal.addEventListener('abort', () => client.close());
  try {
    const { status } = await client.request({
      url,
      method: 'POST',
      headers: { 'content-type': 'application/json', authorization },
      body: JSON.stringify({ version: BODY_VERSION, director, text, lost, events }),
      signal,
    });
    if (status < 200 || status > 299) throw new Error(`it answered with status ${status}`);
    return events.length;
  } finally {
    client.close();
  }
}

async function authorizationOf({ tokenFile }: WebhookSettings, url: URL): Promise<string | undefined> {
  if (tokenFile !== undefined) {
    return `Bearer ${(await readBounded(tokenFile, LARGEST_FILE_BYTES)).toString().trim()}`;
  }
  if (url.username === '') return undefined;
  return `Basic ${Buffer.from(unescape(`${url.username}:${url.password}`)).toString('base64')}`;
}
