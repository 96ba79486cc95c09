import { createSocket, type Socket as DatagramSocket } from 'node:dgram';
import { once } from 'node:events';
import { createServer, Socket } from 'node:net';
import { networkInterfaces } from 'node:os';
import {
  LARGEST_TTL,
  openPeerReceiver,
  openPeerSender,
  openPeerStream,
  setHopLimits,
  type HopLimits,
  type Passwords,
} from '../linux/peer-socket.js';
import { encodeSocketAddress, sys } from '../linux/socket.js';
import { familyOf, formatEndpoint, hostPrefixLength, parseAddress, type Endpoint } from '../model/address.js';
import type { Subscription } from '../util/log.js';
import type { BfdChannel, BfdEnds, IncomingConnection, PeerSocket, Network } from './network.js';
import type { SessionSettings } from './peer-plan.js';

/** From RFC 5881 and 5883. */
const BFD_PORT = { singleHop: 3784, multihop: 4784 };

interface BfdReceiver {
  readonly socket: DatagramSocket;
  readonly takers: Set<{ peer: string; onPacket: (packet: Buffer) => void }>;
}

/** The machine's own sockets. */
export class SystemNetwork implements Network {
  /** Peers that reach us at one address share its BFD port. */
  private readonly receivers = new Map<string, BfdReceiver>();

  async dial(peer: SessionSettings, signal: AbortSignal): Promise<PeerSocket> {
    const { address, port, sourceAddress, password } = peer;
    const local = sourceAddress === undefined ? undefined : { address: sourceAddress, port: 0 };
    const passwords = new Map(password === undefined ? [] : [[address, password]]);
    const socket = new Socket({ fd: openPeerStream(familyOf(address), local, hopLimits(peer), passwords) });
    try {
      await once(socket.connect(port, address), 'connect', { signal });
      return peerSocketOf(socket);
    } catch (error) {
      socket.destroy();
      throw error;
    }
  }

  listen(
    local: Endpoint,
    passwords: Passwords,
    onIncoming: (incoming: IncomingConnection) => void,
    onError: (error: Error) => void,
  ): Subscription {
    const family = familyOf(local.address);
    const fd = openPeerStream(family, local, { ttl: LARGEST_TTL, leastTtl: 0 }, passwords);
    const server = createServer((socket) => {
      onIncoming({
        address: canonical(socket.remoteAddress),
        refuse: () => socket.destroy(),
        accept(peer) {
          // Node has no public way to a socket's descriptor.
          const { _handle: handle } = socket as unknown as { _handle: { fd: number } };
          setHopLimits(handle.fd, family, hopLimits(peer));
          return peerSocketOf(socket);
        },
      });
    });
    server.on('error', onError).listen({ fd });
    return { stop: () => void server.close() };
  }

  openBfd({ local, peer, multihop }: BfdEnds, onPacket: (packet: Buffer) => void): BfdChannel {
    const port = multihop ? BFD_PORT.multihop : BFD_PORT.singleHop;
    const receiving = this.receiveBfd({ address: local, port }, peer, onPacket);
    let fd: number;
    try {
      fd = openPeerSender(local);
    } catch (error) {
      receiving.stop();
      throw error;
    }
    const to = encodeSocketAddress({ address: peer, port });
    return {
      // Node would send a turn later, and so lose the packets that go just before a close.
      send: (packet) => void sys.sendto(fd, packet, packet.length, 0, to, to.length),
      close() {
        receiving.stop();
        sys.close(fd);
      },
    };
  }

  otherFamilyAddress(address: string): string | undefined {
    const family = familyOf(address) === 4 ? 6 : 4;
    const siblings = Object.values(networkInterfaces()).find((entries) =>
      entries?.some((entry) => canonical(entry.address) === address),
    );
    // An address without a subnet is most likely a service's.
    const found = siblings?.find(
      (entry) =>
        familyOf(entry.address) === family &&
        !entry.internal &&
        !entry.scopeid &&
        !entry.cidr?.endsWith(`/${hostPrefixLength(family)}`),
    );
    return found && canonical(found.address);
  }

  private receiveBfd(local: Endpoint, peer: string, onPacket: (packet: Buffer) => void): Subscription {
    const key = formatEndpoint(local);
    const receiver = this.receivers.get(key) ?? openReceiver(local);
    const taker = { peer, onPacket };
    this.receivers.set(key, receiver);
    receiver.takers.add(taker);
    return {
      stop: () => {
        receiver.takers.delete(taker);
        if (receiver.takers.size > 0) return;
        this.receivers.delete(key);
        receiver.socket.close();
      },
    };
  }
}

function openReceiver(local: Endpoint): BfdReceiver {
  const fd = openPeerReceiver(local, local.port === BFD_PORT.singleHop);
  const takers: BfdReceiver['takers'] = new Set();
  const socket = createSocket(familyOf(local.address) === 4 ? 'udp4' : 'udp6', (packet, sender) => {
    const address = canonical(sender.address);
    for (const { peer, onPacket } of takers) if (peer === address) onPacket(packet);
  });
  // A failed read is a lost packet, which is what BFD is there to judge.
  socket.on('error', () => undefined).bind({ fd });
  return { socket, takers };
}

/** The largest TTL suits a peer on the link, one further away, and one that checks it (RFC 5082). */
function hopLimits({ multihop, ttlSecurity }: SessionSettings): HopLimits {
  if (ttlSecurity) return { ttl: LARGEST_TTL, leastTtl: LARGEST_TTL + 1 - (multihop ?? 1) };
  return { ttl: multihop ?? LARGEST_TTL, leastTtl: 0 };
}

function peerSocketOf(socket: Socket): PeerSocket {
  const localAddress = canonical(socket.localAddress);
  if (localAddress === '') throw new Error('the connection was closed at once');
  return { stream: socket.setNoDelay(), localAddress };
}

function canonical(address = ''): string {
  return parseAddress(address) ?? address;
}
