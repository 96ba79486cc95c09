import type { Pattern } from '../../checks/public/probe.js';
import { encodeText, hasEscapedBytes, readable } from '../../util/decode.js';
import { loadModule } from '../../util/load-module.js';
import { errorMessage, excerpt } from '../../util/text.js';
import { InvalidValue, type Findings } from './findings.js';
import type * as PatternSize from './pattern-size.js';
import { perlToRe2 } from './perl-regex.js';

/** Matching costs the length of the reply times the size of the pattern. */
const LARGEST_PROGRAM = 2500;
const TOO_LARGE = `it takes more than ${LARGEST_PROGRAM} instructions; use smaller counts`;
const LARGEST_COUNT = 1000;
/** In a translated pattern: a count, a group's start or end, a class, an escape, or any other character. */
const TOKEN =
  /\{(?:\d+,)?(\d+),?\}|\(\?(?:\w*:|<[=!])|\[(?:\[:[^\]]*\]|\\.|[^\]])*\]|\\(?:x..|p\{.*?\}|.)|./gis;

/** The elements of a translated pattern once its counts are written out, which is the first thing the engine does. */
function expandedLength(re2: string): number {
  const outer: number[] = [];
  let [total, last] = [0, 0];
  for (const [token, count] of re2.matchAll(TOKEN)) {
    if (count !== undefined) total += last * (Math.min(Math.max(Number(count), 1), LARGEST_COUNT) - 1);
    else if (token === ')') [total, last] = [total + (outer.pop() ?? 0), total];
    else if (token.startsWith('(')) {
      outer.push(total);
      total = 0;
    } else total += last = 1;
  }
  return total;
}

/** A letter that the file has in Latin-1 matches that byte, as in ldirectord, and also the letter in UTF-8. */
function inEitherEncoding(text: string): string {
  if (!hasEscapedBytes(text)) return text;
  const both = (escaped: string, between: string): string =>
    `\\x${encodeText(escaped).toString('hex')}${between}${readable(escaped)}`;
  return text.replace(/\[\^?\]?(?:\[:\w+:\]|\\.|[^\]])*\]|\\?[\udc80-\udcff]|\\./gsu, (token) =>
    token.replace(/\\?([\udc80-\udcff])/gu, (_, escaped: string) =>
      token.startsWith('[') ? both(escaped, '') : `(?:${both(escaped, '|')})`,
    ),
  );
}

/** The `receive` patterns of one file. Each is translated once. */
export class Patterns {
  private readonly known = new Map<string, { pattern: Pattern; line: number }>();

  constructor(private readonly findings: Pick<Findings, 'error'>) {}

  /** Undefined for an empty text, and for one that is reported. */
  translate(text: string, line: number): Pattern | undefined {
    if (text === '') return undefined;
    const known = this.known.get(text);
    if (known) return known.pattern;
    try {
      const pattern = { ...perlToRe2(inEitherEncoding(text)), text: readable(text) };
      // The engine measures a pattern near the limit, but would take seconds and gigabytes for one far past it.
      if (expandedLength(pattern.re2) > 10 * LARGEST_PROGRAM) throw new InvalidValue(TOO_LARGE);
      this.known.set(text, { pattern, line });
      return pattern;
    } catch (error) {
      if (!(error instanceof InvalidValue)) throw error;
      return void this.refuse(readable(text), line, error.message);
    }
  }

  /** Has the engine that will match them compile them all. Plain words need no engine. */
  async compile(): Promise<void> {
    const doubtful = [...this.known.values()].filter(({ pattern }) => /[\\[{(]/.test(pattern.text));
    if (doubtful.length === 0) return;
    const { programSize } = await loadModule<typeof PatternSize>('./pattern-size.js', import.meta.url);
    for (const { pattern, line } of doubtful) {
      try {
        if (programSize(pattern) > LARGEST_PROGRAM) this.refuse(pattern.text, line, TOO_LARGE);
      } catch (error) {
        const cause = errorMessage(error).replace(/^error parsing regexp: |: `.*/gs, '');
        const limit =
          cause === 'invalid repeat count' ? `; counts must ascend and be at most ${LARGEST_COUNT}` : '';
        this.refuse(pattern.text, line, cause + limit);
      }
    }
  }

  private refuse(text: string, line: number, cause: string): void {
    this.findings.error(line, `cannot use the regular expression "${excerpt(text, 40)}": ${cause}`);
  }
}
