// In a pair of a release and today's build, one node is wiped and given commands while it is cut off.
import { rmSync } from 'node:fs';
import t from 'tap';
import { BALLAST } from '#support/process.js';
import { nameOn, startAlone, startServing, statusSays } from '#support/stored-state.js';
import { eventually } from '#support/wait.js';
import { buildCommit } from '../../releases/build.js';
import { programOf } from '../../releases/program.js';
import { releases } from '../../releases/releases.js';

async function rebuildApart(node, partner) {
  await node.daemon.stop();
  rmSync(node.stateDir, { recursive: true });
  await startAlone(node, partner);
  for (const name of ['1', '2', '3', '4', '5', 'rebuilt']) await node.ha(`property set cluster-name=${name}`);
  node.link.mend();
}

for (const { commit } of releases()) {
  const released = programOf(await buildCommit(commit));
  const start = (t, programs) =>
    startServing(t, ['a', 'b'], 'b', {
      prepare: (nodes) => nodes.forEach((node, index) => (node.program = programs[index])),
    });

  await t.test(`the node that serves runs ${commit}`, async (t) => {
    const { nodes, holders } = await start(t, [BALLAST, released]);
    const [a, b] = nodes;
    await rebuildApart(a, b);
    for (const node of nodes) await statusSays(node, /no history in common.*config keep b/);
    await a.ha('config keep b');
    await b.settled('a', 'b');
    t.strictSame([await nameOn(a), await a.placesOf('vip'), holders()], [undefined, ['b'], ['b']]);
    t.notMatch(b.daemon.output, /vip stopped|cannot read/);
  });

  await t.test(`the wiped node runs ${commit}`, async (t) => {
    const { nodes, holders } = await start(t, [released, BALLAST]);
    const [a, b] = nodes;
    await b.ha('property set cluster-name=serving');
    await rebuildApart(a, b);
    await statusSays(b, /conflict.*config keep b/);
    t.match((await b.tryHa('config keep b')).stderr, /a runs an older release; stop it, move/);
    await a.daemon.stop();
    rmSync(a.stateDir, { recursive: true });
    await a.start();
    await eventually(t, 'a takes the configuration', () => nameOn(a), 'serving');
    t.strictSame(holders(), ['b']);
    t.notMatch(b.daemon.output, /vip stopped/);
  });
}
