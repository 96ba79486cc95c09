import { idsOf } from '../placement/ids.js';
import { parseRole } from '../placement/values.js';
import {
  childrenOf,
  type Alert,
  type AlertRecipient,
  type ClusterConfig,
  type FencingLevel,
  type NodeConfig,
  type Operation,
  type Resource,
} from '../public/resources.js';
import { ALERT_SELECTORS } from './read-configuration.js';
import { FIRST_PROPERTY_SET } from './read-settings.js';
import { writeConstraints } from './write-constraints.js';
import { CibWriter } from './writer.js';
import { element, type XmlElement } from './xml.js';

export function writeConfiguration(config: ClusterConfig): XmlElement {
  const writer = new CibWriter(idsOf(config));
  const optional = (name: string, children: XmlElement[]): XmlElement | undefined =>
    children.length > 0 ? element(name, {}, children) : undefined;
  const { properties, resourceDefaults, operationDefaults } = config;
  const propertySet = properties.conditional ? 'cluster-options' : FIRST_PROPERTY_SET;
  return element('configuration', {}, [
    element('crm_config', {}, writer.settings('cluster_property_set', propertySet, properties)),
    element(
      'nodes',
      {},
      config.nodes.map((node) => writeNode(writer, node)),
    ),
    element(
      'resources',
      {},
      config.resources.map((resource) => writeResource(writer, resource)),
    ),
    element('constraints', {}, writeConstraints(writer, config)),
    optional(
      'rsc_defaults',
      writer.settings('meta_attributes', 'rsc_defaults-meta_attributes', resourceDefaults),
    ),
    optional(
      'op_defaults',
      writer.settings('meta_attributes', 'op_defaults-meta_attributes', operationDefaults),
    ),
    optional('fencing-topology', config.fencingLevels.map(writeLevel)),
    optional(
      'alerts',
      config.alerts.map((alert) => writeAlert(writer, alert)),
    ),
  ]);
}

function writeNode(writer: CibWriter, { name, id = name, attributes, quorumOnly }: NodeConfig): XmlElement {
  const sets = writer.values('instance_attributes', `nodes-${id}`, attributes);
  return element('node', { id, uname: name, type: quorumOnly ? 'ping' : undefined }, sets);
}

function writeResource(writer: CibWriter, resource: Resource): XmlElement {
  const { kind, id, description, parameters, meta } = resource;
  const { agent, operations = [] } = kind === 'primitive' ? resource : {};
  return element(kind, { id, ...agent, description }, [
    ...childrenOf(resource).map((child) => writeResource(writer, child)),
    ...writer.settings('instance_attributes', `${id}-instance_attributes`, parameters),
    ...writer.settings('meta_attributes', `${id}-meta_attributes`, meta),
    operations.length > 0
      ? element(
          'operations',
          {},
          operations.map((one) => writeOperation(writer, one)),
        )
      : undefined,
  ]);
}

/** The schema takes only these as attributes of `<op>`. */
const INLINE_OPTIONS = [
  'description',
  'enabled',
  'interval-origin',
  'on-fail',
  'record-pending',
  'role',
  'start-delay',
  'timeout',
];

function writeOperation(
  writer: CibWriter,
  { id, name, interval, options, parameters = {} }: Operation,
): XmlElement {
  const part = (inline: boolean): Record<string, string> =>
    Object.fromEntries(Object.entries(options).filter(([key]) => INLINE_OPTIONS.includes(key) === inline));
  return element('op', { id, name, interval, ...part(true), role: parseRole(options.role) }, [
    ...writer.values('meta_attributes', `${id}-meta_attributes`, part(false)),
    ...writer.values('instance_attributes', `${id}-instance_attributes`, parameters),
  ]);
}

function writeLevel({ id, index, target, devices }: FencingLevel): XmlElement {
  const targetAttributes = Object.entries(target).map(
    ([kind, value]) => [kind === 'node' ? 'target' : `target-${kind}`, value] as const,
  );
  return element('fencing-level', {
    id,
    index,
    ...Object.fromEntries(targetAttributes),
    devices: devices.join(','),
  });
}

function writeAlertSets(writer: CibWriter, { id, options, meta }: Alert | AlertRecipient): XmlElement[] {
  return [
    ...writer.values('instance_attributes', `${id}-instance_attributes`, options),
    ...writer.values('meta_attributes', `${id}-meta_attributes`, meta),
  ];
}

function writeAlert(writer: CibWriter, alert: Alert): XmlElement {
  const { id, path, description, kinds, attributeNames = [] } = alert;
  const names = attributeNames.map((name) =>
    element('attribute', { id: writer.fresh(`${id}-${name}`), name }),
  );
  const selectors = kinds?.map((kind) =>
    element(ALERT_SELECTORS[kind], {}, kind === 'attribute' ? names : []),
  );
  return element('alert', { id, path, description }, [
    ...writeAlertSets(writer, alert),
    selectors && element('select', {}, selectors),
    ...alert.recipients.map((one) =>
      element(
        'recipient',
        { id: one.id, value: one.value, description: one.description },
        writeAlertSets(writer, one),
      ),
    ),
  ]);
}
