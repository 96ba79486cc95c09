/** Questions about the recorded state of resources. */
import type { ClusterState, ResourceState } from '../public/resource-state.js';
import { primitivesOf, type Resource } from '../public/resources.js';

/** The resource runs, or is being started. */
export function mayBeActive({ role, pending }: ResourceState): boolean {
  return role !== 'Stopped' || pending === 'start';
}

/** Fence devices do not count, as nothing depends on where they are started. */
export function isInService(record: ResourceState): boolean {
  return mayBeActive(record) && record.agent?.class !== 'stonith';
}

export function runsResources(records: ReadonlyMap<string, ResourceState>): boolean {
  for (const record of records.values()) if (isInService(record)) return true;
  return false;
}

/** The online nodes on which all of a resource runs. */
export function ownersOf(top: Resource, { nodes }: ClusterState): string[] {
  const parts = primitivesOf([top]);
  const runs = (record: ResourceState | undefined): boolean =>
    record !== undefined && record.role !== 'Stopped' && record.pending !== 'stop' && !hasFailed(record);
  return nodes
    .filter(({ presence }) => presence === 'online')
    .filter(({ resources }) => parts.every((part) => runs(recordsById(resources).get(part.id))))
    .map(({ name }) => name);
}

/** The online nodes on which any of a resource runs. */
export function nodesWithPartOf(top: Resource, { nodes }: ClusterState): string[] {
  const parts = primitivesOf([top]);
  const runs = (record: ResourceState | undefined): boolean => (record?.role ?? 'Stopped') !== 'Stopped';
  return nodes
    .filter(({ presence }) => presence === 'online')
    .filter(({ resources }) => parts.some((part) => runs(recordsById(resources).get(part.id))))
    .map(({ name }) => name);
}

/** A state never changes, and it is asked about each of its resources in turn. */
const indexes = new WeakMap<readonly ResourceState[], ReadonlyMap<string, ResourceState>>();

function recordsById(records: readonly ResourceState[]): ReadonlyMap<string, ResourceState> {
  const index = indexes.get(records) ?? new Map(records.map((record) => [record.id, record]));
  indexes.set(records, index);
  return index;
}

function hasFailed({ failures = [] }: ResourceState): boolean {
  return failures.some(({ since }) => since !== 'stopped');
}
