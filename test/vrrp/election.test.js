import t from 'tap';
import { AdvertCodec } from '#src/vrrp/advert.js';
import { block, instance, password, readVrrp } from '#support/vrrp/conf.js';
import { Lan } from '#support/vrrp/lan.js';
import { simulate } from '#support/vrrp/simulate.js';

const [VIP, SECOND] = ['198.18.9.1', '198.18.9.2'];
const SCRIPT = block('vrrp_script web', 'script /bin/true');
const file = (priority, ...lines) =>
  SCRIPT + instance('i', 1, VIP, priority && `priority ${priority}`, lines);
const handOver = (node) => node.drive((machine, now) => machine.handOver(machine.select([]), 'alice', now));

/** Starts a node for each file, named a, b and so on, with its script passing, and lets them settle. */
async function settled(...files) {
  const lan = new Lan(1);
  for (const [index, text] of files.entries())
    lan
      .add('abc'[index], await readVrrp(text))
      .read('script web', 1)
      .start();
  lan.run(10_000);
  return [lan, ...lan.machines];
}

/** In milliseconds, until the address is on just these nodes. */
function timeUntil(lan, holders, address = VIP) {
  const start = lan.now;
  lan.runUntil(() => lan.holders(address) === holders, 60_000, 1);
  return lan.now - start;
}

/** Runs the network, and says whether the address was on some node all the time. */
const hasNoGap = (lan, forMs) => !lan.runUntil(() => lan.holders(VIP) === '', forMs, 1);
const isAbout = (t, found, wanted, what) => t.ok(Math.abs(found - wanted) <= 8, `${what}: ${found} ms`);

t.test('a backup waits three intervals and its skew', async (t) => {
  for (const [lines, waitMs] of [
    [[], 3609],
    [['state MASTER'], 3609],
    [['version 3', 'advert_int 0.1'], 361],
    [['down_timer_adverts 5'], 5609],
  ]) {
    const lan = new Lan(1);
    lan.add('a', await readVrrp(file(100, lines))).start();
    isAbout(t, timeUntil(lan, 'a'), waitMs, lines.join());
  }
  const lan = new Lan(1);
  t.strictSame(
    lan.add('a', await readVrrp(file(0, 'state MASTER'))).start().transitions,
    ['i master'],
    'the owner',
  );
});

t.test("version 3 adopts the master's interval", async (t) => {
  const [lan, a, b] = await settled(
    file(150, 'version 3', 'advert_int 2'),
    file(100, 'version 3', 'advert_int 5'),
  );
  const { received } = b.status().counters;
  lan.runUntil(() => b.status().counters.received > received, 3000, 1);
  a.kill();
  isAbout(t, timeUntil(lan, 'b'), 7219, 'the takeover');
});

t.test('preemption', async (t) => {
  for (const [lines, least, most] of [
    [[], 3400, 3420],
    [['preempt_delay 5'], 7400, 9500],
    [['nopreempt'], 60_000, Infinity],
    [['nopreempt', 'state MASTER'], 3400, 3420],
  ]) {
    const [lan, a] = await settled(file(150, lines), file(100));
    a.kill();
    timeUntil(lan, 'b');
    a.start();
    const tookMs = timeUntil(lan, 'a');
    t.ok(tookMs >= least && tookMs <= most, `${lines}: ${tookMs} ms`);
  }
});

t.test('an equal priority never preempts, and of two masters the higher address stays', async (t) => {
  const [lan, a, b] = await settled(file(100), file(100));
  b.kill();
  timeUntil(lan, 'a');
  b.start();
  t.ok(timeUntil(lan, 'b') >= 60_000);
  lan.partition([a]);
  timeUntil(lan, 'ab');
  lan.run(6000);
  const { announcements } = b;
  lan.blocked.clear();
  t.ok(hasNoGap(lan, 8000));
  t.equal(lan.holders(VIP), 'b');
  t.ok(b.announcements >= announcements + 10, 'and it announces the address again');
});

