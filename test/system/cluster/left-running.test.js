// A node stops under maintenance, and the others restart.
import t from 'tap';
import { startServing, statusSays } from '#support/stored-state.js';
import { eventually } from '#support/wait.js';

t.test('what a node has left running gets no second owner, and is shown', async (t) => {
  const { nodes, holders } = await startServing(t, ['a', 'b', 'c'], 'a');
  const [a, b, c] = nodes;
  await b.ha(
    'resource create db ocf:pacemaker:Dummy --disabled',
    'constraint location db prefers a=100',
    'resource enable db',
  );
  await eventually(t, 'a runs db', () => b.placesOf('db'), ['a']);
  await b.ha('node maintenance a');
  await a.settled('a', 'b', 'c');
  t.equal(await a.daemon.stop(), 0);

  const staysOnA = async (when) => {
    for (const node of [b, c]) {
      await node.settled('b', 'c');
      await statusSays(node, /a is away and has left db, vip running/);
      t.strictSame(
        [await node.placesOf('db'), holders()],
        [['a'], ['a']],
        `${when}, as ${node.name} sees it`,
      );
    }
  };
  await staysOnA('at first');
  await b.daemon.stop();
  await b.start();
  await staysOnA('after a restart of b');
  await Promise.all([b, c].map((node) => node.daemon.stop('SIGKILL')));
  await Promise.all([b, c].map((node) => node.start()));
  await staysOnA('after a crash of both');
  t.match(await c.ballast('ha', 'status'), /db.*Started a/);

  await a.start();
  await b.settled('a', 'b', 'c');
  await b.ha('node unmaintenance a');
  await b.settled('a', 'b', 'c');
  t.strictSame([await b.placesOf('db'), holders(), (await b.snapshot()).notices], [['a'], ['a'], []]);
  t.notMatch(a.daemon.output, / (started|stopped) in /, 'both were adopted');
});
