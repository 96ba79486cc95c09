import { excerpt } from './text.js';

export class PythonSyntaxError extends Error {
  constructor(
    message: string,
    /** The text stops in the middle of something. */
    readonly endsEarly = false,
  ) {
    super(message);
  }
}

export type Token =
  | { readonly kind: 'string' | 'name' | 'symbol'; readonly text: string }
  | { readonly kind: 'number'; readonly text: string; readonly value: number };

const BLANKS = /(?:\s+|\\\n|#[^\n]*)/y;
/** Curly quotes are what a wiki or a word processor makes of straight ones. */
const STRING_START = /([ub]?r?)('''|"""|['"\u2018\u2019\u201c\u201d])/iy;
const NUMBER = /(?:0x[\da-f]+l?|\d+l|(?:\d+(?:\.\d*)?|\.\d+)(?:e[+-]?\d+)?)(?![\w.])/iy;
const NAME = /[a-z_][\w.]*/iy;
const ESCAPE =
  /\\(?:([0-7]{1,3})|x([\da-fA-F]{2})|u([\da-fA-F]{4})|U(000[\da-fA-F]{5}|0010[\da-fA-F]{4})|(.))/gs;
const SIMPLE_ESCAPES: Readonly<Record<string, string>> = {
  '\n': '',
  '\\': '\\',
  "'": "'",
  '"': '"',
  a: '\x07',
  b: '\b',
  f: '\f',
  n: '\n',
  r: '\r',
  t: '\t',
  v: '\v',
};

/** Splits an expression as Python 2 does. A dotted name is one token. */
export function tokenize(text: string): Token[] {
  const tokens: Token[] = [];
  let at = 0;
  const take = (pattern: RegExp): RegExpExecArray | null => {
    pattern.lastIndex = at;
    const match = pattern.exec(text);
    at += match?.[0].length ?? 0;
    return match;
  };
  while (at < text.length) {
    const character = text.charAt(at);
    let match;
    if ('[]{}(),:+-%'.includes(character)) {
      tokens.push({ kind: 'symbol', text: character });
      at++;
    } else if (take(BLANKS)) {
      continue;
    } else if ((match = take(STRING_START))) {
      const [, prefix = '', quote = ''] = match;
      const end = findClosingQuote(text, at, quote);
      tokens.push({ kind: 'string', text: unescape(text.slice(at, end), prefix.toLowerCase()) });
      at = end + quote.length;
    } else if ((match = take(NUMBER))) {
      tokens.push({ kind: 'number', text: match[0], value: numberOf(match[0]) });
    } else if ((match = take(NAME))) {
      tokens.push({ kind: 'name', text: match[0] });
    } else {
      const found = String.fromCodePoint(text.codePointAt(at) ?? 0);
      throw new PythonSyntaxError(`unexpected "${excerpt(found)}" outside quotes`);
    }
  }
  return tokens;
}

function findClosingQuote(text: string, start: number, quote: string): number {
  const curly = ['\u2018\u2019', '\u201c\u201d'].find((pair) => pair.includes(quote));
  for (let at = start; at < text.length; at++) {
    if (curly ? curly.includes(text.charAt(at)) : text.startsWith(quote, at)) return at;
    if (text[at] === '\\') at++;
    else if (text[at] === '\n' && quote.length === 1) break;
  }
  throw new PythonSyntaxError('a string has no closing quote', true);
}

function unescape(body: string, prefix: string): string {
  if (prefix.includes('r')) return body;
  return body.replace(
    ESCAPE,
    (whole, octal?: string, hex?: string, short?: string, long?: string, other?: string): string => {
      if (other === 'x') throw new PythonSyntaxError('\\x must be followed by two hexadecimal digits');
      if (other !== undefined) return SIMPLE_ESCAPES[other] ?? whole;
      if (octal !== undefined) return String.fromCharCode(parseInt(octal, 8));
      if (hex === undefined && prefix !== 'u') return whole;
      return String.fromCodePoint(parseInt(hex ?? short ?? long ?? '', 16));
    },
  );
}

function numberOf(text: string): number {
  const digits = text.replace(/l$/i, '');
  if (/^0+[1-9]\d*$/.test(digits)) {
    throw new PythonSyntaxError(`${excerpt(digits)} would be octal in Python 2; leave out the leading zero`);
  }
  return Number(digits);
}
