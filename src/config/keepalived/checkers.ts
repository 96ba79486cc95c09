import {
  DNS_QUERY_TYPES,
  type DatagramProbe,
  type FileProbe,
  type Probe,
} from '../../checks/public/probe.js';
import type { CheckSource, CheckSpec } from '../../model/check.js';
import { LARGEST_WEIGHT } from '../../model/table.js';
import { Block } from './block.js';
import { inherit, LARGEST_UNSIGNED, type Inherited, type ParseContext } from './context.js';
import { httpProbe } from './http.js';
import type { Statement } from './tree.js';

const DEFAULT_INTERVAL_MS = 60_000;
const DEFAULT_TIMEOUT_MS = 5000;
/** keepalived is told of a change to the file at once. */
const FILE_INTERVAL_MS = 500;
/** keepalived sends random bytes without `payload`. Which ones does not matter. */
const DEFAULT_PAYLOAD = Buffer.from('Ballast').toString('hex');
const MOST_CHECKERS = 100;

/** What a server gives its checkers. */
export interface CheckedServer {
  readonly inherited: Inherited;
  /** As written, or else the service's. 0 is none. */
  readonly port: number;
  /** With `ha_suspend`, the addresses of the service. */
  readonly suspendsWithout: readonly string[] | undefined;
}

interface Checker {
  readonly statement: Statement;
  readonly block: Block;
  readonly settings: Inherited;
  readonly context: ParseContext;
}

interface CheckerKind {
  /** Undefined if keepalived drops the checker. */
  readonly probe: (checker: Checker) => Probe | undefined;
  /** Defaults, where they are not 1 retry after 1 second. */
  readonly retry?: number;
  readonly retryMs?: number | 'interval';
  readonly isPortless?: boolean;
}

const HTTP: CheckerKind = {
  retryMs: 3000,
  probe: ({ statement, block, settings, context }) =>
    httpProbe(statement, block, settings.virtualHost, context) ??
    context.findings.warning(
      statement,
      `${statement.keyword} has no url, so as in keepalived it always passes`,
    ),
};

const KINDS: Readonly<Record<string, CheckerKind>> = {
  TCP_CHECK: { probe: () => ({ kind: 'connect' }) },
  HTTP_GET: HTTP,
  SSL_GET: HTTP,
  SMTP_CHECK: { probe: smtpProbe },
  DNS_CHECK: { probe: dnsProbe, retry: 3, retryMs: 'interval' },
  UDP_CHECK: { probe: datagramProbe },
  PING_CHECK: { probe: () => ({ kind: 'ping', tries: 1 }), isPortless: true },
  MISC_CHECK: { probe: commandProbe, retry: 0, isPortless: true },
  FILE_CHECK: { probe: fileProbe, retry: 0, isPortless: true },
};

/** The checks of one `real_server` block. */
export function readCheckers(
  real: Statement,
  server: CheckedServer,
  context: ParseContext,
): readonly CheckSpec[] {
  const specs = real.children.flatMap((statement) => {
    const kind = KINDS[statement.keyword];
    if (!kind) return [];
    // Each `host` of an SMTP_CHECK is one more place to check.
    const hosts = statement.children.filter(({ keyword }) => keyword === 'host');
    const common = statement.children.filter(({ keyword }) => keyword !== 'host');
    const blocks = hosts.slice(0, MOST_CHECKERS + 1).map(({ children }) => [...common, ...children]);
    return (hosts.length > 0 ? blocks : [statement.children]).flatMap((statements) => {
      const block = new Block(statements, context.findings);
      return (
        specOf(kind, { statement, block, settings: inherit(block, server.inherited), context }, server) ?? []
      );
    });
  });
  if (specs.length > MOST_CHECKERS)
    context.findings.error(real, `a server may have at most ${MOST_CHECKERS} checkers`);
  const key = JSON.stringify(specs);
  const shared = context.checkLists.get(key) ?? specs;
  context.checkLists.set(key, shared);
  return shared;
}

