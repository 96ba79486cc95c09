import t from 'tap';
import { checkSpec, service } from '#support/model.js';
import { Rig } from './rig.js';

const KEY = 'tcp:192.0.2.1:80';

/** Notes the table at the moment when the round is reported to be over. */
function awaitChecks(rig, which) {
  const round = { pooled: undefined };
  round.subscription = rig.director.awaitChecks(KEY, which, () => {
    const { servers } = rig.director.status()[0];
    round.pooled = servers.filter(({ live }) => live?.weight > 0).length;
  });
  return round;
}

/** Three servers that have all failed, and whose next check is a minute away. */
async function cutOff(spec = {}) {
  const rig = new Rig();
  rig.outcomes = { a: 'fail', b: 'fail', c: 'fail' };
  await rig.start(service({ a: 1, b: 1, c: 1 }, { checks: [checkSpec({ intervalMs: 60_000, ...spec })] }));
  rig.outcomes = {};
  return rig;
}

t.test('every server is checked at once, and is in the table when the round ends', async (t) => {
  const rig = await cutOff();
  const round = awaitChecks(rig, 'again');
  await rig.pass(1);
  t.equal(round.pooled, 3);
  t.equal(rig.watches.size, 3, 'each still has one periodic check');
});

t.test('a server that fails gets a second try, and no third', async (t) => {
  const rig = await cutOff();
  rig.outcomes = { b: 'fail', c: 'fail' };
  const round = awaitChecks(rig, 'again');
  await rig.pass(900);
  t.equal(round.pooled, undefined);
  rig.outcomes.b = 'pass';
  await rig.pass(101);
  t.equal(round.pooled, 2);
});

t.test('the round waits for risecount', async (t) => {
  const rig = await cutOff({ intervalMs: 1500, rise: 3 });
  const round = awaitChecks(rig, 'again');
  await rig.pass(2900);
  t.equal(round.pooled, undefined);
  await rig.pass(101);
  t.equal(round.pooled, 3);
});

t.test('a silent server holds the round up for 5 s, and a depooled one not at all', async (t) => {
  const rig = await cutOff();
  rig.outcomes = { c: 'hang' };
  const round = awaitChecks(rig, 'again');
  await rig.pass(4900);
  t.equal(round.pooled, undefined);
  await rig.pass(101);
  t.equal(round.pooled, 2);
  await rig.command('depool', 'c');
  const next = awaitChecks(rig, 'again');
  await rig.pass(1);
  t.equal(next.pooled, 2);
});

t.test('a start waits for first checks, unless it takes over a table that serves', async (t) => {
  const rig = new Rig();
  rig.outcomes = { b: 'hang' };
  await rig.start(service({ a: 1, b: 1 }));
  const round = awaitChecks(rig, 'first');
  await rig.pass(500);
  t.equal(round.pooled, undefined);
  await rig.check({ b: 'pass' });
  t.equal(round.pooled, 2);

  await rig.stopForRestart();
  rig.outcomes = { a: 'hang', b: 'hang' };
  await rig.start(service({ a: 1, b: 1 }));
  const afterRestart = awaitChecks(rig, 'first');
  await rig.pass(1);
  t.equal(afterRestart.pooled, 2);
});

t.test('a round that is stopped calls nobody', async (t) => {
  const rig = await cutOff();
  const round = awaitChecks(rig, 'again');
  round.subscription.stop();
  await rig.pass(6000);
  t.equal(round.pooled, undefined);
});