t.test('a fault gives up at once, and the backup waits only its skew', async (t) => {
  const tracking = block('track_script', 'web');
  const [lan, a] = await settled(file(150, tracking), file(100, tracking));
  a.read('script web', 0);
  t.match(a.status(), { state: 'fault', reason: 'script web: it gives 0' });
  isAbout(t, timeUntil(lan, 'b'), 609, 'the takeover');
  a.read('script web', 1);
  timeUntil(lan, 'a');
  t.strictSame(a.transitions, ['i backup', 'i master', 'i fault', 'i backup', 'i master']);
});

t.test('an instance waits for the first result of a script without a weight', async (t) => {
  const lan = new Lan(1);
  const a = lan.add('a', await readVrrp(file(100, block('track_script', 'web')))).start();
  lan.run(10_000);
  t.match(a.status(), { state: 'init', reason: 'waiting for the first result of script web' });
  a.read('script web', 0);
  t.strictSame(a.transitions, ['i fault']);
});

t.test('weights', async (t) => {
  const FILE = block('track_file web', 'file /x');
  for (const [kind, entry, value, expected] of [
    ['script', 'weight 20', 1, 120],
    ['script', 'weight 20', 0, 100],
    ['script', 'weight -20', 1, 100],
    ['script', 'weight -20', 0, 80],
    ['script', 'weight 20 reverse', 1, 80],
    ['script', 'weight -20 reverse', 0, 120],
    ['script', 'weight 0 reverse', 1, 'fault'],
    ['script', 'weight 200', 1, 254],
    ['script', 'weight -200', 0, 1],
    ['file', '', 7, 107],
    ['file', 'weight -3', 7, 79],
    ['file', 'weight -100', 3, 'fault'],
    ['file', 'weight 0', 2, 'fault'],
    ['file', 'weight 0 reverse', 0, 'fault'],
  ]) {
    const [, a] = await settled(FILE + file(100, block(`track_${kind}`, `web ${entry}`)));
    const { state, priority } = a.read(`${kind} web`, value).status();
    t.equal(state === 'fault' ? state : priority, expected, `${kind} ${entry} at ${value}`);
  }
});

t.test('a backup says when the weights cannot close the gap in priority', async (t) => {
  const warnings = async (weight) => {
    const tracking = block('track_script', `web weight ${weight}`);
    return (await settled(file(150, tracking), file(100, tracking)))[2].status().warnings;
  };
  t.match(await warnings(-50), [/weights of 50 in all cannot move the addresses/]);
  t.strictSame(await warnings(-51), []);
});

t.test('a sync group moves as one', async (t) => {
  const grouped = (first, second) =>
    file(first, block('track_script', 'web')) +
    instance('j', 2, SECOND, `priority ${second}`) +
    block('vrrp_sync_group g', block('group', 'i j'));
  const [lan, a, b] = await settled(grouped(150, 150), grouped(100, 100));
  a.read('script web', 0);
  t.match(a.status(1), { state: 'fault', reason: 'i of its sync group has a fault' });
  timeUntil(lan, 'b');
  t.equal(lan.holders(SECOND), 'b');
  t.strictSame(b.transitions.slice(-3), ['i master', 'j master', 'g master']);
  a.configure(await readVrrp(grouped(150, 50))).read('script web', 1);
  t.ok(timeUntil(lan, 'a') >= 60_000, 'one better member does not preempt');
  t.match(a.status().reason, /waits for j of its sync group/);
});

t.test('a handover and a stop leave no gap', async (t) => {
  const [lan, a, b] = await settled(file(150), file(100));
  handOver(a);
  t.ok(hasNoGap(lan, 20_000));
  t.equal(lan.holders(VIP), 'b');
  t.match(a.status().reason, /is not preempted: alice has handed over/);
  a.drive((machine, now) => machine.resume(machine.select(['i']), now));
  t.ok(timeUntil(lan, 'a') < 4000);
  a.drive((machine, now) => machine.stop(now));
  t.ok(hasNoGap(lan, 2000));
  t.strictSame([lan.holders(VIP), a.machine], ['b', undefined]);
  t.strictSame(a.transitions.slice(-2), ['i master', 'i stop'], 'a stop runs no hook of a backup');

  const before = b.transitions.length;
  handOver(b);
  t.ok(hasNoGap(lan, 5000), 'without a backup');
  t.match(b.status(), { state: 'master', handedOverBy: undefined });
  t.equal(b.transitions.length, before);
});

