import {
  BGP_DEFAULTS,
  isLinkLocal,
  LARGEST_UINT32,
  LONGEST_AS_PATH,
  MOST_COMMUNITIES,
  parseAsn,
  parseCommunity,
  withZone,
  type BfdSettings,
  type BgpPeerSettings,
  type BgpSettings,
  type LinkBandwidthSettings,
  type PeeringOptions,
} from '../../bgp/public/bgp.js';
import { familyOf, parseAddress, type Family } from '../../model/address.js';
import { encodeText } from '../../util/decode.js';
import { formatDuration, parseDuration } from '../../util/duration.js';
import { excerpt } from '../../util/text.js';
import { parseSwitch, type Section } from './section.js';

const MOST_PEERS = 256;
/** The kernel's TCP_MD5SIG_MAXKEYLEN. */
const LONGEST_PASSWORD_BYTES = 80;
const AS_NUMBER = 'an AS number from 1 to 4294967294, other than 23456 and 65535';
const COMMUNITIES = 'communities such as 64600:10, 64600:1:10 or no-export';
const ONLY_INTERNAL = 'local-preference is not sent to a peer in another AS; use med';
const NEEDS_BANDWIDTH = 'has no effect without "link-bandwidth = yes"';
const MINUTE_MS = 60_000;
/** What the kernel takes as a name, less `%`, which starts a zone. */
const INTERFACE_NAME = /^[^\s/:%\0]{1,15}$/;
const BITS_IN = { k: 1e3, m: 1e6, g: 1e9 } as const;

/** `bitsPerWeight` is 0 for `link-bandwidth = no`. */
type BandwidthKeys = Partial<LinkBandwidthSettings>;
type BfdKeys = Partial<BfdSettings> & { readonly on?: boolean };

/** Reads [bgp] and each [peer NAME]. */
export function readBgpSettings(
  bgp: Section | undefined,
  peers: readonly Section[],
): BgpSettings | undefined {
  const localAsn = bgp?.value('local-asn', AS_NUMBER, parseAsn);
  const bfd = bgp ? readBfd(bgp) : {};
  const listen = bgp && readListen(bgp);
  const bandwidth = bgp ? readBandwidth(bgp) : {};
  const peerSettings = readPeers(peers, { localAsn, bfd, bandwidth, listens: listen !== undefined });
  if (!bgp) {
    peers[0]?.diagnostics.error(peers[0].line, '[peer] needs a [bgp] section with "local-asn = ..."');
    return undefined;
  }
  bgp.require('local-asn');
  if (peers.length === 0) bgp.diagnostics.error(bgp.line, '[bgp] needs a router: add a [peer NAME] section');
  const announceWhen = bgp.choice('announce-when', ['any-ready', 'all-ready', 'always']);
  const settings = {
    ...readPeeringOptions(bgp, localAsn),
    peers: peerSettings,
    listen,
    routerId: hostAddress(bgp, 'router-id', 4),
    alwaysAnnounce: announceWhen === 'always',
    needsAllServices: announceWhen === 'all-ready',
    holdDownMs: duration(bgp, 'hold-down', 0, 60 * MINUTE_MS),
    drainMs: duration(bgp, 'drain-time', 0, MINUTE_MS),
    bandwidthDampingMs: duration(bgp, 'link-bandwidth-damping', 0, 60 * MINUTE_MS),
    hangTimeoutMs: duration(bgp, 'hang-timeout', 1000, 60 * MINUTE_MS),
    gracefulRestartSeconds: readGracefulRestart(bgp),
    bindAddresses: bgp.boolean('bind-addresses'),
    followCluster: bgp.boolean('follow-cluster'),
  };
  const allExternal = peerSettings.every(({ asn }) => asn !== undefined && asn !== localAsn);
  if (settings.localPreference !== undefined && allExternal) warn(bgp, 'local-preference', ONLY_INTERNAL);
  if (settings.bandwidthDampingMs !== undefined && !peerSettings.some(({ linkBandwidth }) => linkBandwidth)) {
    warn(bgp, 'link-bandwidth-damping', `link-bandwidth-damping ${NEEDS_BANDWIDTH}`);
  }
  return localAsn === undefined ? undefined : { localAsn, ...settings };
}

interface Inherited {
  readonly localAsn: number | undefined;
  readonly bfd: BfdKeys;
  readonly bandwidth: BandwidthKeys;
  readonly listens: boolean;
}

function readPeers(sections: readonly Section[], inherited: Inherited): BgpPeerSettings[] {
  const lines = new Map<string, number>();
  sections[MOST_PEERS]?.error('address', `there may be at most ${MOST_PEERS} peers`);
  return sections.flatMap((section) => {
    const peer = readPeer(section, inherited);
    if (!peer) return [];
    const where = describeLocation(peer);
    const key = `${where} ${peer.port ?? BGP_DEFAULTS.port}`;
    const line = lines.get(key);
    if (line !== undefined) {
      section.error(peer.address ? 'address' : 'interface', `${where} is already the peer on line ${line}`);
    }
    lines.set(key, line ?? section.line);
    return [peer];
  });
}

