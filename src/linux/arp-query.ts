import { addressToBytes, bytesToAddress } from '../model/address.js';
import { sleep, type Clock } from '../model/clock.js';
import { checked } from './libc.js';
import { watchReadable } from './readable.js';
import { openSocket, SOCK_DGRAM, SOCK_NONBLOCK, sys } from './socket.js';

// From <linux/if_packet.h>, <linux/if_ether.h> and RFC 826.
const AF_PACKET = 17;
const ETH_P_ARP = 0x806;
const ARPHRD_ETHER = 1;
const LINK_ADDRESS = { bytes: 20, protocol: 2, index: 4, hardwareType: 8, macLength: 11, mac: 12 };
const ARP = { bytes: 28, operation: 6, senderMac: 8, senderAddress: 14, targetAddress: 24 };
const REQUEST_HEAD = Buffer.of(0, ARPHRD_ETHER, 8, 0, 6, 4, 0, 1);
const REPLY = 2;

const PROBES_PER_BURST = 32;
const BETWEEN_BURSTS_MS = 10;
const LISTEN_MS = 500;

/**
 * The MAC addresses that answer for each IPv4 address on a link. It asks with probes (RFC 5227), which have
 * no sender address and so change nobody's ARP cache. Needs CAP_NET_RAW.
 */
export async function whoAnswers(
  linkIndex: number,
  addresses: readonly string[],
  clock: Clock,
): Promise<Map<string, Set<string>>> {
  const answers = new Map(addresses.map((address) => [address, new Set<string>()]));
  const fd = openSocket(AF_PACKET, SOCK_DGRAM | SOCK_NONBLOCK);
  const packet = Buffer.alloc(ARP.bytes);
  const watch = watchReadable(fd, () => {
    if (sys.recv(fd, packet, ARP.bytes, 0) < ARP.bytes || packet.readUInt16BE(ARP.operation) !== REPLY)
      return;
    const mac = packet.toString('hex', ARP.senderMac, ARP.senderAddress).replace(/..(?!$)/g, '$&:');
    answers.get(bytesToAddress(packet.subarray(ARP.senderAddress, ARP.senderAddress + 4)))?.add(mac);
  });
  try {
    const everybody = broadcastAddress(linkIndex);
    checked('bind', sys.bind(fd, everybody, everybody.length));
    const own = Buffer.alloc(LINK_ADDRESS.bytes);
    checked('getsockname', sys.getsockname(fd, own, Uint32Array.of(own.length)));
    if (own.readUInt16LE(LINK_ADDRESS.hardwareType) !== ARPHRD_ETHER) return answers;
    for (const [index, address] of addresses.entries()) {
      const probe = Buffer.concat(
        [REQUEST_HEAD, own.subarray(LINK_ADDRESS.mac, LINK_ADDRESS.mac + 6)],
        ARP.bytes,
      );
      addressToBytes(address).copy(probe, ARP.targetAddress);
      checked('send an ARP probe', sys.sendto(fd, probe, probe.length, 0, everybody, everybody.length));
      if ((index + 1) % PROBES_PER_BURST === 0) await sleep(clock, BETWEEN_BURSTS_MS);
    }
    await sleep(clock, LISTEN_MS);
    return answers;
  } finally {
    watch.stop();
    sys.close(fd);
  }
}

/** A `struct sockaddr_ll`. */
function broadcastAddress(linkIndex: number): Buffer {
  const address = Buffer.alloc(LINK_ADDRESS.bytes);
  address.writeUInt16LE(AF_PACKET);
  address.writeUInt16BE(ETH_P_ARP, LINK_ADDRESS.protocol);
  address.writeInt32LE(linkIndex, LINK_ADDRESS.index);
  address[LINK_ADDRESS.macLength] = 6;
  return address.fill(0xff, LINK_ADDRESS.mac, LINK_ADDRESS.mac + 6);
}
