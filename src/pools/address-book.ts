import { familyOf, parseAddress, type Family } from '../model/address.js';
import type { AddressLookup, Resolver } from '../model/pool.js';
import type { Clock } from '../util/clock.js';
import { plural } from '../util/text.js';
import { RepeatedLookup } from './dns/repeated-lookup.js';

interface Name {
  address: string | undefined;
  failure: string | undefined;
  /** A first lookup has ended, one way or the other. */
  tried: boolean;
  /** An address needs none. */
  lookup?: RepeatedLookup<AddressLookup>;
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
    for (const { lookup, tried } of former.values()) {
      lookup?.stop();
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
      return { address: host, failure: undefined, tried: true };
    }
    const { clock, resolver } = this.parts;
    const name: Name = { address, failure: undefined, tried: false };
    this.untried++;
    name.lookup = new RepeatedLookup(
      clock,
      (foundAs) => resolver.resolve(host, this.family, { foundAs }),
      () => this.takeResult(name),
    );
    return name;
  }

  private takeResult(name: Name): void {
    const before = { ...name };
    const { answer, error } = name.lookup ?? {};
    // Of several, the one in use stays, so that its connections do.
    if (answer && !answer.addresses.includes(name.address ?? '')) name.address = answer.addresses[0];
    name.failure = error?.message;
    name.tried = true;
    if (!before.tried) this.untried--;
    const wasLast = !before.tried && this.allTried;
    if (wasLast || name.address !== before.address || name.failure !== before.failure) this.onChange();
  }
}
