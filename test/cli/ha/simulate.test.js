import { join } from 'node:path';
import t from 'tap';
import { applyEvents } from '#src/cluster/placement/simulated-events.js';
import { PaperCluster } from '#support/paper-cluster.js';
import { BALLAST, run, temporaryFolder } from '#support/process.js';

const folder = temporaryFolder(t);
const [file, saved] = ['cib.xml', 'saved.xml'].map((name) => join(folder, name));
const simulate = (...args) => run([...BALLAST, 'ha', 'simulate', ...args]);
const cluster = await PaperCluster.of(
  'n1 n2 n3',
  'new vip meta migration-threshold=1 --group director',
  'new lvs --group director',
  'stonith create f fence_paper password=hunter2',
  'property set stonith-enabled=true',
);
await cluster.type(`cluster cib ${file}`);

t.test('a lost node is explained, and the outcome can be saved', async (t) => {
  const { stdout } = await simulate(file, '--node-fail', 'n1', '--save', saved);
  t.match(
    stdout,
    /n1 is lost, with vip, lvs.*1\. fence n1: n1 is lost\n +2\. start vip on n2 \(after 1\): .*start lvs on n2 \(after 2\)/s,
  );
  t.match(await simulate(saved, '--placement'), {
    status: 0,
    stdout: /^f Started n3\nlvs Started n2\nvip Started n2\n$/,
    stderr: /^$/,
  });
});

t.test('JSON has the actions of a failed resource, and no password', async (t) => {
  const { stdout } = await simulate(file, '--resource-fail', 'director', '--json');
  t.match(JSON.parse(stdout).actions, [
    { id: 'stop lvs on n1' },
    { id: 'stop vip on n1', reason: /not running/ },
  ]);
  t.notMatch(stdout, 'hunter2');
});

t.test('events', async (t) => {
  const after = (events) => applyEvents(cluster.config, cluster.state, events, cluster.now);
  t.match(after({ nodeFail: ['n1', 'n2'] }), { quorate: false, quorumLost: true });
  t.match(after({ nodeFail: ['n1', 'n2'], quorum: 'true' }), { quorate: true });
  t.match(after({ nodeDown: ['n2'] }).nodes[1], { shuttingDown: true });
  t.match(after({ opInject: ['vip_stop_0@n1=1'] }).nodes[0].resources.at(-1), {
    failCounts: { stop_0: 1_000_000 },
  });
  t.match(after({ nodeFail: ['n9'] }), 'there is no node "n9"');
  t.equal(after({ resourceFail: ['vip@n3'] }), 'vip is not running on n3');
  t.match(await simulate(join(folder, 'missing.xml')), {
    status: 2,
    stderr: /missing.xml:1: cannot read it/,
  });
});
