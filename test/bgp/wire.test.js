// Expected bytes are worked out from the RFCs, and never by our own encoder.
import t from 'tap';
import { Deframer, frameNotification } from '#src/bgp/wire/frame.js';
import { inspectUpdate } from '#src/bgp/wire/inspect-update.js';
import { describeNotification, Notification, shutdown } from '#src/bgp/wire/notification.js';
import { decodeOpen, encodeOpen } from '#src/bgp/wire/open.js';
import { encodeAnnouncements, encodeEndOfRib, encodeWithdrawals } from '#src/bgp/wire/update.js';
import { LONGEST_AS_PATH, MOST_COMMUNITIES } from '#src/bgp/public/bgp.js';
import { hex, MARKER } from './rig.js';

const PATH = { nextHop: '192.0.2.1', asPath: [64600], communities: [] };
const bodyOf = (message) => message.subarray(19);
const sameBytes = (t, found, expected, what) =>
  t.equal(found.toString('hex'), hex(expected).toString('hex'), what);

/** The body of the NOTIFICATION that `action` throws, in hex. */
function refusal(action) {
  try {
    action();
    return 'accepted';
  } catch (error) {
    if (!(error instanceof Notification)) throw error;
    return error.body.toString('hex');
  }
}

function refuses(t, decode, cases) {
  for (const [what, [bytes, expected]] of Object.entries(cases)) {
    const found = refusal(() => decode(hex(bytes)));
    t.equal(found, expected.replaceAll(' ', ''), what);
  }
}

t.test('an OPEN offers its capabilities, and AS_TRANS for a 4-byte AS number', async (t) => {
  const open = {
    asn: 4200000001,
    holdSeconds: 30,
    routerId: 0xc0000201,
    families: [4, 6],
    wideAsn: true,
    extendedNextHop: true,
    restart: { seconds: 120, restarted: true, forwardingKept: true },
  };
  sameBytes(
    t,
    encodeOpen(open),
    `${MARKER} 0047 01  04 5ba0 001e c0000201  2a 02 28  0104 00010001  0104 00020001  0200
     0506 000100010002  400a 8078 00010180 00020180  4104 fa56ea01`,
  );
  t.strictSame(decodeOpen(bodyOf(encodeOpen(open))), open);
});

t.test("a peer's OPEN", async (t) => {
  const read = (parameters) => decodeOpen(hex(`04 fc59 005a c0000202 ${parameters}`));
  t.has(read('00'), { asn: 64601, holdSeconds: 90, wideAsn: false });
  t.strictSame(read('00').families, [4], 'plain BGP-4');
  t.strictSame(read('08 0206 0104 00010080').families, [], 'only VPN routes');
  t.strictSame(read('0e 0204 4902 0000 0206 0104 00020001').families, [6], 'unknown capabilities');
  t.equal(read('ff ff 0009 02 0006 4104 00010002').asn, 65538, 'extended parameters');
  refuses(t, decodeOpen, {
    'version 3': ['03 fc59 005a c0000202 00', '0201 0004'],
    'AS 0': ['04 0000 005a c0000202 00', '0202'],
    '4-byte AS 0': ['04 5ba0 005a c0000202 08 0206 4104 00000000', '0202'],
    'identifier 0': ['04 fc59 005a 00000000 00', '0203'],
    authentication: ['04 fc59 005a c0000202 03 010100', '0204'],
    'hold time 2': ['04 fc59 0002 c0000202 00', '0206'],
    'parameters past the end': ['04 fc59 005a c0000202 04 0200', '0200'],
    'a capability past the end': ['04 fc59 005a c0000202 04 0202 4104', '0200'],
  });
});

t.test('an IPv4 route with every attribute', async (t) => {
  const path = { ...PATH, med: 50, localPreference: 200, communities: ['64600:10', '1:2:3', '64600:10'] };
  sameBytes(
    t,
    bodyOf(encodeAnnouncements(4, ['198.51.100.1'], path, true)[0]),
    `0000 0038  400101 00  400206 0201 0000fc58  400304 c0000201  800404 00000032  400504 000000c8
     c00804 fc58000a  c0200c 000000010000000200000003  20 c6336401`,
  );
});

t.test('toward a peer without 4-byte AS numbers, the path is narrow, with AS4_PATH if needed', async (t) => {
  const narrow = (asPath) => bodyOf(encodeAnnouncements(4, ['198.51.100.1'], { ...PATH, asPath }, false)[0]);
  sameBytes(t, narrow([64600]), '0000 0012 40010100 400204 0201 fc58 400304c0000201 20c6336401');
  sameBytes(
    t,
    narrow([64600, 4200000001]),
    '0000 0021 40010100 400206 0202 fc58 5ba0 400304c0000201 c0110a 0202 0000fc58 fa56ea01 20c6336401',
  );
});

