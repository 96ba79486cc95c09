import t from 'tap';
import { eventually } from '#support/wait.js';
import { bootPair, PATIENTLY } from './machine.js';

const ADDRESSES = ['198.18.0.101', '198.18.0.102'];

t.test('Heartbeat and Ballast, each with a group of its own, come through faults', async (t) => {
  const haresources = `a IPaddr2::${ADDRESSES[0]}/24/eth0\nb IPaddr2::${ADDRESSES[1]}/24/eth0\n`;
  const { a, b, steady } = await bootPair(
    t,
    ['auto_failback on', 'mcast eth0 239.0.0.42 694 1 0'],
    haresources,
  );
  const owners = () =>
    ADDRESSES.map((address) => [a, b].flatMap((each) => (each.has(address) ? each.name : [])).join(''));
  const reach = (expected, what) => eventually(t, what, owners, expected, PATIENTLY);

  await Promise.all([a.startHeartbeat(), b.startBallast()]);
  await reach(['a', 'b'], 'a cold start');
  await steady();

  await b.stop('KILL');
  await reach(['a', 'a'], 'Ballast is killed');
  await b.startBallast();
  await reach(['a', 'b'], 'its group fails back');
  await steady();

  a.host.wire.cut();
  await reach(['ab', 'ab'], 'the only cable is cut');
  a.host.wire.mend();
  await reach(['a', 'b'], 'and mended');
  await steady();
  await reach(['a', 'b'], 'which lasts');
});
