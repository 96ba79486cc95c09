import ini from 'ini';
import { parseAddress, splitHostPort, type Endpoint } from '../../model/address.js';
import { parseBoolean } from '../../util/boolean.js';
import { allAsLatin1, hasEscapedBytes, readable } from '../../util/decode.js';
import { didYouMean, type Diagnostics } from '../../util/diagnostic.js';
import { parseDuration } from '../../util/duration.js';
import { excerpt } from '../../util/text.js';
import { readValue, straightened, type ReadValue } from './value.js';

/** A key is one word, so that a line without its "=" is not quoted up to an "=" in its value. */
const ASSIGNMENT = /^([\p{L}\p{N}_.-]+)\s*(:?=)/u;
const OUTER_BLANKS = /^[ \t]+|(?<![ \t])[ \t]+$/g;

export function parseSwitch(text: string): boolean | undefined {
  return parseBoolean(text, [
    ['yes', 'true', 'on', '1'],
    ['no', 'false', 'off', '0'],
  ]);
}

/** One `[kind]` or `[kind name]` of ballast.conf. Each getter reports a bad value and gives undefined. */
export class Section {
  readonly values = new Map<string, ReadValue & { readonly line: number }>();
  private readonly asked = new Set<string>();

  constructor(
    readonly kind: string,
    readonly name: string,
    readonly line: number,
    readonly diagnostics: Diagnostics,
  ) {}

  /** Reads a key with `parse`. `expected` completes "KEY must be ...". */
  value<Value>(key: string, expected: string, parse: (text: string) => Value | undefined): Value | undefined {
    const text = this.text(key);
    if (text === undefined) return undefined;
    const value = parse(text);
    if (value === undefined) this.error(key, `${key} must be ${expected}, not "${excerpt(text)}"`);
    return value;
  }

  text(key: string): string | undefined {
    this.asked.add(key);
    return this.values.get(key)?.text;
  }

  /** Split at commas and blanks. */
  list(key: string): string[] | undefined {
    return this.text(key)?.match(/[^\s,]+/g) ?? undefined;
  }

  boolean(key: string): boolean | undefined {
    return this.value(key, 'yes or no', parseSwitch);
  }

  integer(key: string, least: number, most: number): number | undefined {
    return this.value(key, `a whole number from ${least} to ${most}`, (text) =>
      /^\d+$/.test(text) && Number(text) >= least && Number(text) <= most ? Number(text) : undefined,
    );
  }

  choice<Word extends string>(key: string, words: readonly Word[]): Word | undefined {
    return this.value(key, words.join(' or '), (text) => words.find((word) => word === text.toLowerCase()));
  }

  durationMs(key: string): number | undefined {
    return this.value(key, 'a time such as 500ms or 30s', parseDuration);
  }

  address(key: string): string | undefined {
    return this.value(key, 'an IP address', parseAddress);
  }

  endpoint(key: string): Endpoint | undefined {
    return this.value(key, 'ADDRESS:PORT', parseEndpoint);
  }

  require(...keys: string[]): void {
    for (const key of keys) {
      if (!this.values.has(key)) this.error(key, `[${excerpt(this.kind)}] needs "${key} = ..."`);
    }
  }

  /** Reports at the key's line, or at the header if the key is not set. */
  error(key: string, message: string): void {
    this.diagnostics.error(this.values.get(key)?.line ?? this.line, message);
  }

  /** Reports the keys that nobody has asked for, and the values that are not read as they were typed. */
  finish(): void {
    for (const [key, { line, differences }] of this.values) {
      if (!this.asked.has(key)) {
        this.error(key, `unknown key "${excerpt(key)}" in [${this.kind}]${didYouMean(key, [...this.asked])}`);
      } else if (differences.length > 0) {
        const remedy = `to have it taken as it is typed, write ${key} := VALUE without quotes`;
        this.diagnostics.warning(line, `${key} ${differences.join(', and ')}; ${remedy}`);
      }
    }
  }
}

/** `ADDRESS:PORT`, with `localhost` or no address meaning 127.0.0.1. */
export function parseEndpoint(text: string): Endpoint | undefined {
  const parts = splitHostPort(text.replace(/^(?:localhost:|:)?(\d+)$/, '127.0.0.1:$1'));
  if (parts?.port === undefined || parseAddress(parts.host) === undefined) return undefined;
  return { address: parts.host, port: parts.port };
}

/** Splits a file into sections. Lines go to `ini` one at a time, because it keeps no line numbers. */
export function readSections(text: string, diagnostics: Diagnostics): Section[] {
  const sections: Section[] = [];
  const isLatin1File = hasEscapedBytes(text);
  text.split('\n').forEach((rawLine, index) => {
    const line = index + 1;
    const content = straightened((isLatin1File ? allAsLatin1(rawLine) : rawLine).trim());
    if (content === '' || /^[#;]/.test(content)) return;
    const header = /^\[([^\]]*)\]\s*(?:[#;].*)?$/.exec(content);
    if (header) {
      const [kind = '', ...name] = (header[1] ?? '').trim().split(/\s+/);
      sections.push(new Section(kind.toLowerCase(), ini.unsafe(name.join(' ')), line, diagnostics));
      return;
    }
    const [, word, sign] = ASSIGNMENT.exec(content) ?? [];
    const section = sections.at(-1);
    if (word === undefined) return diagnostics.error(line, 'expected "key = value" or "[section]"');
    if (!section) return diagnostics.error(line, 'a key must come after a "[section]" line');
    const key = word.toLowerCase().replaceAll('_', '-');
    const earlier = section.values.get(key);
    if (earlier) diagnostics.warning(line, `${excerpt(key)} replaces the value on line ${earlier.line}`);
    const typed = rawLine.slice(rawLine.indexOf('=') + 1);
    const isPassword = key === 'password';
    const { text, differences } =
      sign === ':='
        ? { text: (isPassword ? typed : readable(typed)).replace(OUTER_BLANKS, ''), differences: [] }
        : readValue(typed, isLatin1File, isPassword);
    section.values.set(key, { text, line, differences });
  });
  return sections;
}
