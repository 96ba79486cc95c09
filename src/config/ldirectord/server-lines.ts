import { parseAddress, type Family } from '../../model/address.js';
import { LARGEST_WEIGHT, type ForwardingMethod } from '../../model/table.js';
import { didYouMean } from '../../util/diagnostic.js';
import { excerpt } from '../../util/text.js';
import { familyOfKey, readHost, readTarget, type Host, type HostAndPort } from './addresses.js';
import { InvalidValue } from './findings.js';
import { plain, type Statement } from './statements.js';
import { bareText, splitQuoted, withoutComment, type ValueReader } from './values.js';

const METHODS: readonly ForwardingMethod[] = ['gate', 'masq', 'ipip'];
const OTHER_NAMES: ReadonlyMap<string, ForwardingMethod> = new Map([
  ...(['dr', 'direct', 'route', '-g'] as const).map((name) => [name, 'gate'] as const),
  ...(['nat', 'masquerade', '-m'] as const).map((name) => [name, 'masq'] as const),
  ...(['tun', 'tunnel', '-i'] as const).map((name) => [name, 'ipip'] as const),
]);
const LARGEST_MARK = 2 ** 32 - 1;
/** Nearly every line of a large file. Reading it in one step takes a fraction of the time and memory. */
const PLAIN_REAL = /^([\w.]+|\[[\da-f:]+\])(?::(\d+))? (gate|masq|ipip)(?: (\d{1,4}))?$/;

export type VirtualLine = { readonly mark: number } | (HostAndPort & { readonly port: string });

export interface FallbackLine extends HostAndPort {
  readonly method: ForwardingMethod;
}

export interface RequestAndReceive {
  readonly request: string;
  readonly receive: string;
}

export interface RealLine extends FallbackLine {
  readonly line: number;
  readonly family: Family;
  /** The end of a range. */
  readonly last: Host | undefined;
  weight: number;
  upperThreshold: number;
  lowerThreshold: number;
  readonly exchange: RequestAndReceive | undefined;
}

/** The words of a line, with no blanks around the signs inside an address. */
function wordsOf(text: string): string[] {
  return text
    .replace(/\s+/g, ' ')
    .replace(/ ?(?:[-\u2013]>|\u2192) ?/g, '->')
    .replace(/ ?: ?/g, ':')
    .split(' ');
}

export const readVirtual: ValueReader<VirtualLine> = (statement) => {
  const { key, line, findings } = statement;
  const [first = '', ...rest] = wordsOf(bareText(statement));
  if (rest.some((word) => /:\d+,?$|^(?:tcp|udp)$/i.test(word))) {
    throw new InvalidValue(
      `${key} takes one address and nothing more; the protocol goes on a protocol= line`,
    );
  }
  if (rest.length > 0) findings.warning(line, `"${excerpt(rest.join(' '))}" is ignored`);
  if (/^(?:\d+|0x[\da-f]+)$/i.test(first)) {
    const mark = Number(first);
    if (mark < 1 || mark > LARGEST_MARK)
      throw new InvalidValue(`a firewall mark must be from 1 to ${LARGEST_MARK}`);
    if (/x/i.test(first)) findings.warnOfHabit(line, 'spelling');
    return { mark };
  }
  const { host, port } = readTarget(first, statement);
  if (port !== undefined) return { host, port };
  throw new InvalidValue(`${key} needs a port, as in ${first}:80; a firewall mark is a plain number`);
};

export function readMethod(word: string, statement: Statement): ForwardingMethod {
  const lower = word.toLowerCase();
  const method = METHODS.find((each) => each === lower);
  if (method === undefined) {
    const meant = OTHER_NAMES.get(lower);
    const hint = meant === undefined ? didYouMean(lower, METHODS) : `; did you mean "${meant}"?`;
    throw new InvalidValue(
      `the forwarding method must be gate, masq or ipip, not "${excerpt(word, 40)}"${hint}`,
    );
  }
  if (lower !== word) statement.findings.warnOfHabit(statement.line, 'case');
  return method;
}

export const readFallback: ValueReader<FallbackLine> = (statement) => {
  const [address = '', method = 'gate', extra] = wordsOf(bareText(statement));
  if (extra !== undefined)
    throw new InvalidValue(`${statement.key} takes only HOST[:PORT] and a forwarding method`);
  return { ...readTarget(address, statement), method: readMethod(method, statement) };
};

export const readReal: ValueReader<RealLine> = (statement) => {
  const parts = PLAIN_REAL.exec(statement.text);
  if (!parts) return readAnyReal(statement);
  return {
    line: statement.line,
    family: familyOfKey(statement.key),
    host: readHost(parts[1] ?? '', statement),
    last: undefined,
    port: parts[2],
    method: readMethod(parts[3] ?? '', statement),
    weight: Number(parts[4] ?? 1),
    upperThreshold: 0,
    lowerThreshold: 0,
    exchange: undefined,
  };
};

