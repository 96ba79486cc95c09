import type { BgpSettings } from './public/bgp.js';
import { RouterDiscovery, type RouterDiscoveryParts } from './router-discovery.js';

/** Keeps a RouterDiscovery on each interface that a peer names. */
export class UnnumberedPeers {
  private readonly discoveries = new Map<string, RouterDiscovery>();

  constructor(private readonly parts: RouterDiscoveryParts) {}

  /** The settings, with the address of each router that has been found. `parts.onChange` tells of another. */
  resolve(settings: BgpSettings): BgpSettings {
    this.keepOnly(new Set(settings.peers.flatMap(({ link }) => link ?? [])));
    for (const [link, discovery] of this.discoveries) {
      discovery.seeksRouter = settings.peers.some((peer) => peer.link === link && peer.address === undefined);
    }
    const peers = settings.peers.map((peer) =>
      peer.link === undefined
        ? peer
        : { ...peer, address: peer.address ?? this.discoveries.get(peer.link)?.address },
    );
    return { ...settings, peers };
  }

  stop(): void {
    this.keepOnly(new Set());
  }

  private keepOnly(links: ReadonlySet<string>): void {
    for (const [link, discovery] of this.discoveries) {
      if (links.has(link)) continue;
      discovery.stop();
      this.discoveries.delete(link);
    }
    for (const link of links) {
      if (!this.discoveries.has(link)) this.discoveries.set(link, new RouterDiscovery(link, this.parts));
    }
  }
}
