// The manager's rules one at a time, on simulated machines.
import t from 'tap';
import { decodeSnapshot } from '#src/cluster/manager/snapshot-codec.js';
import { summaryOf } from '#src/cluster/manager/status.js';
import { buildReport } from '#src/cluster/status/report.js';
import { statusLines } from '#src/cluster/status/status-text.js';
import { simulate } from '#support/simulation/faults.js';
import { FENCE_AGENT, primitive, Site } from '#support/simulation/site.js';

const withProperties = (values) => (config) => ({
  ...config,
  properties: { values: { ...config.properties.values, ...values } },
});
const asAddresses = (config) => ({
  ...config,
  resources: config.resources.map((group) => ({
    ...group,
    members: [primitive(`${group.id}1`, { agent: { class: 'ocf', provider: 'heartbeat', type: 'IPaddr2' } })],
  })),
});
const naming = (name) => withProperties({ 'cluster-name': name });
const nameOn = ({ manager }) => manager.view().config.properties.values['cluster-name'];
const noticesOn = ({ manager }) => summaryOf(manager.view()).notices.join('\n');
const comesTo = (t, site, layout, what) => {
  site.world.runUntil(() => JSON.stringify(site.layout()) === JSON.stringify(layout), 30_000);
  t.strictSame(site.layout(), layout, what);
};

t.test('a seed always tells the same story', async (t) => {
  t.strictSame(simulate(1).story, simulate(1).story);
});

t.test('a change needs quorum and the latest base version, and reaches a node that was away', async (t) => {
  const site = new Site(1, { guard: 'quorum', size: 3 }).boot();
  const [a, b, c] = site.machines;
  const { baseVersion: old, config } = a.snapshot();
  site.world.partition([c]);
  site.world.run(1500);
  t.match(site.change(c, naming('minority')), {
    refusal: /no quorum: only 1 of 3 nodes are present; nothing was changed/,
  });
  t.strictSame(site.change(b, naming('majority')), { done: true });
  t.strictSame(
    [a, b].map(({ disk }) => disk.revision.version.serial),
    [2, 2],
    'it was on both disks by then',
  );
  t.strictSame(site.ask(a, { kind: 'change', baseVersion: old, config }), { done: false });
  site.world.blocked.clear();
  site.world.runUntil(() => site.isWhole(), 10_000);
  t.equal(nameOn(c), 'majority');

  b.failing.save = c.failing.save = 1;
  t.match(site.change(a, naming('unsaved')), {
    refusal: /cannot save the configuration: the disk is full; the change may yet/,
  });
});

t.test('the losing version of a split pair is kept and reported', async (t) => {
  const site = new Site(1, { guard: 'quorum', size: 2 }).boot();
  const [a, b] = site.machines;
  site.world.partition([a]);
  site.world.run(1500);
  t.strictSame(
    [site.change(a, naming('by a')), site.change(b, naming('by b'))],
    [{ done: true }, { done: true }],
  );
  site.world.blocked.clear();
  site.world.runUntil(() => site.isWhole(), 10_000);
  site.world.run(200);
  t.strictSame(
    [nameOn(a), nameOn(b), a.disk.setAside.config.properties.values['cluster-name']],
    ['by b', 'by b', 'by a'],
  );
  t.match(noticesOn(b), /version 2 of the configuration lost .* a keeps it/);
  site.ask(b, { kind: 'cleanup' });
  t.equal(noticesOn(b), '');
});

t.test('a losing version is kept, also if its author has forgotten an earlier change', async (t) => {
  const site = new Site(1, { guard: 'quorum', size: 2, settings: { waitForAll: false } }).boot();
  const [a, b] = site.machines;
  site.change(a, naming('first'));
  a.failing.save = 1;
  t.match(site.change(a, naming('forgotten')), { refusal: /may yet take effect/ });
  site.world.partition([a]);
  a.failing.save = 0;
  a.reset(100, 'a test');
  site.world.run(10_000);
  t.strictSame([nameOn(a), nameOn(b)], ['first', 'forgotten']);
  t.strictSame(
    [site.change(a, naming('by a')), site.change(b, naming('by b'))],
    [{ done: true }, { done: true }],
  );
  site.world.blocked.clear();
  site.world.run(5000);
  t.strictSame([nameOn(a), a.disk.setAside?.config.properties.values['cluster-name']], ['by b', 'by a']);
});

