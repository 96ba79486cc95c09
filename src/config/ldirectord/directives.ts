import { domainToASCII } from 'node:url';
import {
  LARGEST_UINT32,
  LONGEST_AS_PATH,
  MOST_COMMUNITIES,
  parseAsn,
  parseCommunity,
} from '../../bgp/public/bgp.js';
import { GRPC_CODES } from '../../checks/public/grpc-codes.js';
import type { Account, HttpRequest } from '../../checks/public/probe.js';
import { parseAddress, splitHostPort } from '../../model/address.js';
import { DAEMON_PHASES, SYSLOG_FACILITIES, type DaemonPhase } from '../../model/alerts.js';
import { LARGEST_WEIGHT, SCHEDULERS, type ForwardingMethod, type Tunnel } from '../../model/table.js';
import { poolUrlProblem } from '../../pools/public/pool-url.js';
import { didYouMean } from '../../util/diagnostic.js';
import { EXPECTATION_FORM, parseExpectation, parseStatusRange } from '../http-expectation.js';
import { ACCOUNT_FORM, parseAccount } from '../service-hooks.js';
import { parseTunnel, TUNNEL_FORMS } from '../tunnel.js';
import { InvalidValue } from './findings.js';
import { readFallback, readMethod } from './server-lines.js';
import { SERVICE_NAMES } from './services.js';
import * as read from './values.js';
import { bareText, choice, listOf, mustBe, time, wholeNumber, yesOrNo, type ValueReader } from './values.js';

const DAY_MS = 86_400_000;
const MOST_URLS = 100;
const CHECK_TYPES = ['negotiate', 'connect', 'ping', 'external', 'external-perl', 'on', 'off'] as const;

const checkType: ValueReader<(typeof CHECK_TYPES)[number] | number> = (statement) => {
  const word = read.keyword(statement, CHECK_TYPES);
  if (/^\d{1,9}$/.test(word)) return Number(word);
  return read.oneOf(statement, word, CHECK_TYPES, `a number or one of ${CHECK_TYPES.join(', ')}`);
};

/** A kernel may have a scheduler that we do not know, but a name close to a known one is a misspelling. */
const scheduler: ValueReader<string> = (statement) => {
  const word = read.keyword(statement, SCHEDULERS);
  if (SCHEDULERS.includes(word)) return word;
  const hint = didYouMean(word, SCHEDULERS);
  if (hint !== '' || !/^[a-z]{1,15}$/.test(word)) {
    throw mustBe(statement, `one of ${SCHEDULERS.join(', ')}`, word, hint);
  }
  statement.findings.warning(
    statement.line,
    `${word} is no scheduler of Linux; it needs a module ip_vs_${word}`,
  );
  return word;
};

