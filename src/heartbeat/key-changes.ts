// What a reload does to the keys. No text here quotes a key.
import type { AuthKeys } from './public/ha-files.js';
import type { MemberInfo } from './public/types.js';

/** A line for each difference. */
export function keyChanges(before: AuthKeys, after: AuthKeys): string[] {
  const indexes = [...new Set([...before.keys.keys(), ...after.keys.keys()])].sort((a, b) => a - b);
  const changes = indexes.flatMap((index) => {
    if (!before.keys.has(index)) return `key ${index} added`;
    if (!after.keys.has(index)) return `key ${index} removed`;
    return isKept(index, before, after) ? [] : `key ${index} changed`;
  });
  if (before.sendWith !== after.sendWith)
    changes.push(`sending with key ${after.sendWith} in place of key ${before.sendWith}`);
  return changes.map((change) => `authkeys: ${change}`);
}

/** Warns of a change that skips a step of a key rotation, and so would cut this node off from active `peers`. */
export function rotationWarning(
  before: AuthKeys,
  after: AuthKeys,
  peers: readonly MemberInfo[],
): string | undefined {
  const names = peersCutOffByKeys(before, after, peers).join(', ');
  if (names === '') return undefined;
  return `this skips a step of a key rotation: unless the same file is reloaded on ${names} within deadtime, the cluster splits`;
}

/** The names of the peers that, as far as this node can tell, could not read its packets or be read. */
export function peersCutOffByKeys(before: AuthKeys, after: AuthKeys, peers: readonly MemberInfo[]): string[] {
  const sendsWithNewKey = !isKept(after.sendWith, before, after);
  const affected = peers.filter(
    // A peer that does not say which key it sends with most likely had the same file.
    ({ sendsWith = before.sendWith }) => sendsWithNewKey || !isKept(sendsWith, before, after),
  );
  return affected.map(({ name }) => name);
}

function isKept(index: number, before: AuthKeys, after: AuthKeys): boolean {
  const [old, current] = [before.keys.get(index), after.keys.get(index)];
  if (!old || !current) return false;
  return old.method === current.method && Buffer.compare(old.secret, current.secret) === 0;
}
