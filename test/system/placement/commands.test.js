// The same commands go to the real pcs and to ours, each with a file of its own.
import { copyFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { PaperCluster } from '#support/paper-cluster.js';
import { mustPcs, pcs, writeEmptyCib } from '#support/pcs.js';
import { mustRun, run, temporaryFolder } from '#support/process.js';
import { difference, ourDecision, readCib, realPcs, theirDecision } from './oracle.js';

const folder = temporaryFolder(t);
const [ours, theirs] = ['ours.xml', 'theirs.xml'].map((name) =>
  writeEmptyCib(join(folder, name), ['n1', 'n2']),
);

/** Each stage builds on those before it. Both must refuse a line that begins with `!`. */
const STAGES = {
  resources: `
    resource create vip IPaddr2 ip=198.18.0.100 cidr_netmask=24 op monitor interval=5s --group director
    resource create web ocf:pacemaker:Dummy op monitor interval=7s OCF_CHECK_LEVEL=10 start timeout=1min meta priority=2 --group director --before vip
    resource create ping ocf:pacemaker:ping host_list=198.18.0.1 dampen=5s clone interleave=true --disabled
    resource create sync ocf:pacemaker:Stateful promotable sync-set promoted-max=1
    resource create one ocf:heartbeat:Dummy --no-default-ops
    resource create two ocf:heartbeat:Dummy --disabled
    stonith create ipmi fence_ipmilan ip=198.18.0.9 username=u password=p pcmk_host_list=n1
    stonith create spare fence_dummy
    !resource create bad Dummy
    !resource create bad ocf:pacemaker:ping
    !resource create bad ocf:pacemaker:Dummy colour=red
    !resource create vip ocf:pacemaker:Dummy`,
  changes: `
    resource update vip cidr_netmask= nic=eth0 op monitor interval=9s on-fail=restart meta failure-timeout=60
    resource op add one start timeout=30s
    resource op remove two reload
    resource meta director resource-stickiness=50
    resource enable ping
    resource disable one
    resource unmanage director --monitor
    resource manage web --monitor
    resource defaults update migration-threshold=3
    resource op defaults update timeout=40s
    resource op defaults set create id=slow meta record-pending=true rule resource ::Dummy and op monitor
    property set no-quorum-policy=freeze stonith-timeout=90s
    node attribute n1 rack=1
    node standby n2
    !property set no-quorum-policy=panic`,
  constraints: `
    constraint location director prefers n1=50 n2
    constraint location director avoids n2=5
    constraint location add only-here one n1 10 resource-discovery=exclusive
    constraint location regexp%^t prefers n2=3
    constraint location director rule score=-INFINITY not_defined pingd or pingd lt integer 1 and date-spec hours=9-16
    constraint location sync-set rule role=Promoted score-attribute=rack defined rack
    constraint rule add location-director date in_range 2030-01-01 to duration months=1
    constraint colocation add director with Promoted sync-set
    constraint colocation add one with two -100 id=apart
    constraint colocation set one two sequential=false set director setoptions score=20
    constraint order promote sync-set then start director
    constraint order stop one then stop two kind=Optional symmetrical=false
    constraint order set ping-clone one require-all=false sequential=false set two setoptions kind=Optional
    resource ban one n2
    resource move-with-constraint two n1
    !constraint colocation add director with Promoted sync-set
    !constraint location ping prefers n1
    !constraint order missing then one`,
  'levels and alerts': `
    stonith level add 1 n1 ipmi spare
    stonith level add 2 attrib%rack=1 spare
    alert create path=/bin/true description=mail options a=b meta timeout=5s
    alert recipient add alert value=root options c=d
    alert update alert options a= e=f
    !stonith level add 1 n9 ipmi`,
  removals: `
    resource clear one
    constraint remove only-here
    constraint colocation remove one two
    resource group add pair one
    resource group remove director web
    resource unclone ping
    resource delete sync
    stonith delete spare
    alert recipient remove alert-recipient
    constraint remove colocation_set_oetodr order_set_peoeto
    resource clone two`,
};

for (const [stage, text] of Object.entries(STAGES)) {
  t.test(stage, async (t) => {
    const marked = text.trim().split(/\n\s*/);
    const lines = marked.map((line) => line.replace(/^!/, ''));
    const { statuses, output } = await realPcs(theirs, lines);
    for (const [at, line] of lines.entries()) {
      const { status, stderr } = await pcs(ours, line);
      const expected = Number(marked[at].startsWith('!'));
      t.same([status, statuses[at]], [expected, expected], line, { stderr, output });
    }
    t.strictSame((await readCib(ours)).config, (await readCib(theirs)).config);
    t.match(
      await run(['crm_verify', '-V', '-x', ours]),
      { status: 0, output: /^$/ },
      'crm_verify accepts our file',
    );
  });
}

t.test('Pacemaker reads the status that we export, and decides as we do', async (t) => {
  const cluster = await PaperCluster.of(
    'n1 n2 n3',
    'new a size=<1> op monitor interval=10s meta migration-threshold=1 --group g',
    'new b --group g',
    'new p promotable',
    'node attribute n2 master-p=5',
    'node attribute n3 master-p=1',
    'stonith create f fence_dummy',
    'property set stonith-enabled=true',
  );
  const [file, input, output] = ['live.xml', 'input.xml', 'output.xml'].map((name) => join(folder, name));
  for (const [event, busy] of [
    [() => {}, false],
    [() => cluster.report('a', 'n1', 'monitor', 7), true],
    [() => cluster.set('n2', 'lost'), true],
  ]) {
    event();
    await cluster.type(`cluster cib ${file}`);
    // It also warns of the failures in a status.
    if (!busy) t.match(await run(['crm_verify', '-V', '-x', file]), { status: 0, output: /^$/ });
    const decision = await theirDecision(file, [], { input, output });
    t.same([difference(decision, await ourDecision(file)), decision.actions.length > 0], [undefined, busy]);
  }
});

t.test('an archive in the form of a backup by pcs is restored', async (t) => {
  copyFileSync(theirs, join(folder, 'cib.xml'));
  await mustRun(['tar', '-cjf', 'backup.tar.bz2', 'cib.xml'], { cwd: folder });
  const cluster = new PaperCluster(['n1', 'n2']);
  await mustPcs(cluster, `config restore ${join(folder, 'backup.tar.bz2')}`);
  t.strictSame(cluster.config, (await readCib(theirs)).config);
});

t.test("Debian's agents are listed, described and run", async (t) => {
  t.match(await mustPcs(ours, 'stonith list ipmilan'), /^fence_ipmilan - \w/m);
  t.match(await mustPcs(ours, 'stonith describe fence_ipmilan'), /lanplus.*pcmk_host_map/s);
  await mustPcs(ours, `resource create probe ocf:pacemaker:Dummy state=${join(folder, 'state')}`);
  const statuses = [];
  for (const verb of ['monitor', 'start', 'monitor', 'stop'])
    statuses.push((await pcs(ours, `resource debug-${verb} probe`)).status);
  t.same(statuses, [7, 0, 0, 0]);
});
