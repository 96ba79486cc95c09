import { EventEmitter, once } from 'node:events';
import { parseAddress, type Family } from '../model/address.js';
import type { AddressLookup, Resolver, SrvLookup, SrvRecord } from '../model/pool.js';
import type { Clock } from '../util/clock.js';
import { errorCode } from '../util/text.js';
import type { DnsRecord, DnsSnapshot } from './dns/pool-update.js';
import { RepeatedLookup } from './dns/repeated-lookup.js';
import { ENTRY_DEFAULTS } from './entry.js';
import type { Source } from './follow.js';
import { MOST_SERVERS } from './limits.js';
import type { DnsLocation } from './public/pool-url.js';

/** Its lookups keep their own time, by their TTLs. `read` gives their latest results, and sends no query. */
export class DnsSource implements Source<DnsSnapshot> {
  private readonly lookup: RepeatedLookup<AddressLookup | SrvLookup>;
  /** The SRV targets whose addresses did not come with their records. */
  private readonly targets = new Map<string, RepeatedLookup<AddressLookup>>();
  private readonly results = new EventEmitter();
  private hasUnreadResult = false;

  constructor(
    private readonly location: DnsLocation,
    private readonly family: Family,
    private readonly clock: Clock,
    private readonly resolver: Resolver,
  ) {
    const { kind, name } = location;
    this.lookup = new RepeatedLookup<AddressLookup | SrvLookup>(
      clock,
      (foundAs) => {
        const options = { foundAs, keepsDomain: true, complete: true };
        return kind === 'dns'
          ? resolver.resolve(name, family, options)
          : resolver.resolveSrv(name, family, options);
      },
      () => {
        this.followTargets();
        this.noteResult();
      },
    );
  }

  async read(signal: AbortSignal): Promise<DnsSnapshot> {
    while (![this.lookup, ...this.targets.values()].every(({ hasResult }) => hasResult))
      await once(this.results, 'result', { signal });
    this.hasUnreadResult = false;
    const { answer, error } = this.lookup;
    if (error) throw error;
    if (answer && 'addresses' in answer) {
      const record = { port: this.location.port, weight: ENTRY_DEFAULTS.weight, addresses: answer.addresses };
      return { kind: 'dns', records: [record] };
    }
    const records = this.srvRecords.map((record) => this.withAddresses(record));
    if (records.reduce((count, { addresses }) => count + addresses.length, 0) > MOST_SERVERS)
      throw new Error(`it has more than the limit of ${MOST_SERVERS} servers`);
    return { kind: 'dns', records };
  }

  async changed(signal: AbortSignal): Promise<void> {
    if (!this.hasUnreadResult) await once(this.results, 'result', { signal });
  }

  close(): void {
    for (const lookup of [this.lookup, ...this.targets.values()]) lookup.stop();
  }

  private get srvRecords(): SrvRecord[] {
    const { answer } = this.lookup;
    return answer && 'records' in answer ? answer.records.filter(({ target }) => target !== '') : [];
  }

  private noteResult(): void {
    this.hasUnreadResult = true;
    this.results.emit('result');
  }

  private followTargets(): void {
    const wanted = new Set(
      this.srvRecords.flatMap(({ target, addresses }) => (addresses.length > 0 ? [] : target)),
    );
    for (const [target, lookup] of this.targets) {
      if (wanted.has(target)) continue;
      lookup.stop();
      this.targets.delete(target);
    }
    for (const target of wanted)
      if (!this.targets.has(target)) this.targets.set(target, this.followTarget(target));
  }

  private followTarget(target: string): RepeatedLookup<AddressLookup> {
    // A target is a full name, so no search domain applies. Some registries put an address there.
    const host = parseAddress(target) ?? `${target}.`;
    let before: string | undefined;
    const lookup: RepeatedLookup<AddressLookup> = new RepeatedLookup(
      this.clock,
      (foundAs) => this.resolver.resolve(host, this.family, { foundAs, complete: true }),
      () => {
        // Each result would have the whole pool read again, so those that change nothing are left out.
        const now = lookup.error?.message ?? lookup.answer?.addresses.join();
        if (now !== before) this.noteResult();
        before = now;
      },
    );
    return lookup;
  }

  private withAddresses({ target, priority, port, weight, addresses }: SrvRecord): DnsRecord {
    // In SRV, weight 0 means "no preference". In the table it would mean "no traffic".
    const record = {
      port: port === 0 ? undefined : port,
      weight: Math.max(weight, 1),
      srv: { target, priority },
    };
    if (addresses.length > 0) return { ...record, addresses };
    const { answer, error } = this.targets.get(target) ?? {};
    if (!error) return { ...record, addresses: answer?.addresses ?? [] };
    const failure = { cause: error.message, lacksFamily: errorCode(error) === 'ENODATA' };
    return { ...record, addresses: [], failure };
  }
}
