import { familyOf, type Family } from '../../../model/address.js';
import { excerpt } from '../../../util/text.js';
import {
  OWNER_PRIORITY,
  trackedKey,
  type Tracked,
  type VirtualAddress,
  type VrrpInstance,
} from '../../../vrrp/public/config.js';
import type { ParseContext } from '../context.js';
import type { Statement } from '../tree.js';
import { readAddress, type AddressEntry } from './addresses.js';
import { EntryWords, isLinkName } from './entry-words.js';
import { readNotifications } from './notifications.js';
import {
  InstanceSettings,
  readAnnouncements,
  readDelivery,
  readElection,
  readInterval,
  readPassword,
  readPeers,
  readVersion,
} from './protocol.js';
import type { RoutingReader } from './routing.js';
import type { TrackedEntry, TrackerDefinitions } from './tracking.js';

/** As many as an advert can count, and as fit into an Ethernet frame. */
const MOST_ADVERTISED = { 4: 255, 6: 90 };

export interface InstanceContext extends ParseContext {
  readonly trackers: TrackerDefinitions;
  readonly routing: RoutingReader;
  /** The names that virtual MACs' links have been given. */
  readonly virtualMacLinks: Set<string>;
}

/** What an instance gets from its sync group. */
export interface GroupSettings {
  readonly tracked: readonly TrackedEntry[];
  readonly allowsWeights: boolean;
}

/** Undefined if keepalived would not start with it. */
export function readInstance(
  head: Statement,
  group: GroupSettings | undefined,
  context: InstanceContext,
): VrrpInstance | undefined {
  const { findings, globals, routing } = context;
  const settings = new InstanceSettings(head, globals, findings);
  const { block, isStrict } = settings;
  const listed = EntryWords.readAll(block.all('virtual_ipaddress'), findings, readAddress);
  const excluded = EntryWords.readAll(block.all('virtual_ipaddress_excluded'), findings, readAddress);
  const peers = readPeers(settings);
  const source = block.address('unicast_src_ip') ?? block.address('mcast_src_ip');
  const family = block.has('native_ipv6') ? 6 : familyOf(listed[0]?.address ?? peers[0] ?? source ?? '');
  const version = readVersion(settings, family);
  const delivery = readDelivery(settings, family, peers);
  const election = readElection(settings);
  const link = block.word('interface');
  const routerId = block.integer('virtual_router_id', 1, 255);

  const refuse = (keyword: string, message: string): undefined =>
    findings.error(block.last(keyword) ?? head, message);
  if (routerId === undefined)
    return refuse('virtual_router_id', 'the instance needs a virtual_router_id from 1 to 255');
  if (link === undefined && (delivery.kind === 'multicast' || source === undefined || block.last('use_vmac')))
    return refuse('interface', 'the instance needs an interface');
  if (link !== undefined && !isLinkName(link))
    return refuse('interface', `"${excerpt(link, 40)}" cannot be the name of an interface`);
  if (source !== undefined && familyOf(source) !== family)
    return refuse('unicast_src_ip', `the source address is not of IPv${family}, as the instance is`);

  const virtualMac = readVirtualMac(settings, routerId, delivery.kind === 'unicast', context.virtualMacLinks);
  const advertised = advertisedAmong(listed, family, settings);
  const others = [...advertised.splice(MOST_ADVERTISED[family]), ...excluded];
  const place = (entries: readonly AddressEntry[]): VirtualAddress[] =>
    entries.flatMap(({ statement, isTracked, ...address }) => {
      const home = address.link ?? virtualMac?.link ?? link;
      if (home === undefined)
        findings.error(statement, 'the address needs a "dev", as its instance has no interface');
      return home === undefined ? [] : { ...address, link: home };
    });
  const routes = EntryWords.readAll(block.all('virtual_routes'), findings, (words) => routing.route(words));
  const usedLinks = [
    ...(link === undefined || block.has('dont_track_primary') ? [] : [link]),
    ...[
      ...[...advertised, ...others].flatMap((entry) => (entry.isTracked ? (entry.link ?? []) : [])),
      ...routes.flatMap(({ trackedLinks }) => trackedLinks),
    ].filter((name) => name !== link && name !== virtualMac?.link),
  ];
  const own = context.trackers.trackedBy(head);
  return {
    name: head.values[0] ?? '',
    file: head.file,
    line: head.line,
    link,
    routerId,
    family,
    version,
    ...election,
    intervalMs: readInterval(settings, version),
    downAdverts: settings.inherited('down_timer_adverts', (each, name) => each.integer(name, 1, 100)) ?? 3,
    password: readPassword(settings, version),
    source,
    delivery,
    sumsOnlyBody:
      family === 4 && (block.boolean('v3_checksum_as_v2') ?? globals.boolean('v3_checksum_as_v2') ?? false),
    answersLower: !(settings.flag('lower_prio_no_advert') ?? isStrict),
    answersHigher: !isStrict && (settings.flag('higher_prio_send_advert') ?? false),
    addresses: place(advertised),
    excludedAddresses: place(others),
    routes: routes.map(({ route }) => route),
    rules: EntryWords.readAll(block.all('virtual_rules'), findings, (words) => routing.rule(words)),
    virtualMac,
    accepts: readAccept(settings, version, election.priority),
    promotesSecondaries: block.has('promote_secondaries'),
    tracked: combineTracked(own, group, usedLinks, election, settings),
    announcements: readAnnouncements(settings),
    notify: readNotifications(block, context),
  };
}

