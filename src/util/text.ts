const ESCAPES: Readonly<Record<string, string>> = { '\n': '\\n', '\r': '\\r', '\t': '\\t' };

/** Makes foreign text safe for one line of a log or terminal: no line breaks, escapes or direction marks. */
export function printable(text: string): string {
  return text.replace(
    /[\p{Cc}\u2028\u2029\u202a-\u202e\u2066-\u2069]/gu,
    (character) => ESCAPES[character] ?? `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
}

/** The start of a foreign text, fit to be quoted in a message. */
export function excerpt(text: string, longest = 80): string {
  return printable(text.length > longest ? `${text.slice(0, longest)}...` : text);
}

/** The cause of any fault in a line that was copied from a terminal with its colours, or undefined. */
export function colourCodesIn(line: string): string | undefined {
  return line.includes('\x1b[') ? "the line holds a terminal's colour codes; remove them" : undefined;
}

export function plural(count: number, noun: string): string {
  return `${count} ${noun}${count === 1 ? '' : 's'}`;
}

export function errorMessage(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

/** The errno name, such as ENOENT, of an error from Node or from a system call. */
export function errorCode(error: unknown): string | undefined {
  const code = (error as { code?: unknown } | null | undefined)?.code;
  return typeof code === 'string' ? code : undefined;
}

/** `URL.canParse` is no use: in Node 20, once it is optimised, it misjudges any URL with a Latin-1 letter. */
export function parseUrl(text: string, base?: string): URL | undefined {
  try {
    return new URL(text, base);
  } catch {
    return undefined;
  }
}

/** A URL without its user, password and query, which may all be secrets. */
export function redactUrl(url: string): string {
  const [start, at] = [url.indexOf('//') + 2, url.lastIndexOf('@')];
  if (start < 2 || at < start || /^file:/i.test(url)) return url.replace(/\?.*/s, '');
  // A password may hold a "/" or "?" that should have been escaped, and then a login looks like a path or a query.
  const login = url.slice(start, at);
  const rest = url.slice(at + 1).replace(/\?.*/s, '');
  if (login.includes('?')) return `${url.slice(0, start)}...`;
  return url.slice(0, start) + (login.includes('/') ? `...@${rest}` : rest);
}
