// The decoders of what comes over the network.
import assert from 'node:assert/strict';
import { unlessRefused } from './refusals.js';

const hex = (text) => Buffer.from(text.replaceAll(' ', ''), 'hex');

export const WIRE_TARGETS = {
  async bgp() {
    const { Deframer, frame, frameNotification, MESSAGE } = await import('#src/bgp/wire/frame.js');
    const { inspectUpdate } = await import('#src/bgp/wire/inspect-update.js');
    const { describeNotification, Notification, shutdown } = await import('#src/bgp/wire/notification.js');
    const { decodeOpen, decodeUnsupported } = await import('#src/bgp/wire/open.js');
    const { encodeAnnouncements, encodeWithdrawals } = await import('#src/bgp/wire/update.js');
    const path = { asPath: [64601, 4200000001], med: 1, localPreference: 2, communities: ['1:2', '1:2:3'] };
    const messages = [
      frame(MESSAGE.open, hex('04 fc59 005a c0000202 14 02 12 0104 00010001 4104 0000fc59 4002 0078 0200')),
      ...encodeAnnouncements(4, ['198.51.100.1'], { ...path, nextHop: '192.0.2.2' }, true),
      ...encodeAnnouncements(6, ['2001:db8::1'], { ...path, nextHop: '2001:db8::2' }, false),
      ...encodeWithdrawals(6, ['2001:db8::1']),
      frameNotification(shutdown('bye')),
    ];
    // The framing would stop most changes to a body, so each input is also taken as one.
    const decoders = [
      (bytes) => [...new Deframer().read(bytes)],
      (bytes) => bytes.length >= 10 && decodeOpen(bytes),
      (bytes) => bytes.length >= 4 && inspectUpdate(bytes, { wideAsn: true, internal: true }),
      (bytes) => bytes.length >= 4 && inspectUpdate(bytes, { wideAsn: false, internal: false }),
      decodeUnsupported,
      (bytes) => bytes.length >= 2 && assert.doesNotMatch(describeNotification(bytes), /\n/),
    ];
    return {
      seeds: [Buffer.concat(messages), ...messages.map((message) => message.subarray(19))],
      feed: (bytes) => decoders.forEach((decode) => unlessRefused([Notification], () => decode(bytes))),
    };
  },

  async bfd() {
    const { decodeBfd, encodeBfd } = await import('#src/bgp/bfd/packet.js');
    const feed = (bytes) => {
      const packet = decodeBfd(bytes);
      if (packet) assert.deepEqual(decodeBfd(encodeBfd(packet)), packet);
    };
    return { seeds: [hex('20 c0 03 18 00000009 00000001 000186a0 000186a0 00000000')], feed };
  },

  async vrrp() {
    const { addressToBytes } = await import('#src/model/address.js');
    const { AdvertCodec } = await import('#src/vrrp/advert.js');
    const { block, instance, password, readVrrp } = await import('#support/vrrp/conf.js');
    const { Lan } = await import('#support/vrrp/lan.js');
    const config = await readVrrp(
      instance('two', 1, ['192.0.2.10', '192.0.2.11'], password('hunter2')) +
        instance('three', 2, '192.0.2.12', 'version 3', block('unicast_peer', '192.0.2.3')) +
        instance('six', 3, '2001:db8::10'),
    );
    // A changed advert gets a new checksum, or no input would get past it.
    const withChecksum = (packet, version) => {
      const body = Buffer.from(packet.body);
      if (body.length < 8 || body.length % 2 === 1) return packet;
      body.writeUInt16BE(0, 6);
      const header = version === 2 ? [] : [packet.source, packet.destination].map(addressToBytes);
      const summed = Buffer.concat([...header, body]);
      let sum = version === 2 ? 0 : 112 + body.length;
      for (let at = 0; at < summed.length; at += 2) sum += summed.readUInt16BE(at);
      body.writeUInt16BE(0xffff - (sum % 0xffff), 6);
      return { ...packet, body };
    };
    const peers = config.instances.map((own) => {
      const codec = new AdvertCodec(own);
      const source = own.delivery.peers?.[0] ?? (own.family === 4 ? '192.0.2.3' : 'fe80::3');
      return { own, codec, packets: [0, 1, 254].map((priority) => codec.encode(priority, source)[0]) };
    });
    const feed = (bytes) => {
      // The instances are backups at the first time, and masters at the second.
      for (const now of [1, 4000]) {
        const { machine } = new Lan(1).add('a', config).start();
        machine.tick(now);
        for (const { own, codec, packets } of peers) {
          const changed = { ...packets[0], body: bytes };
          for (const packet of [changed, withChecksum(changed, own.version)]) {
            const { cause, reason, intervalMs } = codec.decode(packet);
            assert.ok(cause ? !reason.includes('hunter2') : intervalMs >= 10);
            machine.receive(own.link, own.family, packet, now);
          }
        }
        assert.ok(!Number.isNaN(machine.nextDeadline));
        assert.doesNotMatch(JSON.stringify(machine.status(now)), /NaN|undefined|hunter2/);
      }
    };
    return { seeds: peers.flatMap(({ packets }) => packets.map(({ body }) => body)), feed };
  },

  async heartbeat() {
    const { fieldsToPacket, packetToFields } = await import('#src/heartbeat/wire/fields.js');
    const { sign } = await import('#src/heartbeat/wire/authentication.js');
    const { claimOf, decodeFrame, encodeFrame } = await import('#src/heartbeat/wire/frame.js');
    const { FragmentCipher } = await import('#src/heartbeat/wire/encryption.js');
    const { FrameSplitter } = await import('#src/heartbeat/wire/splitter.js');
    const { parseAuthkeys } = await import('#src/config/heartbeat/authkeys.js');
    const keys = parseAuthkeys(Buffer.from('auth 1\n1 sha1 a-key\n'), 'authkeys').value;
    const handshakes = [{ node: 'b', token: 1, echo: 2, generation: 3, sequence: 4 }];
    const extension = { handshakes, connectivity: 1, note: 'a note' };
    const stamp = { uuid: Buffer.alloc(16), unixSeconds: 1, hops: 3, sendsWith: 1 };
    const cipher = new FragmentCipher(keys);
    const seeds = [
      { kind: 'status', sequence: 1, status: 'active', deadtimeMs: 500, acknowledges: true, extension },
      { kind: 'notice', sequence: 2, type: 'ask_resources', fields: { rtype: 'all' } },
      { kind: 'resend', first: 1, last: 2 },
      { kind: 'session', token: 1, echo: 2, expected: 3, fragment: { index: 1, text: '{}', topic: 'a' } },
    ]
      .map((packet) => ({ from: 'a', to: 'b', generation: 7, ...packet }))
      .flatMap((packet) => (packet.fragment ? [packet, cipher.encrypt(packet)] : packet))
      .map((packet) => packetToFields(packet, stamp))
      .flatMap((fields) => ['text', 'netstring'].map((framing) => encodeFrame(fields, framing, keys)));
    // A changed frame is signed again, or no input would get past its signature.
    const signed = (bytes) => {
      const text = bytes.toString('latin1').replace(/(?<=^>>>\n)(.*\n)auth=.*?\n/s, (_, lines) => {
        return `${lines}auth=${sign(lines, keys)}\n`;
      });
      return Buffer.from(text, 'latin1');
    };
    const feed = (bytes) => {
      for (const frame of [bytes, signed(bytes), ...new FrameSplitter().push(bytes)]) {
        const fields = decodeFrame(frame, keys);
        const packet = Array.isArray(fields) ? fieldsToPacket(fields) : claimOf(frame);
        if (packet?.kind === 'session') cipher.decrypt(packet);
      }
    };
    return { seeds, feed };
  },

  async http() {
    const { ReplyParser } = await import('#src/checks/http/reply-parser.js');
    const { CheckError } = await import('#src/checks/result.js');
    const read = (pieces) =>
      unlessRefused([CheckError], () => {
        const parser = new ReplyParser({ method: 'GET', keepsBody: true, readsBody: () => true });
        let progress = 'more';
        for (const fragment of pieces)
          if (progress === 'more' && fragment !== '') progress = parser.push(fragment);
        return { progress, head: parser.head, body: parser.body.text };
      });
    const seeds = [
      'HTTP/1.1 200 OK\r\nContent-Length: 2\r\nConnection: close\r\n\r\nok',
      'HTTP/1.1 100 Continue\r\n\r\nHTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n2\r\nok\r\n0\r\n\r\n',
      'HTTP/1.0 302 Found\nLocation: /there\n\nmoved',
    ];
    const feed = (bytes) => {
      const text = bytes.toString('latin1');
      const at = bytes.reduce((sum, byte) => sum + byte, 0) % (text.length + 1);
      assert.deepEqual(read([text.slice(0, at), text.slice(at)]), read([text]));
    };
    return { seeds, feed };
  },

  async 'grpc-frames'() {
    const { frame, unframe } = await import('#src/control/rpc/frames.js');
    const { RpcError } = await import('#src/control/public/rpc.js');
    const feed = async (bytes) => {
      try {
        for await (const message of unframe([bytes.subarray(0, 3), bytes.subarray(3)], 64)) {
          assert.ok(message.length <= 64);
        }
      } catch (error) {
        if (!(error instanceof RpcError)) throw error;
      }
    };
    return { seeds: [frame(Buffer.from('{}'))], feed };
  },

  async netlink() {
    const { decodeServer, decodeService, encodeChange } = await import('#src/linux/ipvs-messages.js');
    const { NetlinkAttributes } = await import('#src/linux/netlink-attributes.js');
    const { splitMessages } = await import('#src/linux/netlink.js');
    const { parseAddress } = await import('#src/model/address.js');
    const settings = { scheduler: 'sh', schedulerFlags: 1, persistentSeconds: 9, prefixLength: 24 };
    const entry = { port: 80, method: 'gate', weight: 1, upperThreshold: 2, lowerThreshold: 1 };
    const seeds = [
      [{ protocol: 'tcp', family: 4, address: '192.0.2.1', port: 80 }, '198.51.100.1'],
      [{ protocol: 'fwm', family: 6, mark: 7 }, '2001:db8::1'],
    ]
      .flatMap(([id, address]) => [
        { kind: 'add-service', service: { id, ...settings } },
        { kind: 'add-server', service: { id }, server: { address, ...entry } },
      ])
      .map((change) => Buffer.concat(encodeChange(change)));
    const feed = (bytes) => {
      for (const payload of [bytes, ...splitMessages(bytes).map((message) => message.payload)]) {
        const message = new NetlinkAttributes(payload);
        for (const address of [decodeService(message)?.id.address, decodeServer(message)?.address]) {
          assert.ok(address === undefined || parseAddress(address), address);
        }
      }
    };
    return { seeds, feed };
  },

  async 'connection-table'() {
    const { countHandshakes } = await import('#src/control/doctor/connection-table.js');
    const six = (last) => `2001:0db8:0000:0000:0000:0000:0000:000${last}`;
    const seeds = [
      'TCP C6120002 A001 C0000201 0050 C6336401 0050 SYN_RECV  58\n',
      `TCP ${six(1)} A001 ${six(2)} 0050 ${six(3)} 0050 ESTABLISHED 899\n`,
    ];
    const feed = (bytes) => {
      for (const { all, unfinished } of [...countHandshakes(String(bytes)).values()].flat()) {
        assert.ok(all >= Math.max(1, unfinished));
      }
    };
    return { seeds, feed };
  },

  async ldap() {
    const { bytesMissing, decodeReply } = await import('#src/checks/services/ldap-messages.js');
    const { CheckError } = await import('#src/checks/result.js');
    return {
      seeds: [hex('30 0c 020101 61 07 0a0100 0400 0400'), hex('30 81 0b 020102 64 06 0402 6463 3000')],
      feed: (bytes) => unlessRefused([CheckError], () => bytesMissing(bytes) === 0 && decodeReply(bytes)),
    };
  },

  async radius() {
    const { decodeAnswer, encodeAccessRequest } = await import('#src/checks/services/radius-packets.js');
    const request = encodeAccessRequest({ login: 'a', password: 'b', secret: 'c' }, Buffer.alloc(17));
    return {
      seeds: [hex(`02 00 0014 ${'00'.repeat(16)}`)],
      feed: (bytes) => assert.ok(!decodeAnswer(bytes, request, 'c')?.authentic),
    };
  },
};
