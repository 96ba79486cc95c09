/** What an edit of haresources changes. */
import { isDeepStrictEqual } from 'node:util';
import type { HaGroup, HaResource } from '../../heartbeat/public/ha-files.js';
import { addressParameters } from './haresources.js';

/** A line for each group that has come or gone, and for each change within a group that stays. */
export function haresourcesChanges(before: readonly HaGroup[], after: readonly HaGroup[]): string[] {
  const formerOf = matchGroups(before, after);
  const changes = after.flatMap((group) => {
    const former = formerOf.get(group);
    return former
      ? changesWithin(former, group)
      : [`${describeGroup(group)} added, preferring ${group.preferredNode}`];
  });
  const kept = new Set(formerOf.values());
  const removals = before
    .filter((group) => !kept.has(group))
    .map((group) => `${describeGroup(group)} removed`);
  return [...changes, ...removals].map((change) => `haresources: ${change}`);
}

/** Gives the former version of each group that has one. Addresses count first, as several lines may name one script. */
function matchGroups(before: readonly HaGroup[], after: readonly HaGroup[]): Map<HaGroup, HaGroup> {
  const formerOf = new Map<HaGroup, HaGroup>();
  const unmatched = new Set(before);
  const isAddress = (resource: HaResource): boolean => addressParameters(resource) !== undefined;
  for (const counts of [isAddress, (): boolean => true]) {
    const namesOf = ({ resources }: HaGroup): string[] => resources.filter(counts).map(nameOf);
    const byResource = new Map(
      [...unmatched].flatMap((group) => namesOf(group).map((name) => [name, group] as const)),
    );
    for (const group of after.filter((each) => !formerOf.has(each))) {
      const former = namesOf(group)
        .map((name) => byResource.get(name))
        .find((each) => each && unmatched.has(each));
      if (former && unmatched.delete(former)) formerOf.set(group, former);
    }
  }
  return formerOf;
}

function changesWithin(before: HaGroup, after: HaGroup): string[] {
  const [former, present] = [byName(before), byName(after)];
  const group = describeGroup(before);
  const changes = [...present].flatMap(([name, resource]) => {
    const earlier = former.get(name);
    if (!earlier) return [`${name} added to ${group}`];
    return isDeepStrictEqual(settingsOf(earlier), settingsOf(resource))
      ? []
      : [`${name} changed, and restarts`];
  });
  for (const name of former.keys()) if (!present.has(name)) changes.push(`${name} removed from ${group}`);
  const order = (names: Iterable<string>): string[] =>
    [...names].filter((name) => former.has(name) && present.has(name));
  if (!isDeepStrictEqual(order(former.keys()), order(present.keys())))
    changes.push(`${group} has another order`);
  if (before.preferredNode !== after.preferredNode)
    changes.push(`${group} now prefers ${after.preferredNode}`);
  return changes;
}

function byName({ resources }: HaGroup): Map<string, HaResource> {
  return new Map(resources.map((resource) => [nameOf(resource), resource]));
}

function settingsOf(resource: HaResource): unknown {
  return addressParameters(resource) ?? resource.args;
}

function describeGroup({ resources: [first] }: HaGroup): string {
  return `the group of ${first ? nameOf(first) : 'nothing'}`;
}

/** Arguments after the first may be secrets. */
function nameOf(resource: HaResource): string {
  return addressParameters(resource)?.ip ?? [resource.script, ...resource.args.slice(0, 1)].join('::');
}
