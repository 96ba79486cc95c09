import { ORDER_KINDS, TASKS } from '../placement/orderings.js';
import type {
  ColocationConstraint,
  LocationConstraint,
  LocationRule,
  OrderConstraint,
  ResourceSet,
} from '../public/resources.js';
import { readRule, withoutId } from './read-settings.js';
import type { CibReader } from './reader.js';
import { below, type XmlElement } from './xml.js';

function readSets(reader: CibReader, from: XmlElement): ResourceSet[] | undefined {
  const sets = below(from, 'resource_set').map((set) => reader.follow(set));
  if (sets.length === 0) return undefined;
  return sets.map((set) => ({
    resources: below(set, 'resource_ref').map((member) => reader.required(reader.follow(member), 'id')),
    options: withoutId(set),
  }));
}

export function readLocation(reader: CibReader, from: XmlElement): LocationConstraint {
  const rules = below(from, 'rule').map((rule) => readLocationRule(reader, reader.follow(rule)));
  return {
    id: reader.required(from, 'id'),
    resource: from.attributes.rsc,
    pattern: from.attributes['rsc-pattern'],
    sets: readSets(reader, from),
    node: from.attributes.node,
    score: reader.score(from),
    rules: rules.length > 0 ? rules : undefined,
    role: reader.role(from),
    discovery: reader.word(from, 'resource-discovery', ['always', 'never', 'exclusive']),
  };
}

function readLocationRule(reader: CibReader, from: XmlElement): LocationRule {
  const score = reader.score(from);
  return {
    id: from.attributes.id ?? '',
    rule: readRule(reader, from),
    score,
    scoreAttribute: score === undefined ? from.attributes['score-attribute'] : undefined,
    role: reader.role(from),
  };
}

export function readColocation(reader: CibReader, from: XmlElement): ColocationConstraint {
  return {
    id: reader.required(from, 'id'),
    score: reader.score(from) ?? 0,
    resource: from.attributes.rsc,
    with: from.attributes['with-rsc'],
    role: reader.role(from, 'rsc-role'),
    withRole: reader.role(from, 'with-rsc-role'),
    sets: readSets(reader, from),
    nodeAttribute: from.attributes['node-attribute'],
    influence: reader.flag(from, 'influence'),
  };
}

export function readOrder(reader: CibReader, from: XmlElement): OrderConstraint {
  return {
    id: reader.required(from, 'id'),
    first: from.attributes.first,
    then: from.attributes.then,
    firstAction: reader.word(from, 'first-action', TASKS),
    thenAction: reader.word(from, 'then-action', TASKS),
    sets: readSets(reader, from),
    kind: reader.word(from, 'kind', ORDER_KINDS) ?? (reader.score(from) === 0 ? 'Optional' : undefined),
    symmetrical: reader.flag(from, 'symmetrical'),
    requireAll: reader.flag(from, 'require-all'),
  };
}
