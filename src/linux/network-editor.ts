import { addressToBytes, familyOf } from '../model/address.js';
import { formatPrefix } from '../model/prefix.js';
import {
  ROUTE_TYPES,
  RULE_ACTIONS,
  SCOPES,
  type NextHop,
  type WantedRoute,
  type WantedRule,
} from '../model/routing.js';
import { errorCode } from '../util/text.js';
import { linkIndexOf } from './datagram.js';
import { attribute } from './netlink-attributes.js';
import { NETLINK_ROUTE, NetlinkSocket, NLM_F_APPEND, NLM_F_CREATE, NLM_F_EXCL } from './netlink.js';
import { addressFamily } from './socket.js';

// From <linux/rtnetlink.h>, <linux/fib_rules.h>, <linux/if_link.h> and <linux/if.h>.
const RTM = { newLink: 16, deleteLink: 17, newRoute: 24, deleteRoute: 25, newRule: 32, deleteRule: 33 };
const RTA = {
  destination: 1,
  outLink: 4,
  gateway: 5,
  priority: 6,
  source: 7,
  metrics: 8,
  multipath: 9,
  table: 15,
};
const RTAX_MTU = 2;
const RTNH_F_ONLINK = 4;
const FRA = {
  to: 1,
  from: 2,
  inLink: 3,
  priority: 6,
  mark: 10,
  table: 15,
  markMask: 16,
  outLink: 17,
  protocol: 21,
};
const FIB_RULE_INVERT = 2;
const IFLA = { address: 1, name: 3, parent: 5, linkInfo: 18 };
const IFLA_INFO = { kind: 1, data: 2 };
const IFLA_MACVLAN_MODE = 1;
const MACVLAN_MODE_VEPA = 2;
const IFF_UP = 1;

/** Adds and deletes routes, rules and macvlan links. What is already as wanted is no error. Any other throws. */
export class NetworkEditor {
  private readonly socket = new NetlinkSocket(NETLINK_ROUTE);

  addRoute(route: WantedRoute): void {
    const action = `add the route to ${formatPrefix(route.destination)}`;
    const missing = missingLinkOf(route);
    if (missing !== undefined) throw new Error(`${action}: there is no interface ${missing}`);
    const flags = NLM_F_CREATE | (route.appends ? NLM_F_APPEND : 0);
    this.request(action, RTM.newRoute, encodeRoute(route), flags, ['EEXIST']);
  }

  deleteRoute(route: WantedRoute): void {
    const action = `delete the route to ${formatPrefix(route.destination)}`;
    if (missingLinkOf(route) === undefined)
      this.request(action, RTM.deleteRoute, encodeRoute(route), 0, ['ESRCH', 'ENOENT']);
  }

  addRule(rule: WantedRule): void {
    const flags = NLM_F_CREATE | NLM_F_EXCL;
    this.request(`add the rule with priority ${rule.priority}`, RTM.newRule, encodeRule(rule), flags, [
      'EEXIST',
    ]);
  }

  deleteRule(rule: WantedRule): void {
    this.request(`delete the rule with priority ${rule.priority}`, RTM.deleteRule, encodeRule(rule), 0, [
      'ENOENT',
    ]);
  }

  /**
   * Makes the link, which is then down, or sets the mode of one that is there. In the mode VEPA, multicast that another
   * machine sends from the same MAC address still reaches the parent.
   */
  addMacvlan(name: string, parent: string, mac: Uint8Array): void {
    const parts = [
      Buffer.alloc(16),
      attribute.string(IFLA.name, name),
      attribute.u32(IFLA.parent, linkIndexOf(parent)),
      attribute.bytes(IFLA.address, mac),
      attribute.nested(IFLA.linkInfo, [
        attribute.string(IFLA_INFO.kind, 'macvlan'),
        attribute.nested(IFLA_INFO.data, [attribute.u32(IFLA_MACVLAN_MODE, MACVLAN_MODE_VEPA)]),
      ]),
    ];
    this.request(`make the macvlan ${name}`, RTM.newLink, parts, NLM_F_CREATE, []);
  }

