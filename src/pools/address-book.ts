import { familyOf, parseAddress, type Family } from '../model/address.js';
import type { Resolver } from '../model/pool.js';
import type { Clock, Timer } from '../util/clock.js';
import { errorMessage, plural } from '../util/text.js';

const SHORTEST_TTL_MS = 1000;
const LONGEST_TTL_MS = 3_600_000;
const LONGEST_RETRY_MS = 10_000;

interface Name {
  address: string | undefined;
  /** With the search domain in which it was last found. */
  fullName?: string | undefined;
  failure: string | undefined;
  failuresInRow: number;
  /** A first lookup has ended, one way or the other. */
  tried: boolean;
  refresh?: Timer;
}

/** The address of each host of a pool. It is looked up again when its TTL ends, and kept while that fails. */
export class AddressBook {
  private names = new Map<string, Name>();
  private untried = 0;

  /** `onChange` is called when an address or a failure has changed, or the last first lookup has ended. */
  constructor(
    private readonly family: Family,
    private readonly parts: { readonly clock: Clock; readonly resolver: Resolver },
    private readonly onChange: () => void,
  ) {}

  /** Follows these hosts and no others. `remembered` gives addresses to use until DNS answers. */
  track(hosts: Iterable<string>, remembered?: ReadonlyMap<string, string>): void {
    const former = this.names;
    this.names = new Map();
    for (const host of new Set(hosts)) {
      this.names.set(host, former.get(host) ?? this.begin(host, remembered?.get(host)));
      former.delete(host);
    }
    for (const { refresh, tried } of former.values()) {
      refresh?.cancel();
      if (!tried) this.untried--;
    }
  }

  addressOf(host: string): string | undefined {
    return this.names.get(host)?.address;
  }

  get allTried(): boolean {
    return this.untried === 0;
  }

  /** Whether every host has an address or has had its chance. */
  get allKnown(): boolean {
    return [...this.names.values()].every(({ tried, address }) => tried || address !== undefined);
  }

  get problem(): string | undefined {
    const failing = [...this.names].filter(([, { failure }]) => failure !== undefined);
    const [first] = failing;
    if (!first) return undefined;
    const [host, { failure, address }] = first;
    const kept = address === undefined ? '' : ` (keeping ${address})`;
    const others = failing.length > 1 ? `, nor ${plural(failing.length - 1, 'other name')}` : '';
    return `cannot resolve ${host}${kept}${others}: ${failure}`;
  }

  private begin(host: string, address: string | undefined): Name {
    if (parseAddress(host) !== undefined && familyOf(host) === this.family) {
      return { address: host, failure: undefined, failuresInRow: 0, tried: true };
    }
    const name = { address, failure: undefined, failuresInRow: 0, tried: false };
    this.untried++;
    void this.lookUp(host, name);
    return name;
  }

  private async lookUp(host: string, name: Name): Promise<void> {
    const before = { ...name };
    let againInMs: number;
    try {
      const { addresses, ttlMs, fullName } = await this.parts.resolver.resolve(host, this.family, {
        foundAs: name.fullName,
      });
      name.fullName = fullName;
      // Of several, the one in use stays, so that its connections do.
      if (!addresses.includes(name.address ?? '')) name.address = addresses[0];
      name.failure = undefined;
      name.failuresInRow = 0;
      againInMs = Math.min(Math.max(ttlMs, SHORTEST_TTL_MS), LONGEST_TTL_MS);
    } catch (error) {
      name.failure = errorMessage(error);
      againInMs = Math.min(++name.failuresInRow * SHORTEST_TTL_MS, LONGEST_RETRY_MS);
    }
    if (this.names.get(host) !== name) return;
    name.tried = true;
    if (!before.tried) this.untried--;
    name.refresh = this.parts.clock.after(againInMs, () => void this.lookUp(host, name));
    const wasLast = !before.tried && this.allTried;
    if (wasLast || name.address !== before.address || name.failure !== before.failure) this.onChange();
  }
}
