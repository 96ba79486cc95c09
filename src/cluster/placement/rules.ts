import type {
  Agent,
  AttributeExpression,
  Attributes,
  AttributeSets,
  RuleExpression,
} from '../public/resources.js';
import type { EvaluationTime } from './dates.js';
import { compareText, parseTime, valueOf } from './values.js';

export const ATTRIBUTE_OPERATIONS = ['defined', 'not_defined', 'lt', 'gt', 'lte', 'gte', 'eq', 'ne'] as const;
export const VALUE_TYPES = ['string', 'integer', 'number', 'version'] as const;
export const DEEPEST_RULE = 16;

/** What a rule is asked about. A test of something that is missing here fails. */
export interface RuleSubject {
  readonly evaluationTime: EvaluationTime;
  readonly node?: Attributes;
  readonly agent?: Agent;
  readonly operation?: { readonly name: string; readonly intervalMs: number };
  readonly parameters?: Attributes;
  readonly meta?: Attributes;
  /** What `%0` to `%9` stand for in the name of an attribute. */
  readonly captures?: readonly string[];
}

export function holds(term: RuleExpression, subject: RuleSubject): boolean {
  const { agent, operation } = subject;
  switch (term.kind) {
    case 'rule':
      return term.join === 'and'
        ? term.terms.every((inner) => holds(inner, subject))
        : term.terms.some((inner) => holds(inner, subject));
    case 'attribute':
      return subject.node !== undefined && attributeHolds(term, subject.node, subject);
    case 'date':
      return subject.evaluationTime.satisfies(term);
    case 'agent':
      return (['class', 'provider', 'type'] as const).every(
        (part) => agent && (term[part] === undefined || term[part] === agent[part]),
      );
    case 'operation':
      return (
        operation?.name === term.name &&
        (term.interval === undefined || parseTime(term.interval) === operation.intervalMs)
      );
  }
}

/** The values that are in force. */
export function resolve({ values, conditional }: AttributeSets, subject: RuleSubject): Attributes {
  if (!conditional) return values;
  return conditional.reduceRight(
    (weaker, set) => (holds(set.rule, subject) ? { ...weaker, ...set.values } : weaker),
    values,
  );
}

export function withCaptures(name: string, captures: readonly string[] | undefined): string {
  return captures ? name.replace(/%(\d)/g, (whole, digit: string) => captures[Number(digit)] ?? whole) : name;
}

function attributeHolds(test: AttributeExpression, node: Attributes, subject: RuleSubject): boolean {
  const actual = valueOf(node, withCaptures(test.attribute, subject.captures));
  if (test.operation === 'defined') return actual !== undefined;
  if (test.operation === 'not_defined') return actual === undefined;
  const source = test.valueSource === 'param' ? subject.parameters : subject.meta;
  const wanted = test.valueSource ? valueOf(source ?? {}, test.value ?? '') : test.value;
  if (actual === undefined || wanted === undefined) {
    return test.operation === (actual === wanted ? 'eq' : 'ne');
  }
  const order = compareValues(actual, wanted, test.type ?? impliedType(test.operation, actual + wanted));
  const outcomes = {
    eq: order === 0,
    ne: order !== 0,
    lt: order < 0,
    lte: order <= 0,
    gt: order > 0,
    gte: order >= 0,
  };
  return outcomes[test.operation];
}

function impliedType(
  operation: AttributeExpression['operation'],
  values: string,
): AttributeExpression['type'] {
  if (operation === 'eq' || operation === 'ne') return 'string';
  return values.includes('.') ? 'number' : 'integer';
}

/** What does not begin with a number of the wanted type is compared as text. */
function compareValues(a: string, b: string, type: AttributeExpression['type']): number {
  if (type === 'version') return compareVersions(a, b);
  const read = type === 'integer' ? leadingInteger : leadingNumber;
  const [left, right] = type === 'string' ? [] : [read(a), read(b)];
  if (left === undefined || right === undefined) return compareText(a.toLowerCase(), b.toLowerCase());
  return left < right ? -1 : Number(left > right);
}

function leadingInteger(text: string): bigint | undefined {
  const digits = /^\s*([+-]?\d+)/.exec(text)?.[1];
  const value = digits === undefined ? undefined : BigInt(digits);
  return value !== undefined && BigInt.asIntN(64, value) === value ? value : undefined;
}

function leadingNumber(text: string): number | undefined {
  const value = Number.parseFloat(text);
  return Number.isFinite(value) ? value : undefined;
}

function compareVersions(a: string, b: string): number {
  const numbers = (version: string): number[] =>
    version.split('.').map((part) => Number.parseInt(part, 10) || 0);
  const [left, right] = [numbers(a), numbers(b)];
  for (let at = 0; at < Math.max(left.length, right.length); at++) {
    const difference = (left[at] ?? 0) - (right[at] ?? 0);
    if (difference !== 0) return difference;
  }
  return 0;
}
