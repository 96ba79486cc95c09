import ipaddr from 'ipaddr.js';
import { parseAddress, type Endpoint } from '../model/address.js';

const DNS_PORT = 53;
/** The limits of glibc's <resolv.h>. */
const MOST = { servers: 3, ndots: 15, timeoutSeconds: 30, attempts: 5 };

export interface SearchRules {
  /** An empty one stands for the root. */
  readonly domains: readonly string[];
  /** A name with at least this many dots is first tried as it stands. */
  readonly ndots: number;
  /** A name without a dot is tried only within the search domains. */
  readonly noTldQuery: boolean;
}

export interface ResolvConf extends SearchRules {
  /** An IPv6 address may end in `%INTERFACE`. */
  readonly servers: readonly Endpoint[];
  readonly timeoutSeconds: number;
  readonly attempts: number;
  readonly rotate: boolean;
  readonly edns: boolean;
  readonly tcpOnly: boolean;
}

/** What the C library consults beside the file. */
export interface ResolverEnvironment {
  readonly hostname?: string;
  readonly LOCALDOMAIN?: string | undefined;
  readonly RES_OPTIONS?: string | undefined;
}

/** Reads resolv.conf(5) as glibc does: a keyword starts in the first column, and only whole lines are comments. */
export function parseResolvConf(text: string, environment: ResolverEnvironment = {}): ResolvConf {
  const servers: string[] = [];
  const options: string[] = [];
  let domains: string[] = [];
  for (const line of text.split('\n')) {
    const [keyword, ...words] = wordsOf(line);
    if (words.length === 0) continue;
    if (keyword === 'search') domains = words;
    if (keyword === 'domain') domains = words.slice(0, 1);
    if (keyword === 'nameserver') servers.push(...serverAddress(words[0] ?? ''));
    if (keyword === 'options') for (const word of words) options.push(word);
  }
  const { hostname = '', LOCALDOMAIN, RES_OPTIONS = '' } = environment;
  if (LOCALDOMAIN !== undefined) domains = wordsOf(LOCALDOMAIN);
  if (domains.length === 0 && hostname.includes('.')) domains = [hostname.slice(hostname.indexOf('.') + 1)];
  options.push(...wordsOf(RES_OPTIONS));

  const has = (name: string): boolean => options.some((option) => option.startsWith(name));
  const number = (name: string, fallback: number, least: number, most: number): number => {
    const written = options.findLast((option) => option.startsWith(`${name}:`))?.slice(name.length + 1);
    return written === undefined ? fallback : Math.min(Math.max(parseInt(written, 10) || 0, least), most);
  };
  const addresses = servers.length > 0 ? servers.slice(0, MOST.servers) : ['127.0.0.1'];
  return {
    servers: addresses.map((address) => ({ address, port: DNS_PORT })),
    domains: domains.map((domain) => domain.replace(/^\./, '')),
    ndots: number('ndots', 1, 0, MOST.ndots),
    timeoutSeconds: number('timeout', 5, 1, MOST.timeoutSeconds),
    attempts: number('attempts', 2, 1, MOST.attempts),
    noTldQuery: has('no-tld-query') || has('no_tld_query'),
    rotate: has('rotate'),
    edns: has('edns0'),
    tcpOnly: has('use-vc'),
  };
}

/** The search list for checks, read as ldirectord's resolver does: it allows indentation and trailing comments. */
export function parseSearchRules(text: string): SearchRules {
  const lines = text.split('\n').map((line) => line.replace(/[#;].*/s, '').trim());
  const { domains, ndots } = parseResolvConf(lines.join('\n'));
  return { domains: domains.filter((domain) => domain !== ''), ndots, noTldQuery: false };
}

/** The names to ask for, in the C library's order. */
export function candidateNames(name: string, { domains, ndots, noTldQuery }: SearchRules): string[] {
  if (name.endsWith('.')) return [name];
  const dots = name.split('.').length - 1;
  const searched = domains.map((domain) => `${name}.${domain}`);
  if (dots >= ndots) return [name, ...searched];
  return noTldQuery && dots === 0 && searched.length > 0 ? searched : [...searched, name];
}

/** The first is empty if the text begins with a blank. */
function wordsOf(text: string): string[] {
  return text.trimEnd().split(/[ \t]+/);
}

/** Gives none for a word that is no address. IPv4 has the forms of inet_aton, such as `127.1`. */
function serverAddress(word: string): string[] {
  if (ipaddr.IPv4.isValid(word)) return [ipaddr.IPv4.parse(word).toString()];
  return word.includes(':') && parseAddress(word.replace(/%.*/s, '')) !== undefined ? [word] : [];
}
