/** Sets of names and values, and the rules that govern them. */
import { EvaluationTime } from '../placement/dates.js';
import { ATTRIBUTE_OPERATIONS, DEEPEST_RULE, resolve, VALUE_TYPES } from '../placement/rules.js';
import type {
  Attributes,
  AttributeSets,
  ConditionalValues,
  Rule,
  RuleExpression,
} from '../public/resources.js';
import type { CibReader } from './reader.js';
import { below, type XmlElement } from './xml.js';

/** Pacemaker reads this set of properties before all others. */
export const FIRST_PROPERTY_SET = 'cib-bootstrap-options';

/** The set with the highest score wins, and among equals the first. */
export function readSettings(reader: CibReader, parents: readonly XmlElement[], kind: string): AttributeSets {
  const sets = parents
    .flatMap((parent) => below(parent, kind))
    .map((set) => reader.follow(set))
    .map((set) => ({
      set,
      rank: set.attributes.id === FIRST_PROPERTY_SET ? 2 ** 31 : (reader.score(set) ?? 0),
    }))
    .sort((a, b) => b.rank - a.rank);
  const values = new Map<string, string>();
  const conditional: ConditionalValues[] = [];
  for (const { set } of sets) {
    const rules = below(set, 'rule').map((rule) => readRule(reader, rule));
    const own = [...readPairs(reader, set)].filter(([name]) => !values.has(name));
    const rule: Rule | undefined = rules.length > 1 ? { kind: 'rule', join: 'or', terms: rules } : rules[0];
    if (rule) conditional.push({ id: reader.required(set, 'id'), rule, values: Object.fromEntries(own) });
    else for (const [name, value] of own) values.set(name, value);
  }
  return { values: Object.fromEntries(values), ...(conditional.length > 0 && { conditional }) };
}

/** For the values that we keep without rules. */
export function readValues(reader: CibReader, parent: XmlElement, kind: string): Attributes {
  const settings = readSettings(reader, [parent], kind);
  if (settings.conditional)
    reader.errorUnlessLenient(parent, `rules in the <${kind}> of <${parent.name}> are not supported`);
  return resolve(settings, { evaluationTime: new EvaluationTime(reader.now) });
}

function readPairs(reader: CibReader, set: XmlElement): Map<string, string> {
  const pairs = new Map<string, string>();
  for (const pair of below(set, 'nvpair')) {
    const target = reader.follow(pair);
    const name = pair.attributes.name ?? reader.required(target, 'name');
    const { value } = target.attributes;
    if (value !== undefined && value !== '#default' && !pairs.has(name)) pairs.set(name, value);
  }
  return pairs;
}

export function readRule(reader: CibReader, from: XmlElement, depth = 1): Rule {
  if (depth > DEEPEST_RULE) reader.error(from, `rules are nested more than ${DEEPEST_RULE} deep`);
  const rule = reader.follow(from);
  const terms = depth > DEEPEST_RULE ? [] : rule.children.map((term) => readTerm(reader, term, depth));
  return { kind: 'rule', join: reader.word(rule, 'boolean-op', ['and', 'or']) ?? 'and', terms };
}

function readTerm(reader: CibReader, from: XmlElement, depth: number): RuleExpression {
  if (from.name === 'rule') return readRule(reader, from, depth + 1);
  const term = reader.follow(from);
  const { class: standard, provider, type, interval, value, start, end } = term.attributes;
  switch (term.name) {
    case 'rsc_expression':
      return { kind: 'agent', class: standard, provider, type };
    case 'op_expression':
      return { kind: 'operation', name: reader.required(term, 'name'), interval };
    case 'date_expression': {
      const operation = reader.word(term, 'operation', ['gt', 'lt', 'in_range', 'date_spec']) ?? 'in_range';
      const [duration, spec] = ['duration', 'date_spec'].map((name) => below(term, name).map(withoutId)[0]);
      return { kind: 'date', operation, start, end, duration, spec };
    }
    default: {
      reader.required(term, 'operation');
      const source = reader.word(term, 'value-source', ['literal', 'param', 'meta']);
      return {
        kind: 'attribute',
        attribute: reader.required(term, 'attribute'),
        operation: reader.word(term, 'operation', ATTRIBUTE_OPERATIONS) ?? 'eq',
        value,
        type: reader.word(term, 'type', VALUE_TYPES),
        valueSource: source === 'literal' ? undefined : source,
      };
    }
  }
}

export function withoutId({ attributes: { id, ...rest } }: XmlElement): Attributes {
  return rest;
}
