// BALLAST_TEST_RUNS and BALLAST_TEST_SEED give a longer or another run.
import assert from 'node:assert/strict';
import fc from 'fast-check';
import t from 'tap';
import { decodeBfd, encodeBfd } from '#src/bgp/bfd/packet.js';
import { BfdSession } from '#src/bgp/bfd/session.js';
import { BgpConnection } from '#src/bgp/connection.js';
import { Deframer, frame, frameNotification, MESSAGE } from '#src/bgp/wire/frame.js';
import { inspectUpdate } from '#src/bgp/wire/inspect-update.js';
import { describeNotification, Notification, shutdown } from '#src/bgp/wire/notification.js';
import { decodeOpen, encodeOpen } from '#src/bgp/wire/open.js';
import { encodeAnnouncements, encodeWithdrawals } from '#src/bgp/wire/update.js';
import { FakeClock } from '#support/clock.js';
import { hex, KEEPALIVE, peerSocket, routerOpen, Wire } from './rig.js';

const { BALLAST_TEST_SEED: seed = 1, BALLAST_TEST_RUNS: runs = 1500 } = process.env;
const holds = (t, ...property) =>
  t.doesNotThrow(() => fc.assert(fc.property(...property), { seed: Number(seed), numRuns: Number(runs) }));

const path = { asPath: [64601, 4200000001], med: 1, localPreference: 2, communities: ['1:2', '1:2:3'] };
const OPEN = routerOpen({ extendedNextHop: true, restart: { seconds: 120, restarted: true } });
const UPDATES = [
  ...encodeAnnouncements(4, ['198.51.100.1', '198.51.100.2'], { ...path, nextHop: '192.0.2.2' }, true),
  ...encodeAnnouncements(6, ['2001:db8::1'], { ...path, nextHop: '2001:db8::2' }, true),
  ...encodeWithdrawals(4, ['198.51.100.1']),
  ...encodeWithdrawals(6, ['2001:db8::1']),
];
const NOTIFICATION = frameNotification(shutdown('bye'));
const MESSAGES = [OPEN, KEEPALIVE, ...UPDATES, frame(MESSAGE.routeRefresh, hex('0001 0001')), NOTIFICATION];
const bodyOf = (message) => message.subarray(19);

/** Random bytes seldom get past the first field, so most inputs are sound ones with a few bytes spliced. */
function damaged(samples) {
  const splice = fc.tuple(fc.nat(200), fc.nat(2), fc.uint8Array({ maxLength: 2 }));
  const spliced = fc
    .tuple(fc.constantFrom(...samples), fc.array(splice, { maxLength: 3 }))
    .map(([sample, edits]) => {
      const bytes = [...sample];
      for (const [at, count, added] of edits) bytes.splice(at % (bytes.length + 1), count, ...added);
      return bytes;
    });
  const inputs = fc.oneof({ arbitrary: spliced, weight: 7 }, fc.uint8Array({ maxLength: 80, size: 'max' }));
  return inputs.map((bytes) => Buffer.from(bytes));
}

/** Feeds a decoder, and gives the codes of the NOTIFICATIONs that it threw. Any other error fails the test. */
function outcomes(t, samples, decode) {
  const seen = new Set();
  holds(t, damaged(samples), (bytes) => {
    try {
      decode(bytes);
      seen.add('accepted');
    } catch (error) {
      if (!(error instanceof Notification)) throw error;
      seen.add(error.body.subarray(0, 2).join('/'));
    }
  });
  return [...seen];
}

t.test('any OPEN is read or refused', async (t) => {
  const seen = outcomes(t, [bodyOf(OPEN)], (bytes) => {
    const open = decodeOpen(bytes);
    if (open.families.length > 0) assert.deepEqual(decodeOpen(bodyOf(encodeOpen(open))), open);
  });
  t.ok(seen.length >= 4 && seen.every((code) => /^(2\/|accepted)/.test(code)), seen.join(' '));
});

