import { literalOf, parseExpression } from '../util/python-literal.js';
import { PythonSyntaxError } from '../util/python-tokens.js';
import { hideSecrets, secretsIn } from '../util/secrets.js';
import { colourCodesIn, errorMessage, excerpt } from '../util/text.js';
import type { DnsSnapshot } from './dns/pool-update.js';
import { ENTRY_DEFAULTS, isRecord, readEntry, type WrittenEntry } from './entry.js';
import { LONGEST_ENTRY, MOST_BAD_ENTRIES, MOST_LINES, MOST_SERVERS } from './limits.js';

/** What a source holds at one moment. */
export type Snapshot = WrittenSnapshot | DnsSnapshot;

/** The text of a file, or the values in a folder of etcd. */
export type WrittenSnapshot =
  | { readonly kind: 'lines' | 'json'; readonly text: string }
  | { readonly kind: 'keys'; readonly values: ReadonlyMap<string, string> };

interface EntryLocation {
  /** Such as `line 3` or `key web1`. */
  readonly place: string;
  readonly line?: number;
  /** The entry is the file's last line, and is unfinished. */
  readonly endsText?: boolean;
}

export interface BadEntry extends EntryLocation {
  readonly cause: string;
  /** The line, or the key. */
  readonly text: string;
}

export interface ParsedPool {
  readonly entries: WrittenEntry[];
  readonly bad: BadEntry[];
  /** The lines that are commented out. */
  readonly comments: string[];
  /** The source has the `empty` mark. */
  markedEmpty: boolean;
}

/** How each format empties a pool on purpose. */
export const EMPTY_FORMS = {
  lines: "write the line { 'empty': True }",
  json: 'write {"empty": true}',
  keys: 'set its key "empty" to true',
} as const;

