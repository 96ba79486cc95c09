/** Keeps what may be a secret out of the messages about a file, however its line was mistyped. */

export const HIDDEN = '...';
/** Two texts that share this many characters in a row are taken to quote each other. */
const SHARED_RUN = 4;
/** A longer line is secret as a whole, as searching it could take long. */
const LONGEST_SEARCHED = 1024;
const LONGEST_COMPARED = 65_536;
const MOST_FURTHER_LINES = 20;
const SECRET_KEY = /^(?:password|passwd|secret)(?:=VALUE|,)?$/;

/** Each finds, as its first group, the part of a line that may be a secret. Keys may be misspelt. */
const SECRET_PARTS: readonly RegExp[] = [
  /(?:p?as+w(?:or)?d?|p[as]*sword|pwd|passphrase|secret|token)(?![a-z]*[-_]file)(.*)/i,
  /auth.?pas+(.*)/i,
  // A command's arguments.
  /(?:command|callback|execute)[\s=:"']*(?=[^\s=:"'])\S+\s(.*)/i,
  /(?:arguments|stonith.?host)(.*)/i,
  /respawn\s+\S+\s+\S+\s(.*)/i,
  // The login of a URL or a mail server, also if its "@" is lost; a query; and the path of a webhook.
  /^[^:]*(?::\/\/[^:]*(?=:))?:(.*)@/,
  /(?::\/\/|smtp\W+)[^\s:/[]*:(?!\d+(?![^\s/,"']))(\S*)/i,
  /(?:^|[\s=])([^\s=]+)=*@/,
  /\/[^\s?/]*\?(.*)/,
  /(?:^|\s)url(?:\W+https?\W+[^\s/]*)?(.*)/i,
  // Base64 with its padding, in the place of a key.
  /^\s*([\w+/-]+)==/,
  // The arguments of a script in haresources.
  /(?<=[g-z])(?<!addr)::(\S*(?:(?<=:)\s+\S+)?)/i,
];

/** The parts of a line that may be secrets. An empty one shows that the secret is missing from this line. */
export function secretsIn(line: string): string[] {
  if (line.length > LONGEST_SEARCHED) return [line];
  return SECRET_PARTS.flatMap((pattern) => pattern.exec(line)?.[1] ?? []);
}

/** A message about one line of a file, without anything secret that it quotes. `line` counts from 1. */
export function hideSecretsOfLine(message: string, lines: readonly string[], line: number): string {
  const text = lines[line - 1] ?? '';
  const secrets = secretsIn(text);
  const before = lines
    .slice(Math.max(0, line - 1 - MOST_FURTHER_LINES), line - 1)
    .findLast((each) => each.trim());
  if (before !== undefined && secretsIn(before).length > 0) {
    const isStray = /^unknown /.test(message) && !message.includes('did you mean');
    if (isStray || isUnfinished(before)) secrets.push(text);
  }
  // A value of a pybal.conf goes on in indented lines, and its faults are reported at the first.
  const indent = text.search(/\S/);
  for (const further of lines.slice(line, line + MOST_FURTHER_LINES)) {
    if (further.trim() === '') continue;
    if (further.search(/\S/) <= indent) break;
    secrets.push(...(secrets.length > 0 ? [further] : secretsIn(further)));
  }
  return hideSecrets(message, secrets);
}

/** Replaces what a message quotes, and any other word of it, that comes from one of `secrets`. */
export function hideSecrets(message: string, secrets: readonly string[]): string {
  if (secrets.length === 0) return message;
  const secret = secrets
    .map((part) => part.slice(0, LONGEST_COMPARED))
    .join('\n')
    .toLowerCase()
    .normalize('NFKC');
  const words = new Set(wordsOf(secret));
  const isQuoted = (quotation: string): boolean =>
    wordsOf(quotation).some((word) => words.has(word)) ||
    runsOf(quotation).some((run) => secret.includes(run));
  // An escape such as \t runs into the word after it, and an excerpt may end within a word.
  const isSecretWord = (word: string): boolean =>
    word.length >= SHARED_RUN &&
    (words.has(word) ||
      (word.length > SHARED_RUN && words.has(word.slice(1))) ||
      (/\d/.test(word) && secret.includes(word)));
  // A password such as "password" would be given away by the gaps that it leaves.
  const isSecretChunk = (chunk: string): boolean =>
    !SECRET_KEY.test(chunk) && wordsOf(chunk).some(isSecretWord);
  const hint = /; did you mean "[^"]*"\?$/.exec(message)?.[0] ?? '';
  const body = message
    .slice(0, message.length - hint.length)
    .replace(/"(.*)"/s, (whole, quotation: string) => (isQuoted(quotation) ? `"${HIDDEN}"` : whole))
    .replace(/\S+/g, (chunk) => (isSecretChunk(chunk) ? HIDDEN : chunk));
  return body + hint;
}

/** A command without its arguments, which may hold a password. */
export function programOf(command: string): string {
  return command.replace(/\s.*/s, ` ${HIDDEN}`);
}

/**
 * A check's request for a log. It drops all that could be the login of a URL, even of a mistyped one, and so may drop
 * part of a path. For a URL that is to be sent, use `withoutLogin`.
 */
export function redactRequest(request: string): string {
  return request.replace(/^(.{0,16}?:.*?\/+|.{0,16}?\/\/).*@/s, '$1');
}

function isUnfinished(line: string): boolean {
  const hasOpenQuote = ['"', "'"].some((quote) => line.split(quote).length % 2 === 0);
  return hasOpenQuote || /(?:(?:^|[^=])=|[:\\]|^\s*[\w.-]+)\s*$/.test(line.slice(-80));
}

function wordsOf(text: string): string[] {
  return text.toLowerCase().match(/[\p{L}\p{N}]+/gu) ?? [];
}

function runsOf(text: string): string[] {
  const lower = text.toLowerCase();
  return Array.from({ length: lower.length - SHARED_RUN + 1 }, (_, at) => lower.slice(at, at + SHARED_RUN));
}
