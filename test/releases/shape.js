// The shape of JSON data, as a list of facts such as `.services[].name: string`. Two lists are easy to compare.

/** Fields whose values come from a fixed list of words, which readers match. */
const ENUMERATIONS = new Set(
  'action health kind leaving method pending presence reasonCode role since verdict'.split(' '),
);

function* factsOf(value, path, field) {
  if (Array.isArray(value)) {
    yield `${path}: array`;
    for (const item of value) yield* factsOf(item, `${path}[]`, field);
  } else if (typeof value === 'object' && value !== null) {
    const variant = typeof value.kind === 'string' ? `${path}(${value.kind})` : path;
    yield `${variant}: object`;
    for (const [name, item] of Object.entries(value)) yield* factsOf(item, `${variant}.${name}`, name);
  } else if (typeof value === 'string' && ENUMERATIONS.has(field)) yield `${path}: "${value}"`;
  else if (value !== null) yield `${path}: ${typeof value}`;
}

export function shapeOf(...values) {
  return [...new Set(values.flatMap((value) => [...factsOf(value, '')]))].sort();
}

/** The facts that were released and hold no more. Additions do not count. */
export function missing(released, current) {
  const present = new Set(current);
  return released.filter((fact) => !present.has(fact));
}

/** The parts of `released` that `current` lacks or has changed, each with its path. Added fields do not count. */
export function changes(released, current, path = '') {
  const isContainer = (value) => typeof value === 'object' && value !== null;
  const comparable = isContainer(released) && isContainer(current);
  if (comparable && (!Array.isArray(released) || released.length === current.length)) {
    return Object.keys(released).flatMap((key) => changes(released[key], current[key], `${path}.${key}`));
  }
  return released === current
    ? []
    : [`${path}: ${JSON.stringify(released)} is now ${JSON.stringify(current)}`];
}
