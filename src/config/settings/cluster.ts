// PLACEHOLDER: its owner replaces this file.
import type { ClusterSettings } from '../../model/cluster-settings.js';
import type { EtcdSettings } from '../../model/pool.js';
import type { Section } from './section.js';

export function readClusterSettings(_section: Section, _etcd: EtcdSettings | undefined): ClusterSettings {
  return {};
}