t.test('IPv6 routes, withdrawals and the end of the first routes', async (t) => {
  const [one, two] = ['1', '2'].map((last) => `20010db8${last.padStart(24, '0')}`);
  const path = { ...PATH, nextHop: '2001:db8::2', asPath: [] };
  const [route6] = encodeAnnouncements(6, ['2001:db8::1'], path, true);
  sameBytes(t, bodyOf(route6), `0000 0030 800e26 0002 01 10 ${two} 00 80 ${one} 40010100 400200`);
  const [route4] = encodeAnnouncements(4, ['198.51.100.1'], path, true);
  sameBytes(t, bodyOf(route4), `0000 0024 800e1a 0001 01 10 ${two} 00 20c6336401 40010100 400200`);
  sameBytes(t, bodyOf(encodeWithdrawals(4, ['198.51.100.1'])[0]), '0005 20c6336401 0000');
  sameBytes(t, bodyOf(encodeWithdrawals(6, ['2001:db8::1'])[0]), `0000 0017 800f14 0002 01 80 ${one}`);
  sameBytes(t, bodyOf(encodeEndOfRib(4)), '0000 0000');
  sameBytes(t, bodyOf(encodeEndOfRib(6)), '0000 0006 800f03 0002 01');
  t.strictSame(encodeWithdrawals(6, []), []);
});

t.test('many routes with the largest attributes are split into whole messages', async (t) => {
  const addresses = Array.from({ length: 500 }, (_, index) => `2001:db8:5555::${index + 1}`);
  const path = {
    nextHop: '2001:db8::2',
    med: 1,
    localPreference: 1,
    linkLocalNextHop: 'fe80::2',
    linkBandwidth: { asn: 1, bytesPerSecond: 1 },
    // A drain adds to both lists.
    asPath: Array(LONGEST_AS_PATH + 8).fill(4200000001),
    communities: Array.from({ length: MOST_COMMUNITIES + 1 }, (_, index) => `1:1:${index}`),
  };
  for (const wideAsn of [true, false]) {
    const stream = Buffer.concat(encodeAnnouncements(6, addresses, path, wideAsn));
    for (const { body } of new Deframer().read(stream)) t.equal(inspectUpdate(body, { wideAsn }), undefined);
    t.equal(stream.toString('hex').split('8020010db85555').length - 1, addresses.length);
  }
});

t.test('a bad header gets its NOTIFICATION', async (t) => {
  refuses(t, (bytes) => [...new Deframer().read(bytes)], {
    marker: [`00${MARKER.slice(2)} 0013 04`, '0101'],
    'too short': [`${MARKER} 0012 04`, '0102 0012'],
    'too long': [`${MARKER} 1001 02`, '0102 1001'],
    'a long KEEPALIVE': [`${MARKER} 0014 04`, '0102 0014'],
    'a short OPEN': [`${MARKER} 001c 01`, '0102 001c'],
    type: [`${MARKER} 0013 09`, '0103 09'],
  });
});

const [ORIGIN, AS_PATH, NEXT_HOP] = ['40010100', '4002060201 0000fc59', '400304 c0000202'];
const SOUND = ORIGIN + AS_PATH + NEXT_HOP;
const INTERNAL = { wideAsn: true, internal: true };
const update = (attributes, prefixes = '18 c63364') =>
  `0000 ${hex(attributes).length.toString(16).padStart(4, '0')} ${attributes} ${prefixes}`;