function advertisedAmong(
  listed: readonly AddressEntry[],
  family: Family,
  settings: InstanceSettings,
): AddressEntry[] {
  const { findings, block } = settings;
  const advertised = listed.filter(({ address, statement }) => {
    if (familyOf(address) === family) return true;
    const advice = 'put it in virtual_ipaddress_excluded, or in an instance of its own';
    return findings.warning(
      statement,
      `the instance is of IPv${family}, so as in keepalived ${address} is left out; ${advice}`,
    );
  });
  const surplus = advertised[MOST_ADVERTISED[family]];
  if (surplus)
    findings.warning(
      surplus.statement,
      'an advert has no room for more addresses, so from here on they are not advertised',
    );
  if (listed.length === 0 && !block.has('no_virtual_ipaddress'))
    settings.warn(
      'virtual_ipaddress',
      'the instance has no address in virtual_ipaddress; no_virtual_ipaddress says that this is meant',
    );
  return advertised;
}

function readVirtualMac(
  { block, globals, findings }: InstanceSettings,
  routerId: number,
  isUnicast: boolean,
  taken: Set<string>,
): VrrpInstance['virtualMac'] {
  const statement = block.last('use_vmac');
  if (!statement) return undefined;
  const [written, ...more] = statement.values;
  if (more.length > 0 || written?.includes(':'))
    return findings.lacking(statement, 'a MAC address or an option after use_vmac');
  const prefix = globals.word('vmac_prefix') ?? 'vrrp';
  let link = written ?? `${prefix}.${routerId}`;
  for (let count = 1; written === undefined && taken.has(link); count++)
    link = `${prefix}${count}.${routerId}`;
  if (!isLinkName(link) || taken.has(link))
    return findings.error(
      statement,
      `"${excerpt(link, 40)}" is taken, or cannot be the name of an interface`,
    );
  taken.add(link);
  return { link, sendsFromParent: isUnicast || block.has('vmac_xmit_base') };
}

function readAccept(settings: InstanceSettings, version: 2 | 3, priority: number): boolean {
  const { block, globals, isStrict, findings } = settings;
  const written = block.all('accept', 'no_accept').at(-1);
  const accepts = written?.keyword === 'accept' ? !isStrict || version === 3 : !written && !isStrict;
  // People write it without a chain in order to be rid of the rules.
  const wantsNoRules = globals.last('vrrp_iptables')?.values.length === 0;
  if (accepts || wantsNoRules || priority === OWNER_PRIORITY) return true;
  if (written?.keyword !== 'no_accept') {
    findings.advice(
      block.last('strict_mode') ?? globals.last('vrrp_strict') ?? settings.head,
      'as in keepalived, strict mode drops all packets for the virtual addresses, also those for a virtual_server; remove it unless they are only gateways',
    );
  }
  return false;
}

/** Its own entries, then its group's, and then the links that it uses. */
function combineTracked(
  own: readonly TrackedEntry[],
  group: GroupSettings | undefined,
  usedLinks: readonly string[],
  { priority, preempts }: Pick<VrrpInstance, 'priority' | 'preempts'>,
  { findings }: InstanceSettings,
): Tracked[] {
  const isOwner = priority === OWNER_PRIORITY;
  const tracked = new Map<string, Tracked>();
  for (const [index, entry] of [...own, ...(group?.tracked ?? [])].entries()) {
    const { statement, ...each } = entry;
    const isInGroup = group && !group.allowsWeights && index < own.length;
    const cause = isOwner
      ? 'with priority 255'
      : isInGroup && 'in a sync group without sync_group_tracking_weight';
    const shown = excerpt(each.name, 40);
    if (tracked.has(trackedKey(each))) continue;
    if (each.weight !== 0 && cause) {
      const isDropped = each.kind === 'script' || (isOwner && each.kind === 'interface');
      const effect = isDropped ? 'is not tracked at all' : 'causes a fault instead';
      findings.warning(statement, `weights do not count ${cause}, so as in keepalived ${shown} ${effect}`);
      if (!isDropped) tracked.set(trackedKey(each), { ...each, weight: 0 });
      continue;
    }
    if (each.weight !== 0 && !preempts && each.kind !== 'file')
      findings.advice(
        statement,
        `with nopreempt on the peer too, a failure of ${shown} only lowers the priority, and the addresses never move; weight 0 makes it a fault`,
      );
    tracked.set(trackedKey(each), each);
  }
  for (const name of usedLinks) {
    const each = { kind: 'interface', name, weight: 0, reverse: false } as const;
    if (!tracked.has(trackedKey(each))) tracked.set(trackedKey(each), each);
  }
  return [...tracked.values()];
}
