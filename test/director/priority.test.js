// SRV priorities, together with everything else that decides which servers get traffic.
import t from 'tap';
import { planService } from '#src/director/plan.js';
import { addressOf, nameOf, serverEntry } from '#support/model.js';
import { poolService, READ_BACK_MS, Rig } from './rig.js';

const member = (name, priority, target = name) => {
  const address = addressOf(name);
  return { host: address, address, weight: 1, enabled: true, srv: { target, priority } };
};
/** `'ab', 'cd'` gives a and b priority 10, and c and d priority 20. */
const members = (...groups) =>
  groups.flatMap((names, index) => [...names].map((name) => member(name, 10 * (index + 1))));
const all = (names, outcome) => Object.fromEntries([...names].map((name) => [name, outcome]));

async function start(groups, settings = {}, rig = new Rig()) {
  await rig.start(poolService({ depoolThreshold: 0, ...settings }));
  rig.deliverPool(members(...groups));
  await rig.pass(1);
  return rig;
}

async function serving(rig) {
  const weights = Object.entries((await rig.weights()) ?? {});
  return weights
    .flatMap(([name, weight]) => (weight > 0 ? name : []))
    .sort()
    .join('');
}

/** Each step is the checks that change, and the servers that then get traffic. */
async function play(t, rig, steps) {
  for (const [outcomes, expected] of steps) {
    await rig.check(outcomes);
    t.equal(await serving(rig), expected, JSON.stringify(outcomes));
  }
}

t.test('only the lowest priority that has a healthy server is pooled', async (t) => {
  const rig = await start(['ab', 'cd', 'e']);
  t.strictSame(await rig.weights(), { a: 1, b: 1 });
  t.strictSame(rig.reasonOf('c'), {
    code: 'standby',
    text: 'standby with SRV priority 20, while priority 10 has a healthy server',
  });
  await play(t, rig, [
    [{ a: 'fail' }, 'b'],
    [{ b: 'fail' }, 'cd'],
    [all('cd', 'fail'), 'e'],
  ]);
  t.equal(rig.reasonOf('e').text, 'pooled with SRV priority 30, as no lower priority has a healthy server');
  await play(t, rig, [[all('ac', 'pass'), 'a']]);
  const plan = planService(poolService(), members('ab', 'cd'));
  t.strictSame(
    plan.servers.map(({ address }) => nameOf(address)),
    ['a', 'b'],
  );
});

t.test(
  'a server that returns to standby keeps its connections, and the service never lacks a server',
  async (t) => {
    const rig = await start(['a', 'b']);
    const readiness = [];
    rig.events.on(['readiness', 'outage'], (event) => readiness.push(event.kind));
    await rig.check({ a: 'fail' });
    rig.stored('b').active = 1;
    await rig.check({ a: 'pass' });
    await rig.pass(5 * READ_BACK_MS);
    t.strictSame(await rig.weights(), { a: 1, b: 0 });
    rig.stored('b').active = 0;
    await rig.pass(5 * READ_BACK_MS);
    t.strictSame(await rig.weights(), { a: 1 });
    t.strictSame(readiness, [], 'so its route is never withdrawn');
  },
);

t.test('the depool threshold applies within the priority in use', async (t) => {
  const rig = await start(['abcd', 'efgh'], { depoolThreshold: 0.5 });
  await play(t, rig, [
    [all('ab', 'fail'), 'cd'],
    [{ c: 'fail' }, 'cd'],
    [{ d: 'fail' }, 'efgh'],
    // Failed servers are not brought back to fill the floor of the priority that takes over.
    [{ a: 'pass' }, 'a'],
    [{}, 'a'],
    [{ a: 'fail' }, 'efgh'],
    [all('ef', 'fail'), 'gh'],
    [all('gh', 'fail'), 'gh'],
    [{ b: 'pass' }, 'b'],
  ]);
});

t.test('the fallback comes after every priority, and real= lines serve beside each', async (t) => {
  const rig = await start(['a', 'b'], { fallback: serverEntry(addressOf('z')), depoolThreshold: 0.5 });
  await play(t, rig, [
    [{ a: 'fail' }, 'b'],
    [{ b: 'fail' }, 'z'],
    [{ b: 'pass' }, 'b'],
  ]);
  const mixed = await start(['a', 'b'], { servers: [{ host: 'x', ...serverEntry(addressOf('x')) }] });
  await play(t, mixed, [
    [{}, 'ax'],
    [{ a: 'fail' }, 'bx'],
  ]);
});

