import t from 'tap';
import { recurringMonitors } from '#src/cluster/placement/calls.js';
import { PaperCluster } from '#support/paper-cluster.js';

const pair = (...lines) => PaperCluster.of('n1 n2', ...lines);
const trio = (...lines) => PaperCluster.of('n1 n2 n3', ...lines);
const STICKY = 'resource defaults update resource-stickiness=100';
const FENCING = ['stonith create f fence_paper', 'property set stonith-enabled=true'];
const GROUP = ['new a op monitor interval=10s --group g', 'new b op monitor interval=10s --group g'];
const PROMOTABLE = ['new p promotable', 'node attribute n1 master-p=5', 'node attribute n2 master-p=10'];

t.test('scores and constraints', async (t) => {
  const cases = [
    ['ties go to the emptier node', ['new a', 'new b'], 'a Started n1, b Started n2'],
    ['a preference', ['new a', 'constraint location a prefers n2=1'], 'a Started n2'],
    ['any negative total rules a node out', ['new a', 'constraint location a avoids n1=1 n2=1'], ''],
    [
      '-INFINITY beats INFINITY',
      ['new a', 'constraint location a avoids n1', 'constraint location a rule #uname eq n1'],
      'a Started n2',
    ],
    [
      'an opt-in cluster',
      ['property set symmetric-cluster=false', 'new a', 'new b', 'constraint location b prefers n2=0'],
      'b Started n2',
    ],
    [
      'a pattern',
      ['new a1', 'new a2', 'constraint location regexp%^a prefers n2'],
      'a1 Started n2, a2 Started n2',
    ],
    [
      'a score from an attribute',
      [
        'new a',
        'node attribute n1 w=3',
        'node attribute n2 w=20',
        'constraint location a rule score-attribute=w defined w',
      ],
      'a Started n2',
    ],
    [
      'connectivity',
      [
        'new a',
        'node attribute n2 pingd=1000',
        'constraint location a rule score=-INFINITY not_defined pingd or pingd lt 1',
      ],
      'a Started n2',
    ],
    [
      "the primary takes its dependent's scores into account",
      ['new a', 'new b', 'constraint colocation add b with a', 'constraint location b prefers n2=5'],
      'a Started n2, b Started n2',
    ],
    [
      'a dependent stops with its primary',
      ['new a --disabled', 'new b', 'constraint colocation add b with a'],
      '',
    ],
    [
      'but not the other way round',
      ['new a', 'new b --disabled', 'constraint colocation add b with a'],
      'a Started n1',
    ],
    ['priority chooses first', ['new a', 'new b meta priority=5'], 'a Started n2, b Started n1'],
    [
      'keeping apart',
      ['new a', 'new b', 'new c', 'constraint colocation set a b c setoptions score=-INFINITY'],
      'a Started n1, b Started n2',
    ],
    ['a member stops those after it', [...GROUP, 'new c --group g', 'resource disable b'], 'a Started n1'],
    ['an order needs its first', ['new a --disabled', 'new b', 'constraint order a then b'], ''],
    [
      'unless it is optional',
      ['new a --disabled', 'new b', 'constraint order a then b kind=Optional'],
      'b Started n1',
    ],
    [
      'any one of a set',
      [
        'new a --disabled',
        'new b',
        'new c',
        'constraint order set a b sequential=false require-all=false set c',
      ],
      'b Started n1, c Started n2',
    ],
    ['a clone', ['new a clone'], 'a Started n1, a Started n2'],
    ['clone-max', ['new a clone clone-max=1', 'constraint location a-clone prefers n2=1'], 'a Started n2'],
    [
      'clone-min',
      ['new a clone clone-min=2', 'new b', 'constraint order a-clone then b', 'node standby n2'],
      'a Started n1',
    ],
    ['the best promotion score', PROMOTABLE, 'p Promoted n2, p Unpromoted n1'],
    ['no promotion without a score', ['new p promotable'], 'p Unpromoted n1, p Unpromoted n2'],
    [
      'a location for the promoted role',
      [...PROMOTABLE, 'constraint location p-clone rule role=master score=50 #uname eq n1'],
      'p Promoted n1, p Unpromoted n2',
    ],
    [
      'beside the promoted instance',
      [...PROMOTABLE, 'new a', 'constraint colocation add a with master p-clone'],
      'a Started n2, p Promoted n2, p Unpromoted n1',
    ],
    [
      'a date that has passed',
      ['new a', 'constraint location a rule score=-INFINITY date gt 2029-12-31'],
      '',
    ],
    [
      'node health',
      ['new a', 'property set node-health-strategy=migrate-on-red', 'node attribute n1 #health-disk=red'],
      'a Started n2',
    ],
    ['stop-all-resources', ['new a', 'property set stop-all-resources=true'], ''],
    ['fencing without a device', ['new a', 'property set stonith-enabled=true'], ''],
  ];
  for (const [name, lines, where] of cases) t.equal((await pair(...lines)).where, where, name);
});