t.test('an idle node that is lost with a command under way gets its release time', async (t) => {
  for (let seed = 0; seed < 10; seed++) {
    const site = new Site(seed, { guard: 'quorum', size: 3 }).boot();
    const [a, b] = site.machines;
    site.change(a, ({ locations }) => ({
      locations: [...locations, { id: 'preference', resource: 'y', node: 'c', score: 1000 }],
    }));
    while (b.active.has('y2')) site.world.run(1);
    site.world.blocked.add('c>a');
    site.world.run(10_000);
    t.match(site.world.story.join('\n'), 'c: y1 started');
    t.strictSame([site.violations, site.layout()], [[], { x: 'a', y: 'b' }], `seed ${seed}`);
  }
});

t.test('the loss of the coordinator stops nothing on the other nodes', async (t) => {
  const site = new Site(1, { guard: 'quorum', size: 3 }).boot();
  site.alerts.length = 0;
  site.machines[0].reset(Infinity, 'a test');
  comesTo(t, site, { x: 'b', y: 'b' });
  t.strictSame(
    site.alerts.filter(({ outcome }) => outcome?.operation === 'stop'),
    [],
  );
});

for (const [policy, layout] of Object.entries({
  stop: { x: '', y: '' },
  freeze: { x: 'a', y: '' },
  ignore: { x: 'a', y: 'a' },
})) {
  t.test(`no-quorum-policy=${policy}`, async (t) => {
    const site = new Site(1, {
      guard: 'quorum',
      size: 3,
      edit: withProperties({ 'no-quorum-policy': policy }),
    }).boot();
    for (const machine of site.machines.slice(1)) machine.reset(Infinity, 'a test');
    site.world.run(8000);
    t.strictSame(site.layout(), layout);
  });
}

t.test('batch-limit bounds the actions under way in the whole cluster', async (t) => {
  const mostAtOnce = (limit) => {
    const resources = [...'pqrstu'].map((id) => ({ ...primitive(id), operations: [] }));
    const site = new Site(1, {
      guard: 'quorum',
      size: 3,
      edit: (config) => ({ ...config, resources: [], locations: [] }),
    }).boot();
    const [a] = site.machines;
    site.change(a, withProperties({ 'batch-limit': limit }));
    site.change(a, () => ({ resources }));
    let most = 0;
    site.world.runUntil(() => {
      most = Math.max(
        most,
        site.machines.reduce((sum, { daemon }) => sum + daemon.operations.size, 0),
      );
      return resources.every(({ id }) => site.ownersOf(id).length === 1);
    }, 30_000);
    return most;
  };
  t.equal(mostAtOnce('2'), 2);
  t.ok(mostAtOnce('0') > 2);
});

t.test('no-quorum-policy=suicide', async (t) => {
  const site = new Site(1, {
    guard: 'fencing',
    size: 3,
    edit: withProperties({ 'no-quorum-policy': 'suicide' }),
  }).boot();
  for (const machine of site.machines.slice(1)) machine.failing.fence = 1;
  site.world.partition([site.machines[0]]);
  site.world.run(4000);
  t.strictSame(site.fenced, ['a fenced a']);
});

t.test('a node that is cut off fences none of the majority, though it misses them one by one', async (t) => {
  const site = new Site(1, { guard: 'fencing', size: 3 }).boot();
  for (const machine of site.machines.slice(1)) machine.failing.fence = 1;
  site.world.blocked.add('c>a');
  site.world.run(300);
  site.world.partition([site.machines[0]]);
  site.world.run(3000);
  t.strictSame(site.fenced, []);
});

t.test('a healed split stops only the second copy', async (t) => {
  for (const failsBack of [true, false]) {
    const site = new Site(1, { guard: 'nothing', size: 2, failsBack }).boot();
    site.world.partition([site.machines[0]]);
    comesTo(t, site, { x: 'ab', y: 'ab' });
    site.world.run(500);
    site.alerts.length = 0;
    site.world.blocked.clear();
    comesTo(t, site, { x: 'a', y: 'b' });
    t.strictSame(
      site.alerts.flatMap(({ outcome }) => outcome?.operation ?? []),
      ['stop', 'stop', 'stop', 'stop'],
    );
  }
});

