// What `ballast probe` sends for a password, byte for byte. test/system/config has a real server.
import { createHash } from 'node:crypto';
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import fc from 'fast-check';
import t from 'tap';
import { decodeLossless, encodeText } from '#src/util/decode.js';
import { virtual } from '#support/ldirectord-cf.js';
import { BALLAST, run, temporaryFolder } from '#support/process.js';

t.jobs = 2;

/** Each protocol's greeting, and a reply that makes the check go on to its password. */
const SCRIPTS = {
  ftp: ['220 hi\r\n', '331 more\r\n'],
  pop: ['+OK\r\n', '+OK\r\n'],
  imap: ['* OK\r\n', '+ more\r\n'],
  redis: ['', ''],
  ldap: ['', ''],
  http: ['', ''],
};

async function record(t, [greeting, reply]) {
  const heard = { text: '' };
  const server = createServer((socket) => {
    let replies = 0;
    socket.on('error', () => {}).write(greeting);
    socket.on('data', (bytes) => {
      heard.text += bytes.toString('latin1');
      if (reply !== '' && replies++ === 0) socket.write(reply);
      else socket.end();
    });
  }).listen(0, '127.0.0.1');
  await once(server, 'listening');
  t.teardown(() => void server.close());
  return Object.assign(heard, { port: server.address().port });
}

/** The first block of the User-Password in an Access-Request (RFC 2865, 5.2). */
function radiusPassword(packet, secret) {
  let at = 20;
  while (packet[at] !== 2) at += packet[at + 1];
  const pad = createHash('md5').update(secret, 'latin1').update(packet.subarray(4, 20)).digest();
  return Buffer.from(pad.map((byte, index) => byte ^ packet[at + 2 + index])).toString('latin1');
}

// One character for each byte of the file.
for (const [what, password] of Object.entries({ 'Latin-1': 'p\xe4ss', 'UTF-8': 'p\xc3\xa4ss' })) {
  t.test(`a password in ${what}, beside a comment in Latin-1`, async (t) => {
    const radius = createSocket('udp4').bind(0, '127.0.0.1');
    await once(radius, 'listening');
    t.teardown(() => void radius.close());
    const packet = once(radius, 'message');
    const heard = {};
    for (const [service, script] of Object.entries(SCRIPTS)) heard[service] = await record(t, script);
    const blocks = Object.entries({ ...heard, radius: radius.address() }).map(([service, { port }], index) =>
      virtual(
        `127.0.0.1:${index + 1}`,
        `real=127.0.0.1:${port} masq${service === 'http' ? ` "http://u:${password}@127.0.0.1:${port}/", "ok"` : ''}`,
        `service=${service}`,
        ['login="u"', `passwd="${password}" # f\xfcr`, `secret="${password}"`],
      ),
    );
    const path = join(temporaryFolder(t), 'ldirectord.cf');
    writeFileSync(path, `checktimeout=5\n${blocks.join('')}`, 'latin1');
    await run([...BALLAST, 'probe', path]);
    for (const [service, { text }] of Object.entries(heard)) {
      t.ok(text.includes(service === 'http' ? btoa(`u:${password}`) : password), service);
    }
    t.equal(radiusPassword((await packet)[0], password), password.padEnd(16, '\0'), 'radius');
  });
}

t.test('any bytes come back from the text of a file', async (t) => {
  const bytes = fc.uint8Array({ min: 14 }).map((random) => Buffer.from([0x61, 0x3d, ...random]));
  t.doesNotThrow(() =>
    fc.assert(fc.property(bytes, (file) => encodeText(decodeLossless(file)).equals(file))),
  );
});
