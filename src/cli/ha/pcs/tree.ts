/** Edits of the tree of resources that keep the rest of the configuration consistent with it. */
import { findResourcePath, type ResourcePath } from '../../../cluster/placement/definitions.js';
import { IdMaker, idsOf, isValidId } from '../../../cluster/placement/ids.js';
import {
  allResources,
  type Attributes,
  type ClusterConfig,
  type Colocation,
  type Location,
  type Order,
  type Primitive,
  type Resource,
} from '../../../model/resources.js';
import { excerpt } from '../../../model/text.js';
import { merged, notFound, Refusal } from './words.js';

export type Constraint = Location & Partial<Colocation> & Order;

export function resourcePathIn({ resources }: ClusterConfig, id: string): ResourcePath {
  const resourcePath = findResourcePath(resources, id);
  if (!resourcePath)
    throw notFound(
      'resource',
      id,
      allResources(resources).map((resource) => resource.id),
    );
  return resourcePath;
}

export function resourceIn(config: ClusterConfig, id: string): Resource {
  return resourcePathIn(config, id).at(-1) as Resource;
}

export function primitiveIn(config: ClusterConfig, id: string): Primitive {
  const resource = resourceIn(config, id);
  if (resource.kind !== 'primitive') throw new Refusal(`${id} is a ${resource.kind}; name a resource in it`);
  return resource;
}

export function isDevice(resource: Resource): boolean {
  return allResources([resource]).some((one) => one.kind === 'primitive' && one.agent.class === 'stonith');
}

/** The name of a node as the configuration spells it. A file may list no nodes yet. */
export function nodeIn({ nodes }: ClusterConfig, name: string): string {
  const names = nodes.map((node) => node.name);
  const found = names.find((one) => one.toLowerCase() === name.toLowerCase());
  if (found === undefined && names.length > 0) throw notFound('node', name, names);
  return found ?? name;
}

/** The id that the user chose, if it is free, or else one made from `stem`. */
export function newId(config: ClusterConfig, chosen: string | undefined, stem = ''): string {
  if (chosen === undefined) return new IdMaker(idsOf(config)).fresh(stem);
  if (idsOf(config).includes(chosen)) throw new Refusal(`"${excerpt(chosen)}" already exists`);
  if (!isValidId(chosen)) {
    throw new Refusal(
      `"${excerpt(chosen)}" is not a valid id: it begins with a letter and has only letters, digits, ".", "-" and "_"`,
    );
  }
  return chosen;
}

/** Replaces one resource, or removes it. A group or a clone that is left empty goes too. */
export function replaceResource(
  config: ClusterConfig,
  id: string,
  replacement: Resource | undefined,
): ClusterConfig {
  const visit = (resource: Resource): Resource[] => {
    if (resource.id === id) return replacement ? [replacement] : [];
    if (resource.kind === 'primitive') return [resource];
    if (resource.kind === 'clone')
      return visit(resource.child).flatMap((child) => (child.kind === 'clone' ? [] : { ...resource, child }));
    const members = resource.members.flatMap(visit).filter((member) => member.kind === 'primitive');
    return members.length > 0 ? [{ ...resource, members }] : [];
  };
  return { ...config, resources: config.resources.flatMap(visit) };
}

export function withMeta(config: ClusterConfig, id: string, changes: Attributes): ClusterConfig {
  const resource = resourceIn(config, id);
  return replaceResource(config, id, {
    ...resource,
    meta: { ...resource.meta, values: merged(resource.meta.values, changes) },
  });
}

export function constraintsOf({ locations, orders, colocations }: ClusterConfig): Constraint[] {
  return [...locations, ...orders, ...colocations];
}

/** The resources that a constraint names outside its sets. */
export function endsOf({ resource, with: primary, first, then }: Constraint): string[] {
  return [resource, primary, first, then].filter((id) => id !== undefined);
}

/** `edit` gives undefined to remove a constraint. */
export function editConstraints(
  config: ClusterConfig,
  edit: <Kind extends Constraint>(constraint: Kind) => Kind | undefined,
): ClusterConfig {
  const each = <Kind extends Constraint>(list: readonly Kind[]): Kind[] =>
    list.map(edit).filter((one) => one !== undefined);
  return {
    ...config,
    locations: each(config.locations),
    colocations: each(config.colocations),
    orders: each(config.orders),
  };
}

export function withoutMembers<Kind extends Constraint>(
  constraint: Kind,
  gone: readonly string[],
): Kind | undefined {
  if (endsOf(constraint).some((id) => gone.includes(id))) return undefined;
  const sets = constraint.sets
    ?.map((set) => ({ ...set, resources: set.resources.filter((id) => !gone.includes(id)) }))
    .filter(({ resources }) => resources.length > 0);
  return sets?.length === 0 ? undefined : { ...constraint, sets };
}

/** Removes from `after` whatever refers to a resource that it no longer has. */
export function dropReferences(before: ClusterConfig, after: ClusterConfig): ClusterConfig {
  const kept = new Set(allResources(after.resources).map(({ id }) => id));
  const gone = allResources(before.resources).flatMap(({ id }) => (kept.has(id) ? [] : id));
  const fencingLevels = after.fencingLevels
    .map((level) => ({ ...level, devices: level.devices.filter((id) => !gone.includes(id)) }))
    .filter(({ devices }) => devices.length > 0);
  return { ...editConstraints(after, (constraint) => withoutMembers(constraint, gone)), fencingLevels };
}

/** Sets too: pcs leaves them as they are, and Pacemaker then rejects them. */
export function redirectConstraints(config: ClusterConfig, from: string, to: string): ClusterConfig {
  return editConstraints(config, (constraint) => {
    const ends = (['resource', 'with', 'first', 'then'] as const).filter((end) => constraint[end] === from);
    const sets = constraint.sets?.map((set) => ({
      ...set,
      resources: set.resources.map((id) => (id === from ? to : id)),
    }));
    return { ...constraint, ...Object.fromEntries(ends.map((end) => [end, to])), sets };
  });
}
