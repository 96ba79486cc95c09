import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { exportCib } from '#src/cluster/cib/export.js';
import { formatXml } from '#src/cluster/cib/xml.js';
import { packBackup } from '#src/cluster/configuration/backup.js';
import { newUnsafeSettings, unsafeSettings } from '#src/cluster/placement/unsafe.js';
import { parseHaresources } from '#src/config/heartbeat/haresources.js';
import { PaperCluster } from '#support/paper-cluster.js';
import { pcs } from '#support/pcs.js';
import { shapedCluster } from '#support/placement-shapes.js';

const IP = 'ip=198.18.0.100';
const UNIQUE = 'clone globally-unique=true clone-max=2 clone-node-max=2';
const address = (id, rest = IP, type = 'IPaddr2') => `resource create ${id} ocf:heartbeat:${type} ${rest}`;
const cluster = (...lines) => PaperCluster.of('a b', ...lines);

/** As a release may have stored it: every address becomes the same, and none is on lo. */
async function stored(...lines) {
  const old = await cluster(...lines);
  const text = JSON.stringify(old.config).replaceAll(/198\.18\.0\.\d+/g, '198.18.0.100');
  old.config = JSON.parse(text.replace('"nic":"lo"', '"nic":"eth0"'));
  return old;
}

t.test('no command puts one address on two machines, even by force', async (t) => {
  for (const lines of [
    [address('vip'), 'resource clone vip'],
    [address('vip'), 'resource promotable vip'],
    [address('vip'), 'resource clone vip clone-max=2 clone-node-max=2 globally-unique=true'],
    [address('vip', `${IP} clone`)],
    [address('vip', `${IP} unique_clone_address=true clone`)],
    [address('vip', `${IP} --group g`), 'resource clone g'],
    ['new x --group g', 'resource clone g', address('vip'), 'resource group add g vip'],
    ['new x --group g', 'resource clone g', address('vip', `${IP} --group g`)],
    [address('vip', `${IP} clone clone-max=1`), 'resource meta vip-clone clone-max=2'],
    [address('vip', `${IP} nic=lo clone`), 'resource update vip nic=eth0'],
    [address('vip', `${IP} unique_clone_address=true ${UNIQUE}`), 'resource meta vip-clone globally-unique='],
    [address('vip', `${IP} unique_clone_address=true ${UNIQUE}`), address('next', 'ip=198.18.0.101')],
    [
      'resource defaults update clone-max=1',
      address('vip', `${IP} clone`),
      'resource defaults update clone-max=',
    ],
    [address('vip'), address('twin', `${IP} cidr_netmask=32 --disabled`, 'IPaddr')],
    [address('vip'), address('twin', 'ip=198.18.0.101'), `resource update twin ${IP}`],
    [address('vip', 'ip=2001:db8::1'), address('twin', 'ipv6addr=2001:0DB8:0:0::0001', 'IPv6addr')],
    [address('vip', 'ip=fe80::1 nic=eth0'), address('twin', 'ip=fe80::1 nic=eth0:x')],
  ]) {
    const target = await cluster(...lines.slice(0, -1));
    const { status, stderr } = await pcs(target, `${lines.at(-1)} --force`);
    t.match([status, stderr], [1, /BGP with ECMP/], lines.join('; '));
  }
});

t.test('what gives each machine its own address, or answers no neighbour, stays valid', async (t) => {
  for (const lines of [
    [address('vip', `${IP} nic=lo clone`), address('front')],
    [address('vip', `${IP} unique_clone_address=true ${UNIQUE}`), address('next', 'ip=198.18.0.102')],
    [address('vip', `${IP} clone clone-max=1`)],
    [address('vip', 'ip=fe80::1 nic=eth0'), address('twin', 'ip=fe80::1 nic=eth1')],
  ])
    t.strictSame((await cluster(...lines)).placement.warnings, [], lines.join('; '));
});