t.test('an operator who takes out a whole priority moves the traffic to the next', async (t) => {
  for (const [action, more] of [['depool'], ['drain'], ['weight', { weight: 0 }]]) {
    const rig = await start(['ab', 'c', 'd'], { depoolThreshold: 0.5 });
    for (const name of 'dab') await rig.command(action, name, more);
    t.equal(await serving(rig), 'c', action);
    await t.rejects(rig.command(action, 'c', more), /depool threshold needs/);
    await rig.command('pool', 'a');
    t.equal(await serving(rig), 'a');
  }
  const rig = await start(['a', 'b'], { depoolThreshold: 0.5 });
  await rig.check({ b: 'fail' });
  await t.rejects(rig.command('depool', 'a'), /left with 0 of 1 servers/, 'but not to one that is down');
});

t.test('a flapping server does not take the traffic back, unless it is the last', async (t) => {
  const rig = await start(['a', 'b'], { flapHoldMs: 20_000 });
  for (const a of ['fail', 'pass', 'fail', 'pass']) await rig.check({ a });
  t.strictSame([await serving(rig), rig.reasonOf('a').code], ['b', 'flapping']);
  await play(t, rig, [
    [{ b: 'fail' }, 'a'],
    [{ b: 'pass' }, 'b'],
  ]);
  await rig.pass(20_000);
  t.equal(await serving(rig), 'a');
});

t.test('a start waits a moment for the first check of a lower priority', async (t) => {
  const slow = () => Object.assign(new Rig(), { outcomes: { a: 'hang' } });
  const rig = await start(['a', 'b'], {}, slow());
  t.match(rig.reasonOf('b').text, /until priority 10 has had its first check/);
  await rig.check({ a: 'pass' });
  t.notMatch(rig.takeWrites().join(), addressOf('b'));
  const waiting = await start(['a', 'b'], {}, slow());
  await waiting.pass(2250);
  t.equal(await serving(waiting), 'b', 'but not for long');
});

t.test('a restart writes nothing, whichever priority serves', async (t) => {
  for (const [outcomes, slow, expected] of [
    [{}, 'a', 'a'],
    [{ a: 'fail' }, 'a', 'b'],
    [{ a: 'fail' }, 'b', 'b'],
  ]) {
    const rig = await start(['a', 'b', 'c']);
    await rig.check(outcomes);
    await rig.stopForRestart();
    rig.takeWrites();
    const before = { ...rig.outcomes };
    rig.outcomes[slow] = 'hang';
    await start(['a', 'b', 'c'], {}, rig);
    await rig.pass(5000);
    rig.outcomes = before;
    await rig.check();
    t.strictSame([rig.takeWrites(), await serving(rig)], [[], expected]);
  }
});

t.test(
  'of two priorities found in the table, the higher leaves once the lower has passed a check',
  async (t) => {
    const rig = await start(['ab']);
    await rig.stopForRestart();
    rig.outcomes.a = 'hang';
    await play(t, await start(['a', 'b'], {}, rig), [
      [{}, 'ab'],
      [{ a: 'pass' }, 'a'],
    ]);
  },
);

t.test('overrides of a target that has several addresses', async (t) => {
  const rig = await start(['ac']);
  const deliver = async (...pool) => (rig.deliverPool(pool), await rig.pass(1), serving(rig));
  await rig.command('depool', 'a');
  t.equal(await deliver(member('a', 10), member('b', 10, 'a'), member('c', 10)), 'c', 'one by name stays');
  await rig.command('pool', 'a');
  await rig.command('depool', addressOf('b'));
  t.equal(await serving(rig), 'ac', 'one by address takes out only that');
  t.equal(await deliver(member('b', 10, 'a'), member('c', 10)), 'c');
});

t.test('an SRV port to which the method cannot send draws one warning', async (t) => {
  const rig = await new Rig().start(poolService({ pool: { ...poolService().pool, method: 'gate' } }));
  for (const port of [80, 8080, 8081]) rig.deliverPool([{ ...member('a', 10), port }]);
  t.strictSame(
    rig.notices.filter((line) => line.includes('SRV')),
    [
      'warn: gate cannot change the port: clients reach port 80 of a, and only the check goes to port 8080 of its SRV record',
    ],
  );
});