t.test('any UPDATE is dropped or refused', async (t) => {
  const survived = new Set();
  const seen = outcomes(t, UPDATES.map(bodyOf), (bytes) => {
    survived.add(inspectUpdate(bytes, { wideAsn: true, internal: true })?.split(',')[0]);
  });
  t.ok(seen.length >= 5 && seen.every((code) => /^(3\/|accepted)/.test(code)), seen.join(' '));
  t.ok(survived.size >= 5, [...survived].join());
});

t.test('any NOTIFICATION is put into one line', async (t) => {
  holds(t, damaged([bodyOf(NOTIFICATION)]), (bytes) => /^[^\n]{1,2000}$/.test(describeNotification(bytes)));
});

t.test('a stream gives the same messages wherever it is cut', async (t) => {
  const read = (chunks, deframer = new Deframer()) =>
    chunks.flatMap((chunk) => [...deframer.read(chunk)].map(({ type, body }) => frame(type, body)));
  holds(
    t,
    fc.array(fc.constantFrom(...MESSAGES), { maxLength: 4 }),
    fc.array(fc.nat(400)),
    (messages, cuts) => {
      const [stream, ends] = [Buffer.concat(messages), cuts.toSorted((a, b) => a - b)];
      assert.deepEqual(
        read([0, ...ends].map((start, index) => stream.subarray(start, ends[index]))),
        messages,
      );
    },
  );
});

t.test(
  'whatever a peer sends, the connection stays up or closes once, for a fault of the peer',
  async (t) => {
    const ours = { ...decodeOpen(bodyOf(OPEN)), asn: 64600 };
    const reframed = fc.tuple(fc.integer({ min: 1, max: 5 }), damaged(MESSAGES.map(bodyOf)));
    const message = fc.oneof(
      damaged(MESSAGES),
      reframed.map((parts) => frame(...parts)),
    );
    holds(t, fc.nat(2), fc.array(message, { maxLength: 3 }), (steps, messages) => {
      const [wire, reasons, ignore] = [new Wire(), [], () => {}];
      const connection = new BgpConnection(peerSocket(wire), ours, undefined, new FakeClock(), {
        opened: ignore,
        established: ignore,
        refreshAsked: ignore,
        malformedUpdate: ignore,
        capabilitiesRefused: ignore,
        closed: (_, reason) => reasons.push(reason),
      });
      for (const bytes of [...[OPEN, KEEPALIVE].slice(0, steps), ...messages]) wire.say(bytes);
      assert.equal(reasons.length, connection.state === 'closed' ? 1 : 0);
      assert.doesNotMatch(reasons.join(), /internal error/);
      const told = wire.heard().at(-1).startsWith('notification');
      assert.equal(told, reasons.length === 1 && !reasons[0].startsWith('the peer says'));
    });
  },
);

const BFD_PACKETS = ['00', '40', '80', 'c0', 'e0', 'd2'].map((flags) =>
  hex(`20 ${flags} 03 18 00000009 00000001 000186a0 000186a0 00000000`),
);

t.test('any BFD packet is read or discarded', async (t) => {
  holds(t, damaged(BFD_PACKETS), (bytes) => {
    const packet = decodeBfd(bytes);
    if (packet) assert.deepEqual(decodeBfd(encodeBfd(packet)), packet);
  });
});

t.test('whatever a BFD peer sends, we send sound packets and keep two timers at most', async (t) => {
  holds(t, fc.array(damaged(BFD_PACKETS), { maxLength: 6 }), (packets) => {
    const clock = new FakeClock();
    const send = (bytes) => assert.ok(decodeBfd(bytes));
    const parts = { clock, send, random: () => 0, onChange: () => {} };
    const session = new BfdSession({ intervalMs: 100, multiplier: 3 }, parts);
    for (const bytes of packets) session.receive(bytes);
    assert.ok(clock.pendingTimers <= 2);
  });
});
