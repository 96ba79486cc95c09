import { once } from 'node:events';
import { createServer, Socket } from 'node:net';
import {
  LARGEST_TTL,
  openPeerStream,
  resetOnClose,
  sendQueueBytes,
  setHopLimits,
  splitZone,
  type HopLimits,
  type Passwords,
} from '../linux/peer-socket.js';
import { sendOnCrash } from '../linux/send-on-crash.js';
import { familyOf, type Endpoint } from '../model/address.js';
import type { Subscription } from '../util/log.js';
import type { BfdRecipient } from './bfd/demultiplex.js';
import { BfdSockets } from './bfd/sockets.js';
import type { BfdChannel, BfdEnds, IncomingConnection, PeerSocket, Network } from './network.js';
import type { SessionSettings } from './peer-plan.js';

/** The machine's own sockets. */
export class SystemNetwork implements Network {
  private readonly bfd = new BfdSockets();

  async dial(peer: SessionSettings, signal: AbortSignal): Promise<PeerSocket> {
    const { address, port, link, sourceAddress, password } = peer;
    const local = sourceAddress === undefined ? undefined : { address: sourceAddress, port: 0 };
    const passwords = new Map(password === undefined ? [] : [[address, password]]);
    const fd = openPeerStream(familyOf(address), { local, link, limits: hopLimits(peer), passwords });
    const socket = new Socket({ fd });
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
    const limits = { ttl: LARGEST_TTL, leastTtl: 0 };
    const fd = openPeerStream(family, { local, link: undefined, limits, passwords });
    const server = createServer((socket) => {
      onIncoming({
        ...splitZone(socket.remoteAddress),
        refuse: () => socket.destroy(),
        accept(peer) {
          setHopLimits(descriptorOf(socket), family, hopLimits(peer));
          return peerSocketOf(socket);
        },
      });
    });
    server.on('error', onError).listen({ fd });
    return { stop: () => void server.close() };
  }

  openBfd(ends: BfdEnds, recipient: BfdRecipient): BfdChannel {
    return this.bfd.open(ends, recipient);
  }
}

/** The largest TTL suits a peer on the link, one further away, and one that checks it (RFC 5082). */
function hopLimits({ multihop, ttlSecurity }: SessionSettings): HopLimits {
  if (ttlSecurity) return { ttl: LARGEST_TTL, leastTtl: LARGEST_TTL + 1 - (multihop ?? 1) };
  return { ttl: multihop ?? LARGEST_TTL, leastTtl: 0 };
}

function peerSocketOf(socket: Socket): PeerSocket {
  const localAddress = splitZone(socket.localAddress).address;
  if (localAddress === '') throw new Error('the connection was closed at once');
  return {
    stream: socket.setNoDelay(),
    localAddress,
    unacknowledgedBytes: () =>
      socket.destroyed ? 0 : socket.writableLength + sendQueueBytes(descriptorOf(socket)),
    reset() {
      if (!socket.destroyed) resetOnClose(descriptorOf(socket));
      socket.destroy();
    },
    sendOnCrash: (message, onError) => sendOnCrash(descriptorOf(socket), message, onError),
  };
}

/** Node has no public way to a socket's descriptor. The socket must not have been destroyed. */
function descriptorOf(socket: Socket): number {
  return (socket as unknown as { _handle: { fd: number } })._handle.fd;
}
