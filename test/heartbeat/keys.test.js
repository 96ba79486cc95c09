import { createDecipheriv, hkdfSync } from 'node:crypto';
import fc from 'fast-check';
import t from 'tap';
import { parseAuthkeys } from '#src/config/heartbeat/authkeys.js';
import { rotationWarning } from '#src/heartbeat/key-changes.js';
import { KeyMismatches } from '#src/heartbeat/links/key-mismatches.js';
import { FragmentCipher } from '#src/heartbeat/wire/encryption.js';
import { fieldsToPacket, packetToFields } from '#src/heartbeat/wire/fields.js';
import { decodeFrame, encodeFrame } from '#src/heartbeat/wire/frame.js';
import { Network, TIMES } from './network.js';

const keysOf = (...lines) => parseAuthkeys(Buffer.from(lines.join('\n')), 'authkeys').value;
const [ONE, TWO] = ['1 sha256 first', '2 md5 second'];
const KEYS = keysOf('auth 1', ONE, TWO, '3 crc');
const SENDER = { uuid: Buffer.alloc(16), unixSeconds: 2 ** 31, hops: 17 };
const FRAGMENT = { index: 7, text: 'hunter2', topic: 'test' };
const PACKET = {
  kind: 'session',
  from: 'a',
  to: 'b',
  generation: 1,
  token: 5,
  echo: 6,
  expected: 0,
  fragment: FRAGMENT,
};
const encrypt = (packet) => new FragmentCipher(KEYS).encrypt(packet);
const frameOf = (packet, framing) => encodeFrame(packetToFields(packet, SENDER), framing, KEYS);

t.test('a fragment is encrypted as the manual says', async (t) => {
  const { ciphertext } = encrypt(PACKET);
  const key = hkdfSync('sha256', 'first', '', 'ballast aes-256-gcm 1 a b 5 6', 32);
  const decipher = createDecipheriv('aes-256-gcm', Buffer.from(key), ciphertext.subarray(1, 13));
  decipher.setAAD(Buffer.from('7')).setAuthTag(ciphertext.subarray(-16));
  t.equal(ciphertext[0], 1);
  t.equal(`${decipher.update(ciphertext.subarray(13, -16))}${decipher.final()}`, 'test\nhunter2');
  t.notSame(
    encrypt(PACKET).ciphertext.subarray(1, 13),
    ciphertext.subarray(1, 13),
    'a new start has a new nonce',
  );
});

t.test('any fragment survives both framings, whichever key the receiver sends with', async (t) => {
  const receiver = new FragmentCipher(keysOf('auth 2', ONE, TWO));
  const texts = fc.string({ unit: 'binary', maxLength: 40 });
  const survives = (text, topic, framing) => {
    const fragment = { index: 3, text, topic };
    const frame = frameOf(encrypt({ ...PACKET, fragment }), framing);
    const found = receiver.decrypt(fieldsToPacket(decodeFrame(frame, KEYS))).fragment;
    return found.text === text && found.topic === topic && found.index === 3;
  };
  const property = fc.property(
    texts,
    fc.constantFrom('a/b', undefined),
    fc.constantFrom('text', 'netstring'),
    survives,
  );
  t.doesNotThrow(() => fc.assert(property, { seed: 694, numRuns: 200 }));
});

t.test('a ciphertext is good for one place in one session only', async (t) => {
  const sent = encrypt(PACKET);
  const decrypt = (change, keys = KEYS) => new FragmentCipher(keys).decrypt({ ...sent, ...change });
  for (const change of [{ token: 4 }, { echo: 4 }, { from: 'c' }, { to: 'c' }, { fragment: { index: 8 } }])
    t.equal(decrypt(change), 'forged', JSON.stringify(change));
  const flipped = (at) => Buffer.from(sent.ciphertext.map((byte, index) => (index === at ? byte ^ 2 : byte)));
  t.ok([...sent.ciphertext.keys()].every((at) => decrypt({ ciphertext: flipped(at) }) === 'forged'));
  t.equal(decrypt({}, keysOf('auth 1', '1 sha256 other')), 'forged');
  t.equal(decrypt({ ciphertext: sent.ciphertext.subarray(0, 28) }), 'malformed');
  t.equal(decrypt({ fragment: undefined }), 'malformed');
});

