/** What a check sends and expects, without its timing or the server's address. Plain data: equal probes are shared. */
export type Probe =
  | HttpProbe
  | ConnectProbe
  /** Opens an SCTP association. */
  | { readonly kind: 'sctp' }
  /** `timeoutMs` of the check applies to each try. */
  | { readonly kind: 'ping'; readonly tries: number }
  | IdleProbe
  /** PyBal's UDP monitor: an empty datagram, and down for `quietMs` after an ICMP refusal. */
  | { readonly kind: 'udp'; readonly quietMs: number }
  | DatagramProbe
  | FileProbe
  | CommandProbe
  /** One `negotiate`, then `connects` plain connects, repeating; only `negotiate` after a failure. */
  | {
      readonly kind: 'combined';
      readonly negotiate: Probe;
      readonly connects: number;
      readonly connectTimeoutMs: number;
    }
  | DnsQueryProbe
  | ServiceProbe;

/** A Perl regular expression, translated for an engine that matches in linear time. */
export interface Pattern {
  /** As the user wrote it, for messages. */
  readonly text: string;
  /** In RE2 syntax. It is matched against bytes, read as Latin-1. */
  readonly re2: string;
  /** If set, `re2` has lookbehinds. For `ahead` it is written backwards, and must match the bytes in reverse. */
  readonly lookaround?: 'ahead' | 'behind';
}

export interface TlsOptions {
  readonly verify: boolean;
  readonly caFile?: string;
  /** A client certificate, in PEM form. It holds its key too, unless `keyFile` is set. */
  readonly certFile?: string;
  readonly keyFile?: string;
}

export type ProxyProtocolVersion = 1 | 2;

/** How a TCP check connects. */
export interface ConnectionOptions {
  /** Each connection starts with a PROXY protocol header. */
  readonly proxyProtocol?: ProxyProtocolVersion | undefined;
  /** Set for TLS from the first byte. */
  readonly tls?: TlsOptions | undefined;
  /** Set if the protocol must switch to TLS. With `false`, it does not even where that is its default. */
  readonly startTls?: TlsOptions | false | undefined;
  /** The name that TLS asks for and verifies, perhaps with a port. The address, if undefined. */
  readonly virtualHost?: string | undefined;
}

export interface ConnectProbe extends ConnectionOptions {
  readonly kind: 'connect';
}

export interface HttpRequest {
  readonly secure: boolean;
  /** The Host header and TLS server name. The server's address if undefined. */
  readonly host: string | undefined;
  /** Starts with a slash; or a whole URL, which is asked of the server as a proxy. */
  readonly path: string;
  /** Set if a `real=` line gave a whole URL: where to connect instead of the server. */
  readonly origin?: string;
  /** The header that carries the URL's login. A secret. */
  readonly authorization?: string;
  /** The request that ldirectord makes of the same line. A server may pass by it until this request has passed once. */
  readonly former?: HttpRequest;
  /** Replaces what the probe expects. */
  readonly expects?: Partial<HttpExpectation>;
}

/** What a reply must be like. */
export interface HttpExpectation {
  /** Inclusive ranges of the statuses that pass. */
  readonly statuses: readonly (readonly [number, number])[];
  readonly followRedirects: boolean;
  readonly receive: Pattern | undefined;
  /** The body must not match `receive`. */
  readonly invertsReceive?: boolean;
  /** The MD5 of the body, in small hexadecimal digits. */
  readonly digest?: string;
}

/** A request as keepalived words it: servers and their access rules may know no other. */
export interface KeepalivedRequestForm {
  /** `1.0C` is 1.0 with `Connection: close`. */
  readonly version: '1.0' | '1.0C' | '1.1';
  readonly sendsServerName: boolean;
}

export interface HttpProbe extends HttpExpectation {
  readonly kind: 'http';
  readonly method: 'GET' | 'HEAD';
  /** One is picked at random for each check, unless `mostFailures` is set: then all are fetched. */
  readonly requests: readonly HttpRequest[];
  readonly mostFailures?: number;
  readonly keepalivedForm?: KeepalivedRequestForm;
  readonly keepAlive: boolean;
  /** HTTP/2 and nothing else: over TLS, or without it by prior knowledge. */
  readonly http2?: boolean;
  readonly tls: TlsOptions;
  readonly proxyProtocol?: ProxyProtocolVersion | undefined;
}

