import type { Probe } from '../model/probe.js';
import { errorMessage } from '../model/text.js';
import { combine } from './combined.js';
import { createProber as connect } from './connect.js';
import type { ProberFactory } from './prober.js';
import { trouble } from './verdict.js';

type SimpleKind = Exclude<Probe['kind'], 'combined'>;

/** A protocol's code, and its driver with it, is loaded only when a check needs it. */
const MODULES: Readonly<Record<SimpleKind, () => Promise<{ createProber: ProberFactory<never> }>>> = {
  command: () => import('./command.js'),
  connect: async () => ({ createProber: connect }),
  http: () => import('./http/prober.js'),
  // Asked one time, an idle connection is a connect.
  idle: async () => ({ createProber: connect }),
  ping: () => import('./ping.js'),
  udp: () => import('./udp.js'),
  dns: () => import('./services/dns.js'),
  dnsquery: () => import('./services/dnsquery.js'),
  ftp: () => import('./services/ftp.js'),
  grpc: () => import('./services/grpc.js'),
  imap: () => import('./services/imap.js'),
  ldap: () => import('./services/ldap.js'),
  mysql: () => import('./services/mysql.js'),
  nntp: () => import('./services/nntp.js'),
  oracle: () => import('./services/oracle.js'),
  pgsql: () => import('./services/pgsql.js'),
  pop: () => import('./services/pop.js'),
  radius: () => import('./services/radius.js'),
  redis: () => import('./services/redis.js'),
  simpletcp: () => import('./services/simpletcp.js'),
  sip: () => import('./services/sip.js'),
  smtp: () => import('./services/smtp.js'),
};

/** Finds the code for each kind of probe. */
export class Catalogue {
  private readonly loaded = new Map<SimpleKind, Promise<ProberFactory>>();

  async load(probe: Probe): Promise<ProberFactory> {
    if (probe.kind === 'combined') {
      const negotiate = await this.load(probe.negotiate);
      return (_, site) => combine(probe, negotiate(probe.negotiate, site), connect(probe, site));
    }
    const { kind } = probe;
    let loading = this.loaded.get(kind);
    loading ??= MODULES[kind]().then(
      ({ createProber }) => createProber as ProberFactory,
      (error: unknown) => {
        this.loaded.delete(kind);
        throw trouble(`cannot load the ${kind} check: ${errorMessage(error)}`);
      },
    );
    this.loaded.set(kind, loading);
    return loading;
  }

  close(): void {
    this.loaded.clear();
  }
}
