import { peersCutOffByKeys } from './key-changes.js';
import type { HaFiles, Medium } from './public/ha-files.js';
import type { MemberInfo } from './public/types.js';

/** Why a node that went from the files `before` to `after` would lose some of its active `peers`, and what to do. */
export function whyIsolated(
  before: HaFiles,
  after: HaFiles,
  peers: readonly MemberInfo[],
): string | undefined {
  const byKeys = peersCutOffByKeys(before.keys, after.keys, peers);
  if (byKeys.length > 0)
    return `authkeys skips a step of a key rotation, which would cut this node off from ${byKeys.join(', ')}; change the key step by step, with "ballast reload"`;
  const channels = new Set(after.config.media.map(channelOf));
  const kept = before.config.media.filter((medium) => channels.has(channelOf(medium)));
  const isLost = ({ links }: MemberInfo): boolean => {
    const heardOn = links.filter(({ up }) => up).map(({ name }) => name);
    return heardOn.length > 0 && !kept.some(({ device }) => heardOn.includes(device));
  };
  const byLinks = peers.filter(isLost).map(({ name }) => name);
  if (byLinks.length === 0) return undefined;
  return `ha.cf keeps no link on which this node hears ${byLinks.join(', ')}; add the new link on every node before you take the old one away`;
}

/** What both ends of a link must agree on. Unicast and broadcast are heard on the same port. */
function channelOf(medium: Medium): string {
  if (medium.kind === 'serial') return `${medium.device} ${medium.baud}`;
  return `${medium.device} ${medium.port} ${'group' in medium ? medium.group : ''}`;
}