t.test('an UPDATE with a malformed attribute is described, and costs no session (RFC 7606)', async (t) => {
  const fault = (attributes, peer = INTERNAL) =>
    inspectUpdate(hex(update(attributes)), peer)?.split(', for')[0];
  for (const [attributes, expected] of [
    [SOUND, undefined],
    [`${ORIGIN + AS_PATH} 400304 f0000001`, undefined],
    [`${SOUND} c06301 00`, undefined],
    [`40010103 ${AS_PATH + NEXT_HOP}`, 'invalid ORIGIN, attribute 1'],
    [`c0010100 ${AS_PATH + NEXT_HOP}`, 'attribute flags error, attribute 1'],
    [`${SOUND} 400804 00000001`, 'attribute flags error, attribute 8'],
    [`${ORIGIN} 4002040201fc59 ${NEXT_HOP}`, 'malformed AS_PATH, attribute 2'],
    [`${ORIGIN} 4002020200 ${NEXT_HOP}`, 'malformed AS_PATH, attribute 2'],
    [`${ORIGIN} 4002060901 0000fc59 ${NEXT_HOP}`, 'malformed AS_PATH, attribute 2'],
    [ORIGIN + AS_PATH, 'missing well-known attribute, attribute 3'],
    [SOUND + ORIGIN, 'malformed attribute list, attribute 1'],
    [`${SOUND} c00808 0000`, 'malformed attribute list'],
    [`${SOUND} d00800`, 'malformed attribute list'],
    [`${SOUND} 800e06 0002 01 01 00 00`, 'invalid NEXT_HOP, attribute 14'],
  ]) {
    t.equal(fault(attributes), expected, attributes);
  }
  const flagsOf = { 1: 0x40, 3: 0x40, 4: 0x80, 5: 0x40, 6: 0x40, 7: 0xc0, 9: 0x80, 10: 0x80 };
  for (const type of [1, 3, 4, 5, 6, 7, 8, 9, 10, 16, 18, 25, 32]) {
    const threeBytes = Buffer.of(flagsOf[type] ?? 0xc0, type, 3, 0, 0, 0).toString('hex');
    t.equal(fault(threeBytes + SOUND), `attribute length error, attribute ${type}`);
  }
  t.equal(fault(`${SOUND} 40050100`, { wideAsn: true }), undefined, 'LOCAL_PREF from another AS is not read');
  t.match(inspectUpdate(hex(update(ORIGIN)), INTERNAL), /, for 198\.51\.100\.0\/24$/);
});

t.test('an UPDATE whose prefixes cannot be trusted gets its NOTIFICATION', async (t) => {
  refuses(t, (bytes) => inspectUpdate(bytes, INTERNAL), {
    'lengths past the end': ['0009 00 0000', '0301'],
    'MP_UNREACH_NLRI twice': [update('800f03000201 800f03000201', ''), '0301'],
    'unknown and well-known': [update('406300'), '0302 406300'],
    'MP_UNREACH_NLRI with wrong flags': [update('c00f03000201', ''), '0304 c00f03000201'],
    'a bad attribute and no route': [update('40010103', ''), '0306 40010103'],
    'but not one that is only discarded': [update('40060100', ''), 'accepted'],
    'a short MP_REACH_NLRI': [update('800e04 0002 01 00', ''), '0309 800e0400020100'],
    'IPv6 prefix of 129 bits': [update('800f04 0002 01 81', ''), '0309 800f0400020181'],
    'prefix of 33 bits': [update(SOUND, '21 c633640000'), '030a'],
    'a withdrawn prefix that is cut short': ['0002 18c6 0000', '030a'],
  });
});

t.test('a link-local next hop, and the link bandwidth', async (t) => {
  const [global, linkLocal] = [`20010db8${'2'.padStart(24, '0')}`, `fe80${'2'.padStart(28, '0')}`];
  const path = { ...PATH, asPath: [], nextHop: '2001:db8::2', linkLocalNextHop: 'fe80::2' };
  const encode = (more) => bodyOf(encodeAnnouncements(4, ['198.51.100.1'], { ...path, ...more }, true)[0]);
  sameBytes(t, encode(), `0000 0034 800e2a 0001 01 20 ${global} ${linkLocal} 00 20c6336401 40010100 400200`);
  const community = (asn, transitive) =>
    encode({ linkBandwidth: { asn, transitive, bytesPerSecond: 125_000 } }).subarray(-11);
  sameBytes(t, community(64600, false), 'c01008 4004 fc58 47f42400');
  sameBytes(t, community(4200000001, true), 'c01008 0004 5ba0 47f42400');
});

t.test('NOTIFICATIONs in bytes and in words', async (t) => {
  sameBytes(t, frameNotification(shutdown('bye')), `${MARKER} 0019 03 0602 03 627965`);
  const quoting = new Notification('attribute length error', { data: Buffer.alloc(4077) });
  t.equal(frameNotification(quoting).length, 4096);
  t.equal(describeNotification(hex('0202')), 'bad peer AS (2/2)');
  t.equal(describeNotification(hex('0602 03 627965')), 'administrative shutdown (6/2) "bye"');
  t.equal(describeNotification(hex('0663')), 'cease (6/99)');
  t.equal(describeNotification(hex('6300')), 'unknown error (99/0)');
});
