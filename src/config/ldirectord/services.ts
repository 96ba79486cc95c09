import type { ServiceProtocol } from '../../checks/public/probe.js';

/** What a `service=` stands for. */
export interface ServiceKind {
  readonly protocol: ServiceProtocol | 'http' | 'none';
  /** The port that is checked if the server names none. */
  readonly port?: number;
  readonly secure?: boolean;
  /** The protocol can switch to TLS. With `only`, it has no form that starts with TLS. */
  readonly startTls?: 'also' | 'only';
  /** The directives that its check reads. */
  readonly uses: readonly ('request' | 'receive' | 'login' | 'passwd' | 'database' | 'secret')[];
}

const EXCHANGE = ['request', 'receive'] as const;
const LOGIN = ['login', 'passwd'] as const;
const SQL = ['request', 'database', ...LOGIN] as const;

export const SERVICES = {
  dns: { protocol: 'dns', port: 53, uses: EXCHANGE },
  ftp: { protocol: 'ftp', port: 21, startTls: 'also', uses: [...EXCHANGE, ...LOGIN] },
  grpc: { protocol: 'grpc', uses: ['request'] },
  grpcs: { protocol: 'grpc', secure: true, uses: ['request'] },
  http: { protocol: 'http', port: 80, uses: EXCHANGE },
  http_proxy: { protocol: 'http', port: 3128, uses: EXCHANGE },
  https: { protocol: 'http', port: 443, secure: true, uses: EXCHANGE },
  imap: { protocol: 'imap', port: 143, startTls: 'also', uses: LOGIN },
  imaps: { protocol: 'imap', port: 993, secure: true, uses: LOGIN },
  ldap: { protocol: 'ldap', port: 389, startTls: 'also', uses: [...EXCHANGE, ...LOGIN] },
  ldaps: { protocol: 'ldap', port: 636, secure: true, uses: [...EXCHANGE, ...LOGIN] },
  mysql: { protocol: 'mysql', port: 3306, startTls: 'only', uses: SQL },
  nntp: { protocol: 'nntp', port: 119, startTls: 'also', uses: [] },
  none: { protocol: 'none', uses: [] },
  oracle: { protocol: 'oracle', port: 1521, uses: SQL },
  pgsql: { protocol: 'pgsql', port: 5432, startTls: 'only', uses: SQL },
  pop: { protocol: 'pop', port: 110, startTls: 'also', uses: LOGIN },
  pops: { protocol: 'pop', port: 995, secure: true, uses: LOGIN },
  radius: { protocol: 'radius', port: 1812, uses: [...LOGIN, 'secret'] },
  redis: { protocol: 'redis', port: 6379, uses: [...EXCHANGE, ...LOGIN] },
  simpletcp: { protocol: 'simpletcp', uses: EXCHANGE },
  sip: { protocol: 'sip', port: 5060, uses: ['login'] },
  smtp: { protocol: 'smtp', port: 25, startTls: 'also', uses: [] },
  submission: { protocol: 'smtp', port: 587, startTls: 'also', uses: [] },
} as const satisfies Record<string, ServiceKind>;

export type ServiceName = keyof typeof SERVICES;

export const SERVICE_NAMES = Object.keys(SERVICES) as readonly ServiceName[];

/** The check that a virtual's port implies. Not redis: an old file on its port must keep its meaning. */
export function serviceOfPort(port: number): ServiceName | undefined {
  return SERVICE_NAMES.find((name) => name !== 'redis' && (SERVICES[name] as ServiceKind).port === port);
}
