import { PythonSyntaxError } from '../model/python-tokens.js';
import { literalOf, parseExpression } from '../model/python.js';
import { errorMessage, excerpt } from '../model/text.js';
import { ENTRY_DEFAULTS, isRecord, readEntry, type WrittenEntry } from './entry.js';
import { LONGEST_ENTRY, MOST_BAD_ENTRIES, MOST_SERVERS } from './limits.js';

/** What a source holds at one moment: the text of a file, or the values in a folder of etcd. */
export type Snapshot =
  | { readonly kind: 'lines' | 'json'; readonly text: string }
  | { readonly kind: 'keys'; readonly values: ReadonlyMap<string, string> };

export interface BadEntry {
  /** Such as `line 3` or `key web1`. */
  readonly place: string;
  readonly cause: string;
  /** The line, or the key. */
  readonly text: string;
}

export interface Listing {
  readonly entries: WrittenEntry[];
  readonly bad: BadEntry[];
  /** The lines that are commented out. */
  readonly comments: string[];
  /** It says that having no server is meant. */
  markedEmpty: boolean;
}

/** How each format empties a pool on purpose. */
export const EMPTY_FORMS = {
  lines: "write the line { 'empty': True }",
  json: 'write {"empty": true}',
  keys: 'set its key "empty" to true',
} as const;

/** A name that ends in `.json` means JSON. Under another name, an object of objects is JSON too. */
export function textSnapshot(text: string, name: string): Snapshot {
  const isJson = /\.json$/i.test(name) || /^\s*\{\s*"(?!host")[^"\n]*"\s*:\s*\{/.test(text);
  return { kind: isJson ? 'json' : 'lines', text };
}

/** Throws the cause if the snapshot cannot be used at all. */
export function parseSnapshot(snapshot: Snapshot): Listing {
  const listing: Listing = { entries: [], bad: [], comments: [], markedEmpty: false };
  if (snapshot.kind === 'keys') {
    parseKeys(snapshot.values, listing);
  } else {
    const { text } = snapshot;
    if (text.trimStart().startsWith('<')) throw new Error('it is an HTML or XML page, not a pool');
    if (text.includes('\0')) throw new Error('it holds NUL bytes, so it is damaged or not text');
    if (snapshot.kind === 'json' && text.trim() !== '') parseJson(text, listing);
    else parseLines(text, listing);
  }
  return listing;
}

function parseLines(text: string, listing: Listing): void {
  const lines = text.split('\n');
  lines.forEach((rawLine, index) => {
    const line = rawLine.trim();
    if (line === '') return;
    if (line.startsWith('#')) return void listing.comments.push(line);
    const place = (): string => `line ${index + 1}`;
    const error = addEntry(listing, place, line, () => {
      const value = literalOf(parseExpression(bounded(line)));
      // A comma after the braces makes a tuple of one.
      const fields: unknown = Array.isArray(value) && value.length === 1 ? value[0] : value;
      if (!isRecord(fields)) throw new Error("expected { 'host': ..., 'weight': ..., 'enabled': ... }");
      if (fields.empty === true && fields.host === undefined) return 'empty';
      const {
        weight = ENTRY_DEFAULTS.weight,
        enabled = ENTRY_DEFAULTS.enabled,
        ...rest
      } = readEntry(fields.host, fields);
      return { ...rest, weight, enabled };
    });
    const isUnfinished = error instanceof PythonSyntaxError && (error.endsEarly || !line.includes('}'));
    if (isUnfinished && index === lines.length - 1 && line.startsWith('{')) {
      throw new Error(`it looks cut off in ${place()}: ${error.message}`);
    }
  });
}

function parseJson(text: string, listing: Listing): void {
  const lineAt = (position: number): string => `line ${text.slice(0, position).split('\n').length}`;
  let hosts: unknown;
  try {
    hosts = JSON.parse(text);
  } catch (error) {
    // The rest of the parser's message quotes the text.
    const message = errorMessage(error);
    const position = /at position (\d+)/.exec(message)?.[1];
    const endsEarly = message.includes('end of JSON') || Number(position) >= text.trimEnd().length;
    const where =
      position === undefined
        ? `: ${excerpt(message.replace(/, .*/s, ''))}`
        : ` in ${lineAt(Number(position))}`;
    throw new Error(endsEarly ? 'the JSON is cut off' : `it is not valid JSON${where}`, { cause: error });
  }
  if (!isRecord(hosts)) throw new Error('the JSON must be an object with a key for each host');
  for (const [name, fields] of Object.entries(hosts)) {
    const place = (): string => `host "${excerpt(name)}"`;
    addEntry(listing, place, name, () => readNamed(name, fields));
  }
}

function parseKeys(values: ReadonlyMap<string, string>, listing: Listing): void {
  for (const [name, value] of values) {
    const place = (): string => `key "${excerpt(name)}"`;
    addEntry(listing, place, name, () => readNamed(name, parseValue(bounded(value))));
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

/** Returns what `read` threw, if it did. */
function addEntry(
  listing: Listing,
  place: () => string,
  text: string,
  read: () => WrittenEntry | 'empty',
): unknown {
  let failure: unknown;
  try {
    const entry = read();
    if (entry === 'empty') listing.markedEmpty = true;
    else listing.entries.push(entry);
  } catch (error) {
    failure = error;
    listing.bad.push({ place: place(), cause: errorMessage(error), text: text.slice(0, LONGEST_ENTRY) });
  }
  if (listing.entries.length > MOST_SERVERS)
    throw new Error(`it lists more than the limit of ${MOST_SERVERS} servers`);
  if (listing.bad.length > MOST_BAD_ENTRIES) {
    throw new Error(`more than ${MOST_BAD_ENTRIES} entries are bad; ${describeBad(listing.bad.slice(0, 1))}`);
  }
  return failure;
}

const MOST_SHOWN = 5;

export function describeBad(bad: readonly Omit<BadEntry, 'text'>[]): string {
  const shown = bad.slice(0, MOST_SHOWN).map(({ place, cause }) => `${place}: ${cause}`);
  return [...shown, ...(bad.length > MOST_SHOWN ? [`and ${bad.length - MOST_SHOWN} more`] : [])].join('; ');
}