t.test('rules may give each instance its own address, but not a shared one later', async (t) => {
  const { config } = await cluster(address('vip', `${IP} nic=lo clone`));
  const withRule = (term) => {
    const rule = { kind: 'rule', join: 'and', terms: [term] };
    const parameters = {
      values: { ip: '198.18.0.100' },
      conditional: [{ id: 's', rule, values: { ip: '198.18.0.101' } }],
    };
    const [clone] = config.resources;
    return unsafeSettings({ ...config, resources: [{ ...clone, child: { ...clone.child, parameters } }] }, 0);
  };
  t.strictSame(withRule({ kind: 'attribute', attribute: '#uname', operation: 'eq', value: 'a' }), []);
  t.match(withRule({ kind: 'date', operation: 'gt', start: '2040-01-01' }), [/198.18.0.100/, /198.18.0.101/]);
});

t.test('haresources refuses a second spelling of an address', async (t) => {
  const { diagnostics } = parseHaresources('a IPv6addr::2001:db8::1\nb 2001:DB8:0::1/64\n', 'haresources');
  t.match(diagnostics, [{ severity: 'error', line: 2, message: /already on line 1.*BGP with ECMP/ }]);
});

t.test('what a release stored runs under a notice, and can be edited but not made worse', async (t) => {
  const old = await stored(
    address('vip', `${IP} nic=lo clone`),
    ...[1, 2, 3].map((n) => address(`t${n}`, `ip=198.18.0.${n}`)),
  );
  t.match(old.where, 'vip Started a, vip Started b');
  t.match((await pcs(old, 'status')).stdout, /Notices:\n.*vip-clone puts 198.18.0.100 on several machines/);
  t.match(await pcs(old, 'cluster verify'), {
    status: 1,
    stderr: /vip and t1 and t2 and t3 have the same address/,
  });
  t.match(await pcs(old, `${address('t4')} --force`), { status: 1 });
  t.match(await pcs(old, 'resource clone t1'), { status: 1 });
  await old.type(
    'resource disable t1',
    'resource group add g t1 t2',
    'resource delete t3',
    'resource unclone vip',
  );
  await old.type('resource update t1 ip=198.18.0.1', 'resource delete t2');
  t.strictSame(old.placement.warnings, []);
});

t.test('a backup of it is restored with a warning, and a CIB with it is not imported', async (t) => {
  const { config } = await stored(address('vip', `${IP} nic=lo clone`));
  const [backup, cib] = ['backup', 'cib.xml'].map((name) => join(t.testdirName, name));
  t.testdir();
  writeFileSync(backup, packBackup(config, 1, new Map()));
  writeFileSync(cib, formatXml(exportCib(config, 99)));
  const fresh = await cluster();
  for (const line of [`cluster cib-push ${cib}`, `config restore ${cib} --force`])
    t.match(await pcs(fresh, line), { status: 1, stderr: /BGP with ECMP/ }, line);
  t.match(await pcs(fresh, `config restore ${backup}`), { status: 0, stderr: /Warning: vip-clone puts/ });
  t.match(await pcs(fresh, `cluster cib-push ${cib}`), { status: 0 }, 'a cluster that has it takes it back');
});

t.test('clones, sets and patterns count as what they stand for', async (t) => {
  const small = shapedCluster('a set at -10', 256, 16);
  const refusal = (config) => newUnsafeSettings(small, config, 0).join();
  const sets = (count) => ({ ...small, colocations: Array(count).fill(small.colocations[0]) });
  t.equal(refusal(sets(4)), '');
  t.match(refusal(sets(10)), '326400 pairs of resources');
  t.equal(refusal(shapedCluster('a cloned group', 374, 16)), '');
  t.match(refusal(shapedCluster('a cloned group', 375, 16)), '6001 primitives');
  t.match(refusal(shapedCluster('two large clones', 1024, 64)), '131136 probes');
  t.match(
    refusal({ ...small, locations: Array(300).fill({ id: 'l', pattern: 'r', node: 'n0', score: 1 }) }),
    'scores',
  );
  t.strictSame(
    newUnsafeSettings(sets(11), sets(10), 0),
    [],
    'a cluster that is beyond a limit can be edited',
  );
});
