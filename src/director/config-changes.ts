import { isDeepStrictEqual } from 'node:util';
import { formatEndpoint } from '../model/address.js';
import type { Config, Server, Service } from '../model/config.js';
import { sameServerEntry, serviceKey } from '../model/table.js';
import { plural } from '../util/text.js';
import { describeVrrpChanges, vrrpOf } from '../vrrp/public/changes.js';

const MOST_LINES = 100;

const SERVICE_SETTINGS: readonly (readonly [keyof Service, string])[] = [
  ['name', 'name'],
  ['entry', 'scheduling'],
  ['checks', 'checks'],
  ['frozen', 'check type'],
  ['pool', 'pool source'],
  ['fallback', 'fallback'],
  ['quiescentFallback', 'quiescent fallback'],
  ['quorum', 'quorum'],
  ['hooks', 'hooks'],
  ['tunnel', 'tunnel'],
  ['quiescent', 'quiescent'],
  ['readdQuiescent', 'readdquiescent'],
  ['cleanStop', 'cleanstop'],
  ['depoolThreshold', 'depool threshold'],
  ['slowStartMs', 'slowstart'],
  ['flapHoldMs', 'flaphold'],
  ['route', 'BGP route'],
  ['alerts', 'alerts'],
];

/** What a reload changes, a line each. Values that could be secrets are not shown. */
export function describeChanges(before: readonly Config[], after: readonly Config[]): string[] {
  const former = new Map(servicesOf(before).map((service) => [serviceKey(service.entry.id), service]));
  const lines = servicesOf(after).flatMap((service) => {
    const key = serviceKey(service.entry.id);
    const old = former.get(key);
    former.delete(key);
    if (!old)
      return [`added service ${service.name} with ${plural(service.servers.length, 'listed server')}`];
    return serviceChanges(old, service).map((change) => `${service.name}: ${change}`);
  });
  for (const { name } of former.values()) lines.push(`removed service ${name}`);
  lines.push(...describeVrrpChanges(vrrpOf(before), vrrpOf(after)));
  if (before.length === after.length && !isDeepStrictEqual(globalsOf(before), globalsOf(after))) {
    lines.push('changed global settings');
  }
  if (lines.length <= MOST_LINES) return lines;
  return [...lines.slice(0, MOST_LINES), `and ${lines.length - MOST_LINES} more`];
}

export function servicesOf(configs: readonly Config[]): Service[] {
  return configs.flatMap((config) => config.services);
}

function globalsOf(configs: readonly Config[]): Config[] {
  return configs.map((config) => ({ ...config, services: [], vrrp: undefined }));
}

function serviceChanges(before: Service, after: Service): string[] {
  const changed = SERVICE_SETTINGS.filter(([key]) => !isDeepStrictEqual(before[key], after[key]));
  const lines = changed.length > 0 ? [`changed ${changed.map(([, label]) => label).join(', ')}`] : [];
  const alike = (server: Server, other: Server | undefined): boolean =>
    server.address === other?.address &&
    server.port === other.port &&
    sameServerEntry(server, other) &&
    server.quiescent === other.quiescent &&
    isDeepStrictEqual(server.hooks, other.hooks) &&
    (server.checks === other.checks || isDeepStrictEqual(server.checks, other.checks));
  // Most servers keep their place, and need no index.
  const moved = (these: readonly Server[], those: readonly Server[]): Server[] =>
    these.filter((server, index) => !alike(server, those[index]));
  const former = new Map(
    moved(before.servers, after.servers).map((server) => [formatEndpoint(server), server]),
  );
  for (const server of moved(after.servers, before.servers)) {
    const endpoint = formatEndpoint(server);
    const old = former.get(endpoint);
    former.delete(endpoint);
    if (!old) lines.push(`added server ${endpoint}`);
    else if (old.weight !== server.weight)
      lines.push(`weight of ${endpoint}: ${old.weight} to ${server.weight}`);
    else if (!alike(server, old)) lines.push(`changed server ${endpoint}`);
  }
  for (const endpoint of former.keys()) lines.push(`removed server ${endpoint}`);
  return lines;
}
