import { formatScore } from '../placement/values.js';
import type {
  ClusterConfig,
  ColocationConstraint,
  LocationConstraint,
  OrderConstraint,
} from '../public/resources.js';
import type { CibWriter } from './writer.js';
import { element, type XmlElement } from './xml.js';

export function writeConstraints(
  writer: CibWriter,
  { locations, colocations, orders }: ClusterConfig,
): XmlElement[] {
  return [
    ...locations.map((location) => writeLocation(writer, location)),
    ...colocations.map((colocation) => writeColocation(writer, colocation)),
    ...orders.map((order) => writeOrder(writer, order)),
  ];
}

function scoreText(score: number | undefined): string | undefined {
  return score === undefined ? undefined : formatScore(score);
}

function writeSets(
  writer: CibWriter,
  { id, sets = [] }: LocationConstraint | ColocationConstraint | OrderConstraint,
): XmlElement[] {
  return sets.map(({ resources, options }) => {
    const members = resources.map((member) => element('resource_ref', { id: member }));
    return element('resource_set', { id: writer.fresh(`${id}_set`), ...options }, members);
  });
}

function writeLocation(writer: CibWriter, location: LocationConstraint): XmlElement {
  const { id, resource, pattern, node, score, rules = [], role, discovery } = location;
  const attributes = { id, rsc: resource, 'rsc-pattern': pattern, role, node, score: scoreText(score) };
  return element('rsc_location', { ...attributes, 'resource-discovery': discovery }, [
    ...writeSets(writer, location),
    ...rules.map((one) =>
      writer.rule(one.id, one.rule, {
        score: scoreText(one.score),
        'score-attribute': one.scoreAttribute,
        role: one.role,
      }),
    ),
  ]);
}

function writeColocation(writer: CibWriter, colocation: ColocationConstraint): XmlElement {
  const attributes = {
    id: colocation.id,
    rsc: colocation.resource,
    'rsc-role': colocation.role,
    'with-rsc': colocation.with,
    'with-rsc-role': colocation.withRole,
    score: formatScore(colocation.score),
    'node-attribute': colocation.nodeAttribute,
    influence: colocation.influence,
  };
  return element('rsc_colocation', attributes, writeSets(writer, colocation));
}

function writeOrder(writer: CibWriter, order: OrderConstraint): XmlElement {
  const { id, first, firstAction, then, thenAction, kind, symmetrical, requireAll } = order;
  const ends = { first, 'first-action': firstAction, then, 'then-action': thenAction };
  return element(
    'rsc_order',
    { id, ...ends, kind, symmetrical, 'require-all': requireAll },
    writeSets(writer, order),
  );
}
