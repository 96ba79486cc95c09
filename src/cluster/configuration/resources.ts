/** Edits of resources: replacing, enabling, disabling, managing and deleting them. */
import { findResourcePath } from '../placement/definitions.js';
import {
  allResources,
  primitivesOf,
  type Attributes,
  type ClusterConfig,
  type Resource,
} from '../public/resources.js';
import { dropReferences } from './constraints.js';
import { resourceIn, resourcePathIn } from './lookup.js';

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
    meta: { ...resource.meta, values: withChanges(resource.meta.values, changes) },
  });
}

/** An empty value removes the name. */
export function withChanges(values: Attributes, changes: Attributes): Attributes {
  return Object.fromEntries(
    Object.entries({ ...values, ...changes }).filter(([name]) => changes[name] !== ''),
  );
}

export function disableResources(config: ClusterConfig, ids: readonly string[]): ClusterConfig {
  return ids.reduce((last, id) => {
    // A member's own target-role would win over that of its group.
    const members = allResources([resourceIn(last, id)]).filter(
      ({ meta }) => !/^stopped$/i.test(meta.values['target-role'] ?? 'stopped'),
    );
    const cleared = members.reduce(
      (inner, member) => withMeta(inner, member.id, { 'target-role': '' }),
      last,
    );
    return withMeta(cleared, id, { 'target-role': 'Stopped' });
  }, config);
}

export function enableResources(config: ClusterConfig, named: readonly string[]): ClusterConfig {
  const ids = named.flatMap((id) => {
    const [top] = resourcePathIn(config, id);
    const pair = top?.kind === 'clone' ? [top.id, top.child.id] : [];
    return pair.includes(id) ? pair : id;
  });
  const enabled = ids.reduce((last, id) => withMeta(last, id, { 'target-role': '' }), config);
  const byDefault = /^stopped$/i.test(config.resourceDefaults.values['target-role'] ?? '');
  return byDefault
    ? ids.reduce((last, id) => withMeta(last, id, { 'target-role': 'Started' }), enabled)
    : enabled;
}

/** Sets `is-managed`. With `monitorsToo`, the monitors are enabled or disabled as well. */
export function withManaged(
  before: ClusterConfig,
  ids: readonly string[],
  managed: boolean,
  monitorsToo: boolean,
): ClusterConfig {
  let config = before;
  const named = ids.map((id) => resourceIn(before, id));
  for (const primitive of monitorsToo ? primitivesOf(named) : []) {
    const operations = primitive.operations.map((one) =>
      one.name === 'monitor'
        ? { ...one, options: withChanges(one.options, { enabled: managed ? '' : 'false' }) }
        : one,
    );
    config = replaceResource(config, primitive.id, { ...primitive, operations });
  }
  const affected = managed
    ? [...ids.flatMap((id) => resourcePathIn(before, id)), ...allResources(named)]
    : primitivesOf(named);
  return affected.reduce(
    (last, { id }) => withMeta(last, id, { 'is-managed': managed ? '' : 'false' }),
    config,
  );
}

/** Constraints and fencing levels lose their references to the resources too. */
export function deleteResources(before: ClusterConfig, ids: readonly string[]): ClusterConfig {
  const without = ids.reduce(
    (last, id) => (findResourcePath(last.resources, id) ? replaceResource(last, id, undefined) : last),
    before,
  );
  return dropReferences(before, without);
}
