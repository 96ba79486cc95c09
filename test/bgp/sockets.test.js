// The speaker's thread and real sockets on loopback, with the test as the router.
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer } from 'node:net';
import t from 'tap';
import { BgpConnection } from '#src/bgp/connection.js';
import { SpeakerThread } from '#src/bgp/speaker-thread.js';
import { SystemNetwork } from '#src/bgp/system-network.js';
import { decodeOpen } from '#src/bgp/wire/open.js';
import { systemClock } from '#src/linux/clock.js';
import { openPeerReceiver } from '#src/linux/peer-socket.js';
import { FakeClock } from '#support/clock.js';
import { recordingLog } from '#support/log.js';
import { eventually, waitFor } from '#support/wait.js';
import { KEEPALIVE, MARKER, routerOpen, SETTINGS, wanted } from './rig.js';

const ROUTE = '20c6336401';

t.test('a thread announces, and gets over a bad message and its own death', async (t) => {
  const calls = [];
  const router = createServer((socket) => {
    const call = { socket, heard: '' };
    calls.push(call);
    socket.on('data', (bytes) => (call.heard += bytes.toString('hex'))).on('error', () => {});
    socket.write(Buffer.concat([routerOpen(), KEEPALIVE]));
  });
  await once(router.listen(0, '127.0.0.1'), 'listening');
  t.teardown(() => router.close());
  const hears = (index, bytes) =>
    waitFor(`${bytes} in call ${index}`, () => calls[index].heard.includes(bytes));

  const speaker = new SpeakerThread(systemClock, recordingLog(), false, () => {});
  const peer = { name: 'edge', address: '127.0.0.1', port: router.address().port };
  speaker.announce(wanted({ '198.51.100.1': {} }, true));
  speaker.configure({ ...SETTINGS, peers: [peer], hangTimeoutMs: 600_000 });
  try {
    await hears(0, ROUTE);
    await eventually(t, 'the status', () => speaker.status().peers[0].announcedRoutes, 1);
    calls[0].socket.write(Buffer.alloc(19));
    await hears(0, `${MARKER}0015030101`);
    await hears(1, ROUTE);
    await speaker.thread.worker.terminate();
    t.has(speaker.status().peers, [{ state: 'idle', announcedRoutes: 0 }]);
    await hears(2, ROUTE);
  } finally {
    await speaker.stop({ restarting: false, drainMs: 0 });
  }
  await hears(2, Buffer.from('Ballast is stopping').toString('hex'));
});

t.test("a peer that talks but does not read is reset, although the kernel's queue has room", async (t) => {
  const router = createServer({ pauseOnConnect: true });
  await once(router.listen(0, '127.0.0.1'), 'listening');
  t.teardown(() => router.close());
  const peer = { address: '127.0.0.1', port: router.address().port };
  const [[socket], link] = await Promise.all([once(router, 'connection'), new SystemNetwork().dial(peer)]);
  const [clock, reasons, ignore] = [new FakeClock(), [], () => {}];
  const ours = decodeOpen(routerOpen({ asn: 64600 }).subarray(19));
  const listener = { opened: ignore, established: ignore, closed: (_, reason) => reasons.push(reason) };
  const connection = new BgpConnection(link, ours, undefined, clock, listener);
  const say = (bytes) => Promise.all([once(link.stream, 'data'), socket.write(bytes)]);
  const talkFor = async (seconds) => {
    for (let passed = 0; passed < seconds; passed += 20)
      await say(KEEPALIVE).then(() => clock.advance(20_000));
  };
  socket.on('error', ignore);
  await say(routerOpen());
  await talkFor(20);
  await waitFor('the first messages to be acknowledged', () => link.unacknowledgedBytes() === 0);
  const [, receiveBufferBytes] = readFileSync('/proc/sys/net/ipv4/tcp_rmem', 'utf8').split(/\s/).map(Number);
  connection.send(Buffer.alloc(4 * receiveBufferBytes));
  await talkFor(100);
  t.strictSame(reasons, []);
  await talkFor(20);
  t.strictSame(reasons, ['send hold timer expired: the peer does not read']);
  await waitFor('the reset', () => socket.write(KEEPALIVE) === false && socket.destroyed);
});

t.test('single-hop BFD takes no datagram that a router may have forwarded', async (t) => {
  const [receiver, sender] = [createSocket('udp4'), createSocket('udp4')];
  t.teardown(() => [receiver, sender].forEach((socket) => socket.close()));
  receiver.bind({ fd: openPeerReceiver({ address: '127.0.0.1', port: 0 }, true) });
  await once(sender.bind(0, '127.0.0.1'), 'listening');
  const first = once(receiver, 'message');
  for (const ttl of [254, 255]) {
    sender.setTTL(ttl);
    await new Promise((sent) => sender.send(String(ttl), receiver.address().port, '127.0.0.1', sent));
  }
  t.equal(String((await first)[0]), '255');
});