/**
 * Holds a silent TCP connection, or polls the port where that would do harm. It reports when something happens, not
 * at an interval.
 */
export interface IdleProbe extends ConnectionOptions {
  readonly kind: 'idle';
  /** False if the servers are known to spend a process or thread on each client. Then the port is only polled. */
  readonly hold?: boolean;
  /** After a clean close, how long a new connection may take. */
  readonly reconnectTimeoutMs: number;
  /** A broken connection, like a clean close, is a failure only if a new one cannot be made. */
  readonly confirmLoss?: boolean;
  readonly longestRetryMs: number;
  readonly keepAlive:
    { readonly idleMs: number; readonly intervalMs: number; readonly retries: number } | undefined;
}

/** What `check` says about an IdleProbe, in any dialect. */
export const IDLE_NOTE =
  'an idle connection is renewed every 9 s, which a server may log, and the port gets up to 5 connects a second, ' +
  'which a firewall that limits new connections must allow';

/** A piece of a command's argument: fixed text, or a fact about the server being checked. */
export type ArgumentPart =
  string | { readonly field: 'host' | 'address' | 'bracketed-address' | 'port' | 'weight' };

/** Who a program runs as. Without `group`, the user's own counts. */
export interface Account {
  readonly user: string;
  readonly group?: string | undefined;
}

export interface CommandProbe {
  readonly kind: 'command';
  readonly command: string;
  /** Each argument is its parts joined. */
  readonly arguments: readonly (readonly ArgumentPart[])[];
  readonly inheritEnvironment: boolean;
  readonly logOutput: boolean;
  readonly account?: Account | undefined;
  /** An exit status from 2 to 255 passes, and sets the server's weight to 2 less. */
  readonly givesWeight?: boolean;
}

/** Sends one datagram. Without `reply`, it passes unless an ICMP error comes within the check's time. */
export interface DatagramProbe {
  readonly kind: 'datagram';
  /** In hexadecimal. */
  readonly payload: string;
  /** `start` is in hexadecimal, with `x` for any digit. */
  readonly reply?:
    { readonly start: string; readonly leastBytes: number; readonly mostBytes: number } | undefined;
}

/** Reads a number from a file on the director. */
export interface FileProbe {
  readonly kind: 'file';
  readonly path: string;
  /** The number times this is added to the server's weight. With 0, any number but 0 is a failure. */
  readonly factor: number;
  /** Negates the product, or makes 0 the failure. */
  readonly reverse: boolean;
  /** Counts while the file is missing. */
  readonly initial: number;
}

export const DNS_QUERY_TYPES = ['A', 'NS', 'CNAME', 'SOA', 'MX', 'TXT', 'AAAA', 'RRSIG', 'DNSKEY'] as const;

/** PyBal's DNSQuery monitor, and keepalived's DNS_CHECK. */
export interface DnsQueryProbe {
  readonly kind: 'dnsquery';
  readonly names: readonly string[];
  readonly failOnNxdomain: boolean;
  /** A or AAAA at random if undefined. */
  readonly type?: (typeof DNS_QUERY_TYPES)[number];
}

export type ServiceProtocol =
  | 'dns'
  | 'ftp'
  | 'grpc'
  | 'imap'
  | 'ldap'
  | 'mysql'
  | 'nntp'
  | 'oracle'
  | 'pgsql'
  | 'pop'
  | 'radius'
  | 'redis'
  | 'simpletcp'
  | 'sip'
  | 'smtp';

/** An ldirectord `service=` other than HTTP. Strings that were not given are empty. */
export interface ServiceProbe extends ConnectionOptions {
  readonly kind: ServiceProtocol;
  readonly transport: 'tcp' | 'udp';
  /** As the protocol takes it: no slash was added. */
  readonly request: string;
  readonly receive: Pattern | undefined;
  readonly login: string;
  readonly password: string;
  readonly database: string;
  readonly secret: string;
  /** The gRPC status codes that pass, besides an answer of SERVING. */
  readonly grpcCodes?: readonly number[];
  /** For SMTP: greet with HELO and this name. */
  readonly helloName?: string | undefined;
}
