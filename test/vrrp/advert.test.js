import t from 'tap';
import { AdvertCodec } from '#src/vrrp/advert.js';
import { block, instance, password, readVrrp } from '#support/vrrp/conf.js';

const SOURCE = '198.18.0.2';
const codecOf = async (...args) => new AdvertCodec((await readVrrp(instance('a', ...args))).instances[0]);
const hexOf = (codec, priority) => codec.encode(priority, SOURCE)[0].body.toString('hex');
const unicast = block('unicast_peer', '198.18.0.3');

t.test('the bytes are those that keepalived sends', async (t) => {
  const withPassword = await codecOf(1, '198.18.0.101', password('abcdefghijk'));
  t.equal(hexOf(withPassword, 100), '21016401010121efc61200656162636465666768');
  t.equal(hexOf(withPassword, 0), '21010001010185efc61200656162636465666768');
  t.equal(hexOf(await codecOf(1, '198.18.0.101'), 100), '210164010001b484c61200650000000000000000');
  t.equal(
    hexOf(await codecOf(2, '198.18.0.102', 'version 3', 'advert_int 0.5'), 100),
    '310264010032fdadc6120066',
  );
  t.equal(hexOf(await codecOf(3, '198.18.0.103', 'version 3', unicast), 100), '3103640100641777c6120067');
});

t.test('each disagreement has its cause, and none shows a password', async (t) => {
  const ours = await codecOf(1, '198.18.0.101', password('secret1'));
  const sent = async (...lines) => (await codecOf(1, '198.18.0.101', ...lines)).encode(100, SOURCE)[0];
  const sound = await sent(password('secret1'));
  const edited = (edit) => ({ ...sound, body: edit(Buffer.from(sound.body)) });
  const cases = [
    ['password', await sent(password('secret2'))],
    ['auth-type', await sent()],
    ['version', await sent('version 3')],
    ['interval', await sent(password('secret1'), 'advert_int 2')],
    ['delivery', await sent(password('secret1'), unicast)],
    ['ttl', { ...sound, ttl: 254 }],
    ['checksum', edited((body) => body.fill(7, 2, 3))],
    ['type', edited((body) => body.fill(0x22, 0, 1))],
    ['length', edited((body) => body.subarray(0, 12))],
    ['length', edited((body) => body.subarray(0, 3))],
  ];
  for (const [cause, packet] of cases) {
    t.equal(ours.decode(packet).cause, cause);
    t.notMatch(ours.decode(packet).reason, 'secret');
  }
  t.strictSame(ours.decode(sound), {
    sender: SOURCE,
    priority: 100,
    intervalMs: 1000,
    otherAddresses: undefined,
  });
});

t.test('unicast has no TTL check, and checks the sender only if asked', async (t) => {
  const [packet] = (await codecOf(1, '198.18.0.101', unicast, 'unicast_ttl 3')).encode(100, SOURCE);
  t.equal((await codecOf(1, '198.18.0.101', unicast)).decode(packet).priority, 100);
  t.equal((await codecOf(1, '198.18.0.101', unicast, 'check_unicast_src')).decode(packet).cause, 'sender');
  const [multicast] = (await codecOf(1, '198.18.0.101')).encode(100, SOURCE);
  t.equal((await codecOf(1, '198.18.0.101', unicast)).decode(multicast).cause, 'delivery');
});

t.test('version 3 takes either checksum, any interval, and other addresses', async (t) => {
  const ours = await codecOf(1, ['198.18.0.101', '198.18.0.102'], 'version 3');
  const heard = async (addresses, ...lines) =>
    ours.decode((await codecOf(1, addresses, 'version 3', ...lines)).encode(7, SOURCE)[0]);
  t.match(await heard(['198.18.0.102', '198.18.0.101'], 'v3_checksum_as_v2', 'advert_int 0.05'), {
    intervalMs: 50,
    otherAddresses: undefined,
  });
  t.strictSame((await heard('198.18.0.101')).otherAddresses, ['198.18.0.101']);
  const six = await codecOf(1, 'fe80::9');
  const [packet] = six.encode(9, 'fe80::1');
  t.equal(six.decode(packet).priority, 9);
  t.equal(six.decode({ ...packet, source: 'fe80::2' }).cause, 'checksum');
});
