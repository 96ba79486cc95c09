import { RE2JS } from 're2js';
import type { Pattern } from '../../checks/public/probe.js';

/** How many instructions the engine needs for a pattern. Throws if it cannot compile it. */
export function programSize({ re2, lookaround }: Pattern): number {
  return RE2JS.compile(re2, lookaround ? RE2JS.LOOKBEHINDS : 0).programSize();
}