function readAnyReal(statement: Statement): RealLine {
  const { words, exchange } = splitReal(statement);
  const [address = '', method] = words;
  if (address === '') throw new InvalidValue(`${statement.key} needs HOST[:PORT] and a forwarding method`);
  const arrow = address.indexOf('->');
  const { host, port } = readTarget(arrow < 0 ? address : address.slice(arrow + 2), statement);
  if (arrow >= 0) checkRange(address.slice(0, arrow), statement);
  if (method === undefined || /^\d+$/.test(method)) {
    throw new InvalidValue('the forwarding method is missing; write gate, masq or ipip after HOST:PORT');
  }
  const real: RealLine = {
    line: statement.line,
    family: familyOfKey(statement.key),
    host: arrow < 0 ? host : readHost(address.slice(0, arrow), statement),
    last: arrow < 0 ? undefined : host,
    port,
    method: readMethod(method, statement),
    weight: 1,
    upperThreshold: 0,
    lowerThreshold: 0,
    exchange,
  };
  if (words.length > 2) readNumbers(words.slice(2), real, statement);
  return real;
}

function checkRange(first: string, { key }: Statement): void {
  if (key === 'real6') throw new InvalidValue('a range must be IPv4; list IPv6 servers one to a line');
  if (first.includes(':') && parseAddress(first.replace(/[[\]]/g, '')) === undefined) {
    throw new InvalidValue('the port of a range comes last: FIRST->LAST:PORT');
  }
}

/** Takes the request and receive out of a line, and leaves its other words. */
function splitReal(statement: Statement): { words: string[]; exchange: RequestAndReceive | undefined } {
  const { line, findings } = statement;
  const text = straightened(statement);
  const open = text.search(/["#]/);
  if (text[open] !== '"') {
    const words = wordsOf(plain(withoutComment(text)));
    const start = words.findIndex((word, index) => index > 1 && /^\/|^\D.*,$/.test(word));
    const [request, receive] = start < 0 ? [] : words.splice(start, 2);
    if (request === undefined) return { words, exchange: undefined };
    if (receive === undefined || words.length > start) throw incompletePair();
    findings.warnOfHabit(line, 'unquoted');
    return { words, exchange: { request: request.replace(/,$/, ''), receive } };
  }
  const separator = /"(?:\s*,\s*|\s+)"/.exec(text.slice(open + 1));
  if (!separator) throw incompletePair();
  const requestEnd = open + 1 + separator.index;
  const { quoted, rest } = splitQuoted(text.slice(requestEnd + separator[0].length - 1), statement);
  const start = statement.text.lastIndexOf(quoted);
  const receive = start < 0 ? quoted : statement.lossless.slice(start, start + quoted.length);
  return {
    words: wordsOf(plain(`${text.slice(0, open)} ${rest}`).trim()),
    exchange: { request: text.slice(open + 1, requestEnd), receive },
  };
}

function incompletePair(): InvalidValue {
  return new InvalidValue('a check of its own needs both strings in quotes: "REQUEST", "RECEIVE"');
}

/** The line with plain double quotes around its strings, and none around its thresholds. */
function straightened({ text, line, findings }: Statement): string {
  if (!/^[^#]*["'\u2018\u201c-\u201e]/.test(text)) return text;
  const others = /["\u201c-\u201e]/.test(withoutComment(text)) ? /[\u201c-\u201e]/g : /['\u2018\u2019]/g;
  const straight = text.split('"').length > 4 ? text : text.replace(others, '"');
  if (straight !== text) findings.warnOfHabit(line, 'quotes');
  const bare = straight.replace(/,? ?"([lu]:\d+)"/gi, ' $1');
  if (bare !== straight)
    findings.warning(line, 'read as thresholds; ldirectord needs l:N and u:N without quotes');
  return bare;
}

function readNumbers(words: readonly string[], real: RealLine, { line, findings }: Statement): void {
  const seen = new Set<string>();
  words.forEach((word, index) => {
    const [, prefix, digits] = /^(?:([lu]):)?(\d+),?$/i.exec(word) ?? [];
    if (digits === undefined) {
      // ldirectord skips words before a number, and files have "gate -w 5".
      const skippable = /^(?:-w|w|weight)$/i.test(word) || /^[a-z]+$/i.test(word);
      if (!skippable || index === words.length - 1 || METHODS.some((method) => method === word)) {
        throw new InvalidValue(`"${excerpt(word, 40)}" is not a weight (a whole number from 0), l:N or u:N`);
      }
      return findings.warning(line, `"${excerpt(word, 40)}" is ignored`);
    }
    const field = prefix === undefined ? 'weight' : /l/i.test(prefix) ? 'lowerThreshold' : 'upperThreshold';
    const name = prefix === undefined ? 'the weight' : `${prefix}:`;
    if (seen.has(field)) throw new InvalidValue(`${name} is given twice`);
    if (Number(digits) > LARGEST_WEIGHT) throw new InvalidValue(`${name} must be at most ${LARGEST_WEIGHT}`);
    seen.add(field);
    real[field] = Number(digits);
  });
  if (real.lowerThreshold > real.upperThreshold) {
    throw new InvalidValue(`l:${real.lowerThreshold} needs a u: that is at least as high`);
  }
}
