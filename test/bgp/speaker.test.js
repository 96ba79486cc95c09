import t from 'tap';
import { decodeBfd, encodeBfd } from '#src/bgp/bfd/packet.js';
import { frame, MESSAGE } from '#src/bgp/wire/frame.js';
import { decodeOpen } from '#src/bgp/wire/open.js';
import { hex, KEEPALIVE, PEER, routerOpen, speakerRig, wanted } from './rig.js';

const [A, B, SIX] = ['198.51.100.1', '198.51.100.2', '2001:db8::80'];
const LISTEN = { addresses: [], port: 179 };
const WITHDRAW_A = 'update 000520c63364010000';
const RESTART = { restart: { seconds: 120, restarted: false } };
const warnings = ({ log }) => log.lines.filter((line) => line.startsWith('warn'));
const notification = (bytes) => frame(MESSAGE.notification, hex(bytes));

/** A rig whose router has heard the route to A. */
async function announcing(settings, open) {
  const rig = await speakerRig(settings);
  rig.speaker.announce(wanted({ [A]: {} }, true));
  const wire = rig.establish(open);
  wire.heard();
  return Object.assign(rig, { wire });
}

t.test("is established, and sends routes, only after the peer's KEEPALIVE", async (t) => {
  const { speaker, wires, peer, log } = await speakerRig();
  const [wire] = wires;
  speaker.announce(wanted({ [A]: {} }));
  t.match(wire.heard(), [/^open 04fc58001ec0000201/], 'the router ID is the local address');
  wire.say(routerOpen());
  t.strictSame([peer().state, wire.heard(), log.lines], ['open-confirm', ['keepalive'], []]);
  wire.say(KEEPALIVE);
  t.strictSame(wire.heard(), ['update 000000144001010040020602010000fc58400304c000020120c6336401']);
  t.has(peer(), { state: 'established', announcedRoutes: 1, asn: 64601 });
  t.match(log.lines, [/BGP session established for ASN 64600 peer 192.0.2.2/]);
});

t.test('sends only the difference, and End-of-RIB once the set is complete', async (t) => {
  const { speaker, establish } = await speakerRig({ med: 5 });
  const wire = establish();
  const after = (routes, complete) => (speaker.announce(wanted(routes, complete)), wire.heard());
  t.match(after({ [A]: {}, [B]: {} }), [/8004040000000520c633640120c6336402$/], 'one message');
  t.strictSame(after({ [A]: {}, [B]: {} }, true), ['update 00000000', 'update 00000006800f03000201']);
  t.match(after({ [A]: {}, [B]: { med: 9 } }, true), [/8004040000000920c6336402$/], "a service's MED");
  t.strictSame(after({ [B]: { med: 9 } }, true), [WITHDRAW_A]);
});

t.test('iBGP gets a local preference and no own AS; eBGP never a local preference', async (t) => {
  const sentTo = async (asn) => {
    const { speaker, establish } = await speakerRig({ peers: [{ ...PEER, asn }], localPreference: 7 });
    speaker.announce(wanted({ [A]: {} }));
    return establish({ asn }).heard()[0];
  };
  t.match(await sentTo(64600), /400200400304c000020140050400000007/);
  t.notMatch(await sentTo(64601), /400504/);
});

t.test('the width of the AS path follows what the peer offered', async (t) => {
  const { speaker, establish } = await speakerRig({ localAsn: 4200000001 });
  speaker.announce(wanted({ [A]: {} }));
  t.match(establish({ wideAsn: false }).heard(), [/40020402015ba0.*c011060201fa56ea01/]);
});

t.test('a family without a next hop, or that the peer does not take, draws one warning', async (t) => {
  for (const [open, expected] of [
    [{}, /set next-hop-ipv6/],
    [{ families: [4] }, /has not turned on IPv6/],
  ]) {
    const rig = await announcing({}, open);
    rig.speaker.announce(wanted({ [A]: {}, [SIX]: {} }, true));
    rig.speaker.announce(wanted({ [A]: {}, [SIX]: { med: 1 } }, true));
    t.strictSame([rig.wire.heard(), rig.speaker.status().families, warnings(rig).length], [[], [4], 1]);
    t.match(warnings(rig)[0], expected);
  }
});

