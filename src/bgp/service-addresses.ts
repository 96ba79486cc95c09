import { isDeepStrictEqual } from 'node:util';
import type { Service } from '../model/config.js';
import { firstOfEach } from './peer-plan.js';
import { LONGEST_AS_PATH, MOST_COMMUNITIES, type RouteAttributes } from './public/bgp.js';

const ATTRIBUTE_NAMES = {
  med: 'MED',
  localPreference: 'local preference',
  asPath: 'AS path',
  communities: 'communities',
} as const satisfies Record<keyof RouteAttributes, string>;

/** An address, and the services that want it announced. */
export interface ServiceAddress {
  readonly services: readonly Service[];
  readonly attributes: RouteAttributes;
}

/** The attributes do not depend on which services are ready, so a partial outage moves no traffic. */
export function collectAddresses(services: readonly Service[]): {
  addresses: Map<string, ServiceAddress>;
  warnings: string[];
} {
  const sharing = new Map<string, Service[]>();
  const warnings: string[] = [];
  for (const service of services.filter(({ route }) => route.announce)) {
    const obstacle = obstacleOf(service);
    if (obstacle !== undefined) warnings.push(`${service.name} is not announced: ${obstacle}`);
    for (const address of obstacle === undefined ? addressesOf(service) : []) {
      if (!sharing.has(address)) sharing.set(address, []);
      sharing.get(address)?.push(service);
    }
  }
  const addresses = new Map<string, ServiceAddress>();
  for (const [address, group] of sharing) {
    addresses.set(address, { services: group, attributes: firstOfEach(group.map(({ route }) => route)) });
    warnings.push(...disagreements(address, group));
  }
  return { addresses, warnings };
}

function addressesOf({ entry: { id }, route }: Service): string[] {
  const addresses = id.protocol === 'fwm' ? (route.addresses ?? []) : [id.address];
  return addresses.filter((address) => address !== '0.0.0.0' && address !== '::');
}

function obstacleOf(service: Service): string | undefined {
  const { asPath = [], communities = [] } = service.route;
  if (asPath.length > LONGEST_AS_PATH) return `its AS path is longer than ${LONGEST_AS_PATH}`;
  if (communities.length > MOST_COMMUNITIES) return `it has more than ${MOST_COMMUNITIES} communities`;
  if (addressesOf(service).length > 0) return undefined;
  return service.entry.id.protocol === 'fwm'
    ? 'a mark has no address; give it bgpaddress=ADDRESS, or bgp=no'
    : 'it listens on every address';
}

function disagreements(address: string, services: readonly Service[]): string[] {
  return (Object.keys(ATTRIBUTE_NAMES) as (keyof RouteAttributes)[]).flatMap((key) => {
    const [first, ...others] = services.filter(({ route }) => route[key] !== undefined);
    const other = others.find(({ route }) => !isDeepStrictEqual(route[key], first?.route[key]));
    if (!first || !other) return [];
    return `${first.name} and ${other.name} share ${address} but not their ${ATTRIBUTE_NAMES[key]}; the first wins`;
  });
}
