import { createHmac } from 'node:crypto';
import fc from 'fast-check';
import t from 'tap';
import { sign } from '#src/heartbeat/wire/authentication.js';
import { fieldsToPacket, packetToFields } from '#src/heartbeat/wire/fields.js';
import { decodeFrame, encodeFrame } from '#src/heartbeat/wire/frame.js';
import { FrameSplitter } from '#src/heartbeat/wire/splitter.js';

const ring = (method, secret = 'key', index = 1) => ({
  sendWith: index,
  keys: new Map([[index, { method, secret: Buffer.from(secret) }]]),
});
const KEYS = ring('sha1');
const STAMP = { uuid: Buffer.alloc(16, 10), unixSeconds: 1, hops: 3 };
const hmac = (text) => createHmac('sha1', 'key').update(text).digest('hex');
const holds = (t, what, ...parts) =>
  t.doesNotThrow(() => fc.assert(fc.property(...parts), { seed: 694, numRuns: 500 }), what);

const number = fc.integer({ min: 0, max: 2 ** 48 });
const text = fc.string({ unit: 'binary', maxLength: 40 });
const optional = (value) => fc.option(value, { nil: undefined });
const record = (fields) => fc.record(fields, { noNullPrototype: true });
const node = fc.constantFrom('a', 'node-2.example');
const packet = (kind, fields) =>
  record({ kind: fc.constant(kind), from: node, to: optional(node), generation: number, ...fields });
const handshake = record({ node, token: number, echo: number, generation: number, sequence: number });
const packets = fc.oneof(
  packet('status', {
    sequence: number,
    status: fc.constantFrom('up', 'active'),
    acknowledges: fc.boolean(),
    deadtimeMs: optional(fc.integer({ min: 1, max: 1e6 })),
    extension: optional(
      record({
        handshakes: fc.array(handshake, { maxLength: 15 }),
        connectivity: optional(number),
        note: text,
      }),
    ),
  }),
  packet('notice', {
    sequence: number,
    type: fc.constant('resource'),
    fields: fc.constant({ info: 'two\nlines' }),
  }),
  packet('resend', { first: number, last: number }),
  packet('session', {
    token: number,
    echo: number,
    expected: number,
    fragment: optional(record({ index: number, text, topic: optional(fc.constant('topic')) })),
  }),
);
const framings = fc.constantFrom('text', 'netstring');
const frameOf = (value, framing, keys = KEYS) => encodeFrame(packetToFields(value, STAMP), framing, keys);

t.test('the bytes of both framings', async (t) => {
  const fields = [
    { name: 't', value: 'x', type: 0 },
    { name: 'id', value: '\0\n', type: 1 },
  ];
  const lines = 't=x\n(1)id=AAo=\n';
  t.equal(encodeFrame(fields, 'text', KEYS).toString(), `>>>\n${lines}auth=1 ${hmac(lines)}\n<<<\n\0`);
  const items = '###\n6:(0)t=x,8:(1)id=\0\n,%%%\n';
  t.equal(encodeFrame(fields, 'netstring', KEYS).toString(), `${items}42:1 ${hmac(items)},`);
  t.equal(sign('123456789', ring('crc')), '1 765e7680', 'the check value of CRC-32/CKSUM');
});

t.test("Heartbeat's requests for a resend are in decimal, and its other numbers in hex", async (t) => {
  const read = (values) =>
    fieldsToPacket(
      Object.entries({ src: 'A', hg: '10', ...values }).map(([name, value]) => ({ name, value, type: 0 })),
    );
  t.match(read({ t: 'NS_rexmit', firstseq: '10', lastseq: '11' }), {
    from: 'a',
    generation: 16,
    first: 10,
    last: 11,
  });
  t.match(read({ t: 'NS_nak_rexmit', firstseq: '10' }), { kind: 'gone', first: 16 });
  t.match(read({ t: 'status', st: 'up', seq: '10', dt: '1f4' }), {
    sequence: 16,
    deadtimeMs: 500,
    extension: undefined,
  });
  t.equal(read({ t: 'NS_other' }), undefined);
  for (const bad of [
    { seq: '-1' },
    { seq: 'f'.repeat(20) },
    { dt: '0' },
    { src: 'a b' },
    { bl: '1', blpeers: 'a:1' },
  ]) {
    t.equal(read({ t: 'status', st: 'up', seq: '1', ...bad }), 'malformed', JSON.stringify(bad));
  }
});

t.test('properties', async (t) => {
  const methods = fc.constantFrom('crc', 'md5', 'sha1', 'sha256');
  holds(t, 'a packet survives the wire', packets, framings, methods, (value, framing, method) => {
    const decoded = fieldsToPacket(decodeFrame(frameOf(value, framing, ring(method)), ring(method)));
    const sorted = (_, item) => (item?.constructor === Object ? Object.entries(item).sort() : item);
    return JSON.stringify(decoded, sorted) === JSON.stringify(value, sorted);
  });
  holds(t, 'another key, index or method is refused', packets, framings, (value, framing) =>
    [ring('sha1', 'other'), ring('sha1', 'key', 2), ring('crc')].every(
      (keys) => decodeFrame(frameOf(value, framing, keys), KEYS) === 'forged',
    ),
  );
  holds(t, 'so is any changed bit', packets, framings, fc.nat(), fc.nat(7), (value, framing, at, bit) => {
    const frame = frameOf(value, framing);
    frame[at % frame.length] ^= 1 << bit;
    return typeof decodeFrame(frame, KEYS) === 'string';
  });
  holds(
    t,
    'and any bytes',
    fc.constantFrom('', '>>>\n', '###\n', '###\n99999:'),
    fc.uint8Array(),
    (start, bytes) => {
      return typeof decodeFrame(Buffer.concat([Buffer.from(start), bytes]), KEYS) === 'string';
    },
  );
  holds(t, 'a signed packet with a spoilt field never throws', packets, fc.nat(), text, (value, at, junk) => {
    const fields = packetToFields(value, STAMP);
    fields[at % fields.length].value = junk;
    const read = fieldsToPacket(fields);
    return read === 'malformed' || read === undefined || Number.isSafeInteger(read.generation);
  });
  holds(
    t,
    'a serial line finds its frames among noise',
    packets,
    fc.uint8Array(),
    fc.integer({ min: 1, max: 99 }),
    (value, noise, step) => {
      const frame = frameOf(value, 'text');
      const stream = Buffer.concat([noise, frame.subarray(0, 30), frame, noise, frame]);
      const [splitter, found] = [new FrameSplitter(), []];
      for (let at = 0; at < stream.length; at += step)
        found.push(...splitter.push(stream.subarray(at, at + step)));
      return found.filter((each) => Array.isArray(decodeFrame(each, KEYS))).length === 2;
    },
  );
});