t.test(
  'a refused OPEN is named once, never logged as established, and retried ever more slowly',
  async (t) => {
    const rig = await speakerRig();
    for (let round = 0; round < 9; round++) {
      rig.wires.at(-1).say(routerOpen(), notification('0202'));
      while (rig.wires.length === round + 1) await rig.clock.advance(1000);
    }
    const gaps = rig.dialedAt.slice(1).map((at, index) => Math.round((at - rig.dialedAt[index]) / 1000));
    t.strictSame([gaps[0], gaps.at(-1)], [1, 15]);
    t.strictSame(warnings(rig), [
      'warn: no BGP session for ASN 64600 peer 192.0.2.2 (edge): the peer says: bad peer AS (2/2); will keep trying',
    ]);
    t.notMatch(rig.log.lines.join(), /established/);
  },
);

t.test('a call that is never answered is given up, with a hint', async (t) => {
  const rig = await speakerRig();
  rig.dial = () => new Promise(() => {});
  await rig.configure({ peers: [{ ...PEER, password: 'sesame' }] });
  await rig.clock.advance(11_000);
  t.equal(rig.peer().lastError, 'no answer on port 179; is the password right?');
  t.strictSame(rig.dialedAt, [0, 0, 11_000]);
});

t.test('each wrong message gets its NOTIFICATION', async (t) => {
  const update = frame(MESSAGE.update, hex('0000 0000'));
  for (const [what, messages, expected, peer = PEER] of [
    ['another AS', [routerOpen({ asn: 64999 })], '0202'],
    ['our router ID', [routerOpen({ asn: 64600, routerId: 0xc0000201 })], '0203', { ...PEER, asn: 64600 }],
    ['KEEPALIVE first', [KEEPALIVE], '050104'],
    ['UPDATE too early', [routerOpen(), update], '050202'],
    ['OPEN again', [routerOpen(), KEEPALIVE, routerOpen()], '050301'],
    ['HTTP', [Buffer.from('HTTP/1.1 400 Bad Request\r\n')], '0101'],
  ]) {
    const { wires } = await speakerRig({ peers: [peer] });
    wires[0].say(...messages);
    t.strictSame([wires[0].heard().at(-1), wires[0].writable], [`notification ${expected}`, false], what);
  }
});

t.test("one peer's fault leaves the other alone, and without `asn` any AS will do", async (t) => {
  const rig = await announcing({ peers: [PEER, { name: 'other', address: '192.0.2.3' }] }, { asn: 7 });
  rig.wires[0].say(routerOpen(), KEEPALIVE, frame(MESSAGE.update, hex('ffff 0000')));
  t.equal(rig.wires[0].heard().at(-1), 'notification 0301');
  t.has(rig.speaker.status().peers, [{ state: 'active' }, { state: 'established', asn: 7 }]);
  t.strictSame(rig.wire.heard(), []);
});

t.test('keepalives go at a third of the lower hold time, which ends a silent session', async (t) => {
  const { wire, clock, peer } = await announcing({}, { holdSeconds: 9 });
  await clock.advance(8000);
  wire.say(KEEPALIVE);
  await clock.advance(8900);
  t.strictSame(wire.heard(), Array(5).fill('keepalive'));
  await clock.advance(200);
  t.strictSame(wire.heard(), ['notification 0400']);
  t.equal(peer().lastError, 'hold timer expired: nothing heard for 9s');
});

t.test('hold time 0 needs no keepalives', async (t) => {
  const { wire, clock, peer } = await announcing({ holdTimeSeconds: 0 });
  await clock.advance(3_600_000);
  t.strictSame([wire.heard(), peer().state], [[], 'established']);
});

t.test('a flood of route refreshes is answered once', async (t) => {
  const { wire, clock } = await announcing();
  wire.say(...Array(100).fill(frame(MESSAGE.routeRefresh, hex('0001 00 01'))));
  await clock.advance(2000);
  t.match(wire.heard().join(), /^update \w+20c6336401$/);
});

