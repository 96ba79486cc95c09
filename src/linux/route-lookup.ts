import type { RouteTo } from '../control/public/diagnosis.js';
import { addressToBytes, familyOf, hostPrefixLength } from '../model/address.js';
import { cFunction, SystemError } from './libc.js';
import { attribute, NetlinkAttributes } from './netlink-attributes.js';
import { NETLINK_ROUTE, NetlinkSocket } from './netlink.js';
import { addressFamily } from './socket.js';

// From <linux/rtnetlink.h> and <net/if.h>.
const RTM_GETROUTE = 26;
const RTA = { destination: 1, link: 4, gateway: 5, via: 18 };
const RTN_LOCAL = 2;
const HEADER_BYTES = 12;
const TYPE_OFFSET = 7;
const IF_NAMESIZE = 16;

const ifIndexToName = cFunction<(index: number, name: Buffer) => string | null>(
  'const char *if_indextoname(unsigned int, void *)',
);

/** Asks the kernel where it would send a packet, as `ip route get` does. It sends none. */
export class RouteLookup {
  private readonly socket = new NetlinkSocket(NETLINK_ROUTE);
  private readonly linkNames = new Map<number, string>();

  /** Undefined if there is no route. */
  routeTo(address: string): RouteTo | undefined {
    const header = Buffer.alloc(HEADER_BYTES);
    header.set([addressFamily(familyOf(address)), hostPrefixLength(familyOf(address))]);
    const parts = [header, attribute.bytes(RTA.destination, addressToBytes(address))];
    try {
      const [reply] = this.socket.request('look up a route', RTM_GETROUTE, parts);
      return reply && this.decode(reply.payload);
    } catch (error) {
      if (error instanceof SystemError) return undefined;
      throw error;
    }
  }

  close(): void {
    this.socket.close();
  }

  private decode(payload: Buffer): RouteTo {
    const attributes = new NetlinkAttributes(payload, HEADER_BYTES);
    const linkIndex = attributes.u32(RTA.link) ?? 0;
    const link = this.linkNames.get(linkIndex) ?? ifIndexToName(linkIndex, Buffer.alloc(IF_NAMESIZE)) ?? '';
    this.linkNames.set(linkIndex, link);
    const routed = attributes.bytes(RTA.gateway) ?? attributes.bytes(RTA.via);
    return {
      kind: payload[TYPE_OFFSET] === RTN_LOCAL ? 'local' : routed ? 'routed' : 'neighbour',
      link,
      linkIndex,
    };
  }
}
