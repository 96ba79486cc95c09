import {
  BGP_DEFAULTS,
  LARGEST_UINT32,
  LONGEST_AS_PATH,
  parseAsn,
  type BgpSettings,
} from '../../bgp/public/bgp.js';
import { familyOf, parseAddress, type Endpoint, type Family } from '../../model/address.js';
import { parseBoolean } from '../../util/boolean.js';
import { BOOLEAN_WORDS, type Keys } from './keys.js';

const HOLD_TIME_SECONDS = 180;
const INSTRUMENTATION_PORT = 9090;

export const GLOBAL_KEYS = [
  'bgp',
  'bgp-local-asn',
  'bgp-peer-address',
  'bgp-as-path',
  'bgp-med',
  'bgp-nexthop-ipv4',
  'bgp-nexthop-ipv6',
  'bgp-local-ips',
  'bgp-local-port',
  'bgp-announce-when',
  'instrumentation',
  'instrumentation_port',
  'instrumentation_ips',
  'advertised_instrumentation_ips',
  'log-fetches',
  'debug',
  'dryrun',
  'dry-run',
];

/** Undefined unless `bgp = yes`. */
export function readBgp(keys: Keys): BgpSettings | undefined {
  if (!keys.boolean('bgp')) return undefined;
  keys.require('bgp-local-asn', 'bgp-peer-address');
  const peers = keys.peek('bgp-peer-address')?.trimStart().startsWith('[')
    ? keys.strings('bgp-peer-address', 'an IP address', parseAddress)
    : [keys.address('bgp-peer-address') ?? ''];
  if (peers?.length === 0) keys.error('bgp-peer-address', 'bgp-peer-address is empty');
  const nextHop = (family: Family): string | undefined =>
    keys.value(`bgp-nexthop-ipv${family}`, `an IPv${family} address`, (text) =>
      familyOf(text) === family ? parseAddress(text) : undefined,
    );
  const listenOn = keys.strings('bgp-local-ips', 'an IP address', (text) =>
    text === '' ? '' : parseAddress(text),
  );
  const announceWhen = keys.choice('bgp-announce-when', ['always', 'any-ready', 'all-ready']) ?? 'always';
  return {
    localAsn: keys.value('bgp-local-asn', 'an AS number', parseAsn) ?? 0,
    peers: [...new Set(peers)].map((address) => ({ name: address, address })),
    asPath: keys.value('bgp-as-path', `up to ${LONGEST_AS_PATH} AS numbers`, parseAsPath),
    med: keys.integer('bgp-med', 0, LARGEST_UINT32) ?? 0,
    nextHop4: nextHop(4),
    nextHop6: nextHop(6),
    holdTimeSeconds: HOLD_TIME_SECONDS,
    listen: {
      addresses: !listenOn || listenOn.includes('') ? [] : listenOn,
      port: keys.integer('bgp-local-port', 1, 65535) ?? BGP_DEFAULTS.port,
    },
    alwaysAnnounce: announceWhen === 'always',
    needsAllServices: announceWhen === 'all-ready',
  };
}

function parseAsPath(text: string): number[] | undefined {
  const path = text.split(/\s+/).map(parseAsn);
  return path.length <= LONGEST_AS_PATH && path.every((asn) => asn !== undefined) ? path : undefined;
}

/** Where to serve HTTP. Undefined unless `instrumentation = yes`. */
export function readInstrumentation(keys: Keys): Endpoint[] | undefined {
  if (!keys.boolean('instrumentation')) return undefined;
  const port = keys.integer('instrumentation_port', 1, 65535) ?? INSTRUMENTATION_PORT;
  const addresses = keys.strings('instrumentation_ips', 'an IP address', parseAddress) ?? [
    '127.0.0.1',
    '::1',
  ];
  const advertised = keys.strings('advertised_instrumentation_ips', 'an IP address', parseAddress) ?? [];
  if (advertised.length > 0) {
    keys.warning(
      'advertised_instrumentation_ips',
      'these addresses are listened on, but not announced over BGP',
    );
  }
  return [...new Set([...addresses, ...advertised])].map((address) => ({ address, port }));
}

/** PyBal takes these from its command line, whatever the file says. */
export function warnOfFlagKeys(keys: Keys): void {
  for (const [key, flag] of Object.entries({ debug: '--debug', dryrun: '--dryrun', 'dry-run': '--dryrun' })) {
    if (parseBoolean(/^\w+/.exec(keys.peek(key) ?? '')?.[0], BOOLEAN_WORDS)) {
      keys.warning(key, `as in PyBal, ${key} has no effect in the file; run pybal ${flag}`);
    }
  }
}
