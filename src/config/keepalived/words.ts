// How keepalived cuts a line into statements and words.

const BLANKS = ' \t\f\v\r';
const ESCAPES: Readonly<Record<string, string>> = {
  a: '\x07',
  b: '\b',
  E: '\x1b',
  f: '\f',
  n: '\n',
  r: '\r',
  t: '\t',
  v: '\v',
};

/** Unlike `trim`, it leaves a no-break space, which keepalived takes for a letter. */
export function trimBlanks(text: string): string {
  let [start, end] = [0, text.length];
  while (start < end && BLANKS.includes(text.charAt(start))) start++;
  while (end > start && BLANKS.includes(text.charAt(end - 1))) end--;
  return text.slice(start, end);
}

/** `#` and `!` start a comment anywhere outside double quotes, unless a backslash precedes them. */
export function withoutComment(line: string): { text: string; cutsWord: boolean } {
  let cutsWord = false;
  if (!/[#!]/.test(line)) return { text: trimBlanks(line), cutsWord };
  const text = line.replace(/"[^"]*"?|\\[#!]|[#!].*/gs, (found: string, offset: number) => {
    if (found.startsWith('"')) return found;
    if (found.startsWith('\\')) return found.slice(1);
    cutsWord = /^[^\s{}"][#!]\w/.test(line.slice(Math.max(0, offset - 1), offset + 2));
    return '';
  });
  return { text: trimBlanks(text), cutsWord };
}

/** Each brace outside double quotes is a statement of its own. */
export function splitAtBraces(line: string): string[] {
  if (!/[{}]/.test(line) || line.length === 1) return [line];
  return (line.match(/[{}]|(?:"[^"]*"?|[^{}"]+)+/g) ?? []).map(trimBlanks).filter(Boolean);
}

/** Where an `@` follows a brace. Its condition holds for the rest of the line, closing braces too. */
export function conditionAfterBrace(line: string): number | undefined {
  for (const { 0: found, index } of line.matchAll(/"[^"]*"?|[{}][ \t]*@/g))
    if (!found.startsWith('"')) return index + found.length - 1;
  return undefined;
}

/** Double quotes make one word. Single quotes and backslashes are letters. */
export function splitWords(statement: string): string[] {
  const words = statement.match(/"[^"]*"?|[^ \t\f\v\r"]+/g) ?? [];
  return statement.includes('"') ? words.map((word) => word.replaceAll('"', '')) : words;
}

/** For commands and regular expressions, which have both kinds of quote and C's escapes. */
export function splitEscapedWords(text: string): string[] {
  const words: string[] = [];
  let word: string | undefined;
  let quote: string | undefined;
  for (const [token] of text.matchAll(/\\(?:[0-7]{1,3}|x[\da-fA-F]{1,2}|.)|./gs)) {
    if (token === quote) quote = undefined;
    else if (quote === undefined && (token === '"' || token === "'")) [quote, word] = [token, word ?? ''];
    else if (quote === undefined && BLANKS.includes(token)) {
      if (word !== undefined) words.push(word);
      word = undefined;
    } else word = (word ?? '') + (token.length > 1 ? unescaped(token.slice(1)) : token);
  }
  return word === undefined ? words : [...words, word];
}

function unescaped(code: string): string {
  if (/^[0-7]/.test(code)) return String.fromCharCode(parseInt(code, 8) & 0xff);
  if (/^x./.test(code)) return String.fromCharCode(parseInt(code.slice(1), 16));
  return ESCAPES[code] ?? code;
}
