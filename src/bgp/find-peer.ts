import { parseAddress } from '../model/address.js';
import { Refusal } from '../model/status.js';
import { excerpt } from '../util/text.js';
import type { BgpPeerStatus } from './public/bgp.js';

/** The one peer that has `wanted` as its name, address or interface. An empty text means the only peer. */
export function findPeer(wanted: string, peers: readonly BgpPeerStatus[]): BgpPeerStatus {
  const address = parseAddress(wanted) ?? wanted;
  const named = peers.filter(({ name }) => wanted === '' || name === wanted);
  const located = peers.filter((peer) =>
    [peer.address, peer.address.split('%')[0], peer.link].includes(address),
  );
  const matches = named.length > 0 ? named : located;
  const [peer, another] = matches;
  const names = (list: readonly BgpPeerStatus[]): string =>
    excerpt(list.map(({ name }) => name).join(', '), 200);
  if (!peer) throw new Refusal('invalid', `there is no peer "${excerpt(wanted)}"; there is ${names(peers)}`);
  if (another) throw new Refusal('invalid', `name one of these peers: ${names(matches)}`);
  return peer;
}
