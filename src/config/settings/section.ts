import ini from 'ini';
import { parseAddress, splitHostPort, type Endpoint } from '../../model/address.js';
import { didYouMean, type Diagnostics } from '../../model/diagnostic.js';
import { parseDuration } from '../../model/duration.js';
import { excerpt } from '../../model/text.js';

/** One `[kind]` or `[kind name]` of ballast.conf. Each getter reports a bad value and gives undefined. */
export class Section {
  readonly values = new Map<string, { text: string; line: number }>();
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
    return this.value(key, 'yes or no', (text) => {
      if (/^(yes|true|on|1)$/i.test(text)) return true;
      return /^(no|false|off|0)$/i.test(text) ? false : undefined;
    });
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

  reportUnknownKeys(): void {
    for (const key of this.values.keys()) {
      if (this.asked.has(key)) continue;
      this.error(key, `unknown key "${excerpt(key)}" in [${this.kind}]${didYouMean(key, [...this.asked])}`);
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
  text.split('\n').forEach((rawLine, index) => {
    const line = index + 1;
    const content = rawLine.trim().replace(/[\u201c\u201d]/g, '"');
    if (content === '' || /^[#;]/.test(content)) return;
    const header = /^\[([^\]]*)\]\s*(?:[#;].*)?$/.exec(content);
    if (header) {
      const [kind = '', ...name] = (header[1] ?? '').trim().split(/\s+/);
      sections.push(new Section(kind.toLowerCase(), ini.unsafe(name.join(' ')), line, diagnostics));
      return;
    }
    const equals = content.indexOf('=');
    const section = sections.at(-1);
    if (equals < 1) return diagnostics.error(line, 'expected "key = value" or "[section]"');
    if (!section) return diagnostics.error(line, 'a key must come after a "[section]" line');
    const key = content.slice(0, equals).trim().toLowerCase().replaceAll('_', '-');
    const earlier = section.values.get(key);
    if (earlier) diagnostics.warning(line, `${excerpt(key)} replaces the value on line ${earlier.line}`);
    section.values.set(key, { text: readValue(content.slice(equals + 1).trim()), line });
  });
  return sections;
}

function readValue(text: string): string {
  const quoted = /^("(?:[^"\\]|\\.)*"|'[^']*')\s*(?:[#;].*)?$/.exec(text)?.[1];
  if (quoted?.startsWith("'")) return quoted.slice(1, -1);
  // `ini` would also cut at a # or ; inside a word, which silently shortens a password.
  return quoted === undefined ? text.replace(/(^|\s)[#;].*/s, '').trimEnd() : ini.unsafe(quoted);
}