t.test('a fence race', async (t) => {
  const race = (edit) => {
    const site = new Site(1, { guard: 'fencing', size: 2, edit }).boot();
    site.world.partition([site.machines[0]]);
    site.world.run(15_000);
    return site;
  };
  const onB = (config) => ({
    ...config,
    locations: config.locations.map((location) => ({ ...location, node: 'b' })),
  });
  const site = race(onB);
  t.strictSame(
    [site.fenced, site.layout()],
    [['b fenced a'], { x: 'b', y: 'b' }],
    'goes to the node that serves',
  );
  t.match(
    noticesOn(site.machines[0]),
    /wait-for-all: b has not been seen/,
    'and the loser waits after its reboot',
  );
  t.strictSame(race().fenced, ['a fenced b'], 'or else to the first by name');
  const device = primitive('device', { agent: FENCE_AGENT, parameters: { pcmk_delay_base: 'a:0s;b:3s' } });
  const delayed = (config) => ({ ...config, resources: config.resources.with(2, device) });
  t.strictSame(race(delayed).fenced, ['b fenced a'], "unless the device's delay protects the other");
});

t.test('fencing is called off when the network comes back', async (t) => {
  const site = new Site(1, { guard: 'fencing', size: 2, settings: { fenceDelayMs: 5000 } }).boot();
  site.world.partition([site.machines[0]]);
  site.world.run(2000);
  site.world.blocked.clear();
  site.world.run(15_000);
  t.strictSame([site.fenced, site.layout()], [[], { x: 'a', y: 'b' }]);
});

t.test('a cut at any moment of joining is safe', async (t) => {
  for (let afterMs = 0; afterMs <= 16; afterMs += 2) {
    const site = new Site(afterMs, { guard: 'fencing', size: 2 });
    for (const machine of site.machines) machine.start();
    site.world.run(afterMs);
    site.world.partition([site.machines[0]]);
    site.world.run(5000);
    t.strictSame(site.violations, []);
  }
});

t.test('nothing is recovered until fencing is confirmed', async (t) => {
  const site = new Site(1, {
    guard: 'fencing',
    size: 3,
    edit: withProperties({ 'stonith-max-attempts': '2' }),
  }).boot();
  const [a, b, c] = site.machines;
  b.failing.fence = c.failing.fence = 1;
  t.match(site.ask(c, { kind: 'confirm', node: 'a' }), { refusal: 'a is online' });
  a.reset(Infinity, 'a test');
  site.world.run(20_000);
  t.equal(site.layout().x, '');
  t.equal(site.alerts.filter(({ kind }) => kind === 'fencing').length, 4, 'each member tried twice');
  t.match(noticesOn(c), /fencing of a failed .* stonith confirm a/);
  site.ask(c, { kind: 'confirm', node: 'a' });
  comesTo(t, site, { x: 'b', y: 'b' });
});

t.test('a failed stop is fenced', async (t) => {
  const site = new Site(1, { guard: 'fencing', size: 2 }).boot();
  site.machines[0].failing.stop = 1;
  site.ask(site.machines[1], { kind: 'restart', resource: 'x2' });
  comesTo(t, site, { x: 'b', y: 'b' });
  t.strictSame([site.fenced, site.violations], [['b fenced a'], []]);
});

t.test('a node without quorum has its watchdog reset it', async (t) => {
  const site = new Site(1, { guard: 'watchdog', size: 3 }).boot();
  site.world.partition([site.machines[0]]);
  comesTo(t, site, { x: 'b', y: 'b' });
  t.match(site.world.story.join('\n'), /a: reset: its watchdog/);
});

t.test('a failback waits until the node has learnt the connections, and a failover does not', async (t) => {
  const site = new Site(1, {
    guard: 'quorum',
    size: 2,
    failsBack: true,
    edit: asAddresses,
  }).boot();
  const [a, b] = site.machines;
  const returnUnsynced = () => {
    a.reset(Infinity, 'a test');
    comesTo(t, site, { x: 'b', y: 'b' });
    a.start();
    for (const { manager } of [a, b]) manager.input({ kind: 'connection-sync', synced: false });
    site.world.run(3000);
    t.strictSame(site.layout(), { x: 'b', y: 'b' });
  };
  returnUnsynced();
  a.manager.input({ kind: 'connection-sync', synced: true });
  comesTo(t, site, { x: 'a', y: 'b' });
  returnUnsynced();
  b.leave(Infinity);
  comesTo(t, site, { x: 'a', y: 'a' });
});

