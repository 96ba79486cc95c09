// What `status` says of watchdogs and of connection sync, on the simulated cluster.
import t from 'tap';
import { summaryOf } from '#src/cluster/manager/status.js';
import { Site } from '#support/simulation/site.js';

const LONGEST_WAIT_MS = 60_000;
const noticesOn = (machine) => summaryOf(machine.manager.view()).notices.join('\n');

t.test(
  'a node without a watchdog is named while it is well, and can be confirmed once it is lost',
  async (t) => {
    const site = new Site(1, { size: 3, guard: 'watchdog', failsBack: true });
    const [a, b, c] = site.machines;
    const until = (condition) => site.world.runUntil(condition, LONGEST_WAIT_MS);
    site.boot();
    b.leave(Infinity);
    until(() => !b.manager);
    site.watchdog = false;
    b.start();
    t.ok(until(() => site.layout().y === 'b'));
    for (const machine of [a, b, c]) t.match(noticesOn(machine), 'watchdog fencing has no effect on b');
    t.match(site.world.story.join('\n'), 'watchdog fencing has no effect on b');

    b.reset(Infinity, 'a power cut');
    t.ok(until(() => /the ha.cf of b names no watchdog.*stonith confirm b/.test(noticesOn(c))));
    t.notMatch(site.world.story.join('\n'), 'waiting for the watchdog of b');
    t.notOk(
      until(() => site.layout().y !== ''),
      'time alone recovers nothing',
    );
    site.ask(c, { kind: 'confirm', node: 'b' });
    t.ok(until(() => site.layout().y !== ''));
    t.equal(noticesOn(c), '');
  },
);

t.test('only a node that something may move to is said to be learning the connections', async (t) => {
  const agent = { class: 'ocf', provider: 'heartbeat', type: 'IPaddr2' };
  const edit = (config) => ({
    ...config,
    resources: config.resources.map((group) => ({
      ...group,
      members: group.members.map((one) => ({ ...one, agent })),
    })),
  });
  const site = new Site(1, { size: 3, guard: 'quorum', failsBack: true, edit });
  site.boot();
  const learning = () => (site.world.run(2000), noticesOn(site.machines[0]).match(/\w(?= is learning)/g));
  for (const { manager } of site.machines) manager.input({ kind: 'connection-sync', synced: false });
  t.strictSame(learning(), ['c'], 'a and b serve');

  const location = { id: 'x-b', resource: 'x', node: 'b', score: 5000 };
  site.change(site.machines[0], ({ locations }) => ({ locations: [...locations, location] }));
  t.strictSame([learning(), site.layout().x], [['b', 'c'], 'a'], 'x waits for b');
});
