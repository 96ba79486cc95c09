/** Rules as pcs writes them, such as `not_defined pingd or pingd lt 1`. */
import { CommandRefused } from '../../../cluster/configuration/errors.js';
import { ATTRIBUTE_OPERATIONS, DEEPEST_RULE, VALUE_TYPES } from '../../../cluster/placement/rules.js';
import { oneOf } from '../../../cluster/placement/values.js';
import type { Attributes, DateExpression, Rule, RuleExpression } from '../../../cluster/public/resources.js';
import { excerpt } from '../../../util/text.js';
import { isPair, readPairs } from './arguments.js';

const COMPARISONS = ATTRIBUTE_OPERATIONS.filter((name) => !name.endsWith('defined'));

/** `inDefaults` allows the tests `resource` and `op`. Throws a `CommandRefused`. */
export function parseRule(words: readonly string[], inDefaults = false): Rule {
  // The whole rule may be one quoted argument, and brackets need no blanks around them.
  const tokens =
    words.length === 1
      ? (words[0]?.match(/"[^"]*"|[()]|[^\s()]+/g) ?? []).map((token) => token.replace(/^"(.*)"$/s, '$1'))
      : words.flatMap((word) => word.split(/([()])/).filter((token) => token !== '' || word === ''));
  return new RuleParser(tokens, inDefaults).whole();
}

class RuleParser {
  private at = 0;

  constructor(
    private readonly tokens: readonly string[],
    private readonly inDefaults: boolean,
  ) {}

  whole(): Rule {
    const term = this.chain(1);
    if (this.peek() !== undefined) throw this.unexpected('"and" or "or"');
    return term.kind === 'rule' ? term : { kind: 'rule', join: 'and', terms: [term] };
  }

  private peek(ahead = 0): string | undefined {
    return this.tokens[this.at + ahead];
  }

  private accept<Word extends string>(...words: Word[]): Word | undefined {
    const word = oneOf(this.peek(), words);
    if (word !== undefined) this.at++;
    return word;
  }

  private take(what: string): string {
    const token = this.peek();
    if (token === undefined || token === '(' || token === ')') throw this.unexpected(what);
    this.at++;
    return token;
  }

  private unexpected(wanted: string): CommandRefused {
    const found = this.peek();
    return new CommandRefused(
      `the rule needs ${wanted} ${found === undefined ? 'at its end' : `in place of "${excerpt(found)}"`}`,
    );
  }

  /** As in pcs, `and` binds no tighter than `or`: they apply from left to right. */
  private chain(depth: number): RuleExpression {
    let left = this.term(depth);
    let open: (Rule & { terms: RuleExpression[] }) | undefined;
    for (let join; (join = this.accept('and', 'or'));) {
      if (open?.join !== join) left = open = { kind: 'rule', join, terms: [left] };
      if (open.terms.length === 1) depth++;
      open.terms.push(this.term(depth));
    }
    return left;
  }

  private term(depth: number): RuleExpression {
    if (depth > DEEPEST_RULE) throw new CommandRefused(`the rule is nested more than ${DEEPEST_RULE} deep`);
    if (this.accept('(')) {
      const inner = this.chain(depth + 1);
      if (!this.accept(')')) throw this.unexpected('")"');
      return inner;
    }
    const existence = this.accept('defined', 'not_defined');
    if (existence) return { kind: 'attribute', operation: existence, attribute: this.take('an attribute') };
    if (this.accept('date-spec')) return { kind: 'date', operation: 'date_spec', spec: this.pairs() };
    if (oneOf(this.peek(1), ['gt', 'lt', 'in_range']) && this.accept('date')) return this.date();
    if (this.inDefaults && this.accept('resource')) return this.agent();
    if (this.inDefaults && this.accept('op')) {
      const name = this.take('the name of an operation');
      return {
        kind: 'operation',
        name,
        interval: isPair(this.peek() ?? '') ? this.pairs(['interval']).interval : undefined,
      };
    }
    const attribute = this.take('an expression');
    const operation = this.accept(...COMPARISONS);
    if (!operation) throw this.unexpected(`one of ${COMPARISONS.join(', ')}`);
    const typed = !oneOf(this.peek(1) ?? ')', ['and', 'or', ')']);
    const type = typed ? this.accept(...VALUE_TYPES) : undefined;
    return { kind: 'attribute', attribute, operation, type, value: this.take('a value') };
  }

  private pairs(known?: readonly string[]): Attributes {
    const from = this.at;
    while (isPair(this.peek() ?? '')) this.at++;
    if (this.at === from) throw this.unexpected('NAME=VALUE');
    return readPairs(this.tokens.slice(from, this.at), known);
  }

  private date(): DateExpression {
    if (this.accept('gt')) return { kind: 'date', operation: 'gt', start: this.take('a date') };
    if (this.accept('lt')) return { kind: 'date', operation: 'lt', end: this.take('a date') };
    this.accept('in_range');
    const range = {
      kind: 'date',
      operation: 'in_range',
      start: this.peek() === 'to' ? undefined : this.take('a date'),
    } as const;
    if (!this.accept('to')) throw this.unexpected('"to"');
    return this.accept('duration')
      ? { ...range, duration: this.pairs() }
      : { ...range, end: this.take('a date') };
  }

  private agent(): RuleExpression {
    if (this.peek()?.split(':').length !== 3) throw this.unexpected('[CLASS]:[PROVIDER]:[TYPE]');
    const [standard, provider, type] = this.take('an agent')
      .split(':')
      .map((part) => part || undefined);
    return { kind: 'agent', class: standard, provider, type };
  }
}