t.test('an address moves to a drained node only if no other can run it', async (t) => {
  const site = new Site(1, { guard: 'quorum', size: 3, failsBack: true, edit: asAddresses }).boot();
  const [a, b, c] = site.machines;
  const setDrained = ({ manager }, drained) => manager.input({ kind: 'bgp-drain', drained });
  const staysAt = (layout, what) => {
    site.world.run(3000);
    t.strictSame(site.layout(), layout, what);
  };
  setDrained(a, true);
  staysAt({ x: 'a', y: 'b' }, 'a drain moves nothing away');
  t.match(noticesOn(c), /^a is drained, so a service moves there only if no other node can run it/m);

  const prefer = (resource, node, score) =>
    site.change(c, ({ locations }) => ({
      locations: [...locations, { id: resource + node, resource, node, score }],
    }));
  prefer('y', 'a', 40);
  b.leave(Infinity);
  comesTo(t, site, { x: 'a', y: 'c' }, 'a failover passes it over');
  setDrained(a, false);
  comesTo(t, site, { x: 'a', y: 'a' }, 'the move that waited follows the resume');

  setDrained(c, true);
  prefer('x', 'a', -1_000_000);
  comesTo(t, site, { x: 'c', y: 'a' }, 'it is the last resort');
});

t.test('a node whose configuration is not in force foretells nothing from it', async (t) => {
  const site = new Site(1, { guard: 'quorum', size: 3 }).boot();
  const [a, , c] = site.machines;
  const revision = {
    version: { term: 0, serial: 1, author: 'c' },
    changeCounts: { unrelated: 1 },
    config: { ...a.snapshot().config, resources: [primitive('other')], locations: [] },
  };
  c.reset(Infinity, 'a test');
  c.disk = { ...site.stored, revision };
  c.start();
  site.world.runUntil(() => /conflict/.test(noticesOn(c)), 30_000);
  site.world.run(3000);
  const snapshot = decodeSnapshot(JSON.stringify(c.snapshot()));
  const text = statusLines({ report: buildReport(snapshot) }, snapshot.config.resources).join('\n');
  t.match(text, /x1 \(ocf:test:Dummy\): Started a\n/);
  t.match(text, /other .*: Stopped\n +why: this node's configuration is not in force/);
  t.notMatch(text, /ORPHANED|Pending Actions/);
  t.match(summaryOf(c.manager.view()).resources, [{ id: 'other', reason: /not in force/ }]);
});

t.test('a dampened attribute changes on all nodes at once', async (t) => {
  const site = new Site(1, { guard: 'quorum', size: 2 }).boot();
  const [a] = site.machines;
  const set = (node, value) => site.ask(a, { kind: 'attribute', node, name: 'pingd', value, dampenMs: 1000 });
  const values = () => a.snapshot().state.nodes.map(({ attributes }) => attributes.pingd);
  set('a', '1');
  site.world.run(600);
  set('b', '2');
  t.strictSame(values(), [undefined, undefined]);
  site.world.run(450);
  t.strictSame(values(), ['1', '2']);
  t.match(set('z', '1'), { refusal: 'there is no node z' });
  t.match(set('a', 'x'.repeat(5000)), { refusal: /at most 4096/ });
});

t.test(
  'haresources: a group that starts nowhere is tried again, and the configuration cannot be edited',
  async (t) => {
    const site = new Site(1, { guard: 'nothing', size: 2 });
    for (const machine of site.machines) {
      machine.failing.start = 1;
      machine.start();
    }
    site.world.run(3000);
    t.strictSame(site.layout(), { x: '', y: '' });
    for (const machine of site.machines) machine.failing.start = 0;
    t.ok(site.world.runUntil(() => site.isWhole(), 15_000));
    t.match(site.change(site.machines[0], naming('x')), { refusal: /edit that file/ });
  },
);
