// A long list of addresses takes several parts, and the kernel resumes it by position.
import t from 'tap';
import { Loopback } from '#src/bgp/loopback.js';
import { systemClock } from '#src/linux/clock.js';
import { NetlinkSocket } from '#src/linux/netlink.js';
import { Rtnetlink } from '#src/linux/rtnetlink.js';
import { makeLog } from '#src/util/log.js';
import { Host } from '#support/network.js';
import { temporaryFolder } from '#support/process.js';
import { within } from '#support/traffic.js';

const onLoopback = (address) => ({ address, prefixLength: address.includes(':') ? 128 : 32, linkIndex: 1 });
const numbered = (count, spell) => Array.from({ length: count }, (_, index) => spell(index + 1));

/** Runs `action` after each part of a dump that the kernel gives. */
function afterEachPart(t, action) {
  const { receive } = NetlinkSocket.prototype;
  let isActing = false;
  NetlinkSocket.prototype.receive = function (...args) {
    const part = receive.apply(this, args);
    if (isActing) return part;
    isActing = true;
    action();
    isActing = false;
    return part;
  };
  t.teardown(() => (NetlinkSocket.prototype.receive = receive));
}

for (const [family, spell] of [
  ['IPv4', (group, index) => `198.18.${group * 16 + (index >> 8)}.${index & 255}`],
  ['IPv6', (group, index) => `2001:db8:${group + 1}::${index.toString(16)}`],
]) {
  for (const [changes, deletions] of [
    ['a change', 1],
    ['changes that never pause', 200],
  ]) {
    t.test(`${family}: no address is skipped through ${changes}`, async (t) => {
      const host = new Host(t, 'addresses');
      const [reader, writer] = within(host, () => [new Rtnetlink(), new Rtnetlink()]);
      t.teardown(() => [reader, writer].forEach((socket) => socket.close()));
      const lasting = numbered(1100, (index) => spell(0, index));
      const deleted = numbered(deletions, (index) => spell(1, index));
      // What is deleted must come first in the list, where IPv4 has the oldest address and IPv6 the newest.
      for (const address of family === 'IPv4' ? [...deleted, ...lasting] : [...lasting, ...deleted])
        writer.addAddress(onLoopback(address));
      afterEachPart(t, () => deleted.length > 0 && writer.deleteAddress(onLoopback(deleted.pop())));
      const listed = reader.addresses().map(({ address }) => address);
      t.strictSame(
        lasting.filter((address) => !listed.includes(address)),
        [],
      );
      t.equal(new Set(listed).size, listed.length, 'and none is listed twice');
    });
  }
}

t.test('an address that the listing lacked is not taken for ours', async (t) => {
  const host = new Host(t, 'addresses');
  const [theirs, ours] = ['198.18.0.1', '198.18.0.2'];
  host.ip(`addr add ${theirs}/32 dev lo`);
  const log = makeLog(() => {});
  const loopback = await Loopback.open(temporaryFolder(t), systemClock, log, () => {});
  t.teardown(() => loopback.close());
  loopback.netlink.close();
  loopback.netlink = within(host, () => new Rtnetlink());
  loopback.netlink.addresses = () => [];
  within(host, () => loopback.keep([theirs, ours], 0));
  t.match(host.ip('addr show lo'), ours);
  loopback.keep([], 0);
  t.strictSame(host.ip('addr show lo').match(/198\.18\.0\.\d/g), [theirs]);
});
