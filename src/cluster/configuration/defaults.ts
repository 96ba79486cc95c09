/** Edits of the defaults for resources and operations. */
import type { Attributes, AttributeSets, ClusterConfig, Rule } from '../public/resources.js';
import { findById, newId } from './lookup.js';
import { withChanges } from './resources.js';

export type DefaultsPart = 'resourceDefaults' | 'operationDefaults';

/** The ids that pcs gives to the sets without a rule. */
export const PLAIN_SET_IDS: Readonly<Record<DefaultsPart, string>> = {
  resourceDefaults: 'rsc_defaults-meta_attributes',
  operationDefaults: 'op_defaults-meta_attributes',
};

function withSets(
  config: ClusterConfig,
  part: DefaultsPart,
  { values, conditional }: AttributeSets,
): ClusterConfig {
  return { ...config, [part]: { values, ...(conditional?.length && { conditional }) } };
}

/** An empty value removes a default. */
export function updateDefaults(
  config: ClusterConfig,
  part: DefaultsPart,
  changes: Attributes,
  setId = PLAIN_SET_IDS[part],
): ClusterConfig {
  const { values, conditional = [] } = config[part];
  if (setId === PLAIN_SET_IDS[part])
    return withSets(config, part, { values: withChanges(values, changes), conditional });
  const old = findById(conditional, setId, 'set');
  const changed = { ...old, values: withChanges(old.values, changes) };
  return withSets(config, part, {
    values,
    conditional: conditional.map((set) => (set === old ? changed : set)),
  });
}

export function addDefaultsSet(
  config: ClusterConfig,
  part: DefaultsPart,
  given: { readonly id: string | undefined; readonly rule: Rule; readonly values: Attributes },
): ClusterConfig {
  const { values, conditional = [] } = config[part];
  const id = newId(config, given.id, `${PLAIN_SET_IDS[part]}-set`);
  const added = { id, rule: given.rule, values: withChanges({}, given.values) };
  return withSets(config, part, { values, conditional: [...conditional, added] });
}

export function removeDefaultsSets(
  config: ClusterConfig,
  part: DefaultsPart,
  ids: readonly string[],
): ClusterConfig {
  const { values, conditional = [] } = config[part];
  const gone = ids.filter((id) => id !== PLAIN_SET_IDS[part]).map((id) => findById(conditional, id, 'set'));
  return withSets(config, part, {
    values: ids.includes(PLAIN_SET_IDS[part]) ? {} : values,
    conditional: conditional.filter((set) => !gone.includes(set)),
  });
}
