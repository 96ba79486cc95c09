import { hasEscapedBytes } from '../../util/decode.js';
import { didYouMean } from '../../util/diagnostic.js';
import { formatDuration, parseDuration } from '../../util/duration.js';
import { excerpt } from '../../util/text.js';
import { InvalidValue } from './findings.js';
import { plain, type Statement } from './statements.js';

/** Turns the text of a statement into a value, or throws `InvalidValue`. */
export type ValueReader<Value> = (statement: Statement) => Value;

const DOUBLE_QUOTES = '"\u201c\u201d\u201e';
const SINGLE_QUOTES = "'\u2018\u2019";
const ANY_QUOTE = /["'\u2018\u2019\u201c-\u201e]/g;
const ENDS_VALUE = /(?:\s+[lu]:\d+){0,2}\s*(?:[#\uff03]|$)/iy;

/**
 * Splits a text that starts with a quote into what is quoted and what follows, without its comment.
 * The language has no escapes, so a quote closes the value only if nothing of the value can follow it.
 */
export function splitQuoted(
  text: string,
  { key, line, findings }: Statement,
): { quoted: string; rest: string } {
  const closers = SINGLE_QUOTES.includes(text.charAt(0)) ? SINGLE_QUOTES : DOUBLE_QUOTES;
  let close = 0;
  for (let index = 1; index < text.length; index++) {
    const character = text.charAt(index);
    if (!closers.includes(character)) continue;
    close = index;
    ENDS_VALUE.lastIndex = index + 1;
    if (ENDS_VALUE.test(text)) break;
  }
  if (close === 0) throw new InvalidValue(`the closing quote of ${key} is missing`);
  const quoted = text.slice(1, close);
  if (text[0] !== '"' || text[close] !== '"') findings.warnOfHabit(line, 'quotes');
  if (quoted.includes('#') && key !== 'logfile' && key !== 'callback') findings.warnOfHabit(line, 'hash');
  return { quoted, rest: withoutComment(text.slice(close + 1)) };
}

export function startsWithQuote(text: string): boolean {
  return text !== '' && (DOUBLE_QUOTES + SINGLE_QUOTES).includes(text.charAt(0));
}

export function withoutComment(text: string): string {
  const hash = text.search(/[#\uff03]/);
  return (hash < 0 ? text : text.slice(0, hash)).trim();
}

/** In free text, a # starts a comment only beside a blank. */
function unquotedText(text: string): string {
  const hash = text.search(/(?:^|\s)#|#\s/);
  return (hash < 0 ? text : text.slice(0, hash)).trimEnd();
}

function readText(statement: Statement, needsQuotes: boolean): string {
  const { key, text, line, findings } = statement;
  if (!startsWithQuote(text)) {
    const value = unquotedText(text);
    if (value === '') throw new InvalidValue(`${key} has no value; give it one, or remove the line`);
    if (needsQuotes) findings.warnOfHabit(line, 'unquoted');
    return value;
  }
  const { quoted, rest } = splitQuoted(text, statement);
  if (rest.includes('=')) throw new InvalidValue('write one directive on each line');
  if (rest !== '') findings.warning(line, `what follows the closing quote of ${key} is ignored`);
  if (quoted === '') findings.warnOfHabit(line, 'empty');
  return quoted;
}

/** Text that ldirectord wants in double quotes. */
export const quotedText: ValueReader<string> = (statement) => readText(statement, true);

/** Quoted text in which a byte that is not UTF-8 is still escaped. */
export const quotedBytes: ValueReader<string> = (statement) => {
  const start = startsWithQuote(statement.text) ? 1 : 0;
  return statement.lossless.slice(start, start + quotedText(statement).length);
};

/** A login or password, which is sent as the bytes that the file has. Send it through `encodeText`. */
export const credential: ValueReader<string> = (statement) => {
  const { key, line, findings } = statement;
  const value = quotedBytes(statement);
  if (hasEscapedBytes(value))
    findings.warning(
      line,
      `${key} is not UTF-8; if the server refuses its bytes, the check tries it in UTF-8`,
    );
  return value;
};

export const path: ValueReader<string> = (statement) => readText(statement, false);

/** Text in which quotes may mean something, as in a shell command. Only a pair around all of it is removed. */
export const freeText: ValueReader<string> = (statement) => {
  const whole = /^["\u201c]([^"\u201c\u201d]*)["\u201d]\s*(?:#.*)?$/s.exec(statement.text)?.[1];
  return whole ?? unquotedText(statement.text);
};

/** A value that can hold neither quotes nor a #, such as a number, a keyword or an address. */
export function bareText({ key, text, line, findings }: Statement): string {
  const beforeComment = plain(withoutComment(text));
  const otherComment = beforeComment.search(/;|\s\/\//);
  if (otherComment >= 0) findings.warning(line, 'a comment starts with #; the rest of the line is ignored');
  const value = (otherComment < 0 ? beforeComment : beforeComment.slice(0, otherComment))
    .replace(ANY_QUOTE, '')
    .trim();
  if (value === '') throw new InvalidValue(`${key} has no value; give it one, or remove the line`);
  if (value.includes('=')) throw new InvalidValue('write one directive on each line');
  return value;
}

export function mustBe({ key }: Statement, expected: string, found: string, hint = ''): InvalidValue {
  return new InvalidValue(`${key} must be ${expected}, not "${excerpt(found, 40)}"${hint}`);
}

/** ldirectord ignores what follows a value. So do we, unless it could be a second value. */
function firstWord(statement: Statement, couldBeValue: (word: string) => boolean): string {
  const text = bareText(statement);
  const [first = '', ...rest] = text.split(/\s+/);
  if (rest.some(couldBeValue)) throw mustBe(statement, 'one value', text);
  if (rest.length > 0) statement.findings.warning(statement.line, `"${excerpt(rest.join(' '))}" is ignored`);
  return first;
}

/** The first word in lower case. `known` tells a second value from a remark. */
export function keyword(statement: Statement, known: readonly string[]): string {
  const word = firstWord(statement, (other) => known.includes(other.toLowerCase()));
  const lower = word.toLowerCase();
  if (lower !== word && statement.key !== 'httpmethod')
    statement.findings.warnOfHabit(statement.line, 'case');
  return lower;
}

export function oneOf<Word extends string>(
  statement: Statement,
  text: string,
  words: readonly Word[],
  expected = words.length > 2 ? `one of ${words.join(', ')}` : words.join(' or '),
): Word {
  const word = words.find((each) => each === text);
  if (word === undefined) throw mustBe(statement, expected, text, didYouMean(text, words));
  return word;
}

export function choice<const Word extends string>(words: readonly Word[]): ValueReader<Word> {
  return (statement) => oneOf(statement, keyword(statement, words), words);
}

export const yesOrNo: ValueReader<boolean> = (statement) => {
  const word = keyword(statement, ['yes', 'no']);
  if (statement.text.includes('#')) statement.findings.warnOfHabit(statement.line, 'comment');
  if (word === 'yes' || word === 'no') return word === 'yes';
  if (!/^(?:true|on|1|false|off|0)$/.test(word)) throw mustBe(statement, 'yes or no', word);
  statement.findings.warnOfHabit(statement.line, 'spelling');
  return /^(?:true|on|1)$/.test(word);
};

export function wholeNumber(least: number, most: number): ValueReader<number> {
  return (statement) => {
    const word = firstWord(statement, (other) => /\d/.test(other));
    const value = /^\+?\d+(?:\.0+)?$/.test(word) ? Number(word) : NaN;
    if (value >= least && value <= most) return value;
    throw mustBe(statement, `a whole number from ${least} to ${most}`, word);
  };
}

const LONG_UNITS = /(milli)?sec(?:ond)?s?$|(m)in(?:ute)?s?$|(h)(?:ou)?rs?$|(d)ays?$/i;

/** In milliseconds. `inLdirectord` is set for a directive of which ldirectord reads only the first digits. */
export function time(leastMs: number, mostMs: number, inLdirectord = false): ValueReader<number> {
  return (statement) => {
    const text = bareText(statement);
    const short = text.replace(LONG_UNITS, (_, milli?: string, m?: string, h?: string, d?: string) =>
      milli === undefined ? (m ?? h ?? d ?? 's') : 'ms',
    );
    const ms = parseDuration(short);
    if (ms === undefined) throw mustBe(statement, 'seconds, or a time such as 500ms or 2m', text);
    if (ms < leastMs || ms > mostMs) {
      const least = leastMs === 0 ? '0' : formatDuration(leastMs);
      throw mustBe(statement, `from ${least} to ${formatDuration(mostMs)}`, text);
    }
    if (inLdirectord && /\d ?(?:m|h|d)$/i.test(short)) {
      const { key, line, findings } = statement;
      findings.warning(line, `${key} is ${ms / 1000} seconds; ldirectord would ignore the unit`);
    }
    return ms;
  };
}

/** From 0 to 1, written as `0.5` or `50%`. */
export const share: ValueReader<number> = (statement) => {
  const text = bareText(statement);
  const [, digits, percent] = /^(\d+(?:\.\d*)?|\.\d+) ?(%)?$/.exec(text) ?? [];
  const value = Number(digits) / (percent === undefined ? 1 : 100);
  if (value <= 1) return value;
  throw mustBe(statement, 'a share from 0 to 1, such as 0.5 or 50%', text);
};

/** Split at commas and blanks. */
export function listOf<Item>(
  expected: string,
  read: (word: string) => Item | undefined,
  most = Infinity,
): ValueReader<Item[]> {
  return (statement) => {
    const text = bareText(statement);
    const words = text.toLowerCase().match(/[^\s,]+/g) ?? [text];
    if (words.length > most) throw new InvalidValue(`${statement.key} can list at most ${most}`);
    return words.map((word) => {
      const item = read(word);
      if (item === undefined) throw mustBe(statement, expected, word);
      return item;
    });
  };
}
