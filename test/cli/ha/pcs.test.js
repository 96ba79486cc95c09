import { mkdirSync, readFileSync, statSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import fc from 'fast-check';
import { COMMANDS, findCommand, spellings } from '#src/cli/ha/pcs/grammar.js';
import { validateConfig } from '#src/cluster/placement/validate.js';
import { parseAuthkeys } from '#src/config/heartbeat/authkeys.js';
import { parseHaCf } from '#src/config/heartbeat/ha-cf.js';
import { PaperCluster } from '#support/paper-cluster.js';
import { mustPcs, pcs } from '#support/pcs.js';
import { BALLAST, run, temporaryFolder } from '#support/process.js';

const folder = temporaryFolder(t);
const BASE = [
  'new a --group g',
  'new b --group g',
  'new c',
  'new p promotable',
  'stonith create f fence_paper password=hunter2',
  'stonith create f2 fence_paper',
];
const base = await PaperCluster.of('n1 n2', 'resource defaults update resource-stickiness=1', ...BASE);
const fresh = () => Object.assign(new PaperCluster(['n1', 'n2']), { config: base.config, state: base.state });

t.test('the spellings of pcs 0.9 and 0.11 mean the same', async (t) => {
  const pairs = [
    ['new x --clone clone-max=1', 'new x clone clone-max=1'],
    ['new x --master master-max=2', 'new x promotable x-master master-max=2'],
    ['resource master ms c notify=false', 'resource promotable c ms notify=false'],
    ['cluster standby n2', 'node standby n2'],
    ['cluster standby', 'node standby n1'],
    ['property set --node n1 rack=1', 'node attribute n1 rack=1'],
    ['property set default-resource-stickiness=5', 'resource defaults update resource-stickiness=5'],
    ['resource op defaults timeout=5', 'resource op defaults update timeout=5'],
    ['resource move c n1 lifetime=P1H', 'resource move-with-constraint c n1 lifetime=PT1H'],
    ['resource ban p-clone n1 --master', 'resource ban p-clone n1 --promoted'],
    [
      'constraint colocation add c with master p-clone -5',
      'constraint colocation add c with Promoted p-clone score=-5',
    ],
    ['constraint colocation add c g INFINITY', 'constraint colocation add c with g'],
    ['stonith level add 1 n1 f,f2', 'stonith level add 1 n1 f f2'],
    ['resource group remove g b', 'resource group delete g b'],
  ];
  for (const lines of pairs) {
    const [old, current] = [fresh(), fresh()];
    await Promise.all([old.type(lines[0]), current.type(lines[1])]);
    t.strictSame(old.config, current.config, lines[0]);
    t.notSame(old.config, base.config);
  }
});

t.test('a command and its opposite leave nothing behind', async (t) => {
  const trips = [
    ['new x --group h', 'constraint order x then c', 'constraint colocation set h', 'resource delete x'],
    ['resource disable p', 'resource enable p-clone'],
    ['resource unmanage g --monitor', 'resource manage g --monitor'],
    ['resource move-with-constraint c n1', 'resource ban c n2', 'resource clear c'],
    ['resource op add c start timeout=5', 'resource op remove c start timeout=5s'],
    ['resource update c x=1 meta y=2', 'resource update c x= meta y='],
    [
      'constraint location c rule defined x',
      'constraint rule add location-c defined y',
      'constraint rule remove location-c-rule location-c-rule-1',
    ],
    [
      'constraint order g then c',
      'constraint colocation add c with g',
      'constraint order remove c',
      'constraint colocation remove c g',
    ],
    [
      'stonith level add 1 n1 f',
      'stonith level add 2 regexp%n f2',
      'stonith level remove 1 n1 f',
      'stonith level clear stonith f2',
    ],
    [
      'resource defaults set create id=s meta priority=1 rule resource ::T',
      'resource defaults set update s meta priority=2',
      'resource defaults set delete s',
    ],
    [
      'alert create path=/x',
      'alert recipient add alert value=v',
      'alert recipient update alert-recipient value=w',
      'alert remove alert',
    ],
    ['node maintenance --all', 'node unmaintenance n1 n2'],
  ];
  for (const lines of trips) {
    const cluster = fresh();
    await cluster.type(...lines.slice(0, -1));
    t.notSame(cluster.config, base.config);
    await cluster.type(lines.at(-1));
    t.strictSame(cluster.config, base.config, lines[0]);
  }
});

t.test('refusals name their cause and change nothing', async (t) => {
  const refusals = {
    'resource bundle create b': /bundles are not supported/,
    'resource utilization c cpu=1': /utilization is not supported/,
    'constraint ticket add t c': /tickets are not supported/,
    'cluster node add-remote r': /remote and guest nodes/,
    acl: /ACLs/,
    'resource meta c remote-node=r --force': /guest nodes/,
    'resource meta c allow-migrate=true': /live migration/,
    'property set placement-strategy=balanced': /utilization/,
    'resource creat x': /did you mean "create"/,
    'constraint colocation ad c with g': /did you mean "add"/,
    'resource disable cc': /no resource "cc"; did you mean "c"/,
    'resource disable c --wiat': /did you mean "--wait"/,
    'resource create c IPaddr2 ip=198.18.0.1': /"c" already exists/,
    'resource create 1x IPaddr2 ip=198.18.0.1': /not a valid id/,
    'resource create x IPaddr2': /ip is required/,
    'resource create x IPaddr2 ip=198.18.0.1 cidr_netmsk=24': /did you mean "cidr_netmask"/,
    'resource create x ocf:paper:None': /not installed/,
    'resource op add c monitor interval=1min': /same interval/,
    'resource op add c start on-fail=panic': /it takes one of/,
    'resource group add g p': /p is cloned/,
    'constraint location p prefers n1': /name p-clone instead/,
    'constraint location c prefers n1=much': /not a valid score/,
    'constraint location c rule pingd lt': /needs a value at its end/,
    'constraint location c rule date gt tomorrow': /is not a date/,
    'constraint order a then b': /in one group/,
    'property set stonith-enable=false': /did you mean "stonith-enabled"/,
    'property set no-quorum-policy=panic': /one of stop, freeze/,
    'node standby n3': /no node "n3"/,
    'stonith level add 1 n1 c': /no fence device "c"/,
    'stonith update f password=half other': /^(?!.*other).*after password=/s,
    'resource disable a --safe': /also affect b/,
  };
  const cluster = fresh();
  for (const [line, cause] of Object.entries(refusals))
    t.match(await pcs(cluster, line), { status: 1, stderr: cause }, line);
  t.equal(cluster.version, 1);
  cluster.source = 'haresources';
  t.match(await pcs(cluster, 'node standby'), { status: 1, stderr: /haresources/ });
});

t.test("an agent's metadata gives operations, checks and descriptions", async (t) => {
  process.env.OCF_ROOT = folder;
  mkdirSync(join(folder, 'resource.d/own'), { recursive: true });
  const metadata = `<resource-agent><shortdesc>A thing</shortdesc><parameters><parameter name="size" required="1"/></parameters>
    <actions><action name="start" timeout="9s"/><action name="meta-data"/><action name="monitor" interval="10s" depth="0"/>
    <action name="monitor" interval="10s" role="Master"/></actions></resource-agent>`;
  const script = `#!/bin/sh\n[ $1 = meta-data ] && exec echo '${metadata}'\necho "size is $OCF_RESKEY_size"; exit 6\n`;
  writeFileSync(join(folder, 'resource.d/own/Thing'), script, { mode: 0o755 });
  const cluster = fresh();
  t.match(await pcs(cluster, 'resource create x thing'), { status: 1, stderr: /needs size/ });
  const shown = await mustPcs(cluster, 'resource create x thing size=3', 'resource config x');
  t.match(
    shown,
    /ocf:own:Thing.*monitor interval=10s \(.*monitor interval=11s role=Promoted.*start interval=0s timeout=9s/s,
  );
  t.equal(await mustPcs(cluster, 'resource list own:'), 'ocf:own:Thing - A thing\n');
  t.match(await mustPcs(cluster, 'resource describe Thing'), /size \(required\)/);
  t.match(await pcs(cluster, 'resource debug-start x'), {
    status: 6,
    stdout: /returned 6 \(not configured\).* > {2}size is 3/s,
  });
});

t.test('move keeps its constraint only if the resource would come back', async (t) => {
  const cluster = fresh();
  t.equal(await mustPcs(cluster, 'resource move g'), "Resource 'g' is running on node 'n2'\n");
  t.same(cluster.config.locations, []);
  await cluster.type('constraint location g prefers n2=50');
  t.match(await pcs(cluster, 'resource move g n1 --strict'), { status: 1, stderr: /would move again/ });
  t.match(await pcs(cluster, 'resource move g n1'), { status: 0, stderr: /cli-prefer-g stays/ });
  await cluster.type('node standby n2');
  t.match(await pcs(cluster, 'resource move g n2'), {
    status: 1,
    stderr: /would not move.*n2 is in standby/,
  });
});

t.test('a ban with a lifetime ends', async (t) => {
  const cluster = fresh();
  await cluster.type('constraint location g prefers n1=50', 'resource ban g lifetime=PT10M');
  t.match(cluster.where, 'a Started n2');
  cluster.now += 601_000;
  t.match(cluster.where, 'a Started n1');
  t.notMatch(await mustPcs(cluster, 'constraint --full'), 'cli-ban');
  await cluster.type('resource clear g --expired');
  t.equal(cluster.config.locations.length, 1);
});

t.test('--wait and status say why a resource does not run', async (t) => {
  const cluster = fresh();
  for (const node of ['n1', 'n2']) cluster.failing.set(`start x on ${node}`, 1);
  const created = await pcs(cluster, 'resource create x ocf:paper:None --force --wait=5');
  t.match(created, {
    status: 1,
    stderr: /'x' is not running on any node: no node can run it.*x failed to start/,
  });
  cluster.report('c', 'n2', 'stop', 1);
  const status = await mustPcs(cluster, 'status');
  t.match(status, /\* x \(ocf:paper:None\): Stopped\n +why: no node can run it/);
  t.match(
    status,
    /FAILED n2 \(blocked\).*Failed Resource Actions:.*x: start failed on n1: error.*Blocked:\n +\* cannot stop c on n2/s,
  );
  t.match(JSON.parse(await mustPcs(cluster, 'status --json')).resources.at(-1), {
    id: 'x',
    places: [],
    failCount: 1_000_000,
  });
  t.match(
    await mustPcs(cluster, 'status xml'),
    /<resource id="a" [^>]*role="Started"[^>]*>\s*<node name="n1"/,
  );
  t.equal(
    await mustPcs(cluster, 'resource failcount show x n2'),
    "Failcounts for resource 'x'\n  n2: INFINITY\n",
  );
  cluster.failing.clear();
  t.match(await mustPcs(cluster, 'resource cleanup', 'resource enable x --wait'), /'x' is running on node/);
});

t.test('commands that act reach the manager', async (t) => {
  const cluster = fresh();
  await cluster.type(
    'resource cleanup a --node n1',
    'resource refresh a node=n2 --strict',
    'stonith fence N2 --off',
    'stonith confirm n2',
  );
  await mustPcs(cluster, 'resource restart a', 'resource delete g');
  t.same(cluster.calls, [
    ['cleanup', { resource: 'g', node: 'n1' }],
    ['refresh', { resource: 'a', node: 'n2' }],
    ['fence', 'n2', 'off'],
    ['confirm', 'n2'],
    ['settled', ['stop b on n1', 'stop a on n1', 'start a on n1', 'start b on n1']],
    ['settled', ['stop b on n1', 'stop a on n1']],
  ]);
});

t.test('two changes at once are both kept', async (t) => {
  const cluster = fresh();
  await Promise.all(['n1', 'n2'].map((node) => cluster.type(`node standby ${node}`)));
  t.same(
    cluster.config.nodes.map(({ attributes }) => attributes.standby),
    ['on', 'on'],
  );
});

t.test('no listing shows a password', async (t) => {
  for (const line of [
    'config',
    'stonith config',
    'stonith show f',
    'status --full',
    'status --json',
    'status xml',
    'stonith',
  ]) {
    t.match(await mustPcs(fresh(), line), /^(?!.*hunter2).*\bf\b/s, line);
  }
});

t.test('cib-push merges a difference, and refuses a stale file or a conflict', async (t) => {
  const cluster = fresh();
  const [original, edited] = ['original.xml', 'edited.xml'].map((name) => join(folder, name));
  await mustPcs(cluster, `cluster cib ${original}`, `cluster cib ${edited}`);
  t.equal(statSync(edited).mode & 0o777, 0o600);
  await mustPcs(edited, 'resource meta a priority=1');
  await cluster.type('resource meta b priority=2', 'node standby n2');
  t.match(await pcs(cluster, `cluster cib-push ${edited}`), { status: 1, stderr: /older than/ });
  await mustPcs(cluster, `cluster cib-push ${edited} diff-against=${original}`);
  t.same(
    cluster.config.resources[0].members.map(({ meta }) => meta.values.priority),
    ['1', '2'],
  );
  await cluster.type('resource meta a priority=3');
  t.match(await pcs(cluster, `cluster cib-push ${edited} diff-against=${original}`), {
    status: 1,
    stderr: /a\/meta\/values\/priority has changed/,
  });
  await mustPcs(cluster, `cluster cib-push ${original} scope=resources`);
  t.same(
    [cluster.config.resources, cluster.config.nodes[1].attributes],
    [base.config.resources, { standby: 'on' }],
  );
});

t.test('cluster setup, backup and restore', async (t) => {
  const [first, second, file] = ['first', 'second', 'backup'].map((name) => join(folder, name));
  const text = (dir, name) => readFileSync(join(dir, name), 'utf8');
  const setup = `cluster setup web N1 addr=127.0.0.1 n2 addr=127.0.0.2 totem token=600 --config-dir ${first}`;
  await mustPcs(
    undefined,
    setup,
    `cluster setup --name web n1,198.18.0.1 n2,198.18.0.2 --interface eth0,eth1 --config-dir ${second}`,
  );
  t.match(parseHaCf(text(first, 'ha.cf'), 'ha.cf', 'n1').value, {
    crm: true,
    nodes: ['n1', 'n2'],
    deadtimeMs: 600,
    media: [{ device: 'lo' }, { host: '127.0.0.2' }],
  });
  t.match(text(second, 'ha.cf'), 'ucast eth0 n2\nucast eth1 198.18.0.1');
  t.same(parseAuthkeys(readFileSync(join(first, 'authkeys')), 'authkeys').diagnostics, []);
  t.equal(statSync(join(first, 'authkeys')).mode & 0o777, 0o600);
  t.not(text(first, 'authkeys'), text(second, 'authkeys'));
  t.match(await pcs(undefined, setup), { status: 1, stderr: /exists already/ });
  writeFileSync(join(first, 'authkeys'), 'auth 2\n2 sha1 HI!\n');
  t.match(await pcs(undefined, setup), { status: 1, stderr: /has a published key/ });
  await mustPcs(undefined, `${setup} --force`);
  t.notMatch(text(first, 'authkeys'), 'HI!');

  await mustPcs(fresh(), `config backup ${file} --config-dir ${first}`);
  const blank = new PaperCluster(['n1', 'n2']);
  await mustPcs(
    blank,
    `config restore ${file}.tar.bz2`,
    `config restore ${file} --local --force --config-dir ${second}`,
  );
  t.strictSame(blank.config, base.config);
  t.equal(text(second, 'authkeys'), text(first, 'authkeys'));
  writeFileSync(file, '{"version": 2}');
  t.match(await pcs(blank, `config restore ${file}`), { status: 1, stderr: /newer Ballast/ });
});

t.test('every name of a command leads to it', async (t) => {
  const astray = COMMANDS.flatMap((command) =>
    spellings(command.name).filter(
      (path) => findCommand([...path, ...Array(command.words?.[0] ?? 0).fill('x=1')]).command !== command,
    ),
  );
  t.same(astray, []);
});

t.test('any words leave a valid configuration, and no internal error', async (t) => {
  const editing = COMMANDS.filter(
    ({ name }) => !/^(cluster|config)|list|describe|debug|agents|providers|confirm/.test(name),
  );
  const vocabulary =
    'a b g c p p-clone f n1 x ocf:paper:None op meta monitor clone with then set rule prefers defined master 1 -5 a=1 id=a score= role=x interval=5 = __proto__'.split(
      ' ',
    );
  const line = fc.tuple(
    fc.constantFrom(...editing.map(({ name }) => spellings(name)[0])),
    fc.array(fc.constantFrom(...vocabulary), { maxLength: 5 }),
  );
  const property = fc.asyncProperty(line, async ([path, words]) => {
    const cluster = fresh();
    const { stderr } = await pcs(cluster, [...path, ...words, '--force']);
    return (
      validateConfig(cluster.config).length === 0 && !/undefined|is not a function|not iterable/.test(stderr)
    );
  });
  await t.resolves(fc.assert(property, { seed: 8, numRuns: Number(process.env.BALLAST_SEEDS ?? 400) }));
});

t.test('a link named pcs takes its command line', async (t) => {
  symlinkSync(BALLAST[1], join(folder, 'pcs'));
  const file = join(folder, 'new.xml');
  t.equal(
    (
      await run([
        process.execPath,
        join(folder, 'pcs'),
        '-f',
        file,
        'resource',
        'create',
        'vip',
        'IPaddr2',
        'ip=198.18.0.1',
      ])
    ).status,
    0,
  );
  t.match(readFileSync(file, 'utf8'), '<primitive id="vip" class="ocf" provider="heartbeat" type="IPaddr2">');
});
