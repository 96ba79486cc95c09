import { RE2JS } from 're2js';
import type { Pattern } from './public/probe.js';

export interface Program {
  /** In instructions. */
  readonly size: number;
  test(text: string): boolean;
}

export function compilePattern({ re2, lookaround }: Pattern): Program {
  const regex = RE2JS.compile(re2, lookaround ? RE2JS.LOOKBEHINDS : 0);
  const reversed = (text: string): string => Buffer.from(text, 'latin1').reverse().toString('latin1');
  return {
    size: regex.programSize(),
    test: (text) => regex.test(lookaround === 'ahead' ? reversed(text) : text),
  };
}