t.test('stickiness adds up over a group, and the reason shows the sum', async (t) => {
  const cluster = await pair(STICKY, ...GROUP);
  await cluster.type('constraint location g prefers n2=150');
  t.same(cluster.run(), []);
  t.match(
    cluster.why('a'),
    /n1 scores 200 \(100 from stickiness, 100 from the colocation of b\) against 150 on n2/,
  );
  await cluster.type('constraint location g prefers n2=201');
  t.same(cluster.run(), ['stop b on n1', 'stop a on n1', 'start a on n2', 'start b on n2']);
});

t.test('recovery follows the exit code and on-fail', async (t) => {
  const cases = [
    ['', 7, ['stop a on n1', 'start a on n1'], 'a Started n1'],
    ['', 5, ['stop a on n1', 'start a on n2'], 'a Started n2'],
    ['', 6, ['stop a on n1'], ''],
    ['', 190, [], 'a Started n1'],
    [' meta migration-threshold=1', 1, ['stop a on n1', 'start a on n2'], 'a Started n2'],
    [' on-fail=ignore', 1, [], 'a Started n1'],
    [' on-fail=block', 1, [], 'a Started n1'],
    [' on-fail=stop', 1, ['stop a on n1'], ''],
    [' on-fail=standby', 1, ['stop a on n1', 'start a on n2'], 'a Started n2'],
  ];
  for (const [options, code, actions, where] of cases) {
    const cluster = await pair(`new a op monitor interval=10s${options}`);
    t.same(
      [cluster.report('a', 'n1', 'monitor', code).run(), cluster.where],
      [actions, where],
      `${code}${options}`,
    );
  }
});

t.test('a failed start bans the node until failure-timeout has passed', async (t) => {
  const cluster = await pair(
    'new a meta failure-timeout=1min --disabled',
    'constraint location a prefers n1=5',
  );
  cluster.failing.set('start a on n1', 1);
  await cluster.type('resource enable a');
  t.same(cluster.run(), ['start a on n1', 'stop a on n1', 'start a on n2']);
  t.equal(cluster.placement.recheckAt, cluster.now + 60_000);
  cluster.failing.clear();
  cluster.now += 60_000;
  t.same(cluster.run(), ['stop a on n2', 'start a on n1']);
});

t.test('a failed stop blocks, or with fencing is fenced', async (t) => {
  const bare = await pair('new a');
  t.same(bare.report('a', 'n1', 'stop', 1).run(), []);
  t.match(bare.placement.blocked, [
    { kind: 'stop', resource: 'a', reason: /stop failed on n1.*until a cleanup/ },
  ]);
  const armed = await pair('new a', ...FENCING);
  t.same(armed.report('a', 'n1', 'stop', 1).run(), ['fence n1', 'start a on n2']);
});