t.test('nothing piles up for a peer that does not read, and in the end it is dropped', async (t) => {
  const { wire, speaker, clock, peer } = await announcing({ holdTimeSeconds: 0 });
  wire.full = true;
  for (let med = 1; med <= 100; med++) speaker.announce(wanted({ [A]: { med } }, true));
  t.equal(wire.heard().length, 1);
  wire.emit('drain');
  t.match(wire.heard(), [/80040400000064/], 'it then gets the latest');
  await clock.advance(120_000);
  t.match(peer().lastError, /send hold timer expired/);
});

t.test('a reload resets only a peering whose session settings changed', async (t) => {
  const { wire, wires, configure } = await announcing();
  await configure({ med: 3, holdDownMs: 1, peers: [{ ...PEER, name: 'renamed', nextHop4: '192.0.2.9' }] });
  t.match(wire.heard().join(), /^update \w+400304c000020980040400000003\w+$/);
  await configure({ holdTimeSeconds: 9 });
  t.strictSame([wire.heard(), wires.length], [['notification 0606'], 2]);
  await configure({ peers: [{ ...PEER, address: '192.0.2.3' }] });
  t.equal(wires[1].heard().at(-1), 'notification 0603');
});

t.test('of two connections, the one that the higher router ID opened stays', async (t) => {
  for (const [routerId, winner] of [
    [0xc0000202, 1],
    [0xc0000101, 0],
  ]) {
    const rig = await speakerRig({ listen: LISTEN });
    rig.call();
    for (const wire of rig.wires) wire.say(routerOpen({ routerId }));
    rig.wires[winner].say(KEEPALIVE);
    await rig.clock.advance(5000);
    t.equal(rig.wires[1 - winner].heard().at(-1), 'notification 0607');
    t.strictSame([rig.peer().state, rig.wires.length, warnings(rig)], ['established', 2, []]);
  }
});

t.test('a passive peer is never called, and strangers are refused', async (t) => {
  const rig = await speakerRig({ listen: LISTEN, peers: [{ ...PEER, passive: true }] });
  t.strictSame([rig.call('192.0.2.66'), rig.call('192.0.2.67')], [undefined, undefined]);
  t.strictSame(warnings(rig), ['warn: refused a connection from 192.0.2.66, which is not a configured peer']);
  rig.call();
  const wire = rig.establish();
  t.strictSame([rig.call(), wire.heard()], [undefined, ['keepalive']], 'a second call tests the first');
  wire.destroy();
  await rig.clock.advance(60_000);
  t.strictSame(rig.dialedAt, []);
});

t.test('a port that is taken is tried again', async (t) => {
  const rig = await speakerRig();
  rig.listenError = new Error('in use');
  await rig.configure({ listen: LISTEN });
  await rig.clock.advance(11_000);
  t.strictSame(warnings(rig), ['warn: cannot listen on 0.0.0.0:179: in use; will keep trying']);
  rig.listenError = undefined;
  await rig.clock.advance(5000);
  t.equal(rig.listeners.size, 1);
});

t.test('a stop withdraws, waits for the routers, and only then closes', async (t) => {
  const { wire, speaker, clock } = await announcing({ gracefulRestartSeconds: 30 }, RESTART);
  const stopped = speaker.stop({ restarting: false, drainMs: 2000 });
  await clock.advance(1999);
  t.strictSame(wire.heard(), [WITHDRAW_A]);
  await clock.advance(1);
  await stopped;
  t.match(wire.heard(), [/^notification 0602/]);
  t.equal(clock.pendingTimers, 0);
});

t.test('a restart leaves the routes only if both sides offered graceful restart', async (t) => {
  for (const [settings, open, messages] of [
    [{ gracefulRestartSeconds: 30 }, RESTART, 0],
    [{ gracefulRestartSeconds: 30 }, {}, 2],
    [{}, RESTART, 2],
  ]) {
    const { wire, speaker } = await announcing(settings, open);
    await speaker.stop({ restarting: true, drainMs: 0 });
    t.strictSame([wire.heard().length, wire.writable], [messages, false]);
  }
});

