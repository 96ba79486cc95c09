/**
 * What no change may introduce, but an earlier release has accepted. A cluster that has it keeps running under a notice,
 * can be edited, and can be restored from its backup.
 */
import { sharedAddresses, type SharedAddress } from '../addresses/shared-addresses.js';
import { USE_BGP } from '../public/floating-address.js';
import type { ClusterConfig } from '../public/resources.js';
import { EXPANDED_LIMITS, expandedSize } from './size.js';

const MOST_NAMED = 10;

interface UnsafeSetting {
  /** What it consists of. They stay the same through edits that make it no worse. */
  readonly parts: readonly string[];
  readonly message: string;
}

export function unsafeSettings(config: ClusterConfig, now: number): string[] {
  return messagesOf(findUnsafe(config, now));
}

/** Those of `after` that `before` did not have. */
export function newUnsafeSettings(before: ClusterConfig, after: ClusterConfig, now: number): string[] {
  const old = new Set(findUnsafe(before, now).flatMap(({ parts }) => parts));
  return messagesOf(findUnsafe(after, now).filter(({ parts }) => parts.some((part) => !old.has(part))));
}

function findUnsafe(config: ClusterConfig, now: number): UnsafeSetting[] {
  const size = expandedSize(config, now);
  const exceeded = EXPANDED_LIMITS.filter(({ name, most }) => size[name] > most).map(
    ({ name, most, what }) => ({
      parts: [name],
      message: `the configuration comes to ${Math.ceil(size[name])} ${what}; placement is slow beyond the limit of ${most}`,
    }),
  );
  return [...exceeded, ...sharedAddresses(config, now).map(describeShared)];
}

function describeShared({ address, resources, clone }: SharedAddress): UnsafeSetting {
  const parts = resources.map((id) => `${id} ${clone === undefined ? 'shares' : 'clones'} ${address}`);
  const named = resources.length > MOST_NAMED ? [...resources.slice(0, MOST_NAMED), 'others'] : resources;
  const message =
    clone === undefined
      ? `${named.join(' and ')} have the same address, ${address}, so two machines can answer for it; ${USE_BGP}`
      : `${clone} puts ${address} on several machines, and all of them answer for it; ${USE_BGP}. A clone of an address needs nic=lo, or unique_clone_address=true with globally-unique=true`;
  return { parts, message };
}

function messagesOf(settings: readonly UnsafeSetting[]): string[] {
  const messages = settings.slice(0, MOST_NAMED).map(({ message }) => message);
  const rest = settings.length - messages.length;
  return rest > 0 ? [...messages, `${rest} more settings are unsafe too`] : messages;
}
