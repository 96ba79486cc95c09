import type { ArgumentPart } from '../../checks/public/probe.js';
import { didYouMean } from '../../util/diagnostic.js';
import type { Expression } from '../../util/python-literal.js';
import { excerpt } from '../../util/text.js';

/** What `server.lvsservice` holds. */
export type ServiceFacts = Readonly<Record<'name' | 'protocol' | 'ip' | 'port' | 'scheduler', string>>;

const SERVER_FIELDS: readonly [string, ArgumentPart][] = [
  ['server.host', { field: 'host' }],
  ['server.ip', { field: 'address' }],
  ['server.port', { field: 'port' }],
  ['server.weight', { field: 'weight' }],
];

/** Turns an item of `runcommand.arguments` into text with gaps for each server's facts. Throws the cause. */
export function readArgument(item: Expression, service: ServiceFacts): ArgumentPart[] {
  const names = new Map(SERVER_FIELDS);
  for (const [key, value] of Object.entries(service)) names.set(`server.lvsservice.${key}`, value);
  const parts = partsOf(item, names).filter((part) => part !== '');
  if (parts.some((part) => typeof part === 'string' && part.includes('\0'))) {
    throw new Error('an argument cannot hold a NUL character');
  }
  return parts;
}

function partsOf(expression: Expression, names: ReadonlyMap<string, ArgumentPart>): ArgumentPart[] {
  switch (expression.kind) {
    case 'constant':
      if (typeof expression.value === 'string' || typeof expression.value === 'number')
        return [String(expression.value)];
      break;
    case 'name': {
      const { name } = expression;
      const part = names.get(name);
      if (part !== undefined) return [part];
      const hint = name.startsWith('server')
        ? didYouMean(name, [...names.keys()])
        : '; a string needs quotes';
      throw new Error(`${excerpt(name)} is not known${hint}`);
    }
    case 'call':
      if (expression.name === 'str') return partsOf(expression.argument, names);
      break;
    case 'sum':
      // Python would add these up, and joining their digits would give another port.
      if (expression.items.some(isNumber))
        throw new Error('"+" only joins strings; write a number as str(...)');
      return expression.items.flatMap((item) => partsOf(item, names));
    case 'format': {
      const { template, values } = expression;
      if (template.kind !== 'constant' || typeof template.value !== 'string') break;
      const items = values.kind === 'tuple' ? values.items : [values];
      return fillTemplate(
        template.value,
        items.map((item) => partsOf(item, names)),
      );
    }
  }
  throw new Error(
    'an argument is made of strings, server.host and its kin, str(), + and %; nothing is evaluated',
  );
}

function isNumber(expression: Expression): boolean {
  if (expression.kind === 'name') return /\.(?:port|weight)$/.test(expression.name);
  return expression.kind === 'constant' && typeof expression.value === 'number';
}

function fillTemplate(template: string, values: readonly ArgumentPart[][]): ArgumentPart[] {
  let next = 0;
  const parts = template.split(/(%.?)/s).flatMap((piece) => {
    if (piece === '%%') return ['%'];
    if (/^%[sdi]$/.test(piece)) return values[next++] ?? [];
    if (piece.startsWith('%')) throw new Error('only %s and %d can be filled in');
    return [piece];
  });
  if (next !== values.length)
    throw new Error(`a string has places for ${next} values, and is given ${values.length}`);
  return parts;
}
