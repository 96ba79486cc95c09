import { wholeNumber } from '../../cluster/public/floating-address.js';
import { parseBoolean } from '../../util/boolean.js';
import type { Diagnostics } from '../../util/diagnostic.js';
import { parseDuration } from '../../util/duration.js';
import { excerpt } from '../../util/text.js';

const LONGEST_TIME_MS = 86_400_000;

/** Ends the reading of one line. */
export class InvalidDirective extends Error {}

/** One line of ha.cf. Each getter throws an InvalidDirective that says what was expected. */
export class Directive {
  constructor(
    readonly name: string,
    readonly args: readonly string[],
    readonly line: number,
    private readonly diagnostics: Diagnostics,
  ) {}

  /** `usage` names the arguments, such as `INTERFACE ADDRESS`. */
  expect(usage: string, least: number, most = least): readonly string[] {
    if (this.args.length < least || this.args.length > most)
      throw new InvalidDirective(`expected "${this.name} ${usage}"`);
    return this.args;
  }

  /** `what` completes "WHAT must be ...". */
  value<Value>(text: string | undefined, what: string, parse: (text: string) => Value | undefined): Value {
    const value = text === undefined ? undefined : parse(text);
    if (value === undefined)
      throw new InvalidDirective(`${this.name} needs ${what}, not "${excerpt(text ?? '')}"`);
    return value;
  }

  only<Value>(what: string, parse: (text: string) => Value | undefined): Value {
    return this.value(this.args.join(' '), what, parse);
  }

  time(): number {
    return this.only('a time such as 500ms or 30, from 1ms to a day', (text) => {
      const ms = parseDuration(text);
      return ms !== undefined && ms >= 1 && ms <= LONGEST_TIME_MS ? ms : undefined;
    });
  }

  flag(): boolean {
    return this.only('on or off', parseBoolean);
  }

  integer(least: number, most: number): number {
    return this.only(`a whole number from ${least} to ${most}`, (text) => wholeNumber(text, most, least));
  }

  choice<Word extends string>(words: readonly Word[]): Word {
    return this.only(words.join(' or '), (text) => words.find((word) => word === text.toLowerCase()));
  }

  path(): string {
    return this.only('an absolute path', (text) => (text.startsWith('/') ? text : undefined));
  }

  warn(message: string): void {
    this.diagnostics.warning(this.line, message);
  }

  note(message: string): void {
    this.diagnostics.note(this.line, message);
  }
}
