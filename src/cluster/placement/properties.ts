import { parseBoolean } from '../../util/boolean.js';
import type { Attributes, ClusterConfig } from '../public/resources.js';
import { EvaluationTime } from './dates.js';
import { resolve } from './rules.js';
import { oneOf, parseCount, parseTime } from './values.js';

export const QUORUM_POLICIES = ['stop', 'freeze', 'ignore', 'demote', 'suicide'] as const;

/** The cluster properties in force, with their defaults. */
export interface ClusterProperties {
  /** As they were written. */
  readonly values: Attributes;
  readonly stonithEnabled: boolean;
  readonly stonithAction: 'reboot' | 'off';
  readonly stonithTimeoutMs: number;
  readonly stonithMaxAttempts: number;
  readonly stonithWatchdogTimeoutMs: number;
  readonly haveWatchdog: boolean;
  readonly startupFencing: boolean;
  readonly concurrentFencing: boolean;
  readonly priorityFencingDelayMs: number;
  readonly noQuorumPolicy: (typeof QUORUM_POLICIES)[number];
  readonly symmetricCluster: boolean;
  readonly startFailureIsFatal: boolean;
  readonly maintenanceMode: boolean;
  readonly stopAllResources: boolean;
  readonly stopOrphanResources: boolean;
  readonly enableStartupProbes: boolean;
  /** The most actions at once in the whole cluster. 0 is no limit. */
  readonly batchLimit: number;
}

export function clusterProperties(config: ClusterConfig, now: number | EvaluationTime): ClusterProperties {
  const values = resolve(config.properties, {
    evaluationTime: typeof now === 'number' ? new EvaluationTime(now) : now,
  });
  return {
    values,
    stonithEnabled: parseBoolean(values['stonith-enabled']) ?? true,
    stonithAction: oneOf(values['stonith-action'], ['off', 'poweroff']) ? 'off' : 'reboot',
    stonithTimeoutMs: parseTime(values['stonith-timeout']) ?? 60_000,
    stonithMaxAttempts: parseCount(values['stonith-max-attempts']) ?? 10,
    stonithWatchdogTimeoutMs: parseTime(values['stonith-watchdog-timeout']) ?? 0,
    haveWatchdog: parseBoolean(values['have-watchdog']) ?? false,
    startupFencing: parseBoolean(values['startup-fencing']) ?? true,
    concurrentFencing: parseBoolean(values['concurrent-fencing']) ?? false,
    priorityFencingDelayMs: parseTime(values['priority-fencing-delay']) ?? 0,
    noQuorumPolicy: oneOf(values['no-quorum-policy'], QUORUM_POLICIES) ?? 'stop',
    symmetricCluster: parseBoolean(values['symmetric-cluster']) ?? true,
    startFailureIsFatal: parseBoolean(values['start-failure-is-fatal']) ?? true,
    maintenanceMode: parseBoolean(values['maintenance-mode']) ?? false,
    stopAllResources: parseBoolean(values['stop-all-resources']) ?? false,
    stopOrphanResources: parseBoolean(values['stop-orphan-resources']) ?? true,
    enableStartupProbes: parseBoolean(values['enable-startup-probes']) ?? true,
    batchLimit: parseCount(values['batch-limit']) ?? 0,
  };
}
