import { familyOf, hostPrefixLength, parseAddress } from '../../model/address.js';
import { parseBoolean } from '../../util/boolean.js';
import { didYouMean } from '../../util/diagnostic.js';
import { excerpt } from '../../util/text.js';
import type { Agent, Attributes } from './resources.js';

/** What the parameters of IPaddr, IPaddr2 or IPv6addr ask for. What they leave out comes from the routing table. */
export interface FloatingAddress {
  readonly address: string;
  readonly prefixLength: number | undefined;
  readonly link: string | undefined;
  /** What follows the colon in `eth0:web`. */
  readonly label: string | undefined;
  /** An address, or `+` or `-` for the subnet's highest or lowest. */
  readonly broadcast: string | undefined;
  /** Only routes of this RTPROT number are used to find the link. */
  readonly routeProtocol: number | undefined;
  /** The RFC 6724 label that keeps an IPv6 address from being chosen as a source. */
  readonly sourceLabel: number | undefined;
  readonly preferredSeconds: number | undefined;
  readonly noPrefixRoute: boolean;
  readonly announcements: number;
  readonly announceEveryMs: number;
  /** How many announcements each recurring monitor sends. */
  readonly refreshes: number;
  /** Fail to start if another machine answers ARP for the address. */
  readonly checkFirst: boolean;
}

export const ADDRESS_AGENT_TYPES: readonly string[] = ['IPaddr', 'IPaddr2', 'IPv6addr'];

export function isAddressAgent({ class: standard, provider, type }: Agent): boolean {
  return standard === 'ocf' && provider === 'heartbeat' && ADDRESS_AGENT_TYPES.includes(type);
}

/** Each parameter with what it does here and its default. */
export const ADDRESS_PARAMETERS: Readonly<Record<string, readonly [string, string?]>> = {
  ip: ['The IPv4 or IPv6 address'],
  nic: ['The interface. The default is the one with a route to the address'],
  cidr_netmask: ["The prefix length. The default is that of the interface's route"],
  broadcast: ['The broadcast address, or + or - to derive it', '+'],
  proto: ['Use only routes of this protocol, such as kernel, to find the interface'],
  iflabel: ['A label, shown as INTERFACE:LABEL'],
  lvs_support: ['Always so: the address may be on the loopback interface too, where it stays'],
  lvs_ipv6_addrlabel: ['Keep an IPv6 address from being chosen as a source', 'true'],
  lvs_ipv6_addrlabel_value: ['The address label that does so', '99'],
  unique_clone_address: ["Add the clone's instance number to the address", 'false'],
  arp_interval: ['Milliseconds between announcements', '200'],
  arp_count: ['How many announcements follow a start', '5'],
  arp_count_refresh: ['How many announcements each monitor sends', '0'],
  run_arping: ['IPv4: fail to start if another machine answers for the address', 'false'],
  noprefixroute: ['Add no route for the prefix', 'false'],
  preferred_lft: ['IPv6: the preferred lifetime in seconds', 'forever'],
  arp_bg: ['No effect: announcements never hold a start up'],
  arp_sender: ['No effect: Ballast sends the announcements itself'],
  send_arp_opts: ['No effect: both ARP requests and replies are sent'],
  flush_routes: ['No effect: Linux drops cached routes when an address goes'],
  nodad: ['No effect: duplicate address detection is always skipped, as it would delay or block a takeover'],
};

/** The advice to whoever would put an address on two machines. */
export const USE_BGP = 'to share its load between machines, announce it by BGP with ECMP';
const CLUSTERIP = 'it is for CLUSTERIP, which Linux no longer has; share an address by BGP instead';
const REFUSED: Readonly<Record<string, string>> = {
  mac: CLUSTERIP,
  clusterip_hash: CLUSTERIP,
  network_namespace: 'run Ballast itself in that namespace',
};
/** IPv6addr's and IPaddr's names for the same things. */
const ALIASES: Readonly<Record<string, string>> = { ipv6addr: 'ip', netmask: 'cidr_netmask' };
const ROUTE_PROTOCOLS: Readonly<Record<string, number>> = { kernel: 2, boot: 3, static: 4, ra: 9, dhcp: 16 };
const LONGEST_LINK_NAME = 15;

export function isLinkName(text: string): boolean {
  return /^[^\s/:\p{Cc}]+$/u.test(text) && Buffer.byteLength(text) <= LONGEST_LINK_NAME;
}

