import { buildCluster, LDIRECTORD_CF, PATIENT_TIMES, VIP } from '#support/cluster.js';
import { BALLAST } from '#support/process.js';
import { eventually } from '#support/wait.js';
import { inNewDaemon, installation, keepUsing, TIMEOUT, tryRestart } from '../cluster/restarting.js';

/** The node that serves restarts in place for longer than deadtime, and both its peers run the release. */
export async function restartBesideRelease(t, released) {
  const cluster = await buildCluster(t, ['a', 'b', 'c']);
  const [a, b, c] = cluster.nodes;
  const { program, install } = installation(t);
  cluster.write({
    'ha.cf': `${PATIENT_TIMES}bcast eth0\nnode a b c\n`,
    haresources: `a ldirectord::ldirectord.cf IPaddr2::${VIP}/24/eth0\n`,
    'ldirectord.cf': LDIRECTORD_CF,
  });
  [a.program, b.program, c.program] = [program, released, released];
  await cluster.start();
  await eventually(t, 'a serves', cluster.serving, 'a');
  const failures = keepUsing(t, cluster.client);
  const from = cluster.nodes.map(({ daemon }) => daemon.output.length);

  install('1.1.0', inNewDaemon('await new Promise((resolve) => setTimeout(resolve, 3500));'));
  t.has(await tryRestart(a, BALLAST, ...TIMEOUT), { status: 0 });
  await a.settled('a', 'b', 'c');
  t.strictSame(await failures(), []);
  const logged = cluster.nodes.map(({ daemon }, at) => daemon.output.slice(from[at])).join('');
  t.notMatch(logged, / (started|stopped) in | is dead| ERROR /);
  t.match(await tryRestart(b, BALLAST), { status: 1, stderr: 'too old to restart in place' });
}
