import type { SrvTarget } from '../../model/pool.js';
import { excerpt, plural } from '../../util/text.js';
import { entryName, type PoolEntry } from '../entry.js';

/** An SRV record, or the name of a `dns://` pool, with what DNS says of its addresses. */
export interface DnsRecord {
  readonly port: number | undefined;
  readonly weight: number;
  readonly srv?: SrvTarget;
  readonly addresses: readonly string[];
  /** Why an SRV target has no address now. */
  readonly failure?: { readonly cause: string; readonly lacksFamily: boolean };
}

/** It has no record if SRV says that there is no such service. */
export interface DnsSnapshot {
  readonly kind: 'dns';
  readonly records: readonly DnsRecord[];
}

/**
 * One entry for each address and port, in an order that does not depend on the order of the records. A target that
 * does not resolve keeps the addresses that it had `before`. Throws the cause if no server is left. Pure.
 */
export function entriesFromDns(
  before: readonly PoolEntry[],
  { records }: DnsSnapshot,
): { entries: PoolEntry[]; entryProblem: string | undefined } {
  const lastAddresses = new Map<string | undefined, Set<string>>();
  for (const { host, srv } of before)
    lastAddresses.set(srv?.target, (lastAddresses.get(srv?.target) ?? new Set<string>()).add(host));

  const entries = new Map<string, PoolEntry>();
  const problems = new Map<string, { text: string; isExpected: boolean }>();
  for (const { port, weight, srv, addresses, failure } of records.toSorted(byPrecedence)) {
    const hosts = failure ? [...(lastAddresses.get(srv?.target) ?? [])] : addresses;
    for (const host of hosts) {
      const entry = { host, port, weight, enabled: true, ...(srv && { srv }) };
      if (!entries.has(entryName(entry))) entries.set(entryName(entry), entry);
    }
    if (!failure || !srv) continue;
    const kept = hosts.length > 0 ? ` (keeping ${excerpt(hosts.join(', '))})` : '';
    problems.set(srv.target, {
      text: `cannot resolve ${excerpt(srv.target, 253)}${kept}: ${failure.cause}`,
      // A service with both IP versions may have separate targets for each.
      isExpected: failure.lacksFamily && hosts.length === 0,
    });
  }

  const [first, ...others] = [...problems.values()].filter(
    ({ isExpected }) => !isExpected || entries.size === 0,
  );
  const more = others.length > 0 ? `; the same goes for ${plural(others.length, 'other target')}` : '';
  const entryProblem = first && first.text + more;
  if (entryProblem !== undefined && entries.size === 0) throw new Error(entryProblem);
  return { entries: [...entries.values()], entryProblem };
}

/** Of two records for one address and port, the first in this order counts. */
function byPrecedence(a: DnsRecord, b: DnsRecord): number {
  const [targetA = '', targetB = ''] = [a.srv?.target, b.srv?.target];
  return (
    (a.srv?.priority ?? 0) - (b.srv?.priority ?? 0) ||
    Number(targetA > targetB) - Number(targetA < targetB) ||
    (a.port ?? 0) - (b.port ?? 0) ||
    b.weight - a.weight
  );
}
