// What `status` and the log say of keys and encryption. No text here quotes a key.
import type { KeyMismatch } from './links/key-mismatches.js';
import { describeOtherOwner, type AuthKeys } from './public/ha-files.js';
import { isPublished } from './public/published-keys.js';
import type { MemberInfo } from './public/types.js';

const EXPOSURE = 'whoever can reach a link can join the cluster and read its configuration';

/** The peers whose key differs, and those with which messages pass in clear. */
export function peerKeyNotices(
  keys: AuthKeys,
  peers: readonly MemberInfo[],
  mismatches: readonly KeyMismatch[],
): string[] {
  const ofPeers = mismatches.filter(({ node }) => peers.some(({ name }) => name === node));
  return [
    ...ofPeers.map((mismatch) => mismatchNotice(mismatch, keys)),
    ...peers.flatMap((peer) => encryptionNotice(peer, keys) ?? []),
  ];
}

/** The faults of this node's own authkeys. */
export function keyFileNotices({ keys, otherOwner }: AuthKeys): string[] {
  const notices = [...keys].flatMap(([index, key]) => {
    if (key.method === 'crc') return `key ${index} in authkeys is crc, which has no secret: ${EXPOSURE}`;
    return isPublished(key) ? `key ${index} in authkeys is a published one: ${EXPOSURE}; change it` : [];
  });
  return otherOwner === undefined ? notices : [...notices, `authkeys ${describeOtherOwner(otherOwner)}`];
}

function encryptionNotice(peer: MemberInfo, keys: AuthKeys): string | undefined {
  const reason = peer.state === 'active' ? whyNotEncrypted(peer, keys) : undefined;
  return reason && `the link to ${peer.name} is not encrypted: ${reason}`;
}

function whyNotEncrypted(
  { legacy, sendsWith }: MemberInfo,
  { keys, sendWith }: AuthKeys,
): string | undefined {
  if (legacy) return 'it runs Heartbeat, which cannot encrypt and is sent no configuration';
  if (sendsWith === undefined) return 'it runs an older Ballast; upgrade it';
  if (keys.get(sendWith)?.method === 'crc') return `this node sends with key ${sendWith}, which is crc`;
  if (keys.get(sendsWith)?.method === 'crc') return `it sends with key ${sendsWith}, which is crc`;
  return undefined;
}

function mismatchNotice({ node, keyIndex, origin }: KeyMismatch, { keys }: AuthKeys): string {
  const fault = keys.has(keyIndex) ? `is not the same as key ${keyIndex} here` : 'this node lacks';
  return `authkeys differs on ${node}: its packets, from ${origin}, are dropped, as they are signed with key ${keyIndex}, which ${fault}`;
}
