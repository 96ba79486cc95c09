/** What an edit of haresources changes. */
import { isDeepStrictEqual } from 'node:util';
import type { HaGroup, HaResource } from '../../heartbeat/public/ha-files.js';
import { addressParameters } from './haresources.js';

/** A line for each group that has come or gone, and for each change within a group that stays. */
export function haresourcesChanges(before: readonly HaGroup[], after: readonly HaGroup[]): string[] {
  const unmatched = new Set(before);
  const changes = after.flatMap((group) => {
    const former = formerVersionOf(group, [...unmatched]);
    if (!former) return [`${describeGroup(group)} added, preferring ${group.preferredNode}`];
    unmatched.delete(former);
    return changesWithin(former, group);
  });
  const removals = [...unmatched].map((group) => `${describeGroup(group)} removed`);
  return [...changes, ...removals].map((change) => `haresources: ${change}`);
}

/** Several lines may name one script, but no two have the same address or the same first resource. */
function formerVersionOf(group: HaGroup, candidates: readonly HaGroup[]): HaGroup | undefined {
  const keysOf = ({ resources }: HaGroup): string[] =>
    resources.filter((resource, index) => index === 0 || addressParameters(resource)).map(nameOf);
  const [keys, names] = [new Set(keysOf(group)), new Set(group.resources.map(nameOf))];
  return (
    candidates.find((each) => keysOf(each).some((key) => keys.has(key))) ??
    candidates.find(({ resources }) => resources.some((resource) => names.has(nameOf(resource))))
  );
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
