import { whoAnswers } from '../../linux/arp-query.js';
import { systemClock } from '../../linux/clock.js';
import type { ArpClaim, ExaminedService, KernelFacts, RouteTo } from '../../model/diagnosis.js';
import { errorCode, errorMessage } from '../../model/text.js';

const MOST_PROBES_PER_LINK = 4096;

interface Segment {
  readonly route: RouteTo;
  readonly addresses: Set<string>;
  readonly servers: Set<string>;
}

/** Asks who has each service address, on the links of the servers that must hold it in silence. */
export async function askForServiceAddresses(
  services: readonly ExaminedService[],
  routes: KernelFacts['routes'],
): Promise<KernelFacts['arp']> {
  const segments = new Map<number, Segment>();
  for (const { service, servers } of services) {
    const { id } = service.entry;
    // IPv6 answers only for the addresses of the link that was asked.
    if (id.protocol === 'fwm' || id.family === 6) continue;
    for (const { address, method } of servers) {
      const route = routes.get(address);
      if (method === 'masq' || route?.kind !== 'neighbour' || address.includes(':')) continue;
      const segment = segments.get(route.linkIndex) ?? { route, addresses: new Set(), servers: new Set() };
      segments.set(route.linkIndex, segment);
      segment.addresses.add(id.address);
      segment.servers.add(address);
    }
  }
  const asked = [...segments.values()].reduce((count, { addresses }) => count + addresses.size, 0);
  try {
    return { asked, claims: (await Promise.all([...segments.values()].map(claimsOn))).flat() };
  } catch (error) {
    const cause = errorCode(error) === 'EPERM' ? 'that needs root or CAP_NET_RAW' : errorMessage(error);
    return { asked, claims: [], problem: `cannot send ARP probes: ${cause}` };
  }
}

async function claimsOn({ route: { link, linkIndex }, addresses, servers }: Segment): Promise<ArpClaim[]> {
  const ask = async (wanted: Set<string>): Promise<{ address: string; mac: string }[]> => {
    const answers = await whoAnswers(linkIndex, [...wanted].slice(0, MOST_PROBES_PER_LINK), systemClock);
    return [...answers].flatMap(([address, macs]) => [...macs].map((mac) => ({ address, mac })));
  };
  const claims = await ask(addresses);
  if (claims.length === 0) return [];
  const serverAt = new Map((await ask(servers)).map(({ address, mac }) => [mac, address]));
  return claims.map((claim) => ({ ...claim, link, server: serverAt.get(claim.mac) }));
}
