import { SETTINGS } from './ha-cf-directives.js';

/** Heartbeat passes these on as whole lines. A comma may belong to a password or a command. */
const WHOLE_LINES = ['stonith', 'stonith_host', 'apiauth', 'respawn', 'failfast', 'mcast', 'mcast6'];
/** One word, and then a list of hosts. */
const HOST_LISTS = ['ucast', 'ping_group'];

/** The arguments of a directive of ha.cf, where a comma separates like a blank. */
export function splitOnCommas(directive: string, words: readonly string[]): readonly string[] {
  if (WHOLE_LINES.includes(directive)) return words;
  if (HOST_LISTS.includes(directive)) return [...words.slice(0, 1), ...split(words.slice(1))];
  // A setting has one value, so a comma within it is part of a path, or else an error.
  if (Object.hasOwn(SETTINGS, directive)) return words.flatMap((word) => /[^,](?:.*[^,])?/.exec(word) ?? []);
  return split(words);
}

function split(words: readonly string[]): string[] {
  return words.flatMap((word) => word.match(/[^,]+/g) ?? []);
}
