import ini from 'ini';
import { allAsLatin1 } from '../../util/decode.js';

const QUOTED = /^("(?:[^"\\]|\\.)*"|'[^']*')\s*(?:[#;].*)?$/;
const COMMENT = /(^|\s)[#;].*/s;
const CURLY_QUOTES = /[\u201c\u201d]/g;

export interface ReadValue {
  readonly text: string;
  /** How it differs from what was typed. Each completes "KEY ...", and none quotes the value. */
  readonly differences: readonly string[];
}

/**
 * Reads what follows `=`. These rules must never change, or an upgrade would change a password. One of them is
 * that a single byte that is not UTF-8, anywhere in the file, makes all of it Latin-1.
 */
export function readValue(typed: string, isLatin1File: boolean, isPassword: boolean): ReadValue {
  const decoded = (isLatin1File ? allAsLatin1(typed) : typed).trim();
  const straight = straightened(decoded);
  const quoted = QUOTED.exec(straight)?.[1];
  // `ini` would also cut at a # or ; inside a word, which silently shortens a password.
  const written = quoted ?? straight.replace(COMMENT, '').trimEnd();
  const inner = quoted?.slice(1, -1) ?? written;
  const text = quoted?.startsWith('"') ? ini.unsafe(quoted) : inner;

  const differences: string[] = [];
  if (/^["'\u2018]/.test(written) && text === written) {
    const cause = quoted
      ? 'a backslash or a tab between them is not valid'
      : 'they are not a plain pair around it';
    differences.push(`keeps its quotes, as ${cause}`);
  } else if (text !== inner) {
    differences.push('has a backslash between double quotes, which is read as an escape');
  }
  if (!decoded.startsWith(inner, quoted ? 1 : 0))
    differences.push('has a curly quote, which is read as a straight one');
  if (isLatin1File && /[^\0-\x7f]/.test(inner))
    differences.push('is read as Latin-1 and used as UTF-8, as the file has a byte that is not UTF-8');
  if (isPassword && !quoted && written !== straight)
    differences.push('ends before a # or ; that starts a comment');
  return { text, differences };
}

export function straightened(text: string): string {
  return text.replace(CURLY_QUOTES, '"');
}