const virtualHost: ValueReader<string> = (statement) => {
  if (/^""/.test(statement.text)) return '';
  const text = read
    .withoutComment(statement.text)
    .replace(/["'\u2018\u2019\u201c-\u201e]/g, '')
    .trim();
  const host = /[^ -~]/.test(text) ? domainToASCII(text) : text;
  if (!/^[\w.:[\]*~+-]+$/.test(host)) throw mustBe(statement, 'a host name such as www.example.org', text);
  return host;
};

const statusRanges = listOf('a list such as 200,204,300-399 or 2xx', parseStatusRange);

const grpcCodes = listOf('a list of gRPC codes such as UNIMPLEMENTED,NOT_FOUND or 12,5', (word) => {
  const code = /^\d+$/.test(word) ? Number(word) : GRPC_CODES.indexOf(word.toUpperCase());
  return code in GRPC_CODES ? code : undefined;
});

/** Yes, no, or the file of the authorities to trust. */
const tlsVerify: ValueReader<boolean | string> = (statement) =>
  /^[^#]*[/.]/.test(statement.text) ? read.path(statement) : yesOrNo(statement);

const pool: ValueReader<{ url: string; method: ForwardingMethod | undefined }> = (statement) => {
  const [bare = '', ...words] = statement.text.split(/\s+/);
  const { quoted: url, rest } = read.startsWithQuote(statement.text)
    ? read.splitQuoted(statement.text, statement)
    : { quoted: bare, rest: read.withoutComment(words.join(' ')) };
  const problem = poolUrlProblem(url);
  if (problem !== undefined) throw new InvalidValue(problem);
  return { url, method: rest === '' ? undefined : readMethod(rest, statement) };
};

const tunnel: ValueReader<Tunnel> = (statement) => {
  const text = bareText(statement);
  const value = parseTunnel(text);
  if (!value) throw mustBe(statement, TUNNEL_FORMS, text);
  return value;
};

const recipients: ValueReader<string[]> = (statement) => {
  if (statement.text === '') throw new InvalidValue('emailalert needs an address, or "" for none');
  const text = read.freeText(statement);
  const addresses = text.includes('<') ? text.match(/(?:"[^"]*"|[^,"])+/g) : text.match(/[^\s,;"']+/g);
  return (addresses ?? []).map((address) => address.trim());
};

const alertPhases: ValueReader<readonly DaemonPhase[]> = (statement) => {
  const known = [...DAEMON_PHASES, 'all', 'none'];
  const words = listOf('', (word) => read.oneOf(statement, word, known))(statement);
  if (words.includes('none') && words.length > 1)
    throw new InvalidValue('"none" cannot be combined with a status');
  return DAEMON_PHASES.filter((phase) => words.includes(phase) || words.includes('all'));
};

const mailServer: ValueReader<string> = (statement) => {
  const text = bareText(statement);
  if (!splitHostPort(text) || /[/@]/.test(text)) throw mustBe(statement, 'HOST or HOST:PORT', text);
  return text;
};

const logFile: ValueReader<string> = (statement) => {
  const text = read.quotedText(statement);
  if (text.startsWith('/')) return text;
  const facility = text.toLowerCase().replace(/^log_/, '');
  if (SYSLOG_FACILITIES.has(facility)) return facility;
  throw mustBe(statement, 'an absolute path, or a syslog facility such as local0', text);
};

const supervised: ValueReader<boolean> = (statement) => {
  if (read.withoutComment(statement.text) !== '') return yesOrNo(statement);
  statement.findings.warning(statement.line, 'a bare "supervised" is read as supervised=yes');
  return true;
};

const command: ValueReader<string> = (statement) => {
  if (statement.text === '') throw new InvalidValue(`${statement.key} needs a command`);
  return read.freeText(statement);
};

const account: ValueReader<Account> = (statement) => {
  const text = bareText(statement);
  const value = parseAccount(text);
  if (!value) throw mustBe(statement, ACCOUNT_FORM, text);
  return value;
};

/** Each path starts with a slash, and is followed by what it must answer. */
const checkUrls: ValueReader<Pick<HttpRequest, 'path' | 'expects'>[]> = (statement) => {
  const urls = read
    .quotedText(statement)
    .trim()
    .split(/\s(?=\/)/);
  if (urls.length > MOST_URLS) throw new InvalidValue(`checkurls may have at most ${MOST_URLS} paths`);
  return urls.map((url) => {
    const [path = '', ...words] = url.trim().split(/\s+/);
    const expects = parseExpectation(words);
    if (/^\/[!-~]*$/.test(path) && expects) return { path, expects };
    throw mustBe(statement, `paths that start with a slash, each perhaps with ${EXPECTATION_FORM}`, url);
  });
};

const asNumbers = listOf('a list of AS numbers', parseAsn, LONGEST_AS_PATH);
const communities = listOf(
  'a list such as 65000:1, 65000:1:2 or no-export',
  parseCommunity,
  MOST_COMMUNITIES,
);

/** Directives of the daemon as a whole. */
const GLOBAL_ONLY = {
  autoreload: yesOrNo,
  callback: read.quotedText,
  emailalertfrom: read.freeText,
  execute: read.path,
  fork: yesOrNo,
  logfile: logFile,
  maintenancedir: read.path,
  readdquiescent: yesOrNo,
  supervised,
};

/** Directives of one virtual, besides its `real` lines. */
const VIRTUAL_ONLY = {
  bgpaddress: listOf('a list of IP addresses', parseAddress),
  checkcommand: read.path,
  checkport: wholeNumber(1, 65535),
  checktls: choice(['yes', 'no', 'starttls']),
  checktype: checkType,
  checkurls: checkUrls,
  checkweight: yesOrNo,
  comment: read.freeText,
  database: read.credential,
  httpmethod: choice(['get', 'head']),
  load: read.quotedText,
  login: read.credential,
  monitorfile: read.path,
  netmask: bareText,
  ops: yesOrNo,
  passwd: read.credential,
  persistenceengine: choice(['sip', 'none']),
  persistent: time(0, 31 * DAY_MS, true),
  protocol: choice(['tcp', 'udp', 'sctp', 'fwm']),
  receive: read.quotedBytes,
  request: read.quotedText,
  schedflags: listOf('sh-fallback, sh-port, mh-fallback, mh-port or flag-1 to flag-3', (word) =>
    /^(?:[sm]h-(?:fallback|port)|flag-[123])$/.test(word) ? word : undefined,
  ),
  scheduler,
  secret: read.credential,
  service: choice(SERVICE_NAMES),
  servicename: read.freeText,
  virtualhost: virtualHost,
};

/** Directives of a virtual whose default may be set globally. */
const EITHER = {
  bgp: yesOrNo,
  bgpaspath: asNumbers,
  bgpcommunities: communities,
  bgplocalpref: wholeNumber(0, LARGEST_UINT32),
  bgpmed: wholeNumber(0, LARGEST_UINT32),
  checkcount: wholeNumber(1, 1000),
  checkinterval: time(10, 31 * DAY_MS, true),
  checkpath: choice(['real', 'vip']),
  checkproxyprotocol: choice(['v1', 'v2', 'no']),
  checktimeout: time(1, DAY_MS, true),
  cleanstop: yesOrNo,
  commanduser: account,
  depoolthreshold: read.share,
  emailalert: recipients,
  emailalertfreq: time(0, 366 * DAY_MS, true),
  emailalertstatus: alertPhases,
  failurecount: wholeNumber(1, 1_000_000),
  fallback: readFallback,
  fallback6: readFallback,
  fallbackcommand: command,
  fallbackshutdown: yesOrNo,
  flaphold: time(0, DAY_MS),
  grpcstatus: grpcCodes,
  httpkeepalive: yesOrNo,
  httpstatus: statusRanges,
  httpversion: choice(['1.1', '2']),
  hysteresis: wholeNumber(0, LARGEST_WEIGHT),
  idleconnection: yesOrNo,
  negotiatetimeout: time(1, DAY_MS, true),
  pool,
  poolguard: read.share,
  quiescent: yesOrNo,
  quorum: wholeNumber(1, LARGEST_WEIGHT),
  quorumdowncommand: command,
  quorumupcommand: command,
  retryinterval: time(10, DAY_MS),
  risecount: wholeNumber(1, 1_000_000),
  serverdowncommand: command,
  serverupcommand: command,
  slowstart: time(0, DAY_MS),
  smtp: mailServer,
  tlscert: read.path,
  tlskey: read.path,
  tlsverify: tlsVerify,
  tunnel,
};

export const DIRECTIVES = { ...GLOBAL_ONLY, ...VIRTUAL_ONLY, ...EITHER };

export type DirectiveName = keyof typeof DIRECTIVES;
export type ValueOf<Key extends DirectiveName> = ReturnType<(typeof DIRECTIVES)[Key]>;

export const KEYS: ReadonlySet<string> = new Set([
  'virtual',
  'virtual6',
  'real',
  'real6',
  ...Object.keys(DIRECTIVES),
]);

/** Where a key other than `virtual` may stand. */
export function placeOf(key: string): 'global' | 'virtual' | 'either' {
  return key in GLOBAL_ONLY ? 'global' : key in EITHER ? 'either' : 'virtual';
}
