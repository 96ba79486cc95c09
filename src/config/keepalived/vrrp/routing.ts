// The entries of `virtual_routes` and `virtual_rules`.
import { bytesToAddress, familyOf, type Family } from '../../../model/address.js';
import { withHostBits, type Prefix } from '../../../model/prefix.js';
import {
  ROUTE_TYPES,
  SCOPES,
  TABLES,
  type NextHop,
  type WantedRoute,
  type WantedRule,
} from '../../../model/routing.js';
import { excerpt } from '../../../util/text.js';
import { LARGEST_UNSIGNED, type ParseContext } from '../context.js';
import type { EntryWords } from './entry-words.js';

/** RTPROT_KEEPALIVED, by which routing daemons and scripts know these routes. */
const KEEPALIVED_PROTOCOL = 18;
const PROTOCOLS = { kernel: 2, boot: 3, static: 4, keepalived: KEEPALIVED_PROTOCOL };
const FIRST_RULE_PRIORITY = 16_384;
const MOST_HOPS = 64;
const LACKING_IN_ROUTES = new Set(
  `tos dsfield from as encap expires hoplimit advmss rtt rttvar reordering window cwnd ssthresh realms rto_min initcwnd
  initrwnd features quickack congctl pref fastopen_no_cookie ttl-propagate or lock track_group broadcast anycast multicast
  nat`.split(/\s+/),
);
const LACKING_IN_RULES = new Set(
  `tos dsfield realms suppress_prefixlength suppress_ifgroup tunnel-id uidrange l3mdev goto nop nat map-to ipproto sport
  dport track_group`.split(/\s+/),
);

type Writable<Value> = { -readonly [Field in keyof Value]: Value[Field] };

export interface RouteEntry {
  readonly route: WantedRoute;
  /** Its links, unless `no_track` is set. */
  readonly trackedLinks: readonly string[];
}

/** Reads the routes and rules of one file. */
export class RoutingReader {
  /** keepalived counts down from this for each IP version, for the rules that have no priority. */
  private readonly nextPriority = { 4: FIRST_RULE_PRIORITY, 6: FIRST_RULE_PRIORITY };

  constructor(private readonly environment: ParseContext['environment']) {}

  route(words: EntryWords): RouteEntry | undefined {
    const route: Writable<Omit<WantedRoute, 'destination' | 'hops'>> = {
      type: 'unicast',
      table: TABLES.main,
      protocol: KEEPALIVED_PROTOCOL,
    };
    let hop: Writable<NextHop> = {};
    const hops = [hop];
    let destination: Prefix | 'default' | undefined;
    let family: Family | undefined;
    let isTracked = true;
    for (let word; (word = words.next()) !== undefined;) {
      if (LACKING_IN_ROUTES.has(word)) return words.lacking(`the option ${word} of a route`);
      if (Object.hasOwn(ROUTE_TYPES, word)) route.type = word as WantedRoute['type'];
      else if (word === 'nexthop') hops.push((hop = {}));
      else if (word === 'via' || word === 'gw') hop.gateway = (words.skip('inet', 'inet6'), words.address());
      else if (word === 'dev' || word === 'oif') hop.link = words.link();
      else if (word === 'onlink') hop.onLink = true;
      else if (word === 'weight') hop.weight = Math.max(1, words.number(256));
      else if (word === 'src') route.source = words.address();
      else if (word === 'table') route.table = this.table(words);
      else if (['metric', 'priority', 'preference'].includes(word))
        route.metric = words.number(LARGEST_UNSIGNED);
      else if (word === 'scope') route.scope = words.number(255, SCOPES);
      else if (word === 'proto' || word === 'protocol') route.protocol = words.number(255, PROTOCOLS);
      else if (word === 'mtu' && words.skip('lock')) return words.lacking('the option lock of a route');
      else if (word === 'mtu') route.mtu = words.number(65_535);
      else if (word === 'append') route.appends = true;
      else if (word === 'no_track') isTracked = false;
      else if (word === 'inet' || word === 'inet6') family = word === 'inet' ? 4 : 6;
      else if (['default', 'any', 'all'].includes(word)) destination = 'default';
      else if (word === 'default6') [destination, family] = ['default', 6];
      else if (!['to', 'add', 'prepend'].includes(word)) destination = networkOf(words.prefix(word));
    }
    const used = hops.length > 1 ? hops.slice(1) : hops.filter(({ gateway, link }) => gateway ?? link);
    const named = [typeof destination === 'object' ? destination.address : undefined, route.source];
    family = commonFamily([...named, ...used.map(({ gateway }) => gateway)], family, words);
    if (!destination) words.reject('the route has no destination');
    if (used.length > MOST_HOPS) words.reject(`a route has at most ${MOST_HOPS} next hops`);
    if (destination === 'default')
      destination = { address: family === 4 ? '0.0.0.0' : '::', prefixLength: 0 };
    const trackedLinks = isTracked && used.length === 1 ? used.flatMap(({ link }) => link ?? []) : [];
    return { route: { ...route, destination, hops: used }, trackedLinks };
  }

