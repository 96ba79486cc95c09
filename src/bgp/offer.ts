import { createHash } from 'node:crypto';
import { isDeepStrictEqual } from 'node:util';
import { addressToBytes, familyOf } from '../model/address.js';
import { ipv4AddressBeside, type InterfaceAddress } from './next-hop.js';
import type { SessionSettings } from './peer-plan.js';
import { FAMILIES } from './wire/bytes.js';
import { decodeUnsupported, type Open } from './wire/open.js';

type RouteCapabilities = Pick<Open, 'families' | 'extendedNextHop'>;

/** Both families are offered, so that the first address of a family needs no new connection. */
const EVERYTHING: RouteCapabilities = { families: FAMILIES, extendedNextHop: true };

/** What our OPEN offers one peer. It learns what a peer that insists on its own capabilities will take (RFC 5492). */
export class Offer {
  private capabilities = EVERYTHING;
  private wasEstablished = false;

  /** `restarted` says that we carry on with the forwarding of an earlier daemon. */
  constructor(
    private readonly session: SessionSettings,
    private readonly restarted: boolean,
  ) {}

  open(localAddress: string, addresses: readonly InterfaceAddress[]): Open {
    const { localAsn, holdSeconds, restartSeconds } = this.session;
    const { families, extendedNextHop } = this.capabilities;
    return {
      asn: localAsn,
      holdSeconds,
      routerId: this.routerId(localAddress, addresses),
      wideAsn: true,
      families,
      extendedNextHop: extendedNextHop && families.includes(4) && familyOf(localAddress) === 6,
      restart:
        restartSeconds === undefined
          ? undefined
          : {
              seconds: restartSeconds,
              restarted: this.restarted && !this.wasEstablished,
              forwardingKept: this.restarted || this.wasEstablished,
            },
    };
  }

  noteEstablished(): void {
    this.wasEstablished = true;
  }

  forget(): void {
    this.capabilities = EVERYTHING;
  }

  /** Takes the data of an "unsupported capability", and the peer's OPEN if it sent one. Returns whether that helps. */
  narrow(unsupported: Buffer, theirs: Open | undefined): boolean {
    const before = this.capabilities;
    const named = decodeUnsupported(unsupported);
    const taken = theirs ?? before;
    const narrowed = {
      families: taken.families.filter((family) => !named.families.includes(family)),
      extendedNextHop: taken.extendedNextHop && !named.extendedNextHop,
    };
    this.capabilities = narrowed.families.length > 0 ? narrowed : EVERYTHING;
    return this.capabilities !== EVERYTHING && !isDeepStrictEqual(narrowed, before);
  }

  /** Offers everything again if the peer now has something that was left out. Returns whether it has. */
  widen(ours: Open, theirs: Open): boolean {
    const hasMore =
      theirs.families.some((family) => !ours.families.includes(family)) ||
      (theirs.extendedNextHop && !this.capabilities.extendedNextHop);
    if (hasMore) this.forget();
    return hasMore;
  }

  private routerId(local: string, addresses: readonly InterfaceAddress[]): number {
    const { routerId, link } = this.session;
    const address =
      routerId ?? (familyOf(local) === 4 ? local : ipv4AddressBeside({ local, link, addresses }));
    if (address !== undefined) return addressToBytes(address).readUInt32BE();
    // Any number will do (RFC 6286), but older routers want one that looks like a host's address.
    return (10 << 24) | createHash('sha256').update(local).digest().readUIntBE(0, 3);
  }
}