t.test('a sync group stays if the peer takes over only a part of it', async (t) => {
  const second = instance('j', 2, SECOND) + block('vrrp_sync_group g', block('group', 'i j'));
  const [lan, a] = await settled(file(150) + second, file(100));
  handOver(a);
  t.notOk(lan.runUntil(() => lan.holders(SECOND) === '', 10_000, 1));
  t.equal(lan.holders(VIP), 'a');
  t.match([a.status(0), a.status(1)], Array(2).fill({ state: 'master', handedOverBy: undefined }));
});

t.test('a node that has handed over still takes over from a dead master', async (t) => {
  const [lan, a, b] = await settled(file(150), file(100));
  handOver(a);
  timeUntil(lan, 'b');
  b.kill();
  t.ok(timeUntil(lan, 'a') < 4000);
});

t.test('a node that is not ready does not preempt, but takes over', async (t) => {
  const [lan, a, b] = await settled(file(150), file(100));
  a.kill();
  timeUntil(lan, 'b');
  a.start().drive((machine, now) => machine.setRestraint('it is not ready', now));
  t.ok(timeUntil(lan, 'a') >= 60_000);
  b.kill();
  t.ok(timeUntil(lan, 'a') < 4000);
});

t.test('a daemon that finds its addresses in place keeps them, unless another is master', async (t) => {
  const [lan, a, b] = await settled(file(150, 'nopreempt'), file(100, 'nopreempt'));
  const restart = (afterMs) => {
    a.kill();
    lan.run(afterMs);
    Object.assign(a, { inherits: true, transitions: [] }).start();
  };
  restart(800);
  t.ok(hasNoGap(lan, 10_000));
  t.strictSame([a.transitions, b.transitions], [['i master'], ['i backup']]);
  restart(5000);
  lan.run(10_000);
  t.strictSame([a.transitions, lan.holders(VIP)], [['i backup'], 'b']);
});

t.test('a pause makes no takeover, and does not undo one', async (t) => {
  const [lan, a, b] = await settled(file(150, 'nopreempt'), file(100, 'nopreempt'));
  lan.partition([b]);
  b.pause(10_000);
  lan.run(10_000);
  lan.blocked.clear();
  lan.run(5000);
  t.strictSame(b.transitions, ['i backup'], 'of a backup that lost the adverts meanwhile');
  a.pause(10_000);
  lan.run(15_000);
  t.equal(lan.holders(VIP), 'b', 'of a master with nopreempt');
});

t.test('a reload keeps the state', async (t) => {
  const [lan, a, b] = await settled(file(150), file(100));
  const reload = async (text) => {
    a.configure(await readVrrp(text));
    t.ok(hasNoGap(lan, 10_000));
    t.equal(lan.holders(VIP), 'a');
  };
  await reload(file(150, block('virtual_ipaddress', SECOND)));
  t.equal(lan.holders(SECOND), 'a');
  t.strictSame(b.status().warnings, [`198.18.0.1 advertises other addresses: only 198.18.0.1 has ${SECOND}`]);
  await reload(instance('renamed', 1, VIP, 'priority 150'));
  t.strictSame([lan.holders(SECOND), b.status().warnings], ['', []]);
  await reload(
    block('vrrp_script new', 'script /bin/true') + file(90, block('track_script', 'new weight 60')),
  );
  t.strictSame([a.transitions, b.transitions], [['i backup', 'i master'], ['i backup']]);
});

