import type { Pattern } from '../../model/probe.js';
import { errorMessage, excerpt } from '../../model/text.js';
import { Invalid, type Findings } from './findings.js';
import { perlToRe2 } from './perl-regex.js';

/** Matching costs the length of the reply times the size of the pattern. */
const LARGEST_PROGRAM = 2500;

/** The `receive` patterns of one file. Each is translated once. */
export class Patterns {
  private readonly known = new Map<string, { pattern: Pattern; line: number }>();

  constructor(private readonly findings: Findings) {}

  /** Undefined for an empty text, and for one that is reported. */
  translate(text: string, line: number): Pattern | undefined {
    if (text === '') return undefined;
    const known = this.known.get(text);
    if (known) return known.pattern;
    try {
      const pattern = perlToRe2(text);
      this.known.set(text, { pattern, line });
      return pattern;
    } catch (error) {
      if (!(error instanceof Invalid)) throw error;
      return void this.refuse(text, line, error.message);
    }
  }

  /** Has the engine that will match them compile them all. Plain words need no engine. */
  async compile(): Promise<void> {
    const doubtful = [...this.known.values()].filter(({ pattern }) => /[\\[{(]/.test(pattern.text));
    if (doubtful.length === 0) return;
    const { RE2JS } = await import('re2js');
    for (const { pattern, line } of doubtful) {
      try {
        if (
          RE2JS.compile(pattern.re2, pattern.lookaround ? RE2JS.LOOKBEHINDS : 0).programSize() <=
          LARGEST_PROGRAM
        )
          continue;
        this.refuse(
          pattern.text,
          line,
          `it takes more than ${LARGEST_PROGRAM} instructions; use smaller counts`,
        );
      } catch (error) {
        const cause = errorMessage(error).replace(/^error parsing regexp: |: `.*/gs, '');
        const limit = cause === 'invalid repeat count' ? '; counts must ascend and be at most 1000' : '';
        this.refuse(pattern.text, line, cause + limit);
      }
    }
  }

  private refuse(text: string, line: number, cause: string): void {
    this.findings.error(line, `cannot use the regular expression "${excerpt(text, 40)}": ${cause}`);
  }
}
