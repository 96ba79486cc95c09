import { loadModule } from '../util/load-module.js';
import { combine } from './combined.js';
import { createProber as connect } from './connect.js';
import { CredentialForms, hasNonUtf8Credential } from './credential-forms.js';
import type { ProberFactory } from './prober.js';
import type { Probe } from './public/probe.js';

type SimpleKind = Exclude<Probe['kind'], 'combined'>;

/** A protocol's code, and its driver with it, is loaded only when a check needs it. */
const MODULES: Readonly<Record<SimpleKind, string | ProberFactory>> = {
  command: './command.js',
  connect: connect,
  datagram: './datagram-check.js',
  file: './file.js',
  http: './http/prober.js',
  // When it runs only once, as in `ballast probe`, an idle check is a connect check.
  idle: connect,
  ping: './ping.js',
  sctp: './sctp.js',
  udp: './udp.js',
  dns: './services/dns.js',
  dnsquery: './services/dnsquery.js',
  ftp: './services/ftp.js',
  grpc: './services/grpc.js',
  imap: './services/imap.js',
  ldap: './services/ldap.js',
  mysql: './services/mysql.js',
  nntp: './services/nntp.js',
  oracle: './services/oracle.js',
  pgsql: './services/pgsql.js',
  pop: './services/pop.js',
  radius: './services/radius.js',
  redis: './services/redis.js',
  simpletcp: './services/simpletcp.js',
  sip: './services/sip.js',
  smtp: './services/smtp.js',
};

/** Finds the code for a kind of probe. */
export async function loadProberFactory(probe: Probe): Promise<ProberFactory> {
  if (probe.kind === 'combined') {
    const negotiate = await loadProberFactory(probe.negotiate);
    return (_, context) => combine(probe, negotiate(probe.negotiate, context), connect(probe, context));
  }
  const source = MODULES[probe.kind];
  if (typeof source !== 'string') return source;
  const { createProber } = await loadModule<{ createProber: ProberFactory }>(source, import.meta.url);
  return hasNonUtf8Credential(probe)
    ? (_, context) => new CredentialForms(probe, context, createProber)
    : createProber;
}
