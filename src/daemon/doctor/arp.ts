import type { ArpClaim, ExaminedService, KernelFacts } from '../../control/public/diagnosis.js';
import { systemClock } from '../../linux/clock.js';
import { Neighbours, watchArp, type EthernetLink } from '../../linux/neighbours.js';
import { Rtnetlink, type NetworkLink } from '../../linux/rtnetlink.js';
import { sleep } from '../../util/clock.js';
import { errorCode, errorMessage } from '../../util/text.js';

const MOST_PROBES_PER_LINK = 4096;
const PROBES_PER_BURST = 32;
const BETWEEN_BURSTS_MS = 10;
const LISTEN_MS = 500;

interface Segment {
  readonly addresses: Set<string>;
  readonly servers: Set<string>;
}

/** Asks who has each service address, on the links of the servers that must hold it without answering ARP. */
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
      const segment = segments.get(route.linkIndex) ?? { addresses: new Set(), servers: new Set() };
      segments.set(route.linkIndex, segment);
      segment.addresses.add(id.address);
      segment.servers.add(address);
    }
  }
  const asked = [...segments.values()].reduce((count, { addresses }) => count + addresses.size, 0);
  try {
    const claims = listLinks().map(async (link) => claimsOn(link, segments.get(link.index)));
    return { asked, claims: (await Promise.all(claims)).flat() };
  } catch (error) {
    const cause = errorCode(error) === 'EPERM' ? 'that needs root or CAP_NET_RAW' : errorMessage(error);
    return { asked, claims: [], problem: `cannot send ARP probes: ${cause}` };
  }
}

function listLinks(): NetworkLink[] {
  const netlink = new Rtnetlink();
  try {
    return netlink.links();
  } finally {
    netlink.close();
  }
}

async function claimsOn(
  { index, name, mac }: NetworkLink,
  segment: Segment | undefined,
): Promise<ArpClaim[]> {
  if (!segment || !mac) return [];
  const claims = await whoHas(segment.addresses, { index, mac });
  if (claims.length === 0) return [];
  const servers = await whoHas(segment.servers, { index, mac });
  const serverAt = new Map(servers.map((server) => [server.mac, server.address]));
  return claims.map((claim) => ({ ...claim, link: name, server: serverAt.get(claim.mac) }));
}

type ArpAnswer = Pick<ArpClaim, 'address' | 'mac'>;

/** Asks with probes, which have no sender address and so change nobody's ARP cache. */
async function whoHas(addresses: ReadonlySet<string>, link: EthernetLink): Promise<ArpAnswer[]> {
  const answers = new Map<string, ArpAnswer>();
  const watch = watchArp(link, (address, mac) => {
    if (addresses.has(address)) answers.set(`${address} ${mac}`, { address, mac });
  });
  const neighbours = new Neighbours();
  try {
    for (const [sent, address] of [...addresses].slice(0, MOST_PROBES_PER_LINK).entries()) {
      if (sent > 0 && sent % PROBES_PER_BURST === 0) await sleep(systemClock, BETWEEN_BURSTS_MS);
      neighbours.probe(address, link);
    }
    await sleep(systemClock, LISTEN_MS);
    // After a stall, timers run before the answers that have come are read.
    await sleep(systemClock, BETWEEN_BURSTS_MS);
    return [...answers.values()];
  } finally {
    watch.stop();
    neighbours.close();
  }
}
