/** Finds what a user names in the configuration, and refuses a name that is not there. */
import { excerpt } from '../../util/text.js';
import { findResourcePath, withoutInstance, type ResourcePath } from '../placement/definitions.js';
import { IdMaker, idsOf, isValidId } from '../placement/ids.js';
import { place } from '../placement/place.js';
import type { ResourcePlacement } from '../public/placement.js';
import type { ClusterSnapshot } from '../public/resource-manager.js';
import {
  allResources,
  primitivesOf,
  type ClusterConfig,
  type Primitive,
  type Resource,
} from '../public/resources.js';
import { CommandRefused, notFound } from './errors.js';

/** The item with this id. */
export function findById<Item extends { readonly id: string }>(
  items: readonly Item[],
  id: string,
  what: string,
): Item {
  const found = items.find((item) => item.id === id);
  if (!found)
    throw notFound(
      what,
      id,
      items.map((item) => item.id),
    );
  return found;
}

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
  if (resource.kind !== 'primitive')
    throw new CommandRefused(`${id} is a ${resource.kind}; name a resource in it`);
  return resource;
}

export function isFenceDevice(resource: Resource): boolean {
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
  if (idsOf(config).includes(chosen)) throw new CommandRefused(`"${excerpt(chosen)}" already exists`);
  if (!isValidId(chosen)) {
    throw new CommandRefused(
      `"${excerpt(chosen)}" is not a valid id: it begins with a letter and has only letters, digits, ".", "-" and "_"`,
    );
  }
  return chosen;
}

type ConfigAndState = Pick<ClusterSnapshot, 'config' | 'state' | 'now'>;

export function primitiveIds(config: ClusterConfig, id: string): string[] {
  return primitivesOf([resourceIn(config, id)]).map((primitive) => primitive.id);
}

/** The nodes on which any part of a resource is active. */
export function activeNodes({ config, state }: ConfigAndState, id: string, promotedOnly = false): string[] {
  const ids = primitiveIds(config, id);
  return state.nodes
    .filter(({ presence, leftRunning }) => presence !== 'offline' || leftRunning)
    .filter(({ resources }) =>
      resources.some(
        ({ id: key, role }) =>
          ids.includes(withoutInstance(key)) && (promotedOnly ? role === 'Promoted' : role !== 'Stopped'),
      ),
    )
    .map(({ name }) => name);
}

export function decisionsAbout({ config, state, now }: ConfigAndState, id: string): ResourcePlacement[] {
  const ids = primitiveIds(config, id);
  return place(config, state, now).resources.filter(({ resource }) =>
    ids.includes(withoutInstance(resource)),
  );
}
