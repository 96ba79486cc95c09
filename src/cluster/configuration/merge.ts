/** Applies the difference between two configurations to a third, for `cib-push diff-against=`. */
import { isDeepStrictEqual } from 'node:util';
import { CommandRefused } from './errors.js';

type Fields = Readonly<Record<string, unknown>>;

function isFields(value: unknown): value is Fields {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

/** A list of things with ids or names, as an object in the same order. */
function keyed(value: unknown): Map<string, unknown> | undefined {
  if (isFields(value)) return new Map(Object.entries(value));
  if (!Array.isArray(value) || !value.every(isFields)) return undefined;
  const items = new Map(value.map((item) => [String('attributes' in item ? item.name : item.id), item]));
  return items.size === value.length ? items : undefined;
}

/** Throws a `CommandRefused` where both sides have changed one value in different ways. */
export function mergeChanges<Value>(base: Value, edited: Value, current: Value, path = ''): Value {
  if (isDeepStrictEqual(base, edited) || isDeepStrictEqual(edited, current)) return current;
  if (isDeepStrictEqual(base, current)) return edited;
  const [old, ours, theirs] = [base, edited, current].map(keyed);
  if (!old || !ours || !theirs)
    throw new CommandRefused(`${path} has changed in the cluster too; fetch the CIB again`);
  // The order of a group's members matters, so the side that has changed it decides.
  const reordered = [...ours.keys()].join() !== [...old.keys()].join();
  const keys = new Set(reordered ? [...ours.keys(), ...theirs.keys()] : [...theirs.keys(), ...ours.keys()]);
  const entries = [...keys]
    .map(
      (key) => [key, mergeChanges(old.get(key), ours.get(key), theirs.get(key), `${path}/${key}`)] as const,
    )
    .filter(([, value]) => value !== undefined);
  return (Array.isArray(current) ? entries.map(([, value]) => value) : Object.fromEntries(entries)) as Value;
}