function specOf(kind: CheckerKind, checker: Checker, server: CheckedServer): CheckSpec | undefined {
  const { statement, block, settings, context } = checker;
  const probe = kind.probe(checker);
  if (!probe) return undefined;
  const port = kind.isPortless ? 0 : (block.integer('connect_port', 1, 65_535) ?? server.port);
  if (port === 0 && !kind.isPortless)
    return context.findings.warning(
      statement,
      `${statement.keyword} has no port, so it always passes; add connect_port`,
    );
  const intervalMs = probe.kind === 'file' ? FILE_INTERVAL_MS : (settings.intervalMs ?? DEFAULT_INTERVAL_MS);
  const retries = probe.kind === 'file' ? 0 : (settings.retry ?? kind.retry ?? 1);
  const retryMs = settings.retryMs ?? kind.retryMs ?? 1000;
  const addresses = server.suspendsWithout;
  return {
    name: statement.keyword,
    probe,
    port,
    defaultPort: 0,
    intervalMs,
    timeoutMs:
      probe.kind === 'command'
        ? (block.timeMs('misc_timeout') ?? intervalMs)
        : (settings.timeoutMs ?? DEFAULT_TIMEOUT_MS),
    fall: retries + 1,
    // keepalived wants the URL that failed to pass, and then all of them.
    rise: probe.kind === 'http' && !block.boolean('fast_recovery') ? 2 : 1,
    viaServiceAddress: false,
    retryMs: retryMs === 'interval' ? undefined : retryMs,
    address: block.address('connect_ip'),
    source: sourceOf(block),
    onlyWith: addresses && { addresses, presumed: settings.alpha ? 'fail' : 'pass' },
  };
}

function sourceOf(block: Block): CheckSource | undefined {
  const source = {
    address: block.address('bindto'),
    port: block.integer('bind_port', 1, 65_535),
    link: block.word('bind_if'),
    mark: block.integer('fwmark', 1, LARGEST_UNSIGNED),
  };
  return Object.values(source).some((value) => value !== undefined) ? source : undefined;
}

function smtpProbe({ block }: Checker): Probe {
  const unused = { request: '', receive: undefined, login: '', password: '', database: '', secret: '' };
  return { kind: 'smtp', transport: 'tcp', helloName: block.word('helo_name'), ...unused };
}

function dnsProbe({ block }: Checker): Probe {
  const type = block.value(
    'type',
    (statement) =>
      DNS_QUERY_TYPES.find((each) => each === statement.values[0]?.toUpperCase()) ??
      block.ignore(statement, `one of ${DNS_QUERY_TYPES.join(', ')}`),
  );
  return { kind: 'dnsquery', names: [block.word('name') ?? '.'], type: type ?? 'SOA', failOnNxdomain: true };
}

function datagramProbe({ block }: Checker): DatagramProbe {
  const hex = (keyword: string, digits: RegExp): string | undefined =>
    block.value(
      keyword,
      (statement) => {
        // The last digit of a word of odd length is a byte of its own.
        const text = statement.values
          .map((word) => (word.length % 2 === 0 ? word : `${word.slice(0, -1)}0${word.slice(-1)}`))
          .join('');
        return digits.test(text) ? text.toLowerCase() : block.ignore(statement, 'hexadecimal digits');
      },
      Infinity,
    );
  const start = hex('require_reply', /^[\da-fx]*$/i) ?? '';
  const leastBytes = block.integer('min_reply_length', 0, 65_535) ?? 0;
  const mostBytes =
    block.integer('max_reply_length', 0, 65_535) ?? Math.max(255, leastBytes, start.length / 2);
  return {
    kind: 'datagram',
    payload: hex('payload', /^[\da-f]+$/i) ?? DEFAULT_PAYLOAD,
    reply: block.last('require_reply') && { start, leastBytes, mostBytes },
  };
}

function commandProbe({ statement, block, context }: Checker): Probe | undefined {
  if (!block.last('misc_path'))
    context.findings.warning(statement, 'MISC_CHECK has no misc_path, so it always passes');
  const command = context.scripts.check(block);
  return (
    command && {
      kind: 'command',
      command: command.program,
      arguments: command.arguments.map((word) => [word]),
      inheritEnvironment: true,
      logOutput: false,
      account: command.account,
      givesWeight: block.has('misc_dynamic'),
    }
  );
}

function fileProbe({ statement, block, context: { trackFiles, findings } }: Checker): FileProbe | undefined {
  const tracked = new Block(trackFiles.get(block.word('track_file') ?? '')?.children ?? [], findings);
  const path = tracked.word('file');
  if (path === undefined)
    return findings.warning(statement, 'FILE_CHECK names no track_file that has a file, so it always passes');
  const weightOf = (from: Block): { factor: number; reverse: boolean } | undefined =>
    from.value(
      'weight',
      (weight) => {
        const factor = from.readInteger(weight, -LARGEST_WEIGHT, LARGEST_WEIGHT, 'lenient');
        return factor === undefined ? undefined : { factor, reverse: weight.values[1] === 'reverse' };
      },
      2,
    );
  const init = tracked.last('init_file');
  if (init)
    findings.advice(init, 'init_file writes no file in Ballast; its value counts while the file is missing');
  const initial = Number(init?.values.find((word) => /^-?\d{1,10}$/.test(word)) ?? 0);
  return {
    kind: 'file',
    path,
    initial,
    ...(weightOf(block) ?? weightOf(tracked) ?? { factor: 1, reverse: false }),
  };
}
