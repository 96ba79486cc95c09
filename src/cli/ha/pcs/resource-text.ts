/** The definitions of resources, without their passwords. */
import {
  agentName,
  childrenOf,
  isSecretParameter,
  type Attributes,
  type Resource,
  type Settings,
} from '../../../model/resources.js';
import { indented, section } from '../placement-text.js';
import { formatPairs, formatRule } from './rule-text.js';

function masked(values: Attributes): string {
  return formatPairs(
    Object.fromEntries(
      Object.entries(values).map(([name, value]) => [name, isSecretParameter(name) ? '***' : value]),
    ),
  );
}

export function labelledPairs(label: string, { values, conditional = [] }: Settings): string[] {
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
