import { parseCount } from '../placement/values.js';
import type { Alert, AlertRecipient, ClusterConfig, FencingLevel, NodeConfig } from '../public/resources.js';
import { checkGrammar } from './grammar.js';
import { readColocation, readLocation, readOrder } from './read-constraints.js';
import { readResource } from './read-resources.js';
import { readSettings, readValues } from './read-settings.js';
import type { CibReader } from './reader.js';
import { below, type XmlElement } from './xml.js';

export const ALERT_SELECTORS = {
  node: 'select_nodes',
  fencing: 'select_fencing',
  resource: 'select_resources',
  attribute: 'select_attributes',
} as const;

export function readConfiguration(reader: CibReader, from: XmlElement): ClusterConfig {
  checkGrammar(reader, from);
  const each = <Item>(read: (reader: CibReader, from: XmlElement) => Item, ...path: string[]): Item[] =>
    below(from, ...path).map((found) => read(reader, found));
  const resources = below(from, 'resources').flatMap(({ children }) => children);
  const config: ClusterConfig = {
    nodes: each(readNode, 'nodes', 'node'),
    resources: resources.flatMap((resource) => readResource(reader, resource)),
    locations: each(readLocation, 'constraints', 'rsc_location'),
    colocations: each(readColocation, 'constraints', 'rsc_colocation'),
    orders: each(readOrder, 'constraints', 'rsc_order'),
    properties: readSettings(reader, below(from, 'crm_config'), 'cluster_property_set'),
    resourceDefaults: readSettings(reader, below(from, 'rsc_defaults'), 'meta_attributes'),
    operationDefaults: readSettings(reader, below(from, 'op_defaults'), 'meta_attributes'),
    fencingLevels: each(readLevel, 'fencing-topology', 'fencing-level'),
    alerts: each(readAlert, 'alerts', 'alert'),
  };
  // This drops the fields that are undefined, as storing the configuration would.
  return JSON.parse(JSON.stringify(config)) as ClusterConfig;
}

function readNode(reader: CibReader, from: XmlElement): NodeConfig {
  const name = reader.required(from, 'uname');
  const type = reader.word(from, 'type', ['member', 'normal', 'ping', 'remote']);
  if (type === 'remote') reader.error(from, 'remote nodes (type="remote") are not supported');
  return {
    name,
    id: from.attributes.id === name ? undefined : from.attributes.id,
    attributes: readValues(reader, from, 'instance_attributes'),
    quorumOnly: type === 'ping' || undefined,
  };
}

function readLevel(reader: CibReader, from: XmlElement): FencingLevel {
  const {
    'target-pattern': pattern,
    'target-attribute': attribute,
    'target-value': value = '',
  } = from.attributes;
  const broad = attribute !== undefined ? { attribute, value } : pattern !== undefined && { pattern };
  return {
    id: reader.required(from, 'id'),
    index: parseCount(reader.required(from, 'index')) ?? 0,
    target: broad || { node: reader.required(from, 'target') },
    devices: reader.required(from, 'devices').split(','),
  };
}

function readAlertPart(reader: CibReader, from: XmlElement): Omit<AlertRecipient, 'value'> {
  return {
    id: reader.required(from, 'id'),
    description: from.attributes.description,
    options: readValues(reader, from, 'instance_attributes'),
    meta: readValues(reader, from, 'meta_attributes'),
  };
}

function readAlert(reader: CibReader, from: XmlElement): Alert {
  const kinds = (['node', 'fencing', 'resource', 'attribute'] as const).filter(
    (kind) => below(from, 'select', ALERT_SELECTORS[kind]).length > 0,
  );
  const names = below(from, 'select', 'select_attributes', 'attribute').map((one) =>
    reader.required(one, 'name'),
  );
  return {
    ...readAlertPart(reader, from),
    path: reader.required(from, 'path'),
    kinds: kinds.length > 0 ? kinds : undefined,
    attributeNames: names.length > 0 ? names : undefined,
    recipients: below(from, 'recipient').map((recipient) => ({
      ...readAlertPart(reader, recipient),
      value: reader.required(recipient, 'value'),
    })),
  };
}
