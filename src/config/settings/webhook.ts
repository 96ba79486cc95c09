// PLACEHOLDER: its owner replaces this file.
import type { WebhookSettings } from '../../model/alerts.js';
import type { Section } from './section.js';

export function readWebhookSettings(_section: Section): WebhookSettings | undefined {
  return undefined;
}
