import t from 'tap';
import { encodeBfd } from '#src/bgp/bfd/packet.js';
import { BfdSockets } from '#src/bgp/bfd/sockets.js';
import { Host } from '#support/network.js';
import { within } from '#support/traffic.js';
import { eventually } from '#support/wait.js';

t.test('a packet from another address of the router is taken only with our discriminator', async (t) => {
  const host = new Host(t, 'bfd');
  const heard = [];
  const open = (local, peer, recipient) => {
    const channel = within(host, () => new BfdSockets().open({ local, peer, multihop: false }, recipient));
    t.teardown(() => channel.close());
    return channel;
  };
  open('127.0.0.1', '127.0.0.2', {
    discriminator: () => 7,
    receive: (bytes) => heard.push(bytes.readUInt32BE(8)),
  });
  const router = open('127.0.0.3', '127.0.0.1', { discriminator: () => 9, receive() {} });
  const usual = { state: 'down', multiplier: 3, myDiscriminator: 9, desiredTxMicros: 1, requiredRxMicros: 1 };
  for (const yourDiscriminator of [0, 8, 7]) router.send(encodeBfd({ ...usual, yourDiscriminator }));
  await eventually(t, 'heard', () => heard, [7]);
});

t.test('a channel on an interface that was made anew is stale', async (t) => {
  const host = new Host(t, 'bfd');
  const makeLink = () => {
    host.ip('link add eth7 type veth peer name eth8', 'link set eth8 up');
    host.configure('eth7', ['fe80::1/64']);
  };
  makeLink();
  const ends = { local: 'fe80::1', peer: 'fe80::2', link: 'eth7', multihop: false };
  const channel = within(host, () => new BfdSockets().open(ends, { discriminator: () => 7, receive() {} }));
  t.teardown(() => channel.close());
  t.equal(within(host, channel.isStale), false);
  host.ip('link del eth7');
  makeLink();
  t.equal(within(host, channel.isStale), true);
});
