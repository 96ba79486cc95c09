import { createRequire } from 'node:module';
import type { RE2JS } from 're2js';
import { withReservedDescriptors } from '../../util/load-module.js';

let engine: { RE2JS: typeof RE2JS } | undefined;

/**
 * Compiles a user's regular expression into a search that takes linear time, and gives the whole match
 * followed by its groups. Throws if the expression is not valid.
 */
export function compilePattern(pattern: string): (text: string) => string[] | undefined {
  // Few clusters use patterns, and the engine is large.
  engine ??= withReservedDescriptors(
    () => createRequire(import.meta.url)('re2js') as { RE2JS: typeof RE2JS },
  );
  const compiled = engine.RE2JS.compile(pattern);
  return (text) => {
    const matcher = compiled.matcher(text);
    if (!matcher.find()) return undefined;
    return Array.from({ length: matcher.groupCount() + 1 }, (_, group) => matcher.group(group) ?? '');
  };
}
