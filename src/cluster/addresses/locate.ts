import type { NetworkLink, Route } from '../../linux/rtnetlink.js';
import { addressToBytes, bytesToAddress, familyOf, hostPrefixLength } from '../../model/address.js';
import { inPrefix, withHostBits } from '../../model/prefix.js';
import type { FloatingAddress } from '../public/floating-address.js';

export interface AddressLocation {
  readonly link: NetworkLink;
  readonly prefixLength: number;
}

/**
 * The interface and prefix length of an address: as configured, or else from its route. Throws if no
 * interface can take it.
 */
export function locate(
  wanted: FloatingAddress,
  links: readonly NetworkLink[],
  routes: () => readonly Route[],
): AddressLocation {
  const { address, routeProtocol } = wanted;
  const named = links.find(({ name }) => name === wanted.link);
  if (wanted.link !== undefined && !named) throw new Error(`there is no interface ${wanted.link}`);
  const candidates = named ? [named] : links.filter(({ loopback }) => !loopback);
  const [route] = (named && wanted.prefixLength !== undefined ? [] : routes())
    .filter((each) => routeProtocol === undefined || each.protocol === routeProtocol)
    .filter((each) => candidates.some(({ index }) => index === each.linkIndex))
    .filter((each) => inPrefix(address, each.destination, each.prefixLength))
    .sort(
      (a, b) =>
        Number(isDirect(b)) - Number(isDirect(a)) || b.prefixLength - a.prefixLength || a.metric - b.metric,
    );
  const link = named ?? candidates.find(({ index }) => index === route?.linkIndex);
  if (!link) throw new Error(`no interface has a route to ${address}; name the interface`);
  if (!link.up) throw new Error(`${link.name} is down`);
  const found = route && isDirect(route) ? route.prefixLength : hostPrefixLength(familyOf(address));
  return { link, prefixLength: wanted.prefixLength ?? found };
}

export function broadcastOf(
  { address, broadcast }: FloatingAddress,
  prefixLength: number,
): string | undefined {
  if (broadcast !== '+' && broadcast !== '-') return broadcast;
  return prefixLength > 30
    ? undefined
    : bytesToAddress(withHostBits(address, prefixLength, broadcast === '+'));
}

/** The address so many places further on, for `unique_clone_address`. */
export function offsetAddress(address: string, offset: number): string {
  const bytes = addressToBytes(address);
  bytes.writeUInt32BE((bytes.readUInt32BE(bytes.length - 4) + offset) >>> 0, bytes.length - 4);
  return bytesToAddress(bytes);
}

function isDirect({ gateway, prefixLength }: Route): boolean {
  return gateway === undefined && prefixLength > 0;
}
