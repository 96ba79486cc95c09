/** The configuration as text, without its passwords. */
import { indented, paragraphs, section } from '../../util/text-layout.js';
import {
  agentName,
  childrenOf,
  isSecretParameter,
  type Alert,
  type AlertRecipient,
  type Attributes,
  type ClusterConfig,
  type Resource,
  type AttributeSets,
} from '../public/resources.js';
import { constraintLines } from './constraint-text.js';
import { targetText } from './fencing-levels.js';
import { isFenceDevice } from './lookup.js';
import { formatPairs, formatRule } from './rule-text.js';

function masked(values: Attributes): string {
  return formatPairs(
    Object.fromEntries(
      Object.entries(values).map(([name, value]) => [name, isSecretParameter(name) ? '***' : value]),
    ),
  );
}

function labelledPairs(label: string, { values, conditional = [] }: AttributeSets): string[] {
  return [
    ...(Object.keys(values).length > 0 ? [`${label}: ${masked(values)}`] : []),
    ...conditional.map((set) => `${label}, while ${formatRule(set.rule)}: ${masked(set.values)}`),
  ];
}

export function definitionLines(resource: Resource): string[] {
  const { kind, id, description, parameters, meta } = resource;
  const operations = (kind === 'primitive' ? resource.operations : []).map(
    (one) =>
      `${one.name} ${masked({ interval: one.interval, ...one.options, ...one.parameters })} (${one.id})`,
  );
  return [
    kind === 'primitive'
      ? `Resource: ${id} (${agentName(resource.agent)})`
      : `${kind === 'group' ? 'Group' : 'Clone'}: ${id}`,
    ...indented([
      ...(description === undefined ? [] : [`Description: ${description}`]),
      ...labelledPairs('Attributes', parameters),
      ...labelledPairs('Meta Attributes', meta),
      ...section('Operations', operations),
      ...childrenOf(resource).flatMap(definitionLines),
    ]),
  ];
}

export function levelLines({ fencingLevels }: ClusterConfig): string[] {
  const targets = [...new Set(fencingLevels.map(({ target }) => targetText(target)))].sort();
  return targets.flatMap((text) => [
    `Target: ${text}`,
    ...fencingLevels
      .filter(({ target }) => targetText(target) === text)
      .sort((a, b) => a.index - b.index)
      .map(({ index, devices }) => `  Level ${index} - ${devices.join(',')}`),
  ]);
}

export function alertLines({ alerts }: ClusterConfig): string[] {
  const details = ({ description, options, meta }: Alert | AlertRecipient): string[] => [
    ...(description === undefined ? [] : [`Description: ${description}`]),
    ...labelledPairs('Options', { values: options }),
    ...labelledPairs('Meta options', { values: meta }),
  ];
  const lines = alerts.flatMap((alert) => [
    `Alert: ${alert.id} (path=${alert.path})`,
    ...indented([
      ...details(alert),
      ...(alert.kinds ? [`Only for: ${alert.kinds.join(', ')}`] : []),
      ...alert.recipients.flatMap((one) => [
        `Recipient: ${one.id} (value=${one.value})`,
        ...indented(details(one)),
      ]),
    ]),
  ]);
  return ['Alerts:', ...indented(lines)];
}

export function settingsLines({ values, conditional = [] }: AttributeSets, separator = '='): string[] {
  const pairs = (own: Attributes): string[] => Object.entries(own).map((pair) => pair.join(separator));
  return [
    ...pairs(values),
    ...conditional.flatMap((set) => [
      `Set ${set.id}, while ${formatRule(set.rule)}:`,
      ...indented(pairs(set.values)),
    ]),
  ];
}

export function nodeAttributeLines({ nodes }: ClusterConfig, only?: string): string[] {
  return nodes.flatMap(({ name, attributes }) => {
    const shown = Object.entries(attributes).filter(([key]) => key === (only ?? key));
    return shown.length > 0 ? `${name}: ${formatPairs(Object.fromEntries(shown))}` : [];
  });
}

/** The whole configuration. */
export function configLines(config: ClusterConfig, now: number): string[] {
  const part = (heading: string, lines: readonly string[]): string[] => [`${heading}:`, ...indented(lines)];
  const definitions = (devices: boolean): string[] =>
    config.resources.filter((one) => isFenceDevice(one) === devices).flatMap(definitionLines);

  return paragraphs(
    [
      `Cluster Name: ${config.properties.values['cluster-name'] ?? ''}`,
      ['Nodes:', ...config.nodes.map(({ name }) => name)].join(' '),
    ],
    part('Resources', definitions(false)),
    [...part('Stonith Devices', definitions(true)), ...part('Fencing Levels', levelLines(config))],
    constraintLines(config, { now, ids: true, expired: true }),
    alertLines(config),
    [
      ...part('Resources Defaults', settingsLines(config.resourceDefaults)),
      ...part('Operations Defaults', settingsLines(config.operationDefaults)),
    ],
    [
      ...part('Cluster Properties', settingsLines(config.properties, ': ')),
      ...part('Node Attributes', nodeAttributeLines(config)),
    ],
  );
}
