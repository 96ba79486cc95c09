import { parseAddress } from '../../model/address.js';
import { parseBoolean, type BooleanWords } from '../../util/boolean.js';
import { excerpt } from '../../util/text.js';
import { describePlace, type Findings, type Place } from './findings.js';
import type { Statement } from './tree.js';

const BOOLEAN_WORDS: BooleanWords = [
  ['true', 'on', 'yes'],
  ['false', 'off', 'no'],
];
const SHORTEST_TIME_MS = 10;
const LONGEST_TIME_MS = 31 * 86_400_000;

/** The settings of one block, read by keepalived's rules: a bad value is passed over, and the last good one counts. */
export class Block {
  constructor(
    readonly statements: readonly Statement[],
    private readonly findings: Findings,
  ) {}

  all(...keywords: string[]): Statement[] {
    return this.statements.filter(({ keyword }) => keywords.includes(keyword));
  }

  last(keyword: string): Statement | undefined {
    return this.statements.findLast((statement) => statement.keyword === keyword);
  }

  /** `read` reports a bad value, and then gives undefined. Words past `mostWords` are dropped. */
  value<Value>(
    keywords: string | readonly string[],
    read: (statement: Statement) => Value | undefined,
    mostWords = 1,
  ): Value | undefined {
    let found: { value: Value; statement: Statement } | undefined;
    for (const statement of this.statements) {
      const { keyword, values } = statement;
      if (typeof keywords === 'string' ? keyword !== keywords : !keywords.includes(keyword)) continue;
      const value = read(statement);
      if (value === undefined) continue;
      if (values.length > mostWords && !values[mostWords]?.startsWith('//'))
        this.findings.advice(
          statement,
          `the words after ${keyword}${mostWords > 0 ? "'s value" : ''} are dropped; a line holds one keyword`,
        );
      if (found && found.statement.values.join(' ') !== values.join(' '))
        this.findings.advice(
          statement,
          `${keyword} replaces the value on ${describePlace(found.statement, statement)}`,
        );
      found = { value, statement };
    }
    return found?.value;
  }

  /** Reports a value that keepalived passes over. */
  ignore(statement: Statement, expected: string): undefined {
    const { keyword, values } = statement;
    const not = values[0] === undefined ? '' : `, not "${excerpt(values[0], 40)}"`;
    return this.findings.warning(
      statement,
      `${keyword} must be ${expected}${not}; as in keepalived, the line has no effect`,
    );
  }

  /** A keyword that takes no value, so that even `no` turns it on. */
  has(keyword: string): boolean {
    return this.value(keyword, () => true, 0) ?? false;
  }

  boolean(keyword: string): boolean | undefined {
    return this.value(keyword, (statement) => {
      const [word = 'yes'] = statement.values;
      return (
        (word === word.toLowerCase() ? parseBoolean(word, BOOLEAN_WORDS) : undefined) ??
        this.ignore(statement, 'yes or no')
      );
    });
  }

  word(keyword: string): string | undefined {
    return this.value(keyword, (statement) => {
      const [word = ''] = statement.values;
      return /^\P{Cc}+$/u.test(word) ? word : this.ignore(statement, 'a word');
    });
  }

  choice<Word extends string>(
    keywords: string | readonly string[],
    words: readonly Word[],
  ): Word | undefined {
    return this.value(
      keywords,
      (statement) =>
        words.find((word) => word === statement.values[0]) ??
        this.ignore(statement, `one of ${words.join(', ')}`),
    );
  }

  address(keyword: string): string | undefined {
    return this.value(
      keyword,
      (statement) =>
        readAddress(statement.values[0], statement, this.findings) ?? this.ignore(statement, 'an IP address'),
    );
  }

  /** Where keepalived is `lenient`, it takes the leading digits of a word, and 0 if there are none. */
  integer(
    keyword: string,
    least: number,
    most: number,
    rule: 'lenient' | 'strict' = 'lenient',
  ): number | undefined {
    return this.value(keyword, (statement) => this.readInteger(statement, least, most, rule));
  }

  readInteger(
    statement: Statement,
    least: number,
    most: number,
    rule: 'lenient' | 'strict',
  ): number | undefined {
    const [word] = statement.values;
    const isNumber = /^[+-]?\d+$/.test(word ?? '');
    const number = word === undefined ? NaN : parseInt(word, 10) || 0;
    if (!(number >= least && number <= most) || (!isNumber && rule === 'strict'))
      return this.ignore(statement, `a whole number from ${least} to ${most}`);
    if (!isNumber) this.warnOfReading(statement, number);
    return number;
  }

  /** Written in seconds, with fractions. */
  timeMs(keyword: string, mayBeZero = false): number | undefined {
    return this.value(keyword, (statement) => {
      const [digits = '', rest] = /^(?:\d+\.?\d*|\.\d+)(.*)/s.exec(statement.values[0] ?? '') ?? [];
      const seconds = parseFloat(digits);
      if (!(seconds > 0 || (mayBeZero && seconds === 0))) return this.ignore(statement, 'a time in seconds');
      if (rest) this.warnOfReading(statement, seconds);
      return Math.min(Math.max(seconds * 1000, SHORTEST_TIME_MS), LONGEST_TIME_MS);
    });
  }

  private warnOfReading(statement: Statement, number: number): void {
    const word = excerpt(statement.values[0] ?? '', 40);
    this.findings.warning(statement, `as in keepalived, ${statement.keyword} "${word}" is read as ${number}`);
  }
}

/** Undefined if the word is no port. Without a word, it is 0. */
export function readPort(word = '0'): number | undefined {
  return /^\d{1,5}$/.test(word) && Number(word) <= 65_535 ? Number(word) : undefined;
}

/** keepalived drops a prefix length or the end of a range wherever it wants one address. */
export function readAddress(word: string | undefined, place: Place, findings: Findings): string | undefined {
  const address = parseAddress(word?.replace(/[/-].*/s, '') ?? '');
  if (address !== undefined && word !== undefined && /[/-]/.test(word))
    findings.advice(place, `as in keepalived, "${excerpt(word, 60)}" is read as the one address ${address}`);
  return address;
}

/** keepalived takes the leading digits of a port or a mark, as of `80;`, unless they make 0. */
export function withoutTail(word: string, place: Place, findings: Findings): string {
  const digits = /^\+?0*([1-9]\d*)/.exec(word)?.[1];
  if (digits === undefined) return word;
  if (/\D/.test(word.slice(1)))
    findings.warning(place, `as in keepalived, "${excerpt(word, 40)}" is read as ${digits}`);
  return digits;
}