/** Throws an Error that says what is wrong. */
export function readFloatingAddress(given: Attributes): FloatingAddress {
  const values = new Map<string, string>();
  for (const [written, value] of Object.entries(given)) {
    const name = Object.hasOwn(ALIASES, written) ? (ALIASES[written] ?? written) : written;
    if (value === '') continue;
    if (Object.hasOwn(REFUSED, name)) throw new Error(`${name} is not supported: ${REFUSED[name]}`);
    values.set(name, value);
  }
  const read = <Value>(
    name: string,
    expected: string,
    parse: (text: string) => Value | undefined,
  ): Value | undefined => {
    const text = values.get(name) ?? ADDRESS_PARAMETERS[name]?.[1];
    const value = text === undefined ? undefined : parse(text);
    if (text === undefined || value !== undefined) return value;
    throw new Error(`${name} must be ${expected}, not "${excerpt(text)}"`);
  };
  const count = (name: string, most: number): number =>
    read(name, `a whole number up to ${most}`, (text) => wholeNumber(text, most)) ?? 0;
  const flag = (name: string): boolean => read(name, 'true or false', parseBoolean) ?? false;

  const address = read('ip', 'an IP address', parseAddress);
  if (address === undefined) throw new Error('ip is required');
  const isV6 = familyOf(address) === 6;
  const longest = hostPrefixLength(familyOf(address));
  const forever = (values.get('preferred_lft') ?? 'forever') === 'forever';
  return {
    address,
    prefixLength: read('cidr_netmask', `a prefix length from 1 to ${longest}`, (text) =>
      parsePrefix(text, longest),
    ),
    ...readLink(values.get('nic'), values.get('iflabel')),
    broadcast: isV6 ? undefined : read('broadcast', 'an IPv4 address, + or -', parseBroadcast),
    routeProtocol: read('proto', 'a routing protocol such as kernel', parseRouteProtocol),
    sourceLabel: isV6 && flag('lvs_ipv6_addrlabel') ? count('lvs_ipv6_addrlabel_value', 2 ** 31) : undefined,
    preferredSeconds: isV6 && !forever ? count('preferred_lft', 2 ** 31) : undefined,
    noPrefixRoute: flag('noprefixroute'),
    announcements: count('arp_count', 1000),
    announceEveryMs: Math.max(10, count('arp_interval', 60_000)),
    refreshes: count('arp_count_refresh', 1000),
    checkFirst: !isV6 && flag('run_arping'),
  };
}

/** What to say about parameters that are accepted and do nothing. */
export function idleAddressParameters(given: Attributes): string[] {
  const known = [...Object.keys(ADDRESS_PARAMETERS), ...Object.keys(ALIASES), ...Object.keys(REFUSED)];
  return Object.keys(given).flatMap((name) => {
    if (!known.includes(name)) return [`unknown parameter "${excerpt(name)}"${didYouMean(name, known)}`];
    const summary = ADDRESS_PARAMETERS[name]?.[0] ?? '';
    return summary.startsWith('No effect') ? [`${name} has n${summary.slice(1)}`] : [];
  });
}

export function wholeNumber(text: string, most: number, least = 0): number | undefined {
  return /^\d{1,15}$/.test(text) && Number(text) >= least && Number(text) <= most ? Number(text) : undefined;
}

function readLink(
  nic: string | undefined,
  iflabel: string | undefined,
): Pick<FloatingAddress, 'link' | 'label'> {
  const [link, label = iflabel, ...rest] = nic?.split(':') ?? [];
  if ((link !== undefined && !isLinkName(link)) || rest.length > 0) {
    throw new Error(`"${excerpt(nic ?? '')}" is not the name of an interface`);
  }
  if (label !== undefined && !isLinkName(`${link ?? 'x'}_${label}`)) {
    throw new Error(
      `the interface's name, a colon and the label may have ${LONGEST_LINK_NAME} characters in all`,
    );
  }
  return { link, label };
}

/** `24` or `255.255.255.0`. */
function parsePrefix(text: string, longest: number): number | undefined {
  if (longest !== 32 || !text.includes('.')) return wholeNumber(text, longest, 1);
  const octets = parseAddress(text)?.split('.') ?? [];
  const bits = octets.map((octet) => Number(octet).toString(2).padStart(8, '0')).join('');
  return /^(1+)0*$/.exec(bits)?.[1]?.length;
}

function parseBroadcast(text: string): string | undefined {
  return text === '+' || text === '-' ? text : text.includes(':') ? undefined : parseAddress(text);
}

function parseRouteProtocol(text: string): number | undefined {
  return Object.hasOwn(ROUTE_PROTOCOLS, text) ? ROUTE_PROTOCOLS[text] : wholeNumber(text, 255);
}