  bringUp(name: string): void {
    const header = Buffer.from(Uint32Array.of(0, 0, IFF_UP, IFF_UP).buffer);
    this.request(`bring up ${name}`, RTM.newLink, [header, attribute.string(IFLA.name, name)], 0, []);
  }

  deleteLink(name: string): void {
    const parts = [Buffer.alloc(16), attribute.string(IFLA.name, name)];
    this.request(`delete ${name}`, RTM.deleteLink, parts, 0, ['ENODEV']);
  }

  close(): void {
    this.socket.close();
  }

  private request(action: string, type: number, parts: Buffer[], flags: number, harmless: string[]): void {
    try {
      this.socket.request(action, type, parts, flags);
    } catch (error) {
      if (!harmless.includes(errorCode(error) ?? '')) throw error;
    }
  }
}

function missingLinkOf({ hops }: WantedRoute): string | undefined {
  return hops.find(({ link }) => link !== undefined && linkIndexOf(link) === 0)?.link;
}

/** An attribute, unless its value is undefined. */
function given<Value>(
  encode: (type: number, value: Value) => Buffer,
  type: number,
  value: Value | undefined,
): Buffer[] {
  return value === undefined ? [] : [encode(type, value)];
}

function addressAttribute(type: number, address: string): Buffer {
  return attribute.bytes(type, addressToBytes(address));
}

function encodeRoute(route: WantedRoute): Buffer[] {
  const { type, destination, hops, mtu } = route;
  const only = hops.length === 1 ? hops[0] : undefined;
  const scope = route.scope ?? (type === 'local' ? SCOPES.host : SCOPES.global);
  const family = addressFamily(familyOf(destination.address));
  const flags = only?.onLink ? RTNH_F_ONLINK : 0;
  return [
    Buffer.of(
      family,
      destination.prefixLength,
      0,
      0,
      0,
      route.protocol,
      scope,
      ROUTE_TYPES[type],
      flags,
      0,
      0,
      0,
    ),
    addressAttribute(RTA.destination, destination.address),
    attribute.u32(RTA.table, route.table),
    ...given(addressAttribute, RTA.source, route.source),
    ...given(attribute.u32, RTA.priority, route.metric),
    ...given(addressAttribute, RTA.gateway, only?.gateway),
    ...given(attribute.u32, RTA.outLink, only?.link === undefined ? undefined : linkIndexOf(only.link)),
    ...(mtu === undefined ? [] : [attribute.nested(RTA.metrics, [attribute.u32(RTAX_MTU, mtu)])]),
    ...(hops.length > 1 ? [attribute.bytes(RTA.multipath, Buffer.concat(hops.map(encodeHop)))] : []),
  ];
}

/** A `struct rtnexthop`, and its attributes. */
function encodeHop({ gateway, link, onLink, weight = 1 }: NextHop): Buffer {
  const hop = Buffer.concat([Buffer.alloc(8), ...given(addressAttribute, RTA.gateway, gateway)]);
  hop.writeUInt16LE(hop.length);
  hop.set([onLink ? RTNH_F_ONLINK : 0, weight - 1], 2);
  hop.writeUInt32LE(link === undefined ? 0 : linkIndexOf(link), 4);
  return hop;
}

function encodeRule(rule: WantedRule): Buffer[] {
  const { family, from, to, action } = rule;
  const lengths = [to?.prefixLength ?? 0, from?.prefixLength ?? 0];
  const flags = rule.inverts ? FIB_RULE_INVERT : 0;
  return [
    Buffer.of(addressFamily(family), ...lengths, 0, 0, 0, 0, RULE_ACTIONS[action], flags, 0, 0, 0),
    attribute.u32(FRA.priority, rule.priority),
    attribute.u8(FRA.protocol, rule.protocol),
    ...given(attribute.u32, FRA.table, action === 'lookup' ? rule.table : undefined),
    ...given(addressAttribute, FRA.from, from?.address),
    ...given(addressAttribute, FRA.to, to?.address),
    ...given(attribute.u32, FRA.mark, rule.mark),
    ...given(attribute.u32, FRA.markMask, rule.markMask),
    ...given(attribute.string, FRA.inLink, rule.inLink),
    ...given(attribute.string, FRA.outLink, rule.outLink),
  ];
}
