/** Applies an edit to a snapshot of the cluster, and validates the result. */
import { newUnsafeSettings } from '../placement/unsafe.js';
import { reviewConfig } from '../placement/validate.js';
import type { ClusterSnapshot } from '../public/resource-manager.js';
import type { ClusterConfig } from '../public/resources.js';
import { CommandRefused, type EditContext } from './errors.js';

export type ConfigEdit = (config: ClusterConfig, snapshot: ClusterSnapshot) => ClusterConfig;

/** What a sequence of edits needs from the front end. */
export interface ConfigEditor extends EditContext {
  snapshot(): Promise<ClusterSnapshot>;
  /** `edit` runs again if someone else changes the configuration first. */
  change(edit: ConfigEdit): Promise<void>;
  /** Waits until the cluster has nothing left to do. */
  settle(): Promise<ClusterSnapshot>;
}

/** An edit that `restores` a backup may bring back what is unsafe. */
export function applyEdit(
  context: EditContext,
  snapshot: ClusterSnapshot,
  edit: ConfigEdit,
  restores = false,
): ClusterConfig {
  if (snapshot.source === 'haresources') {
    throw new CommandRefused(
      'this cluster is configured by haresources: edit that file, or put "crm on" in ha.cf',
    );
  }
  // This drops the fields that are undefined, as storing the configuration would.
  const config = JSON.parse(JSON.stringify(edit(snapshot.config, snapshot))) as ClusterConfig;
  checkNewFindings(context, snapshot.config, config);
  if (!restores) refuseUnsafe(snapshot, config);
  else for (const message of newUnsafeSettings(snapshot.config, config, snapshot.now)) context.warn(message);
  return config;
}

/** Not even `--force` overrides this. */
export function refuseUnsafe({ config, now }: ClusterSnapshot, changed: ClusterConfig): void {
  const unsafe = newUnsafeSettings(config, changed, now);
  if (unsafe.length > 0) throw new CommandRefused(unsafe.join('\n'));
}

/** Only what the edit introduces counts, so that an existing error does not prevent fixing another. */
function checkNewFindings(context: EditContext, before: ClusterConfig, after: ClusterConfig): void {
  const old = new Set(reviewConfig(before).map(({ message }) => message));
  const fresh = reviewConfig(after).filter(({ message }) => !old.has(message));
  const errors = fresh.filter(({ severity }) => severity === 'fatal' || severity === 'error');
  if (errors.length > 0) throw new CommandRefused(errors.map(({ message }) => message).join('\n'));
  for (const { severity, message } of fresh) {
    if (severity === 'unsupported') context.refuseUnlessForced(message);
    else context.warn(message);
  }
}