  rule(words: EntryWords): WantedRule | undefined {
    const rule: Writable<Omit<WantedRule, 'family' | 'priority'>> = {
      action: 'lookup',
      table: TABLES.main,
      protocol: KEEPALIVED_PROTOCOL,
    };
    let family: Family | undefined;
    let priority: number | undefined;
    for (let word; (word = words.next()) !== undefined;) {
      if (LACKING_IN_RULES.has(word)) return words.lacking(`the option ${word} of a rule`);
      if (word === 'from' || word === 'to')
        rule[word] = words.skip('all', 'any', 'default') ? undefined : words.prefix();
      else if (word === 'table' || word === 'lookup') rule.table = this.table(words);
      else if (['priority', 'preference', 'pref', 'order'].includes(word))
        priority = words.number(LARGEST_UNSIGNED);
      else if (word === 'fwmark') [rule.mark, rule.markMask] = readMark(words);
      else if (word === 'iif' || word === 'dev') rule.inLink = words.link();
      else if (word === 'oif') rule.outLink = words.link();
      else if (word === 'not') rule.inverts = true;
      else if (word === 'blackhole' || word === 'unreachable' || word === 'prohibit') rule.action = word;
      else if (word === 'protocol') rule.protocol = words.number(255, PROTOCOLS);
      else if (word === 'inet' || word === 'inet6') family = word === 'inet' ? 4 : 6;
      else if (word !== 'no_track' && word !== 'type')
        words.reject(`a rule has no option "${excerpt(word, 40)}"`);
    }
    family = commonFamily([rule.from?.address, rule.to?.address], family, words);
    if (priority === undefined) {
      priority = this.nextPriority[family]--;
      words.warn(`the rule has no priority, so as in keepalived it gets ${priority}`);
    }
    return { ...rule, family, priority };
  }

  private table(words: EntryWords): number {
    const word = words.value();
    const named = this.environment.routingTable(word);
    return named ?? words.number(LARGEST_UNSIGNED, TABLES, word);
  }
}

/** The kernel refuses a destination that has bits set past its prefix. */
function networkOf({ address, prefixLength }: Prefix): Prefix {
  return { address: bytesToAddress(withHostBits(address, prefixLength, false)), prefixLength };
}

function commonFamily(
  addresses: readonly (string | undefined)[],
  stated: Family | undefined,
  words: EntryWords,
): Family {
  const families = new Set([
    stated,
    ...addresses.map((each) => (each === undefined ? each : familyOf(each))),
  ]);
  if (families.has(4) && families.has(6)) words.reject('IPv4 and IPv6 are mixed');
  return families.has(6) ? 6 : 4;
}

function readMark(words: EntryWords): number[] {
  return words
    .value()
    .split('/', 2)
    .map((part) => words.number(LARGEST_UNSIGNED, {}, part));
}