function readPeer(
  section: Section,
  { localAsn, bfd, bandwidth, listens }: Inherited,
): BgpPeerSettings | undefined {
  const location = readLocation(section);
  const { address, link } = location;
  const own = readBfd(section);
  const peer = {
    ...readPeeringOptions(section, localAsn),
    asn: section.value('asn', AS_NUMBER, parseAsn),
    port: section.integer('port', 1, 65535),
    sourceAddress: readSourceAddress(section, location),
    linkBandwidth: resolveBandwidth(section, bandwidth),
    multihop: section.integer('multihop', 1, 255),
    ttlSecurity: section.boolean('ttl-security'),
    password: readPassword(section),
    passive: section.boolean('passive'),
    bfd:
      (own.on ?? bfd.on)
        ? {
            intervalMs: own.intervalMs ?? bfd.intervalMs ?? BGP_DEFAULTS.bfd.intervalMs,
            multiplier: own.multiplier ?? bfd.multiplier ?? BGP_DEFAULTS.bfd.multiplier,
          }
        : undefined,
  };
  if (peer.passive && !listens) section.error('passive', 'a passive peer needs "listen = yes" in [bgp]');
  if (
    (own.on ?? bfd.on) === undefined &&
    (own.intervalMs ?? own.multiplier ?? bfd.intervalMs ?? bfd.multiplier)
  ) {
    warn(section, 'bfd', 'the BFD timers have no effect without "bfd = yes"');
  }
  if (peer.localPreference !== undefined && peer.asn !== undefined && peer.asn !== localAsn) {
    warn(section, 'local-preference', ONLY_INTERNAL);
  }
  if (link !== undefined && peer.multihop !== undefined) {
    section.error('multihop', 'a peer on an interface is one hop away, so it cannot have multihop');
  }
  if (address === undefined && link === undefined) return undefined;
  return { name: section.name || describeLocation(location), ...location, ...peer };
}

type Location = Pick<BgpPeerSettings, 'address' | 'link'>;

function describeLocation({ address, link }: Location): string {
  return address === undefined ? (link ?? '') : withZone(address, link);
}

/** An address, an interface, or both for a link-local address, which may also be written `fe80::1%eth0`. */
function readLocation(section: Section): Location {
  const parseName = (text: string): string | undefined => INTERFACE_NAME.exec(text)?.[0];
  const named = section.value('interface', "an interface's name", parseName);
  if (!section.values.has('interface')) section.require('address');
  const written = section.value('address', 'an IP address', (text) => {
    const [, host = '', zone] = /^([^%]*)(?:%(.*))?$/s.exec(text) ?? [];
    const address = parseAddress(host);
    return address === undefined || (zone !== undefined && !parseName(zone)) ? undefined : { address, zone };
  });
  const [address, link] = [written?.address, written?.zone ?? named];
  if (address === undefined) return { address, link };
  if (address === '0.0.0.0' || address === '::') {
    section.error('address', `address cannot be ${address}`);
  } else if (isLinkLocal(address) !== (link !== undefined)) {
    const message = isLinkLocal(address)
      ? 'a link-local address needs "interface = NAME"'
      : 'with an interface, address must be link-local, or be left out';
    section.error('address', message);
  } else if (named !== undefined && named !== link) {
    section.error('interface', `interface is ${named}, but the address is on ${link}`);
  }
  return { address, link };
}

function readSourceAddress(section: Section, { address, link }: Location): string | undefined {
  if (link === undefined)
    return hostAddress(section, 'source-address', address === undefined ? undefined : familyOf(address));
  return section.value('source-address', 'a link-local address, as the peer is on an interface', (text) => {
    const parsed = parseAddress(text);
    return parsed !== undefined && isLinkLocal(parsed) ? parsed : undefined;
  });
}

function readBandwidth(section: Section): BandwidthKeys {
  const expected = 'yes, no, or the bandwidth for each unit of weight, from 1kbit to 10Gbit';
  const bitsPerWeight = section.value('link-bandwidth', expected, (text) => {
    const on = parseSwitch(text);
    if (on !== undefined) return on ? BGP_DEFAULTS.bitsPerWeight : 0;
    const [, count, prefix] = /^(\d+) ?([kmg])bit(?:\/s)?$/.exec(text.toLowerCase()) ?? [];
    return prefix === undefined
      ? undefined
      : within(Number(count) * BITS_IN[prefix as keyof typeof BITS_IN], 1e3, 1e10);
  });
  return { bitsPerWeight, transitive: section.boolean('link-bandwidth-transitive') };
}

function resolveBandwidth(section: Section, inherited: BandwidthKeys): LinkBandwidthSettings | undefined {
  const { bitsPerWeight = inherited.bitsPerWeight, transitive = inherited.transitive } =
    readBandwidth(section);
  if (bitsPerWeight === undefined && transitive !== undefined) {
    warn(section, 'link-bandwidth-transitive', `link-bandwidth-transitive ${NEEDS_BANDWIDTH}`);
  }
  return bitsPerWeight ? { bitsPerWeight, transitive: transitive ?? false } : undefined;
}

