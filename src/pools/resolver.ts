import { Resolver as DnsClient } from 'node:dns/promises';
import { candidateNames, parseHosts, parseSearchRules, SystemFile } from '../linux/name-files.js';
import { familyOf, parseAddress, type Family } from '../model/address.js';
import type { Resolver } from '../model/pool.js';
import type { Clock } from '../util/clock.js';
import { errorCode } from '../util/text.js';

type Answer = Awaited<ReturnType<Resolver['resolve']>>;

/** So that an edit of the hosts file is noticed. */
const HOSTS_TTL_MS = 5000;
const LITERAL_TTL_MS = 86_400_000;
const MOST_QUERIES_AT_ONCE = 128;
const MOST_ALIASES = 8;

const NO_SUCH_NAME = ['ENOTFOUND', 'ENODATA'];
const CAUSES: Readonly<Record<string, string>> = {
  ENOTFOUND: 'no such host',
  EBADNAME: 'not a valid host name',
  ETIMEOUT: 'the DNS server did not answer',
  ECONNREFUSED: 'the DNS server cannot be reached',
  ESERVFAIL: 'the DNS server failed (SERVFAIL)',
  EREFUSED: 'the DNS server refused the query',
};

export interface ResolverParts {
  readonly clock: Clock;
  readonly hostsFile?: string;
  /** Where the search domains come from. */
  readonly resolvConf?: string;
  /** `ADDRESS:PORT` of the DNS servers to ask instead of the system's. */
  readonly servers?: readonly string[];
}

/** Looks in the hosts file and then asks DNS. Unlike getaddrinfo, it gives TTLs and holds no thread. */
export function createResolver(parts: ResolverParts): Resolver {
  return new SystemResolver(parts);
}

class SystemResolver implements Resolver {
  private readonly hosts;
  private readonly dns;
  private readonly underWay = new Map<string, Promise<Answer>>();
  private readonly waiting: (() => void)[] = [];
  private running = 0;

  constructor({ clock, hostsFile = '/etc/hosts', resolvConf = '/etc/resolv.conf', servers }: ResolverParts) {
    this.hosts = new SystemFile(hostsFile, clock, parseHosts);
    // A client reads the list of servers only when it is made, so each version of the file gets a new one.
    this.dns = new SystemFile(resolvConf, clock, (text) => {
      const client = new DnsClient({ timeout: 1000, tries: 3 });
      if (servers) client.setServers(servers);
      return { client, rules: parseSearchRules(text) };
    });
  }

  async resolve(host: string, family: Family): Promise<Answer> {
    const literal = parseAddress(host);
    if (literal !== undefined) {
      if (familyOf(literal) !== family) throw lookupError('ENODATA', `not an IPv${family} address`);
      return { addresses: [literal], ttlMs: LITERAL_TTL_MS };
    }
    // DNS would be asked for a mistyped address, and a search domain with a wildcard would even answer.
    if (/^[\d.]*$|[^\w.-]/.test(host)) throw lookupError('EBADNAME');

    const name = host.toLowerCase();
    const bareName = name.replace(/\.$/, '');
    const addresses = this.hosts.current.addressesOf.get(bareName)?.filter((a) => familyOf(a) === family);
    if (addresses?.length) return { addresses, ttlMs: HOSTS_TTL_MS };
    if (bareName === 'localhost')
      return { addresses: [family === 4 ? '127.0.0.1' : '::1'], ttlMs: HOSTS_TTL_MS };

    const key = `${family} ${name}`;
    const answer =
      this.underWay.get(key) ??
      this.inTurn(() => this.search(name, family)).finally(() => this.underWay.delete(key));
    this.underWay.set(key, answer);
    return answer;
  }

  async reverse(address: string): Promise<readonly string[]> {
    return (
      this.hosts.current.namesOf.get(address) ??
      this.inTurn(() => this.dns.current.client.reverse(address)).catch(() => [])
    );
  }

  private async search(name: string, family: Family): Promise<Answer> {
    const { client, rules } = this.dns.current;
    let exists = false;
    for (const candidate of candidateNames(name, rules)) {
      try {
        return await query(client, candidate, family, MOST_ALIASES);
      } catch (error) {
        const code = errorCode(error) ?? 'EUNKNOWN';
        // Going on after a failure could find another machine of the same name in a later domain.
        if (!NO_SUCH_NAME.includes(code)) throw lookupError(code);
        exists ||= code === 'ENODATA';
      }
    }
    throw exists ? lookupError('ENODATA', `it has no IPv${family} address`) : lookupError('ENOTFOUND');
  }

  /** Thousands of queries at once would overflow a socket's buffer, and most would time out. */
  private async inTurn<Result>(task: () => Promise<Result>): Promise<Result> {
    if (this.running < MOST_QUERIES_AT_ONCE) this.running++;
    else await new Promise<void>((resume) => this.waiting.push(resume));
    try {
      return await task();
    } finally {
      const next = this.waiting.shift();
      if (next) next();
      else this.running--;
    }
  }
}

async function query(client: DnsClient, name: string, family: Family, aliasesLeft: number): Promise<Answer> {
  const records = await (
    family === 4 ? client.resolve4(name, { ttl: true }) : client.resolve6(name, { ttl: true })
  ).catch((error: unknown) => {
    if (errorCode(error) === 'ENODATA') return [];
    throw error;
  });
  if (records.length > 0) {
    return {
      addresses: records.map(({ address }) => parseAddress(address) ?? address).sort(),
      ttlMs: Math.min(...records.map(({ ttl }) => ttl)) * 1000,
    };
  }
  // A server that does not recurse gives the alias alone.
  const [target] = aliasesLeft > 0 ? await client.resolveCname(name).catch(() => []) : [];
  if (target === undefined) throw lookupError('ENODATA');
  return query(client, target, family, aliasesLeft - 1);
}

function lookupError(code: string, message = CAUSES[code] ?? `DNS error ${code}`): Error {
  return Object.assign(new Error(message), { code });
}
