/** Edits of alerts and their recipients. */
import type { Alert, AlertRecipient, ClusterConfig } from '../public/resources.js';
import { findById } from './lookup.js';

export function replaceAlert(config: ClusterConfig, changed: Alert): ClusterConfig {
  return { ...config, alerts: config.alerts.map((alert) => (alert.id === changed.id ? changed : alert)) };
}

function recipientsOf({ alerts }: ClusterConfig): AlertRecipient[] {
  return alerts.flatMap(({ recipients }) => recipients);
}

export function removeAlerts(config: ClusterConfig, ids: readonly string[]): ClusterConfig {
  const gone = ids.map((id) => findById(config.alerts, id, 'alert'));
  return { ...config, alerts: config.alerts.filter((alert) => !gone.includes(alert)) };
}

/** `edit` returns an empty list to remove a recipient. */
export function withEditedRecipients(
  config: ClusterConfig,
  ids: readonly string[],
  edit: (old: AlertRecipient) => AlertRecipient[],
): ClusterConfig {
  const named = ids.map((id) => findById(recipientsOf(config), id, 'recipient'));
  const alerts = config.alerts.map((alert) => ({
    ...alert,
    recipients: alert.recipients.flatMap((one) => (named.includes(one) ? edit(one) : one)),
  }));
  return { ...config, alerts };
}
