import { WEBHOOK_EVENT_TYPES, type WebhookSettings } from '../../model/alerts.js';
import { parseUrl } from '../../util/text.js';
import type { Section } from './section.js';

export function readWebhookSettings(section: Section): WebhookSettings | undefined {
  section.require('url');
  const path = (key: string): string | undefined =>
    section.value(key, 'an absolute path', (text) => (text.startsWith('/') ? text : undefined));
  const [url, tokenFile, caFile] = [section.text('url'), path('token-file'), path('ca-file')];
  const events = section.value('events', `a list out of ${WEBHOOK_EVENT_TYPES.join(', ')}`, (text) => {
    const words = new Set(text.toLowerCase().match(/[^\s,]+/g));
    const known = WEBHOOK_EVENT_TYPES.filter((type) => words.has(type));
    return known.length > 0 && known.length === words.size ? known : undefined;
  });
  if (url === undefined) return undefined;
  const parsed = /^https?:\/\//i.test(url) ? parseUrl(url) : undefined;
  // The value is not quoted, as it may be a secret.
  if (!parsed) {
    return void section.error('url', 'url must be a URL that starts with http:// or https://');
  }
  const { protocol, username } = parsed;
  if (caFile !== undefined && protocol === 'http:') section.error('ca-file', 'ca-file needs an https:// URL');
  if (tokenFile !== undefined && username !== '') {
    section.error('token-file', 'use either token-file or a user in the URL');
  }
  return { name: section.name, url, tokenFile, caFile, events: events ?? WEBHOOK_EVENT_TYPES };
}
