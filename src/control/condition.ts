import type { CheckStatus, ReasonCode, ServerStatus, ServiceStatus } from '../model/status.js';
import type { ServerCounts } from './contract.js';

/** `out` means taken out of the pool on purpose. `failing` means out because of a fault. */
export type Condition = 'serving' | 'failing' | 'out' | 'waiting';
type Summary = readonly [state: string, condition: Condition];

const SUMMARIES: Readonly<Record<ReasonCode, Summary>> = {
  healthy: ['up', 'serving'],
  unchecked: ['unchecked', 'serving'],
  adopted: ['adopted', 'serving'],
  'slow-start': ['warming', 'serving'],
  'weight-override': ['up', 'serving'],
  'hand-edit': ['hand-edited', 'serving'],
  'fallback-active': ['fallback', 'serving'],
  'fallback-idle': ['standby', 'waiting'],
  'awaiting-check': ['waiting', 'waiting'],
  'check-failed': ['down', 'failing'],
  'held-by-threshold': ['held', 'failing'],
  flapping: ['flapping', 'failing'],
  standby: ['standby', 'out'],
  'no-quorum': ['displaced', 'failing'],
  unresolved: ['unresolved', 'failing'],
  duplicate: ['duplicate', 'out'],
  disabled: ['disabled', 'out'],
  maintenance: ['maintenance', 'out'],
  depooled: ['depooled', 'out'],
  draining: ['draining', 'out'],
  drained: ['drained', 'out'],
  'zero-weight': ['weightless', 'out'],
};

/** A server's reason in one word, and the kind of that reason. */
export function summarize({ reason, pooled }: ServerStatus): Summary {
  const summary = SUMMARIES[reason.code];
  if (pooled || summary[1] !== 'serving') return summary;
  return [reason.code === 'weight-override' ? 'weightless' : summary[0], 'out'];
}

/** Its checks that have long been inconclusive, so that its state is only what was last known. */
export function inconclusiveChecks({ checks }: ServerStatus): CheckStatus[] {
  return checks.filter(({ inconclusiveSince }) => inconclusiveSince !== undefined);
}

/** Whether somebody who asks "what is wrong?" wants to see this server. */
export function serverHasProblem(server: ServerStatus): boolean {
  if (server.role === 'fallback') return server.pooled;
  const isWell = summarize(server)[1] === 'serving' || server.reason.code === 'standby';
  return !isWell || inconclusiveChecks(server).length > 0;
}

export function serviceHasProblem({ ready, tableError, pool }: ServiceStatus): boolean {
  return !ready || tableError !== undefined || pool?.problem !== undefined;
}

export function countServers(services: readonly ServiceStatus[]): ServerCounts {
  const counts = { total: 0, pooled: 0, failing: 0, out: 0, waiting: 0, inconclusive: 0 };
  for (const { servers } of services) {
    for (const server of servers) {
      if (server.role === 'fallback') continue;
      const condition = summarize(server)[1];
      counts.total++;
      if (server.pooled) counts.pooled++;
      if (condition !== 'serving') counts[condition]++;
      if (inconclusiveChecks(server).length > 0) counts.inconclusive++;
    }
  }
  return counts;
}