t.test('a suspended speaker tells the peer, and stays away until it is resumed', async (t) => {
  const { wire, wires, speaker, clock, establish } = await announcing(
    { gracefulRestartSeconds: 30 },
    RESTART,
  );
  speaker.suspend('hung');
  await clock.advance(60_000);
  t.strictSame([wire.heard(), wires.length], [['notification 06020468756e67'], 1]);
  speaker.resume();
  await clock.advance();
  t.match(establish().heard()[0], /20c6336401$/);
});

async function withBfd() {
  const rig = await announcing({ peers: [{ ...PEER, bfd: { intervalMs: 100, multiplier: 3 } }] });
  const comeUp = () =>
    rig.bfd.receive(
      encodeBfd({
        state: 'init',
        diagnostic: 0,
        multiplier: 3,
        myDiscriminator: 9,
        desiredTxMicros: 100_000,
        requiredRxMicros: 100_000,
        yourDiscriminator: decodeBfd(rig.bfd.sent[0]).myDiscriminator,
      }),
    );
  return { rig, comeUp };
}

t.test('BFD packets that this machine holds up are reported, but not each one', async (t) => {
  const { rig, comeUp } = await withBfd();
  const reported = [];
  const holdUp = async (lateMs) => {
    comeUp();
    const { length } = rig.bfd.sent;
    while (rig.bfd.sent.length === length) await rig.clock.advance(0.5);
    rig.clock.stall(82.5 + lateMs);
    await rig.clock.advance();
    reported.push(
      ...rig.log.lines.splice(0).flatMap((line) => /192.0.2.2 left (\S+) late/.exec(line)?.[1] ?? []),
    );
  };
  rig.clock.stall(5000);
  await rig.clock.advance();
  for (const lateMs of [149, 150, 160, 900, 200]) await holdUp(lateMs);
  await rig.clock.advance(60_000);
  await holdUp(170);
  t.strictSame(reported, ['150ms', '900ms', '170ms']);
});

t.test('BFD ends the session when the path fails, and calls at once when it is back', async (t) => {
  const { rig, comeUp } = await withBfd();
  await rig.clock.advance(10_000);
  t.match(warnings(rig), [/no BFD with 192.0.2.2/]);
  t.has(rig.peer(), { state: 'established', bfd: 'down' }, 'BGP does not wait for BFD');
  comeUp();
  await rig.clock.advance(302);
  t.equal(rig.wire.heard().at(-1), 'notification 060a');
  comeUp();
  t.strictSame(rig.dialedAt, [0, 10_302]);
});

t.test(
  'a peer that reads nothing is dropped after two minutes, and one that is cut off at the hold time',
  async (t) => {
    for (const [talks, seconds, expected] of [
      [true, 120, /^send hold timer expired/],
      [false, 301, /^hold timer expired/],
    ]) {
      const { wire, speaker, clock, peer } = await announcing({ holdTimeSeconds: 300 }, { holdSeconds: 300 });
      wire.deaf = true;
      speaker.announce(wanted({}, true));
      await clock.advance(119_000);
      if (talks) wire.say(KEEPALIVE);
      await clock.advance(talks ? 0 : 180_000);
      t.equal(peer().state, 'established');
      await clock.advance(1000 * seconds - clock.now());
      t.match(peer().lastError, expected);
    }
  },
);

t.test('a malformed UPDATE is logged once, and the session goes on', async (t) => {
  const rig = await announcing();
  rig.wire.say(...Array(50).fill(frame(MESSAGE.update, hex('0000 0004 40010107 18c63364'))));
  t.strictSame([rig.peer().state, rig.wire.heard()], ['established', []]);
  t.strictSame(warnings(rig), [
    'warn: 192.0.2.2 sent a malformed UPDATE, which is ignored: invalid ORIGIN, attribute 1, for 198.51.100.0/24',
  ]);
});

const offered = (wire) => decodeOpen(hex(wire.heard()[0].slice('open '.length)));

