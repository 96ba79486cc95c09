import type { ClusterSettings } from '../../cluster/public/cluster-settings.js';
import { isLinkName } from '../../cluster/public/floating-address.js';
import type { EtcdSettings } from '../../model/pool.js';
import type { Section } from './section.js';

const FENCE_DELAY_MS = 5000;

export function readClusterSettings(section: Section, etcd: EtcdSettings | undefined): ClusterSettings {
  const tieBreaker = section.value('tie-breaker', 'an etcd key such as /ballast/pairs/web', (text) =>
    /^\S{1,256}$/.test(text) ? text : undefined,
  );
  if (tieBreaker !== undefined && !etcd) section.error('tie-breaker', 'tie-breaker needs an [etcd] section');
  return {
    waitForAll: section.boolean('wait-for-all'),
    tieBreaker,
    fenceDelayMs: section.durationMs('fence-delay') ?? FENCE_DELAY_MS,
    releaseMs: section.durationMs('release-time'),
    syncLink: section.value('sync-link', 'an interface, or none', (text) =>
      isLinkName(text) ? text : undefined,
    ),
  };
}
