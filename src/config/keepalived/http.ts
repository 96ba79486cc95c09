import type { HttpProbe, HttpRequest, TlsOptions } from '../../checks/public/probe.js';
import { parseStatusRange } from '../http-expectation.js';
import { Block } from './block.js';
import type { ParseContext } from './context.js';
import type { Statement } from './tree.js';

const DEFAULT_STATUSES = [[200, 299]] as const;
const MOST_URLS = 100;

/** The probe of HTTP_GET or SSL_GET. Undefined if it has no URL. */
export function httpProbe(
  checker: Statement,
  block: Block,
  virtualHost: string | undefined,
  context: ParseContext,
): HttpProbe | undefined {
  const secure = checker.keyword === 'SSL_GET';
  const requests = block.all('url').flatMap((url) => readUrl(url, secure, virtualHost, context) ?? []);
  if (requests.length === 0) return undefined;
  if (requests.length > MOST_URLS)
    context.findings.error(checker, `a checker may have at most ${MOST_URLS} URLs`);
  return {
    kind: 'http',
    method: 'GET',
    requests,
    mostFailures: 0,
    statuses: DEFAULT_STATUSES,
    followRedirects: false,
    receive: undefined,
    keepAlive: false,
    tls: secure ? clientCertificate(context.ssl) : { verify: false },
    keepalivedForm: {
      version: block.choice('http_protocol', ['1.0', '1.0C', '1.1']) ?? '1.0',
      sendsServerName: block.boolean('enable_sni') ?? false,
    },
  };
}

function clientCertificate(ssl: Block): TlsOptions {
  const certFile = ssl.word('certificate');
  return certFile === undefined ? { verify: false } : { verify: false, certFile, keyFile: ssl.word('key') };
}

function readUrl(
  url: Statement,
  secure: boolean,
  virtualHost: string | undefined,
  { findings, regexes }: ParseContext,
): HttpRequest | undefined {
  const block = new Block(url.children, findings);
  const path = block.word('path');
  if (path === undefined) return findings.warning(url, 'the url has no path, so it is not fetched');
  const statuses = block.all('status_code').flatMap((statement) => readStatuses(statement, block));
  const digest = block.value('digest', (statement) => {
    const [word = ''] = statement.values;
    return /^[\da-f]{32}$/i.test(word)
      ? word.toLowerCase()
      : block.ignore(statement, '32 hexadecimal digits');
  });
  return {
    secure,
    host: block.word('virtualhost') ?? virtualHost,
    path,
    expects: {
      statuses: statuses.length > 0 ? statuses : DEFAULT_STATUSES,
      digest,
      receive: regexes.read(block),
      invertsReceive: block.has('regex_no_match'),
    },
  };
}

function readStatuses(statement: Statement, block: Block): [number, number][] {
  return statement.values.flatMap((word): [number, number][] => {
    const range = word.includes('x') ? undefined : parseStatusRange(word);
    if (range) return [range];
    block.ignore({ ...statement, values: [word] }, 'codes or ranges such as 200 or 200-299');
    return [];
  });
}