/** A name that ends in `.json` means JSON. Under another name, an object of objects is JSON too. */
export function textSnapshot(text: string, name: string): WrittenSnapshot {
  const isJson = /\.json$/i.test(name) || /^\s*\{\s*"(?!host")[^"\n]*"\s*:\s*\{/.test(text);
  return { kind: isJson ? 'json' : 'lines', text };
}

/** Throws the cause if the snapshot cannot be used at all. */
export function parseSnapshot(snapshot: WrittenSnapshot): ParsedPool {
  const parsed: ParsedPool = { entries: [], bad: [], comments: [], markedEmpty: false };
  if (snapshot.kind === 'keys') {
    parseKeys(snapshot.values, parsed);
  } else {
    const { text } = snapshot;
    if (text.trimStart().startsWith('<')) throw new Error('it is an HTML or XML page, not a pool');
    if (text.includes('\0')) throw new Error('it holds NUL bytes, so it is damaged or not text');
    if (snapshot.kind === 'json' && text.trim() !== '') parseJson(text, parsed);
    else parseLines(text, parsed);
  }
  return parsed;
}

function parseLines(text: string, parsed: ParsedPool): void {
  const body = text.trimEnd();
  const lines = body.split('\n', MOST_LINES + 1);
  if (lines.length > MOST_LINES) throw new Error(`it has more than the limit of ${MOST_LINES} lines`);
  const endsWithBreak = text.includes('\n', body.length);
  for (const [index, rawLine] of lines.entries()) {
    const content = rawLine.trim();
    if (content.startsWith('#')) parsed.comments.push(content);
    if (content === '' || content.startsWith('#')) continue;
    const line = index + 1;
    const locate = (error: unknown): EntryLocation => {
      const isUnfinished = error instanceof PythonSyntaxError && (error.endsEarly || !content.includes('}'));
      const endsText = isUnfinished && line === lines.length && content.startsWith('{');
      if (endsText && !endsWithBreak) {
        throw new Error(`it looks cut off in line ${line}: ${errorMessage(error)}`);
      }
      return { place: `line ${line}`, line, endsText };
    };
    addEntry(parsed, content, locate, () => readLine(content));
  }
}

function readLine(line: string): WrittenEntry | 'empty' {
  const fields = fieldsOf(bounded(line));
  if (!isRecord(fields)) throw new Error("expected { 'host': ..., 'weight': ..., 'enabled': ... }");
  if (fields.empty === true && fields.host === undefined) return 'empty';
  // Unlike in JSON and etcd, a field that a line leaves out gets its default, not its previous value.
  const { host, port, weight, enabled, inactive } = readEntry(fields.host, fields);
  return {
    host,
    port,
    weight: weight ?? ENTRY_DEFAULTS.weight,
    enabled: enabled ?? ENTRY_DEFAULTS.enabled,
    inactive,
  };
}

/** A fast path for the line that scripts write. Parsing every line of a large pool would delay the checks. */
const USUAL_LINE = /^\{ ?'host': '([\w.:-]+)', 'weight': ([1-9]\d*), 'enabled': (True|False) ?\}$/;

function fieldsOf(line: string): unknown {
  const usual = USUAL_LINE.exec(line);
  if (usual) return { host: usual[1], weight: Number(usual[2]), enabled: usual[3] === 'True' };
  const value = literalOf(parseExpression(line));
  // A comma after the braces makes a tuple of one.
  return Array.isArray(value) && value.length === 1 ? value[0] : value;
}

function parseJson(text: string, parsed: ParsedPool): void {
  // Each bracket costs far more memory than its byte.
  if (text.split(/[{[]/, MOST_LINES + 1).length > MOST_LINES) {
    throw new Error(`the JSON has more than the limit of ${MOST_LINES} objects and lists`);
  }
  let hosts: unknown;
  try {
    hosts = JSON.parse(text);
  } catch (error) {
    throw new Error(explainJsonError(errorMessage(error), text), { cause: error });
  }
  if (!isRecord(hosts)) throw new Error('the JSON must be an object with a key for each host');
  for (const [name, fields] of Object.entries(hosts)) {
    const locate = (): EntryLocation => ({ place: `host "${excerpt(name)}"` });
    addEntry(parsed, name, locate, () => readNamed(name, fields));
  }
}

/** Each pattern is matched against the last character before the syntax error, then a NUL, then the text after it. */
const JSON_MISTAKES: readonly (readonly [RegExp, string])[] = [
  [/,\0[}\]]/, 'remove the comma before the closing bracket'],
  [/\0(?:#|\/[/*])/, 'JSON has no comments'],
  [/\0```/, 'remove the ``` lines'],
  [/\0['\u2018\u201c]/, 'JSON needs straight double quotes'],
  [/\0(?:True|False)/, 'write true and false in lower case'],
  [/\0(?:NaN|Infinity)/, 'a weight is a whole number'],
];

/** V8 gives either a position, or the token with up to ten characters before it. The text itself is not quoted. */
function explainJsonError(message: string, text: string): string {
  const [, token = '', dots, context] =
    /token '(.+?)', (\.\.\.)?"(.*)"(?:\.\.\.)? is not/s.exec(message) ?? [];
  const position =
    context === undefined
      ? Number(/at position (\d+)/.exec(message)?.[1])
      : text.indexOf(context) + (dots ? 10 : context.indexOf(token));
  if (message.includes('end of JSON') || position >= text.trimEnd().length) return 'the JSON is cut off';
  if (!(position >= 0)) return 'it is not valid JSON';
  const before = text.slice(0, position);
  const around = `${before.trimEnd().slice(-1)}\0${text.slice(position, position + 10)}`;
  const hint = JSON_MISTAKES.find(([pattern]) => pattern.test(around))?.[1];
  return `it is not valid JSON in line ${before.split('\n').length}${hint === undefined ? '' : `: ${hint}`}`;
}

function parseKeys(values: ReadonlyMap<string, string>, parsed: ParsedPool): void {
  for (const [name, value] of values) {
    const locate = (): EntryLocation => ({ place: `key "${excerpt(name)}"` });
    addEntry(parsed, name, locate, () => readNamed(name, parseValue(bounded(value))));
  }
}

function parseValue(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    throw new Error('its value is not JSON, such as {"pooled": "yes", "weight": 10}');
  }
}

function readNamed(name: string, fields: unknown): WrittenEntry | 'empty' {
  if (name === 'empty' && fields === true) return 'empty';
  const entry = readEntry(name, fields);
  // Otherwise the "error" of {"error": {"code": 503}} would become the pool's only server.
  if (entry.weight === undefined && entry.enabled === undefined && Object.keys(fields as object).length > 0) {
    throw new Error('it has none of weight, enabled and pooled');
  }
  return entry;
}

function bounded(text: string): string {
  if (text.length > LONGEST_ENTRY) throw new Error(`longer than the limit of ${LONGEST_ENTRY} characters`);
  return text;
}

function addEntry(
  parsed: ParsedPool,
  text: string,
  locate: (error: unknown) => EntryLocation,
  read: () => WrittenEntry | 'empty',
): void {
  try {
    const entry = read();
    if (entry === 'empty') parsed.markedEmpty = true;
    else parsed.entries.push(entry);
  } catch (error) {
    parsed.bad.push({
      ...locate(error),
      cause: colourCodesIn(text) ?? hideSecrets(errorMessage(error), secretsIn(text)),
      text: text.slice(0, LONGEST_ENTRY),
    });
  }
  if (parsed.entries.length > MOST_SERVERS)
    throw new Error(`it lists more than the limit of ${MOST_SERVERS} servers`);
  if (parsed.bad.length > MOST_BAD_ENTRIES) {
    throw new Error(`more than ${MOST_BAD_ENTRIES} entries are bad; ${describeBad(parsed.bad.slice(0, 1))}`);
  }
}

const MOST_SHOWN = 5;

export function describeBad(bad: readonly Omit<BadEntry, 'text'>[]): string {
  const shown = bad.slice(0, MOST_SHOWN).map(({ place, cause }) => `${place}: ${cause}`);
  return [...shown, ...(bad.length > MOST_SHOWN ? [`and ${bad.length - MOST_SHOWN} more`] : [])].join('; ');
}
