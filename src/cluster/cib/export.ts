import type { ClusterState } from '../public/resource-state.js';
import type { ClusterConfig } from '../public/resources.js';
import { writeConfiguration } from './write-configuration.js';
import { writeStatus } from './write-status.js';
import { below, element, type XmlElement } from './xml.js';

// The oldest schema that knows the roles Promoted and Unpromoted.
const SCHEMA = { 'validate-with': 'pacemaker-3.7', crm_feature_set: '3.10.0' };

export function exportCib(
  config: ClusterConfig,
  epoch: number,
  status?: { state: ClusterState; now: number },
): XmlElement {
  const { quorate, quorumLost, coordinator } = status?.state ?? {};
  const quorumAttributes = {
    'have-quorum': quorate === undefined ? undefined : Number(quorate),
    'no-quorum-panic': quorumLost ? 1 : undefined,
    'dc-uuid': config.nodes.find(({ name }) => name === coordinator)?.id ?? coordinator,
  };
  return element('cib', { ...SCHEMA, admin_epoch: 0, epoch, num_updates: 0, ...quorumAttributes }, [
    writeConfiguration(config),
    status ? writeStatus(config, status.state, status.now) : element('status'),
  ]);
}

/** A CIB that was read, with another configuration. Its status stays as it was written. */
export function withConfiguration(root: XmlElement, config: ClusterConfig, epoch: number): XmlElement {
  if (root.name !== 'cib') return exportCib(config, epoch);
  const attributes = {
    ...SCHEMA,
    admin_epoch: 0,
    num_updates: 0,
    ...root.attributes,
    'validate-with': SCHEMA['validate-with'],
    epoch,
  };
  return element('cib', attributes, [
    writeConfiguration(config),
    below(root, 'status')[0] ?? element('status'),
  ]);
}
