import { isDeepStrictEqual } from 'node:util';
import { formatPrefix } from '../../model/prefix.js';
import { allAddresses, type VrrpConfig, type VrrpInstance } from './config.js';

/** What else a reload can change in an instance, in the file's words. Values are not shown, as one is a secret. */
const SETTINGS: readonly (readonly [keyof VrrpInstance, string])[] = [
  ['link', 'interface'],
  ['routerId', 'virtual_router_id'],
  ['version', 'version'],
  ['intervalMs', 'advert_int'],
  ['downAdverts', 'down_timer_adverts'],
  ['preempts', 'nopreempt'],
  ['preemptDelayMs', 'preempt_delay'],
  ['password', 'authentication'],
  ['source', 'source address'],
  ['delivery', 'peers'],
  ['routes', 'virtual_routes'],
  ['rules', 'virtual_rules'],
  ['virtualMac', 'use_vmac'],
  ['accepts', 'accept'],
  ['tracked', 'tracking'],
  ['announcements', 'gratuitous ARP'],
  ['notify', 'hooks'],
];

/** A daemon runs the instances of one file. */
export function vrrpOf(configs: readonly { readonly vrrp?: VrrpConfig }[]): VrrpConfig | undefined {
  return configs.find(({ vrrp }) => vrrp)?.vrrp;
}

/** What a reload changes, a line each. */
export function describeVrrpChanges(before: VrrpConfig | undefined, after: VrrpConfig | undefined): string[] {
  const former = new Map(before?.instances.map((instance) => [instance.name, instance]));
  const lines = (after?.instances ?? []).flatMap((instance) => {
    const old = former.get(instance.name);
    former.delete(instance.name);
    if (!old) return [`added instance ${instance.name}`];
    return instanceChanges(old, instance).map((change) => `${instance.name}: ${change}`);
  });
  for (const name of former.keys()) lines.push(`removed instance ${name}`);
  if (!before || !after) return lines;
  if (!isDeepStrictEqual(before.groups, after.groups)) lines.push('changed sync groups');
  if (!isDeepStrictEqual(before.trackers, after.trackers))
    lines.push('changed tracked scripts, files or processes');
  const rest = { instances: [], groups: [], trackers: [] };
  if (!isDeepStrictEqual({ ...before, ...rest }, { ...after, ...rest }))
    lines.push('changed global VRRP settings');
  return lines;
}

function instanceChanges(before: VrrpInstance, after: VrrpInstance): string[] {
  const addressesOf = (instance: VrrpInstance): Set<string> =>
    new Set(allAddresses(instance).map((address) => `${formatPrefix(address)} on ${address.link}`));
  const [had, has] = [addressesOf(before), addressesOf(after)];
  const changed = SETTINGS.filter(([key]) => !isDeepStrictEqual(before[key], after[key])).map(
    ([, label]) => label,
  );
  const lines = [
    ...(before.priority === after.priority ? [] : [`priority: ${before.priority} to ${after.priority}`]),
    ...[...has].filter((address) => !had.has(address)).map((address) => `added address ${address}`),
    ...[...had].filter((address) => !has.has(address)).map((address) => `removed address ${address}`),
    ...(changed.length > 0 ? [`changed ${changed.join(', ')}`] : []),
  ];
  const isSame = isDeepStrictEqual({ ...before, file: '', line: 0 }, { ...after, file: '', line: 0 });
  return lines.length > 0 || isSame ? lines : ['changed settings'];
}