t.test('nothing is recovered before its node has been fenced', async (t) => {
  const cluster = await trio(STICKY, 'new a', ...FENCING);
  t.match(cluster.set('n1', 'lost').placement.actions, [
    { id: 'fence n1' },
    { id: 'start a on n2', after: ['fence n1'] },
  ]);
  const { actions, blocked } = cluster.set('n3', 'lost', false).placement;
  t.notOk(actions.some(({ kind }) => kind === 'fence' || kind === 'start'));
  t.match(blocked[0], { kind: 'fence', reason: 'n1 is lost, but there is no quorum' });
});

t.test('no-quorum-policy', async (t) => {
  const outcomes = {
    stop: '',
    freeze: 'a Started n1, p Promoted n1',
    demote: 'p Unpromoted n1',
    ignore: 'a Started n1, b Started n1, p Promoted n1',
  };
  for (const [policy, where] of Object.entries(outcomes)) {
    const cluster = await trio(
      'new a',
      'new b',
      'new p promotable',
      'node attribute n1 master-p=1',
      `property set no-quorum-policy=${policy}`,
    );
    cluster.set('n2', 'lost').set('n3', 'lost', false).run();
    t.equal(cluster.where, where, policy);
  }
});

t.test('multiple-active', async (t) => {
  const outcomes = {
    stop_start: ['stop a on n1', 'stop a on n2', 'start a on n1'],
    stop_unexpected: ['stop a on n2'],
    stop_only: ['stop a on n1', 'stop a on n2'],
    block: [],
  };
  for (const [policy, actions] of Object.entries(outcomes)) {
    const cluster = await pair(`new a meta multiple-active=${policy}`);
    const planned = cluster.report('a', 'n2', 'monitor', 0, 0).placement.actions.map(({ id }) => id);
    t.same(planned, actions, policy);
  }
});

t.test('a restart reaches all that is ordered after it, however quick the first start is', async (t) => {
  const cluster = await pair(STICKY, 'new a', 'new b', 'new c', 'constraint order set a b c');
  await cluster.type('resource update a x=1');
  const around = [
    'stop c on n1',
    'stop b on n2',
    'stop a on n1',
    'start a on n1',
    'start b on n2',
    'start c on n1',
  ];
  t.same(cluster.run(), around);
  cluster.report('a', 'n1', 'stop', 0);
  t.same(
    cluster.run((ready) => ready.find(({ kind }) => kind === 'start') ?? ready[0]),
    around.toSpliced(2, 1),
  );
});

t.test('a promotion moves by demoting first', async (t) => {
  const cluster = await pair(
    ...PROMOTABLE,
    'new a',
    'constraint colocation add a with Promoted p-clone',
    'constraint order promote p-clone then a',
  );
  await cluster.type('node attribute n1 master-p=50');
  t.same(cluster.run(), ['stop a on n2', 'demote p on n2', 'promote p on n1', 'start a on n1']);
});

t.test('maintenance stops monitors too, and unmanaging does not', async (t) => {
  const modes = {
    'property set maintenance-mode=true': 0,
    'node maintenance n1': 0,
    'resource meta a maintenance=true': 0,
    'resource unmanage a': 1,
  };
  for (const [line, monitors] of Object.entries(modes)) {
    const cluster = await pair('new a');
    await cluster.type(line, 'resource ban a n1');
    t.same(
      [cluster.run(), recurringMonitors(cluster.config, cluster.state.nodes[0], cluster.now).length],
      [[], monitors],
      line,
    );
  }
});

t.test('what is deleted is stopped, and what is unprobed waits', async (t) => {
  const cluster = await pair('new a');
  await cluster.type('resource delete a', 'new b');
  t.match(
    cluster.placement.actions.find(({ kind }) => kind === 'start'),
    { after: ['probe b on n1', 'probe b on n2'] },
  );
  t.same(cluster.run().sort(), ['start b on n1', 'stop a on n1']);
  t.same(
    cluster.state.nodes[0].resources.map(({ id }) => id),
    ['b'],
  );
});

t.test('a loop of orders blocks, and says so', async (t) => {
  const cluster = await pair('new a', 'new b', 'constraint order a then b', 'constraint order b then a');
  t.equal(cluster.where, '');
  t.match(cluster.why('a'), /loop/);
});
