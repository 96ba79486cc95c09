import t from 'tap';
import fc from 'fast-check';
import { exportCib } from '#src/cluster/cib/export.js';
import { importCib } from '#src/cluster/cib/import.js';
import { formatXml } from '#src/cluster/cib/xml.js';
import { place } from '#src/cluster/placement/place.js';
import { formatDiagnostic } from '#src/util/diagnostic.js';
import { PaperCluster } from '#support/paper-cluster.js';

const NOW = Date.UTC(2030, 0, 1);
const read = (text, lenient = false) => importCib(text, 'c.xml', { now: NOW, lenient });
const said = (text, lenient) => read(text, lenient).diagnostics.map(formatDiagnostic).join('\n');
const cib = (inside, status = '') =>
  `<cib have-quorum="1">\n<configuration>\n${inside}\n</configuration><status>${status}</status></cib>`;
const primitive = (inside = '', id = 'a') =>
  `<primitive id="${id}" class="ocf" provider="p" type="T">${inside}</primitive>`;
const resources = (inside) => `<resources>${inside}</resources>`;
const meta = (name, value, more = '') =>
  `<meta_attributes id="m-${value}"${more}><nvpair id="v-${value}" name="${name}" value="${value}"/></meta_attributes>`;

t.test('what is out of scope or wrong is refused by name, at its line', async (t) => {
  const refusals = [
    [resources('<bundle id="b"/>'), /bundles/],
    [resources('<template id="b"/>'), /templates/],
    [
      resources(primitive('<utilization id="u"><nvpair id="c" name="cpu" value="1"/></utilization>')),
      /utilization/,
    ],
    [resources(primitive(meta('remote-node', 'guest'))), /guest nodes/],
    [resources('<primitive id="r" class="ocf" provider="pacemaker" type="remote"/>'), /remote nodes/],
    ['<nodes><node id="1" uname="r" type="remote"/></nodes>', /remote nodes/],
    ['<constraints><rsc_ticket id="t"/></constraints>', /tickets/],
    ['<acls><acl_role id="r"/></acls>', /ACLs/],
    ['<tags><tag id="t"/></tags>', /tags/],
    [resources('<primitve id="a"/>'), /did you mean "primitive"/],
    [resources(primitive() + primitive()), /used twice/],
    [
      '<constraints><rsc_location id="l" rsc-pattern="(" node="n" score="1"/></constraints>',
      /regular expression/,
    ],
  ];
  for (const [inside, cause] of refusals) {
    t.equal(read(cib(inside), true).value, undefined);
    t.match(said(cib(inside), true), new RegExp(`^c.xml:3: .*${cause.source}`));
  }
  t.equal(said(cib('<acls/><tags/>')), '', 'empty sections mean nothing');
});

t.test('a recoverable error stops a push, and only warns a simulation', async (t) => {
  const recoverable = [
    [resources(primitive(meta('allow-migrate', 'true'))), /live migration/],
    [resources(primitive(meta('resource-stickiness', 'lots'))), /a whole number/],
    ['<constraints><rsc_order id="o" first="x" then="y"/></constraints>', /no resource "x"/],
    [
      `${resources(primitive())}<constraints><rsc_location id="l" rsc="a" node="n" score="1" rol="x"/></constraints>`,
      /did you mean "role"/,
    ],
  ];
  for (const [inside, cause] of recoverable) {
    t.same([read(cib(inside)).value, read(cib(inside), true).value !== undefined], [undefined, true]);
    t.match(said(cib(inside), true), cause);
  }
});

t.test('limits', async (t) => {
  t.match(said('<a>'.repeat(1_000_000)), /nested more than 32 deep/);
  t.match(said(cib('<a/>'.repeat(100_001))), /at most 100000 elements/);
  t.match(said(' '.repeat(2 ** 24 + 1)), /at most 16777216 bytes/);
  t.match(said(`<cib ${'a="1" '.repeat(101)}/>`), /at most 100 attributes/);
  t.match(said('<!DOCTYPE cib [<!ENTITY a "b">]><cib/>'), /no DOCTYPE/);
  const loop = `<rsc_location id="l" rsc="a"><rule id="r" score="1">${'<rule id-ref="r"/>'.repeat(9)}</rule></rsc_location>`;
  t.match(
    said(cib(`${resources(primitive())}<constraints>${loop}</constraints>`)),
    /nested more than 16 deep/,
  );
});

t.test('malformed XML is reported without quoting values', async (t) => {
  for (const value of ['"hunter&two;"', 'hunter2', '"hunter"two"', '"hunter<two"']) {
    const message = said(cib(`<nvpair name="password" value=${value}/>`));
    t.match(message, /^c.xml:\d: this is not well-formed/);
    t.notMatch(message, /hunter|two/);
  }
});

