import { escapeUrlLogins, hasEscapedBytes, readable } from '../../util/decode.js';
import { didYouMean } from '../../util/diagnostic.js';
import { colourCodesIn, excerpt } from '../../util/text.js';
import type { Findings } from './findings.js';

const LONGEST_LINE = 16_384;
const TAB_WIDTH = 4;
/** Blanks, and the invisible characters that come along with text pasted from a web page. */
const LINE = /^([\s\u200b\u2060]*)(?:([^\s=\uff1d#]+)\s*([=\uff1d])?\s*)?/;
const COMMENTED_VIRTUAL = /^\s*#[#\s]*virtual6?\s*=/i;

/** One `key=value` line. */
export interface Statement {
  readonly line: number;
  readonly indent: number;
  readonly key: string;
  /** All that follows the equals sign, with any quotes and comment. */
  readonly text: string;
  /** The same with the bytes that are not UTF-8 escaped, position for position. */
  readonly lossless: string;
  readonly afterBlankLine: boolean;
  /** The line of a commented-out `virtual=` between the statement before and this one. */
  readonly afterCommentedVirtual: number | undefined;
  readonly findings: Findings;
}

/** The lines that name one of `keys`. Any other line but a comment is reported. */
export function readStatements(decoded: string, keys: ReadonlySet<string>, findings: Findings): Statement[] {
  const isUtf8 = !hasEscapedBytes(decoded);
  const source = isUtf8 ? decoded : escapeUrlLogins(decoded);
  const text = isUtf8 ? source : readable(source);
  const statements: Statement[] = [];
  let afterBlankLine = false;
  let afterCommentedVirtual: number | undefined;
  for (let start = 0, line = 1; start < text.length && !findings.hasTooManyErrors; line++) {
    const lineBreak = text.indexOf('\n', start);
    const end = lineBreak < 0 ? text.length : lineBreak;
    const content = text.slice(start, end);
    const contentStart = start;
    start = end + 1;

    // By index, as an iterator for each line would be most of what a large file allocates.
    const { 0: head = '', 1: margin = '', 2: word, 3: equals } = LINE.exec(content) ?? [];
    // DOS editors end a file with a control-Z.
    if (margin.length === content.length || word === '\x1a') {
      afterBlankLine = true;
    } else if (content[margin.length] === '#') {
      if (COMMENTED_VIRTUAL.test(content)) afterCommentedVirtual = line;
    } else if (word !== undefined && !keys.has(word) && /^(?:;|\/\/|\uff03)/.test(word)) {
      findings.warnOfHabit(line, 'comment');
    } else {
      const key = word !== undefined && keys.has(word) ? word : plain(word ?? '').toLowerCase();
      const value = content.slice(head.length).trimEnd();
      const fault = faultOf(content, key, equals !== undefined, keys);
      if (fault !== undefined) {
        findings.error(line, fault);
        continue;
      }
      if (key !== word) findings.warnOfHabit(line, 'case');
      const indent = widthOf(margin);
      const valueStart = contentStart + head.length;
      const lossless = isUtf8 ? value : source.slice(valueStart, valueStart + value.length);
      statements.push({
        line,
        indent,
        key,
        text: value,
        lossless,
        afterBlankLine,
        afterCommentedVirtual,
        findings,
      });
      afterBlankLine = false;
      afterCommentedVirtual = undefined;
    }
  }
  return statements;
}

function widthOf(margin: string): number {
  let width = 0;
  for (let index = 0; index < margin.length; index++) {
    const blank = margin.charAt(index);
    if (blank === '\t') width += TAB_WIDTH;
    else if (!'\u200b\u2060\ufeff'.includes(blank)) width++;
  }
  return width;
}

/** Full-width letters, digits and signs as their ASCII forms, and nothing invisible. */
export function plain(text: string): string {
  return /[^\t -~]/.test(text) ? text.normalize('NFKC').replace(/[\u200b\u2060\ufeff]/g, '') : text;
}

const RETIRED: ReadonlyMap<string, string> = new Map([
  ['connecttimeout', 'negotiatetimeout'],
  ['timeout', 'checktimeout or negotiatetimeout'],
]);

// No message quotes the value, which may be a password.
function faultOf(
  content: string,
  key: string,
  hasEquals: boolean,
  keys: ReadonlySet<string>,
): string | undefined {
  if (content.length > LONGEST_LINE) return `the line is longer than ${LONGEST_LINE} characters`;
  if (content.includes('\0')) return 'the line holds a NUL byte; the file is damaged, or is not text';
  const colourCodes = colourCodesIn(content);
  if (colourCodes !== undefined) return colourCodes;
  if (keys.has(key) && (hasEquals || key === 'supervised')) return undefined;
  if (/^(?:<{7}|>{7}|={7})/.test(content)) return 'this is the marker of a merge conflict; resolve it';
  if (!hasEquals || !/^[\p{L}\p{N}_.-]+$/u.test(key)) {
    const meant = key.replace(/\W.*/s, '');
    return keys.has(meant)
      ? `"=" is missing; write ${meant}=VALUE`
      : 'expected DIRECTIVE=VALUE, or a # comment';
  }
  const successor = RETIRED.get(key);
  if (successor !== undefined) return `${key} is no longer a directive; use ${successor}`;
  return `unknown directive "${excerpt(key, 40)}"${didYouMean(key, [...keys])}`;
}
