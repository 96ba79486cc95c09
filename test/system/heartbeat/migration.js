import { eventually } from '#support/wait.js';
import { bootPair, PATIENTLY } from './machine.js';

const VIP = '198.18.0.100';

/** Takes a pair from Heartbeat to Ballast one node at a time, with a way back in between. */
export async function migrate(t, { failback, medium }) {
  const { a, b, steady } = await bootPair(
    t,
    [`auto_failback ${failback}`, ...medium],
    `a IPaddr2::${VIP}/24/eth0\n`,
  );
  const has = (machine) => machine.has(VIP);
  let doubled = false;
  const owners = () => {
    const found = [a, b].filter(has);
    // Looking at the first again rules out a move between the two looks.
    doubled ||= found.length === 2 && has(a);
    return found.map(({ name }) => name);
  };
  const isOn = (machine, what) => eventually(t, what, owners, [machine.name], { ...PATIENTLY, everyMs: 50 });
  const move = async (machine, verb, to, what) => {
    await steady();
    await machine.move(verb);
    await isOn(to, what);
  };

  await Promise.all([a.startHeartbeat(), b.startHeartbeat()]);
  await isOn(a, 'Heartbeat has started the address');
  await steady();
  await b.stop();
  await b.startBallast();
  await move(a, 'standby', b, 'Heartbeat stands by for Ballast');
  t.match(await b.ballastStatus(), 'the link to a is not encrypted: it runs Heartbeat');
  await move(b, 'standby', a, 'Ballast stands by for Heartbeat');
  await move(b, 'takeover', b, 'Ballast asks for the address');
  await steady();
  await b.stop();
  await isOn(a, 'Ballast shuts down');

  await b.startHeartbeat();
  await steady();
  await a.stop();
  await isOn(b, 'the way back: Heartbeat runs again where Ballast ran');

  await a.startBallast();
  await steady();
  if (failback === 'on') await isOn(a, 'the address fails back to Ballast');
  if (failback === 'on') await move(b, 'takeover', b, 'Heartbeat asks for the address');
  await isOn(b, 'Heartbeat has the address');
  await steady();
  await b.stop();
  await isOn(a, 'Heartbeat shuts down');
  await b.startHeartbeat();
  await steady();
  await isOn(a, 'Heartbeat joins Ballast, and takes nothing');

  await b.stop();
  await b.startBallast();
  await move(a, 'standby', b, 'both run Ballast');
  t.notMatch(await b.ballastStatus(), 'not encrypted');
  t.notOk(doubled, 'the address was never seen on both');
  t.notMatch(a.heartbeatLog() + b.heartbeatLog(), /replay|returning after partition|Both machines own/i);
}