t.test('a peer that refuses a family is not offered it again, until it has it itself', async (t) => {
  for (const refusal of [
    [routerOpen({ families: [4] }), notification('0207')],
    [notification('0207 0104 00020001')],
  ]) {
    const { wires, clock, peer } = await speakerRig();
    wires[0].say(...refusal);
    await clock.advance(1000);
    t.strictSame(offered(wires[1]).families, [4]);
    wires[1].say(routerOpen({ families: [4, 6] }), KEEPALIVE);
    await clock.advance(2000);
    t.strictSame([peer().state, offered(wires[2]).families], ['open-sent', [4, 6]]);
  }
});

t.test('only a restart says so, and a first start claims no forwarding state', async (t) => {
  for (const restarted of [false, true]) {
    const { wires, clock, establish } = await speakerRig({ gracefulRestartSeconds: 30 }, { restarted });
    t.strictSame(offered(wires[0]).restart, { seconds: 30, restarted, forwardingKept: restarted });
    establish(RESTART).destroy();
    await clock.advance(1000);
    t.strictSame(offered(wires[1]).restart, { seconds: 30, restarted: false, forwardingKept: true });
  }
});

t.test('with BFD and graceful restart, a crash would be told, and a restart is not', async (t) => {
  const peers = [{ ...PEER, bfd: { intervalMs: 100, multiplier: 3 } }];
  for (const settings of [{ peers }, { gracefulRestartSeconds: 30 }]) {
    t.equal((await announcing(settings, RESTART)).wire.onCrash, undefined);
  }
  const { wire, speaker } = await announcing({ peers, gracefulRestartSeconds: 30 }, RESTART);
  t.strictSame(wire.onCrash, notification(`0602 13 ${Buffer.from('Ballast has crashed').toString('hex')}`));
  await speaker.stop({ restarting: true, drainMs: 0 });
  t.equal(wire.onCrash, undefined);
});

t.test('BFD tries its port again, and hints at multihop for iBGP', async (t) => {
  const rig = await speakerRig();
  rig.bfdError = Object.assign(new Error('in use'), { code: 'EADDRINUSE' });
  await rig.configure({ peers: [{ ...PEER, asn: 64600, bfd: { intervalMs: 100, multiplier: 3 } }] });
  rig.establish({ asn: 64600 });
  await rig.clock.advance(5000);
  t.strictSame(rig.peer().warnings, ['no BFD: another program has UDP port 3784; will keep trying']);
  rig.bfdError = undefined;
  await rig.clock.advance(12_000);
  t.ok(rig.bfd.sent.length > 0);
  t.match(warnings(rig).join('\n'), /^.*port 3784.*\n.*BIRD uses multihop BFD for iBGP.*$/);
});

t.test('a drain makes a route least preferred, in our AS and in another', async (t) => {
  const sentTo = async (asn) => {
    const { speaker, establish } = await speakerRig({ peers: [{ ...PEER, asn }], communities: ['1:2'] });
    speaker.announce({ ...wanted({ [A]: { med: 5 } }), draining: true });
    return establish({ asn }).heard()[0];
  };
  t.match(await sentTo(64600), /400200400304c0000201800404fffffffe40050400000000c0080800010002ffff0000/);
  t.match(await sentTo(64601), /0209(0000fc58){9}400304c0000201800404fffffffec0080800010002ffff0000/);
});

t.test('a deferred route is not sent to a new session, and not taken from an old one', async (t) => {
  const { wire, speaker } = await announcing();
  speaker.announce({ ...wanted({ [A]: {}, [B]: {} }), deferred: new Set([A, B]) });
  t.strictSame(wire.heard(), []);
  speaker.announce(wanted({ [A]: {}, [B]: {} }));
  t.match(wire.heard().join(), /^update \w+c000020120c6336402$/);
});

t.test('a reset ends one session, and calls again', async (t) => {
  const rig = await announcing({ peers: [{ name: 'other', address: '192.0.2.3' }, PEER] });
  rig.speaker.reset(PEER);
  await rig.clock.advance(1000);
  t.match(rig.wire.heard(), [/^notification 0604/]);
  t.strictSame([rig.wires[0].writable, rig.dialedAt], [true, [0, 0, 1000]]);
});
