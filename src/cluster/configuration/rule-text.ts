/** Rules and NAME=VALUE pairs as text, in the syntax of pcs. */
import type { Attributes, RuleExpression } from '../public/resources.js';

export function quoted(text: string): string {
  return /^[^\s"]+$/.test(text) ? text : JSON.stringify(text);
}

export function formatPairs(values: Attributes): string {
  return Object.entries(values)
    .map(([name, value]) => `${name}=${quoted(value)}`)
    .join(' ');
}

export function formatRule(term: RuleExpression, nested = false): string {
  const spaced = (...parts: (string | undefined)[]): string =>
    parts.flatMap((part) => (part === undefined ? [] : quoted(part))).join(' ');
  switch (term.kind) {
    case 'rule': {
      const text = term.terms.map((inner) => formatRule(inner, true)).join(` ${term.join} `);
      return nested ? `(${text})` : text;
    }
    case 'attribute':
      if (term.operation.endsWith('defined')) return spaced(term.operation, term.attribute);
      return spaced(
        term.attribute,
        term.operation,
        term.type,
        term.valueSource && `${term.valueSource}:`,
        term.value,
      );
    case 'date':
      if (term.spec) return `date-spec ${formatPairs(term.spec)}`;
      if (term.duration)
        return `${spaced('date', term.operation, term.start)} to duration ${formatPairs(term.duration)}`;
      return spaced(
        'date',
        term.operation,
        term.start,
        term.operation === 'in_range' ? 'to' : undefined,
        term.end,
      );
    case 'agent':
      return `resource ${[term.class, term.provider, term.type].join(':')}`;
    case 'operation':
      return spaced('op', term.name, term.interval && `interval=${term.interval}`);
  }
}