t.test('a peer that disagrees is named, for as long as it does', async (t) => {
  const [lan, a, b] = await settled(file(150, password('one')), file(100, password('two')));
  t.equal(lan.holders(VIP), 'ab');
  t.match(a.status().drops, [{ sender: b.address, cause: 'password', isPeer: true }]);
  b.configure(await readVrrp(file(100, password('one'))));
  lan.run(1100);
  t.strictSame([lan.holders(VIP), a.status().drops], ['a', []]);
  lan.blocked.add('a>b');
  lan.run(10_000);
  t.match(a.status().warnings, [/^198.18.0.2 is master too/]);
});

t.test('a flood of sound adverts is counted, and gets few answers', async (t) => {
  const [lan, a, b] = await settled(file(150), file(100));
  const body = Buffer.from('21010101000117c2c61209010000000000000000', 'hex');
  body.writeUInt16BE(0, 6);
  const sum = [0, 2, 4, 8, 10].reduce((total, at) => total + body.readUInt16BE(at), 0);
  body.writeUInt16BE(~((sum & 0xffff) + (sum >> 16)) & 0xffff, 6);
  const [{ sent }, { announcements }] = [a.status().counters, a];
  for (let count = 0; count < 5000; count++, lan.run(1))
    for (const node of [a, b])
      node.receive({ packet: { source: '198.18.0.66', destination: '224.0.0.18', ttl: 255, body } });
  t.ok(a.status().counters.dropped.flood > 3000);
  t.ok(a.status().counters.sent - sent < 200);
  t.ok(a.announcements - announcements <= 35);
  t.strictSame(b.transitions, ['i backup']);
});

t.test('a flood that reaches only the backup makes no second master', async (t) => {
  const [lan, , b] = await settled(file(150), file(100));
  const [packet] = new AdvertCodec(b.config.instances[0]).encode(1, '198.18.0.66');
  for (let step = 0; step < 120; step++, lan.run(50))
    for (let count = 0; count < 130; count++) b.receive({ packet });
  t.strictSame(b.transitions, ['i backup']);
});

t.test('another virtual router with the same ID is not followed', async (t) => {
  const [lan, a, b] = await settled(file(100), file(90), instance('other', 1, SECOND, 'priority 200'));
  t.strictSame([lan.holders(VIP), lan.holders(SECOND)], ['a', 'c']);
  t.match(a.status().drops, [{ sender: '198.18.0.3', cause: 'addresses', isPeer: false }]);
  a.configure(await readVrrp(instance('i', 1, '198.18.9.3')));
  lan.run(10_000);
  t.strictSame(b.transitions, ['i backup'], 'but a master that changes its only address still is');
});

t.test('a peer with another router ID is named', async (t) => {
  const [, a] = await settled(file(150), instance('i', 2, VIP), instance('other', 3, SECOND));
  t.match(a.status().drops, {
    length: 1,
    0: { sender: '198.18.0.2', reason: "their virtual_router_id is 2, and this node's is 1", isPeer: true },
  });
});

t.test('vrrp_startup_delay holds for a link that comes up late', async (t) => {
  const lan = new Lan(1);
  const a = lan.add('a', await readVrrp(block('global_defs', 'vrrp_startup_delay 20') + file(100)));
  a.read('interface eth0', 0).start();
  lan.run(2000);
  a.read('interface eth0', 1);
  isAbout(t, timeUntil(lan, 'a'), 21_609, 'the takeover');
});

t.test('a master with down_timer_adverts 1 does not take each advert for a pause', async (t) => {
  const [, a] = await settled(file(100, 'down_timer_adverts 1'));
  t.equal(a.announcements, 10);
});

t.test('with loss, cuts and pauses, 100 seeds settle on one master', async (t) => {
  let takeovers = 0;
  const failures = [];
  for (let seed = 0; seed < 100; seed++) {
    const run = await simulate(seed);
    takeovers += run.takeovers;
    failures.push(...run.violations.map((violation) => `seed ${seed}: ${violation}`));
  }
  t.strictSame(failures, []);
  t.ok(takeovers > 500, `the runs were eventful: ${takeovers}`);
});
