import { lookup } from 'node:dns/promises';
import { hostname } from 'node:os';
import { parseHosts, parseHostSources, SystemFile } from '../linux/name-files.js';
import { parseResolvConf, type ResolvConf } from '../linux/resolv-conf.js';
import {
  addressToBytes,
  bytesToAddress,
  familyOf,
  parseAddress,
  splitHostPort,
  type Family,
} from '../model/address.js';
import type { AddressLookup, LookupOptions, Resolver, SrvLookup } from '../model/pool.js';
import type { Clock } from '../util/clock.js';
import { loadModule } from '../util/load-module.js';
import type * as Dns from './dns/client.js';
import { LookupError } from './dns/lookup-error.js';

/** For answers that have no TTL, so that an edit of the hosts file is noticed. */
const LOCAL_TTL_MS = 5000;
const LITERAL_TTL_MS = 86_400_000;
const MOST_LOOKUPS_AT_ONCE = 128;

export interface ResolverParts {
  readonly clock: Clock;
  readonly hostsFile?: string;
  readonly resolvConf?: string;
  /** `ADDRESS:PORT` of the DNS servers to ask instead of the system's. nsswitch.conf is then not read. */
  readonly servers?: readonly string[];
}

/** Finds what getaddrinfo finds. Unlike that, it gives TTLs, and holds no thread while it waits for DNS. */
export function createResolver(parts: ResolverParts): Resolver {
  return new SystemResolver(parts);
}

class SystemResolver implements Resolver {
  private readonly clock;
  private readonly hosts;
  private readonly sources;
  private readonly dns: SystemFile<{ conf: ResolvConf; client?: Dns.DnsClient }>;
  private readonly underWay = new Map<string, Promise<AddressLookup>>();
  private readonly waiting: (() => void)[] = [];
  private running = 0;

  constructor({ clock, hostsFile = '/etc/hosts', resolvConf = '/etc/resolv.conf', servers }: ResolverParts) {
    this.clock = clock;
    this.hosts = new SystemFile(hostsFile, clock, parseHosts);
    this.sources = new SystemFile(servers ? '/dev/null' : '/etc/nsswitch.conf', clock, parseHostSources);
    const endpoints = servers?.map((server) => {
      const { host = server, port = 53 } = splitHostPort(server) ?? {};
      return { address: host, port };
    });
    this.dns = new SystemFile(resolvConf, clock, (text) => {
      const { LOCALDOMAIN, RES_OPTIONS } = process.env;
      const conf = parseResolvConf(text, { hostname: hostname(), LOCALDOMAIN, RES_OPTIONS });
      return { conf: { ...conf, servers: endpoints ?? conf.servers } };
    });
  }

  async resolve(host: string, family: Family, options: LookupOptions = {}): Promise<AddressLookup> {
    const literal = parseAddress(host);
    if (literal !== undefined) {
      if (familyOf(literal) !== family) throw new LookupError('ENODATA', `not an IPv${family} address`);
      return { addresses: [literal], ttlMs: LITERAL_TTL_MS };
    }
    // DNS would be asked for a mistyped address, and a search domain with a wildcard would even answer.
    if (/^[\d.]*$|[^\w.-]/.test(host)) throw new LookupError('EBADNAME');

    const name = host.toLowerCase();
    const { dnsBeforeFiles, hasOthers } = this.sources.current;
    const local = this.fromHostsFile(name, family);
    if (local && (!dnsBeforeFiles || name === 'localhost')) return local;
    try {
      return await this.fromDns(name, family, options);
    } catch (error) {
      const code = error instanceof LookupError ? error.code : undefined;
      const isNegativeAnswer = error instanceof LookupError && error.isNegativeAnswer;
      // While DNS fails, a name that it has given keeps its address.
      if (options.foundAs !== undefined && (options.keepsDomain || !isNegativeAnswer)) throw error;
      // getaddrinfo would ask a silent server again, and hold one of Node's few threads meanwhile.
      const asksOthers = hasOthers && code !== undefined && code !== 'ETIMEOUT';
      const found = local ?? (asksOthers ? await fromOtherSources(name, family) : undefined);
      if (found) return found;
      throw error;
    }
  }

  resolveSrv(name: string, family: Family, options: LookupOptions = {}): Promise<SrvLookup> {
    return this.withClient((client) => client.srv(name.toLowerCase(), family, options));
  }

  async reverse(address: string): Promise<readonly string[]> {
    return (
      this.hosts.current.namesOf.get(address) ??
      this.withClient((client) => client.names(address)).catch(() => [])
    );
  }

  private fromHostsFile(name: string, family: Family): AddressLookup | undefined {
    const bareName = name.replace(/\.$/, '');
    const listed = this.hosts.current.addressesOf.get(bareName) ?? [];
    const addresses = new Set(listed.filter((address) => familyOf(address) === family));
    if (family === 4) for (const address of listed.flatMap(asIpv4)) addresses.add(address);
    if (addresses.size === 0 && bareName === 'localhost') addresses.add(family === 4 ? '127.0.0.1' : '::1');
    return addresses.size > 0 ? { addresses: [...addresses], ttlMs: LOCAL_TTL_MS } : undefined;
  }

  /** Callers that want the same at the same time share one lookup. */
  private fromDns(name: string, family: Family, options: LookupOptions): Promise<AddressLookup> {
    const key = [family, name, options.foundAs, options.keepsDomain, options.complete].join(' ');
    const answer =
      this.underWay.get(key) ??
      this.withClient((client) => client.addresses(name, family, options)).finally(() =>
        this.underWay.delete(key),
      );
    this.underWay.set(key, answer);
    return answer;
  }

  /** Thousands of queries at once would overflow the server's buffer, so the others wait in a queue. */
  private async withClient<Result>(task: (client: Dns.DnsClient) => Promise<Result>): Promise<Result> {
    if (this.running < MOST_LOOKUPS_AT_ONCE) this.running++;
    else await new Promise<void>((resume) => this.waiting.push(resume));
    try {
      const { DnsClient } = await loadModule<typeof Dns>('./dns/client.js', import.meta.url);
      const dns = this.dns.current;
      return await task((dns.client ??= new DnsClient(dns.conf, this.clock)));
    } finally {
      const next = this.waiting.shift();
      if (next) next();
      else this.running--;
    }
  }
}

/** As in glibc, `::1` and an IPv4-mapped address in the hosts file also count for IPv4. */
function asIpv4(address: string): string[] {
  if (address === '::1') return ['127.0.0.1'];
  return /^::ffff:\w+:\w+$/.test(address) ? [bytesToAddress(addressToBytes(address).subarray(12))] : [];
}

/** Asks the NSS modules other than `files` and `dns`, which only the C library can load. */
async function fromOtherSources(name: string, family: Family): Promise<AddressLookup | undefined> {
  const found = await lookup(name, { family, all: true }).catch(() => []);
  const addresses = [...new Set(found.flatMap(({ address }) => parseAddress(address) ?? []))].sort();
  return addresses.length > 0 ? { addresses, ttlMs: LOCAL_TTL_MS } : undefined;
}
