/** pcs's command line: flags may stand anywhere, and the other words are read by position and keyword. */
import { CommandRefused } from '../../../cluster/configuration/errors.js';
import type { Attributes } from '../../../cluster/public/resources.js';
import { didYouMean } from '../../../util/diagnostic.js';
import { excerpt } from '../../../util/text.js';

/** The words do not fit the command, whose usage is then shown. */
export class WrongUsage extends CommandRefused {}

export interface PcsFlag {
  readonly value: string | undefined;
  /** How many words follow it. */
  readonly wordsAfter: number;
}

export interface CommandLine {
  readonly words: readonly string[];
  readonly flags: ReadonlyMap<string, PcsFlag>;
}

const TAKES_VALUE =
  /^(-f|--(state-dir|connect|cert|key|ca|config-dir|group|before|after|node|name|transport|token|interface))$/;

export function parseCommandLine(args: readonly string[]): CommandLine {
  const words: string[] = [];
  const found: { name: string; value: string | undefined; at: number }[] = [];
  const rest = [...args];
  for (let word; (word = rest.shift()) !== undefined;) {
    if (word === '--') words.push(...rest.splice(0));
    // Scores such as -100 and -INFINITY are not flags.
    else if (!/^-./.test(word) || /^-(\d+|inf(inity)?)$/i.test(word)) words.push(word);
    else {
      const [name, attached] = /^-f./.test(word) ? ['-f', word.slice(2)] : splitPair(word);
      const value = attached ?? (TAKES_VALUE.test(name) ? rest.shift() : undefined);
      if (!value && TAKES_VALUE.test(name)) throw new CommandRefused(`${name} needs a value`);
      found.push({ name, value, at: words.length });
    }
  }
  return {
    words,
    flags: new Map(found.map(({ name, value, at }) => [name, { value, wordsAfter: words.length - at }])),
  };
}

export function splitPair(word: string): [string, string | undefined] {
  const at = word.indexOf('=');
  return at < 0 ? [word, undefined] : [word.slice(0, at), word.slice(at + 1)];
}

export function isPair(word: string): boolean {
  return word.includes('=');
}

/** `NAME=VALUE` words. With `known`, no other name is taken. */
export function readPairs(words: readonly string[], known?: readonly string[]): Attributes {
  const pairs = new Map<string, string>();
  for (const [name, value] of words.map(splitPair)) {
    // A stray word may be the second half of a password, so only its place is named.
    const place =
      pairs.size === 0 ? `, not "${excerpt(name)}"` : ` after ${excerpt([...pairs.keys()].at(-1) ?? '')}=...`;
    if (value === undefined || name === '') throw new WrongUsage(`expected NAME=VALUE${place}`);
    if (known && !known.includes(name)) {
      throw new CommandRefused(
        `unknown option "${excerpt(name)}"${didYouMean(name, known) || `; the options are ${known.join(', ')}`}`,
      );
    }
    if ((pairs.get(name) ?? value) !== value)
      throw new CommandRefused(`${excerpt(name)} is given twice, with different values`);
    pairs.set(name, value);
  }
  return Object.fromEntries(pairs);
}

export interface Clauses {
  /** The words before the first keyword. */
  readonly lead: string[];
  has(keyword: string): boolean;
  /** The words after each use of a keyword. */
  each(keyword: string): string[][];
  all(keyword: string): string[];
}

export function splitClauses(words: readonly string[], keywords: readonly string[]): Clauses {
  const lead: string[] = [];
  const clauses: { keyword: string; words: string[] }[] = [];
  for (const word of words) {
    if (keywords.includes(word)) clauses.push({ keyword: word, words: [] });
    else (clauses.at(-1)?.words ?? lead).push(word);
  }
  const each = (keyword: string): string[][] =>
    clauses.filter((one) => one.keyword === keyword).map((one) => one.words);
  return { lead, each, has: (keyword) => each(keyword).length > 0, all: (keyword) => each(keyword).flat() };
}

/** Reads a value that may be missing, and refuses one that is wrong. */
export function readValue<Value>(
  name: string,
  text: string | undefined,
  takes: string,
  parse: (text: string) => Value | undefined,
): Value | undefined {
  const value = text === undefined ? undefined : parse(text);
  if (text !== undefined && value === undefined)
    throw new CommandRefused(`"${excerpt(text)}" is not a valid ${name}: it takes ${takes}`);
  return value;
}