t.test('the longest fragment of ASCII fits an Ethernet frame over IPv6', async (t) => {
  const [from, to] = ['a', 'b'].map((name) => name.repeat(30));
  const fragment = { index: 2 ** 32, text: 'x'.repeat(1000), topic: 't'.repeat(64) };
  const numbers = { generation: 2 ** 32, token: 2 ** 48, echo: 2 ** 48, expected: 2 ** 32 };
  t.ok(frameOf(encrypt({ ...PACKET, ...numbers, from, to, fragment }), 'netstring').length <= 1500 - 40 - 8);
});

t.test('a recording of an older version does not switch encryption off', async (t) => {
  for (const recordedGeneration of [50, 100, 150]) {
    const network = new Network('ab');
    network.start('a');
    network.start('b', recordedGeneration);
    network.run(100);
    const recording = network.sent.filter(({ from, kind }) => from === 'b' && kind === 'status');

    const a = network.start('a', 200);
    const receive = a.machine.receive.bind(a.machine);
    a.machine.receive = (packet, ...rest) =>
      receive(
        packet.extension ? { ...packet, extension: { ...packet.extension, sendsWith: 1 } } : packet,
        ...rest,
      );
    network.start('b', 100);
    const from = network.sent.length;
    for (const packet of recording) {
      network.run(10);
      receive(packet, 'eth0', network.now);
      a.machine.send('b', 'test', 'hunter2', network.now);
    }
    network.run(300);
    a.machine.send('b', 'test', 'hunter2', network.now);
    const fragments = network.sent.slice(from).filter(({ fragment }) => fragment);
    t.strictSame(
      [...new Set(fragments.map(({ mayEncrypt }) => mayEncrypt))],
      [true],
      `${recordedGeneration}`,
    );
  }
});

t.test('a key differs only while all of the packets of a node fail', async (t) => {
  const mismatches = new KeyMismatches();
  const forge = (sender, now) => mismatches.recordForged({ sender, keyIndex: 1 }, 'eth0', now);
  const named = (now) => mismatches.current(TIMES, now).map(({ node }) => node);
  for (const now of [0, 20, 40]) {
    for (const sender of ['B', 'c', 'no name']) forge(sender, now);
    if (now === 20) mismatches.recordAuthentic('c');
  }
  t.strictSame(named(40), ['b']);
  t.strictSame(named(41 + TIMES.deadtimeMs), [], 'a silent node is not reported');
  for (const now of [200, 240]) for (let count = 0; count < 1000; count++) forge(`n${count}`, now);
  t.equal(named(240).length, 64);
});

t.test('a reload that skips a step of a rotation draws a warning', async (t) => {
  const steps = [
    keysOf('auth 1', ONE),
    keysOf('auth 1', ONE, TWO),
    keysOf('auth 2', ONE, TWO),
    keysOf('auth 2', TWO),
  ];
  const warns = (from, to, sendsWith) =>
    rotationWarning(steps[from], steps[to], [{ name: 'b', sendsWith }]) !== undefined;
  t.strictSame(
    [warns(0, 1, 1), warns(1, 2, 1), warns(2, 3, 2), warns(2, 3, undefined)],
    [false, false, false, false],
  );
  t.ok(warns(0, 2, 1), 'the peer may lack the new key');
  t.ok(warns(2, 3, 1), 'the peer still sends with the old key');
  t.ok(warns(1, 3, undefined), 'a peer that does not tell may do so');
  t.equal(rotationWarning(steps[0], steps[3], []), undefined, 'a node that is alone loses nobody');
});
