import { parseAddress } from '../../model/address.js';
import { parseBoolean, type BooleanWords } from '../../util/boolean.js';
import type { Diagnostics } from '../../util/diagnostic.js';
import { parseDuration } from '../../util/duration.js';
import { literalOf, parseExpression, type Expression } from '../../util/python-literal.js';
import { errorMessage, excerpt, redactUrl } from '../../util/text.js';
import { substitute, type RawSection, type RawValue } from './ini.js';

const SHORTEST_TIME_MS = 10;
const LONGEST_TIME_MS = 86_400_000;

export const BOOLEAN_WORDS: BooleanWords = [
  ['t', 'true', 'y', 'yes', 'on', '1'],
  ['f', 'false', 'n', 'no', 'off', '0'],
];

/** The values of one section of pybal.conf. Each getter reports a bad value and gives undefined. */
export class Keys {
  constructor(
    readonly section: RawSection,
    private readonly diagnostics: Diagnostics,
  ) {}

  /** A value of one line, without the quotes or comment that people add. */
  text(key: string): string | undefined {
    const written = this.wholeText(key);
    if (written === undefined) return undefined;
    if (written.includes('\n')) {
      return this.error(key, `the line after ${key} is indented, so it counts as part of its value`);
    }
    const uncommented = written.replace(/\s#.*/s, '').trimEnd();
    const text = /^['"\u2018\u201c](.*)['"\u2019\u201d]$/s.exec(uncommented)?.[1] ?? uncommented;
    if (text !== written)
      this.warning(key, `PyBal itself would take the quotes or comment as part of ${key}`);
    return text;
  }

  /** `expected` completes "KEY must be ...". */
  value<Value>(key: string, expected: string, parse: (text: string) => Value | undefined): Value | undefined {
    const text = this.text(key);
    if (text === undefined) return undefined;
    return parse(text) ?? this.error(key, `${key} must be ${expected}, not "${excerpt(text)}"`);
  }

  boolean(key: string): boolean | undefined {
    return this.value(key, 'yes or no', (text) => parseBoolean(text, BOOLEAN_WORDS));
  }

  choice<Word extends string>(key: string, words: readonly Word[]): Word | undefined {
    return this.value(key, `one of ${words.join(', ')}`, (text) =>
      words.find((word) => word === text.toLowerCase()),
    );
  }

  integer(key: string, least: number, most: number): number | undefined {
    return this.value(key, `a whole number from ${least} to ${most}`, (text) =>
      /^\+?\d+$/.test(text) && Number(text) >= least && Number(text) <= most ? Number(text) : undefined,
    );
  }

  share(key: string): number | undefined {
    return this.value(key, 'a share from 0 to 1, such as .5', (text) =>
      /^(?:\d+(?:\.\d*)?|\.\d+)$/.test(text) && Number(text) <= 1 ? Number(text) : undefined,
    );
  }

  durationMs(key: string, mayBeZero = false): number | undefined {
    return this.value(key, `${mayBeZero ? '0, or ' : ''}a time from 0.01 to 86400 seconds`, (text) => {
      const ms = parseDuration(text) ?? -1;
      return (ms >= SHORTEST_TIME_MS && ms <= LONGEST_TIME_MS) || (mayBeZero && ms === 0) ? ms : undefined;
    });
  }

  address(key: string): string | undefined {
    return this.value(key, 'an IP address', parseAddress);
  }

  /** A Python list, each item read by `readItem`, which throws the cause. A lone item counts as a list of one. */
  list<Item>(key: string, readItem: (item: Expression) => Item): Item[] | undefined {
    const written = this.wholeText(key);
    if (written === undefined) return undefined;
    const text = /^(['"])(\[.*\])\1$/s.exec(written)?.[2] ?? written;
    if (text !== written) this.warning(key, `PyBal itself needs the list of ${key} without quotes around it`);
    try {
      const expression = text === '' ? ({ kind: 'list', items: [] } as const) : parseExpression(text);
      if (expression.kind === 'list' || expression.kind === 'tuple') return expression.items.map(readItem);
      const item = readItem(expression);
      this.warning(key, `PyBal itself needs ${key} to be a list, in [ ]`);
      return [item];
    } catch (error) {
      return this.error(key, `${key}: ${errorMessage(error)}`);
    }
  }

  /** A list of strings, each read by `parse`. `expected` completes "... is not". */
  strings<Item>(
    key: string,
    expected: string,
    parse: (text: string) => Item | undefined,
  ): Item[] | undefined {
    return this.list(key, (expression) => {
      const text = literalOf(expression);
      if (typeof text !== 'string') throw new Error('each item must be a string in quotes');
      const item = parse(text);
      if (item === undefined) throw new Error(`"${excerpt(redactUrl(text))}" is not ${expected}`);
      return item;
    });
  }

  /** The text as written, or undefined if the key is not set. */
  peek(key: string): string | undefined {
    return this.raw(key)?.text;
  }

  require(...keys: string[]): void {
    for (const key of keys) {
      if (!this.raw(key)) this.error(key, `[${excerpt(this.section.name)}] needs "${key} = ..."`);
    }
  }

  /** Reports at the key's line, or at the header if the key is not set. */
  error(key: string, message: string): undefined {
    this.diagnostics.error(this.raw(key)?.line ?? this.section.line, message);
    return undefined;
  }

  warning(key: string, message: string): void {
    this.diagnostics.warning(this.raw(key)?.line ?? this.section.line, message);
  }

  note(key: string, message: string): void {
    this.diagnostics.note(this.raw(key)?.line ?? this.section.line, message);
  }

  private raw(key: string): RawValue | undefined {
    return this.section.own.get(key) ?? this.section.inherited.get(key);
  }

  private wholeText(key: string): string | undefined {
    const raw = this.raw(key);
    if (!raw) return undefined;
    try {
      const { text, hasLonePercent } = substitute(raw.text, this.section);
      if (hasLonePercent) this.warning(key, `PyBal itself needs the percent sign in ${key} written as %%`);
      return text.trim();
    } catch (error) {
      return this.error(key, `${key}: ${errorMessage(error)}`);
    }
  }
}
