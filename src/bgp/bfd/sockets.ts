import { createSocket, type Socket } from 'node:dgram';
import { linkIndexOf } from '../../linux/datagram.js';
import { openPeerReceiver, openPeerSender, splitZone } from '../../linux/peer-socket.js';
import { encodeSocketAddress, sys } from '../../linux/socket.js';
import { familyOf } from '../../model/address.js';
import type { BfdChannel, BfdEnds } from '../network.js';
import { recipientsOf, type BfdRecipient } from './demultiplex.js';
import { bfdPort } from './packet.js';

interface OpenSession extends BfdRecipient {
  readonly ends: BfdEnds;
  readonly receiver: Socket;
  isStale(): boolean;
}

/** The sockets of all BFD sessions. Peers that reach us at one address share its port. */
export class BfdSockets {
  private sessions: readonly OpenSession[] = [];

  open(ends: BfdEnds, recipient: BfdRecipient): BfdChannel {
    const sender = openPeerSender(ends.local, ends.link);
    const { link } = ends;
    const linkIndex = link === undefined ? 0 : linkIndexOf(link);
    const isStale = (): boolean => link !== undefined && linkIndexOf(link) !== linkIndex;
    const sharing = this.sessions.find((other) => sharePort(other.ends, ends) && !other.isStale());
    let receiver: Socket;
    try {
      receiver = sharing?.receiver ?? this.listen(ends);
    } catch (error) {
      sys.close(sender);
      throw error;
    }
    const session = { ...recipient, ends, receiver, isStale };
    this.sessions = [...this.sessions, session];
    const to = encodeSocketAddress({ address: ends.peer, port: bfdPort(ends.multihop) });
    return {
      // Node would send a turn later, and so lose the packets that go just before a close.
      send: (packet) => void sys.sendto(sender, packet, packet.length, 0, to, to.length),
      isStale,
      close: () => {
        this.sessions = this.sessions.filter((other) => other !== session);
        if (!this.sessions.some((other) => other.receiver === receiver)) receiver.close();
        sys.close(sender);
      },
    };
  }

  private listen({ local, link, multihop }: BfdEnds): Socket {
    const fd = openPeerReceiver({ address: local, port: bfdPort(multihop), link }, !multihop);
    const socket = createSocket(familyOf(local) === 4 ? 'udp4' : 'udp6', (packet, sender) => {
      // A multihop packet has passed no test of its TTL, and must not reach a single-hop session.
      const eligible = this.sessions.filter(({ ends }) => ends.multihop === multihop);
      const isFromPeer = ({ ends, receiver }: OpenSession): boolean =>
        receiver === socket && ends.peer === splitZone(sender.address).address;
      for (const session of recipientsOf(packet, eligible, isFromPeer)) session.receive(packet);
    });
    // A failed read is a lost packet, which is what BFD is there to judge.
    return socket.on('error', () => undefined).bind({ fd });
  }
}

function sharePort(a: BfdEnds, b: BfdEnds): boolean {
  return a.local === b.local && a.link === b.link && a.multihop === b.multihop;
}
