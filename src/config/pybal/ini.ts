import type { Diagnostics } from '../../util/diagnostic.js';
import { excerpt } from '../../util/text.js';

const DEFAULT_SECTION = 'DEFAULT';
const DEEPEST_SUBSTITUTION = 10;
const LONGEST_VALUE = 65_536;
const MOST_SUBSTITUTIONS = 1000;
const MOST_SECTIONS = 20_000;
const MOST_KEYS = 200;

export interface RawValue {
  readonly text: string;
  readonly line: number;
}

export interface RawSection {
  readonly name: string;
  readonly line: number;
  /** By key in lower case. */
  readonly own: Map<string, RawValue>;
  /** The keys of [DEFAULT]. */
  readonly inherited: ReadonlyMap<string, RawValue>;
}

/**
 * Splits a file as Python 2's ConfigParser does: repeated sections merge, and the last of a repeated key wins.
 * Indented keys, which Python 2 refuses, are read as Python 3 reads them.
 *
 * The reader of ballast.conf cannot be used for this. The two formats disagree on quotes, comments, `:` and
 * continued lines, and reading either by the other's rules would change values that work today.
 */
export function readIni(text: string, diagnostics: Diagnostics): RawSection[] {
  const inherited = new Map<string, RawValue>();
  const sections = new Map<string, RawSection>();
  let keys: Map<string, RawValue> | undefined;
  let open: { value: { text: string }; indent: number } | undefined;
  let warnedOfIndent = false;

  for (const [index, rawLine] of text.split('\n').entries()) {
    const line = index + 1;
    const content = rawLine.trim();
    const indent = rawLine.length - rawLine.trimStart().length;
    // Python 2 would join an indented comment to the value before, and then fail on that value.
    if (/^(?:$|[#;])/.test(content) || /^rem(?:\s|$)/i.test(rawLine)) continue;
    if (open && indent > open.indent) {
      open.value.text += `\n${content}`;
      continue;
    }
    if (indent > 0 && !warnedOfIndent)
      diagnostics.warning(line, 'PyBal itself would refuse this indentation');
    warnedOfIndent ||= indent > 0;
    open = undefined;

    const name = /^\[([^\]]+)\]/.exec(content)?.[1];
    const assignment = splitAssignment(content);
    if (name === DEFAULT_SECTION) {
      keys = inherited;
    } else if (name !== undefined) {
      const section = sections.get(name) ?? { name, line, own: new Map<string, RawValue>(), inherited };
      sections.set(name, section);
      keys = section.own;
    } else if (!assignment) {
      diagnostics.error(
        line,
        'expected "key = value" or "[section]"; a value\'s further lines must be indented',
      );
    } else if (!keys) {
      diagnostics.error(line, 'a key must come after a "[section]" line');
    } else {
      const value = { text: assignment.text, line };
      const earlier = keys.get(assignment.key);
      if (earlier && earlier.text !== value.text) {
        diagnostics.warning(line, `${excerpt(assignment.key)} replaces the value on line ${earlier.line}`);
      }
      keys.set(assignment.key, value);
      open = { value, indent };
    }
    if (sections.size > MOST_SECTIONS || (keys?.size ?? 0) > MOST_KEYS) {
      diagnostics.error(line, `the limit is ${MOST_SECTIONS} sections of ${MOST_KEYS} keys each`);
      return [];
    }
  }
  return [...sections.values()];
}

function splitAssignment(content: string): { key: string; text: string } | undefined {
  const separator = content.search(/[:=]/);
  if (separator < 1) return undefined;
  const rest = content.slice(separator + 1);
  // Only the first semicolon can start a comment, and only after a blank.
  const semicolon = rest.indexOf(';');
  const text = (/\s/.test(rest.charAt(semicolon - 1)) ? rest.slice(0, semicolon) : rest).trim();
  return { key: content.slice(0, separator).trim().toLowerCase(), text: text === '""' ? '' : text };
}

export interface Substituted {
  readonly text: string;
  /** It has a percent sign that Python refuses, and that was left as it is. */
  readonly hasLonePercent: boolean;
}

/** Replaces `%(key)s` and `%%`. Throws the cause. */
export function substitute(text: string, { name, own, inherited }: RawSection): Substituted {
  let hasLonePercent = false;
  let count = 0;
  const bounded = (value: string): string => {
    if (value.length > LONGEST_VALUE) throw new Error(`longer than the limit of ${LONGEST_VALUE} characters`);
    return value;
  };
  const expand = (value: string, depth: number): string =>
    bounded(
      bounded(value).replace(/%(?:%|\(([^()]+)\)s)?/g, (whole, written?: string) => {
        hasLonePercent ||= whole === '%';
        if (written === undefined) return '%';
        if (depth > DEEPEST_SUBSTITUTION)
          throw new Error(`%(${excerpt(written)})s refers to itself, or nests too deep`);
        if (++count > MOST_SUBSTITUTIONS) throw new Error(`more than ${MOST_SUBSTITUTIONS} substitutions`);
        const key = written.toLowerCase();
        const found = key === '__name__' ? name : (own.get(key) ?? inherited.get(key))?.text;
        if (found === undefined)
          throw new Error(`%(${excerpt(written)})s names no key of this section or [DEFAULT]`);
        return expand(found, depth + 1);
      }),
    );
  const expanded = expand(text, 1);
  return { text: expanded, hasLonePercent };
}
