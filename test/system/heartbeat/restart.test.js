import t from 'tap';
import { eventually } from '#support/wait.js';
import { bootPair, PATIENTLY } from './machine.js';

const VIP = '198.18.0.100';
/** Heartbeat waits no longer for a restart. */
const DEADTIME = 60;

t.test('a restart in place beside the real Heartbeat', async (t) => {
  const directives = ['auto_failback on', 'bcast eth0'];
  const { a, b, steady } = await bootPair(t, directives, `a IPaddr2::${VIP}/24/eth0\n`, DEADTIME);
  const owners = () => [a, b].filter((machine) => machine.has(VIP)).map(({ name }) => name);
  const isOn = async (name, what) => {
    await eventually(t, what, owners, [name], PATIENTLY);
    await steady();
  };
  await Promise.all([a.startHeartbeat(), b.startBallast()]);
  await isOn('a', 'a cold start');
  await a.move('standby');
  await isOn('b', 'Heartbeat stands by');

  const logged = a.heartbeatLog().length;
  await b.restartInPlace();
  await steady();
  t.strictSame(owners(), ['b'], 'there is no failback');
  t.notMatch(
    a.heartbeatLog().slice(logged),
    /is dead|restart on|standby|ERROR/,
    'Heartbeat takes it for the same node',
  );
  await b.move('standby');
  await isOn('a', 'the new daemon can hand the address over');
});
