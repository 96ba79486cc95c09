// Reads captures of real Heartbeat traffic: node scripts/cases/heartbeat.js FOLDER KEY
// Every UDP datagram in FOLDER/*.pcap must verify under key 1, and mean the same once Ballast has written it again.
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import { fieldsToPacket, packetToFields } from '#src/heartbeat/wire/fields.js';
import { decodeFrame, encodeFrame } from '#src/heartbeat/wire/frame.js';

const [folder, secret] = process.argv.slice(2);
if (secret === undefined) throw new Error('usage: heartbeat.js FOLDER KEY');
const keyRings = ['sha1', 'md5', 'crc'].map((method) => ({
  sendWith: 1,
  keys: new Map([[1, { method, secret: Buffer.from(secret) }]]),
}));

/** The UDP payloads in a little-endian capture of IPv4 over Ethernet. */
function* datagrams(capture) {
  for (let at = 24; at + 16 <= capture.length;) {
    const frame = capture.subarray(at + 16, (at += 16 + capture.readUInt32LE(at + 8)));
    if (frame.readUInt16BE(12) !== 0x0800 || frame[23] !== 17) continue;
    const udp = frame.subarray(14 + 4 * (frame[14] & 15));
    yield udp.subarray(8, udp.readUInt16BE(4));
  }
}

/** The kind of packet, or what went wrong in capitals. */
function judge(bytes) {
  const keys = keyRings.find((ring) => Array.isArray(decodeFrame(bytes, ring)));
  if (!keys) return 'UNVERIFIED';
  const read = (frame) => fieldsToPacket(decodeFrame(frame, keys));
  const packet = read(bytes);
  if (typeof packet !== 'object') return 'UNREAD';
  const fields = packetToFields(packet, { uuid: undefined, unixSeconds: 1, hops: 3 });
  const same = (framing) => isDeepStrictEqual(read(encodeFrame(fields, framing, keys)), packet);
  return same('text') && same('netstring') ? (packet.type ?? packet.kind) : 'CHANGED';
}

for (const name of readdirSync(folder).filter((each) => each.endsWith('.pcap'))) {
  const counts = {};
  for (const verdict of [...datagrams(readFileSync(join(folder, name)))].map(judge)) {
    counts[verdict] = (counts[verdict] ?? 0) + 1;
    if (/^[A-Z]+$/.test(verdict)) process.exitCode = 1;
  }
  console.log(
    `${name}: ${Object.entries(counts)
      .map(([verdict, count]) => `${count} ${verdict}`)
      .join(', ')}`,
  );
}