t.test('sets rank by score, and references and <master> are understood', async (t) => {
  const first = primitive(meta('priority', '1') + meta('priority', '2', ' score="5"'));
  const second = `<master id="ms">${primitive('<meta_attributes id-ref="m-1"/>', 'b')}</master>`;
  const [a, ms] = read(cib(resources(first + second))).value.config.resources;
  t.same(
    [a.meta, ms.meta, ms.child.meta].map(({ values }) => values),
    [{ priority: '2' }, { promotable: 'true' }, { priority: '1' }],
  );
});

t.test('histories', async (t) => {
  const op = (call, operation, code, expected, more = '') =>
    `<lrm_rsc_op call-id="${call}" operation="${operation}" rc-code="${code}" transition-key="1:1:${expected}:u" ${more}/>`;
  const record = (...ops) => {
    const history = `<lrm><lrm_resources><lrm_resource id="a" class="ocf" provider="p" type="T">${ops.join('')}</lrm_resource></lrm_resources></lrm>`;
    const node = `<node_state id="1" in_ccm="true" crmd="online" join="member" expected="member">${history}</node_state>`;
    return read(cib(`<nodes><node id="1" uname="n"/></nodes>${resources(primitive())}`, node)).value.state
      .nodes[0].resources[0];
  };
  const failedMonitor = op(5, 'monitor', 7, 0, 'interval="10000"');
  t.hasStrict(
    record(op(1, 'monitor', 0, 7)),
    { role: 'Started', failures: undefined },
    'a probe finds it running',
  );
  t.match(record(failedMonitor, op(2, 'start', 0, 0)), {
    role: 'Started',
    failures: [{ code: 7, since: undefined }],
  });
  t.match(record(failedMonitor, op(7, 'start', 0, 0)), { failures: [{ since: 'stopped' }] });
  t.match(record(op(-1, 'start', 193, 0, 'op-status="-1"')), { role: 'Stopped', pending: 'start' });
  t.match(record(op(1, 'stop', 1, 0, 'op-status="2"')), { role: 'Started', failures: [{ timedOut: true }] });
  t.equal(record(op(1, 'start', 0, 0, 'op-digest="0"')).digest, 'changed');
  t.not(
    record(op(1, 'start', 0, 0, 'op-digest="f2317cad3d54cec5d7d7aa7d0bf35cf8"')).digest,
    'changed',
    'that of no parameters',
  );
});

const sample = await PaperCluster.of(
  'n1 n2',
  'new a odd=<&"\'\n\t\u2028é> __proto__=x op monitor interval=5s OCF_CHECK_LEVEL=10 --group g',
  'new p promotable',
  'stonith create f fence_paper',
  'stonith level add 1 attrib%rack=1 f',
  'constraint location g rule score=5 date-spec hours=1-2 or ( a lt integer 1 and date in_range 2030-01-01 to duration days=1 )',
  'constraint colocation add g with Promoted p-clone -5',
  'constraint order set g set p-clone action=promote setoptions kind=Optional',
  'resource op defaults set create meta timeout=5 rule resource ocf:: and op monitor',
  'alert create path=/x options k=v',
  'alert recipient add alert value=root',
);
const exported = formatXml(exportCib(sample.config, 3, sample.report('a', 'n1', 'monitor', 1)));

t.test('an export reads back as it was', async (t) => {
  const { value, diagnostics } = read(exported);
  t.same(diagnostics, []);
  t.strictSame(value.config, sample.config);
  t.equal(value.epoch, 3);
});

t.test('any text gives a placement or a diagnostic', async (t) => {
  const pieces = exported.split(/(?=[<"])/);
  const edit = fc.tuple(
    fc.nat(pieces.length),
    fc.nat(2),
    fc.oneof(
      fc.constantFrom(...pieces),
      fc.string().map((text) => `"${text}`),
    ),
  );
  const mutated = fc
    .array(edit, { minLength: 1, maxLength: 3 })
    .map((edits) => edits.reduce((text, one) => text.toSpliced(...one), pieces).join(''));
  const values = [...exported.matchAll(/(?<==")[^"]*/g)];
  const revalued = fc
    .tuple(
      fc.constantFrom(...values),
      fc.constantFrom('', '-1', '__proto__', 'constructor', 'a', 'g', '9'.repeat(30)),
    )
    .map(([{ index, 0: old }, text]) => exported.slice(0, index) + text + exported.slice(index + old.length));
  const property = fc.property(fc.oneof(fc.string({ unit: 'binary' }), mutated, revalued), (text) => {
    const { value, diagnostics } = read(text, true);
    return value
      ? Array.isArray(place(value.config, value.state, NOW).actions)
      : diagnostics.some(({ severity }) => severity === 'error');
  });
  t.doesNotThrow(() => fc.assert(property, { seed: 8, numRuns: Number(process.env.BALLAST_SEEDS ?? 200) }));
});
