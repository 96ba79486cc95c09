import { PythonSyntaxError, tokenize, type Token } from './python-tokens.js';
import { excerpt } from './text.js';

const DEEPEST_NESTING = 32;

/** The part of Python's expressions that PyBal's files use. It is only ever parsed. */
export type Expression =
  | { readonly kind: 'constant'; readonly value: string | number | boolean | null }
  | { readonly kind: 'list' | 'tuple' | 'sum'; readonly items: readonly Expression[] }
  | { readonly kind: 'dict'; readonly pairs: readonly (readonly [Expression, Expression])[] }
  | { readonly kind: 'name'; readonly name: string }
  | { readonly kind: 'call'; readonly name: string; readonly argument: Expression }
  | { readonly kind: 'format'; readonly template: Expression; readonly values: Expression };

/** A tuple becomes an array, and a dict an object without a prototype. */
export type Literal =
  string | number | boolean | null | readonly Literal[] | { readonly [key: string]: Literal };

/** JSON's spellings are taken too. */
const CONSTANTS = new Map([
  ['true', true],
  ['false', false],
  ['none', null],
  ['null', null],
]);

/** Throws a PythonSyntaxError. */
export function parseExpression(text: string): Expression {
  return new Parser(tokenize(text)).whole();
}

/** What `ast.literal_eval` gives. Throws a PythonSyntaxError for anything that would have to be run. */
export function literalOf(expression: Expression): Literal {
  switch (expression.kind) {
    case 'constant':
      return expression.value;
    case 'list':
    case 'tuple':
      return expression.items.map(literalOf);
    case 'dict': {
      const dict = Object.create(null) as Record<string, Literal>;
      for (const [key, value] of expression.pairs) {
        const name = literalOf(key);
        if (typeof name !== 'string') throw new PythonSyntaxError('a key must be a string');
        dict[name] = literalOf(value);
      }
      return dict;
    }
    case 'name':
      throw new PythonSyntaxError(`${excerpt(expression.name)} is not a value; a string needs quotes`);
    default:
      throw new PythonSyntaxError('only plain values can be used here, as nothing is evaluated');
  }
}

class Parser {
  private at = 0;
  private depth = 0;

  constructor(private readonly tokens: readonly Token[]) {}

  whole(): Expression {
    return this.group(undefined);
  }

  /** One expression, or a tuple if there is a comma. */
  private group(closing: string | undefined): Expression {
    const { items, hasComma } = this.sequence(closing, () => this.sum());
    const [first] = items;
    if (!first && closing === undefined) throw new PythonSyntaxError('there is no value', true);
    return first && !hasComma ? first : { kind: 'tuple', items };
  }

  /** An undefined `closing` is the end of the text. */
  private sequence<Item>(
    closing: string | undefined,
    item: () => Item,
  ): { items: Item[]; hasComma: boolean } {
    const closes = (): boolean =>
      closing === undefined ? this.at === this.tokens.length : this.accept(closing);
    if (++this.depth > DEEPEST_NESTING) throw new PythonSyntaxError(`nested deeper than ${DEEPEST_NESTING}`);
    const items: Item[] = [];
    let hasComma = false;
    while (!closes()) {
      items.push(item());
      if (closes()) break;
      if (!this.accept(',')) throw this.unexpected(closing === undefined ? 'the end' : `"," or "${closing}"`);
      hasComma = true;
    }
    this.depth--;
    return { items, hasComma };
  }

  private sum(): Expression {
    const first = this.term();
    const items = [first];
    while (this.accept('+')) items.push(this.term());
    return items.length === 1 ? first : { kind: 'sum', items };
  }

  private term(): Expression {
    const template = this.atom();
    return this.accept('%') ? { kind: 'format', template, values: this.atom() } : template;
  }

  private atom(): Expression {
    if (this.accept('(')) return this.group(')');
    if (this.accept('[')) return { kind: 'list', items: this.sequence(']', () => this.sum()).items };
    if (this.accept('{')) return { kind: 'dict', pairs: this.sequence('}', () => this.pair()).items };
    const negative = this.accept('-');
    const signed = negative || this.accept('+');
    const token = this.tokens[this.at];
    if (token?.kind === 'number') {
      this.at++;
      return { kind: 'constant', value: negative ? 0 - token.value : token.value };
    }
    if (signed || !token || token.kind === 'symbol') throw this.unexpected(signed ? 'a number' : 'a value');
    return token.kind === 'string' ? this.strings() : this.name(token.text);
  }

  /** Strings side by side are one. */
  private strings(): Expression {
    let value = '';
    while (this.tokens[this.at]?.kind === 'string') value += this.tokens[this.at++]?.text ?? '';
    return { kind: 'constant', value };
  }

  private name(name: string): Expression {
    this.at++;
    const value = CONSTANTS.get(name.toLowerCase());
    if (value !== undefined) return { kind: 'constant', value };
    return this.accept('(') ? { kind: 'call', name, argument: this.group(')') } : { kind: 'name', name };
  }

  private pair(): [Expression, Expression] {
    const key = this.sum();
    if (!this.accept(':')) throw this.unexpected('":"');
    return [key, this.sum()];
  }

  private accept(symbol: string): boolean {
    const token = this.tokens[this.at];
    const found = token?.kind === 'symbol' && token.text === symbol;
    if (found) this.at++;
    return found;
  }

  private unexpected(expected: string): PythonSyntaxError {
    const token = this.tokens[this.at];
    if (!token) return new PythonSyntaxError(`expected ${expected}, but the text ends`, true);
    // A string may be a secret.
    const found = token.kind === 'string' ? 'a string' : `"${excerpt(token.text, 30)}"`;
    return new PythonSyntaxError(`expected ${expected}, not ${found}`);
  }
}