function readPeeringOptions(section: Section, localAsn: number | undefined): PeeringOptions {
  const asPath = list(section, 'as-path', LONGEST_AS_PATH, 'AS numbers', parseAsn);
  if (asPath && localAsn !== undefined && asPath[0] !== localAsn) {
    warn(
      section,
      'as-path',
      `as-path is the whole path; most routers refuse one that does not start with ${localAsn}`,
    );
  }
  return {
    asPath,
    med: section.integer('med', 0, LARGEST_UINT32),
    localPreference: section.integer('local-preference', 0, LARGEST_UINT32),
    communities: list(section, 'communities', MOST_COMMUNITIES, COMMUNITIES, parseCommunity),
    nextHop4: hostAddress(section, 'next-hop-ipv4', 4),
    nextHop6: hostAddress(section, 'next-hop-ipv6', 6),
    holdTimeSeconds: section.value('hold-time', '0, or whole seconds from 3 to 65535', (text) =>
      parseDuration(text) === 0 ? 0 : wholeSeconds(text, 3, 65535),
    ),
  };
}

function readBfd(section: Section): BfdKeys {
  // Routers count this in milliseconds, so a bare 300 is not read as five minutes.
  const intervalMs = section.value('bfd-interval', 'a time from 10ms to 10s, with its unit', (text) =>
    /s$/i.test(text) ? within(parseDuration(text), 10, 10_000) : undefined,
  );
  return { on: section.boolean('bfd'), intervalMs, multiplier: section.integer('bfd-multiplier', 1, 255) };
}

function readListen(section: Section): BgpSettings['listen'] {
  const port = section.integer('listen-port', 1, 65535);
  const text = section.text('listen') ?? 'no';
  if (parseSwitch(text) === false) {
    if (port !== undefined) warn(section, 'listen-port', 'listen-port has no effect without "listen = yes"');
    return undefined;
  }
  const addresses = parseSwitch(text)
    ? []
    : list(section, 'listen', MOST_PEERS, 'IP addresses, or yes or no', parseAddress);
  return { addresses: [...new Set(addresses)], port: port ?? BGP_DEFAULTS.port };
}

function readGracefulRestart(section: Section): number | undefined {
  if (/^(no|false|off|0s?)$/i.test(section.text('graceful-restart') ?? '')) return undefined;
  const expected = 'no, or how long routers keep the routes: whole seconds from 1 to 4095, such as 30s';
  return section.value('graceful-restart', expected, (text) => wholeSeconds(text, 1, 4095));
}

function readPassword(section: Section): string | undefined {
  const password = section.text('password');
  if (password === '' || encodeText(password ?? '').length > LONGEST_PASSWORD_BYTES) {
    section.error('password', `password must have 1 to ${LONGEST_PASSWORD_BYTES} bytes`);
  }
  return password;
}

function hostAddress(section: Section, key: string, family?: Family): string | undefined {
  const address = section.value(key, `an ${family ? `IPv${family}` : 'IP'} address`, (text) => {
    const parsed = parseAddress(text);
    return parsed !== undefined && familyOf(parsed) === (family ?? familyOf(parsed)) ? parsed : undefined;
  });
  if (address === '0.0.0.0' || address === '::') section.error(key, `${key} cannot be ${address}`);
  if (isLinkLocal(address ?? '')) section.error(key, `${key} cannot be link-local; use a global address`);
  return address;
}

function list<Item>(
  section: Section,
  key: string,
  most: number,
  expected: string,
  parse: (word: string) => Item | undefined,
): Item[] | undefined {
  if (section.text(key) === undefined) return undefined;
  const words = section.list(key) ?? [''];
  const items = words.map(parse);
  const wrong = words.find((_, index) => items[index] === undefined);
  if (wrong !== undefined) section.error(key, `${key} must be ${expected}, not "${excerpt(wrong)}"`);
  else if (words.length > most) section.error(key, `${key} may list at most ${most}`);
  else return items.filter((item) => item !== undefined);
  return undefined;
}

function duration(section: Section, key: string, leastMs: number, mostMs: number): number | undefined {
  const expected = `a time from ${formatDuration(leastMs)} to ${formatDuration(mostMs)}`;
  return section.value(key, expected, (text) => within(parseDuration(text), leastMs, mostMs));
}

function wholeSeconds(text: string, least: number, most: number): number | undefined {
  const seconds = (parseDuration(text) ?? NaN) / 1000;
  return Number.isInteger(seconds) ? within(seconds, least, most) : undefined;
}

function within(value: number | undefined, least: number, most: number): number | undefined {
  return value !== undefined && value >= least && value <= most ? value : undefined;
}

function warn(section: Section, key: string, message: string): void {
  section.diagnostics.warning(section.values.get(key)?.line ?? section.line, message);
}
