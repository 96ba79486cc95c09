import { chmodSync, cpSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import t from 'tap';
import { parseAuthkeys, refusePublishedKeys } from '#src/config/heartbeat/authkeys.js';
import { IDLE, LISTS, SETTINGS } from '#src/config/heartbeat/ha-cf-directives.js';
import { parseHaCf } from '#src/config/heartbeat/ha-cf.js';
import { addressParameters, parseHaresources } from '#src/config/heartbeat/haresources.js';
import { translateHaresources } from '#src/config/heartbeat/translate.js';
import { loadHaFiles } from '#src/daemon/ha/files.js';
import { formatDiagnostic } from '#src/util/diagnostic.js';
import { writeHaFolder } from '#support/ha-files.js';
import { BALLAST, PROJECT, run } from '#support/process.js';

const BASE = 'node a b\nbcast eth0\n';
const said = ({ diagnostics }) => diagnostics.map(formatDiagnostic).join('\n');
const haCf = (text) => parseHaCf(text, 'ha.cf', 'a');
const authkeys = (text) => parseAuthkeys(Buffer.from(text, 'latin1'), 'authkeys');
const haresources = (text) => parseHaresources(text, 'haresources', ['a', 'b']);

t.test('ha.cf', async (t) => {
  const parsed = haCf(`
    KeepAlive 250ms   # a comment
    deadtime 2
    udpport 700
    baud 115200
    node A
    node b
    ucast eth0 192.0.2.2
    bcast eth1 eth2
    mcast eth0 239.0.0.1 694 2 0
    mcast6 eth0 FF12::1 695 1 0
    serial /dev/ttyS0
    ping 192.0.2.1 router
    ping_group uplinks 192.0.2.3 192.0.2.4
    nice_failback on
    respawn nobody /usr/bin/thing --flag
    apiauth thing uid=alice,bob gid=ops
    stonith_host * external/ipmi b secret
    use_logd off`);
  t.equal(said(parsed), '');
  t.hasStrict(parsed.value, {
    ...{ nodes: ['a', 'b'], autoFailback: 'off', realtimePriority: 50 },
    ...{ keepaliveMs: 250, warntimeMs: 1000, deadtimeMs: 2000, deadpingMs: 2000, initdeadMs: 30_000 },
    media: [
      { kind: 'ucast', device: 'eth0', host: '192.0.2.2', port: 700 },
      { kind: 'bcast', device: 'eth1', port: 700 },
      { kind: 'bcast', device: 'eth2', port: 700 },
      { kind: 'mcast', group: '239.0.0.1', port: 694, hops: 2 },
      { kind: 'mcast6', group: 'ff12::1', port: 695, hops: 1 },
      { kind: 'serial', device: '/dev/ttyS0', baud: 115_200 },
    ],
    pings: [
      { hosts: ['192.0.2.1'] },
      { name: 'router' },
      { name: 'uplinks', hosts: ['192.0.2.3', '192.0.2.4'] },
    ],
    respawn: [{ user: 'nobody', command: '/usr/bin/thing --flag' }],
    stonith: [{ from: undefined, type: 'external/ipmi', parameters: ['b', 'secret'] }],
  });
  t.hasStrict(parsed.value.apiauth.get('thing'), { users: ['alice', 'bob'], groups: ['ops'] });
  t.equal(parsed.value.parameters.get('keepalive'), '250ms');
  t.notMatch([...parsed.value.parameters.values()].join(), 'secret', 'clients cannot read a password');

  for (const name of Object.keys(IDLE))
    t.match(said(haCf(`${BASE}${name} yes`)), `ha.cf:3: warning: ${name} has no effect: `);
  for (const [text, message] of [
    ['udpport 700', 'warning: udpport does not apply to the ucast and bcast lines above it'],
    ['respawn hacluster /usr/lib/heartbeat/ipfail', 'note: ipfail is not started'],
    ['deadtim 5', 'unknown directive "deadtim"; did you mean "deadtime"?'],
    ['deadtime=5', 'unknown directive "deadtime"; write a blank in place of "="'],
    ['deadtime soon', 'deadtime needs a time'],
    ['deadtime 1', 'deadtime (1s) must be at least twice keepalive (1s)'],
    ['ucast 192.0.2.2 eth0', 'ucast needs the name of an interface'],
    ['ucast eth0 192.0.2.256', 'ucast needs an address or a host name'],
    ['mcast eth0 192.0.2.1 694 1 0', 'mcast needs a multicast group'],
    ['ping b', 'b is a node of the cluster'],
    ['apiauth thing alice', 'apiauth needs uid=USER'],
    [
      `node ${Array.from({ length: 15 }, (_, index) => `n${index}`).join(' ')}`,
      'a cluster has at most 16 nodes',
    ],
  ]) {
    t.match(said(haCf(BASE + text)), `ha.cf:3: ${message}`);
  }
  t.match(said(haCf('node a b')), 'there is no link');
  t.match(said(haCf('bcast eth0\nnode b c')), 'ha.cf:2: this node, a, is not listed');
  t.ok(haCf('bcast eth0\nautojoin any').value);
  t.match(said(haCf(BASE + 'debug 0\n'.repeat(2000))), 'more than 1000 directives');
});

t.test('commas in ha.cf', async (t) => {
  for (const line of [
    'bcast eth1, eth2',
    'bcast eth1,eth2',
    'udp , eth1 ,eth2,,',
    'node c,d, e',
    'serial /dev/ttyS0,/dev/ttyS1',
    'ping 192.0.2.1, 192.0.2.2',
    'ping_group routers 192.0.2.1,192.0.2.2',
    'ucast eth1 192.0.2.1, 2001:db8::1',
    'keepalive 2,',
    'watchdog , /dev/watchdog,',
  ]) {
    const parsed = haCf(BASE + line);
    t.strictSame(parsed, { ...haCf(BASE + line.replaceAll(',', ' ')), diagnostics: [] }, line);
  }
  const { value } = haCf(`${BASE}logfile /a,b\nrespawn root /bin/c d,e\nstonith_host a ipmi pass,word,`);
  t.strictSame(
    [value.logfile, value.respawn[0].command, value.stonith[0].parameters],
    ['/a,b', '/bin/c d,e', ['pass,word,']],
    'a path, a command and a password keep theirs',
  );
  for (const [text, message] of [
    ['ucast eth1, 192.0.2.1', 'warning: ucast takes one interface'],
    ['mcast eth1,eth2 239.0.0.1 694 1 0', 'warning: mcast takes one interface'],
    ['deadtime 1,5', 'deadtime needs a time'],
    ['bcast ,', 'expected "bcast INTERFACE..."'],
    [`bcast ${'e,'.repeat(256)}`, 'the line has more than 256 words'],
  ]) {
    t.match(said(haCf(BASE + text)), `ha.cf:3: ${message}`);
  }
});

t.test('published keys', async (t) => {
  const ours = ['conf/ha.d/authkeys.example', 'docs/heartbeat.md'].flatMap((file) =>
    readFileSync(join(PROJECT, file), 'utf8').match(/(?<=^\d+ )(sha\d+|md5) \S+/gm),
  );
  for (const key of [...ours, 'sha1 HI!', 'md5 Hello!', 'sha1 TestLinuZ', 'sha1 MD5(stdin)= 0123abcd']) {
    const { value, diagnostics } = authkeys(`auth 1\n1 sha1 a-key-for-tests-only\n2 ${key}\n`);
    t.ok(value, 'the daemon can run');
    t.match(
      said({ diagnostics: refusePublishedKeys(diagnostics) }),
      'authkeys:3: this key is published',
      key,
    );
  }
});

t.test('authkeys', async (t) => {
  const { value } = authkeys('auth 2\r\n1 crc\r\n2 SHA1 with#hash-and-\xe9-latin1 # comment\r\n');
  t.equal(value.sendWith, 2);
  t.equal(Buffer.from(value.keys.get(2).secret).toString('latin1'), 'with#hash-and-\xe9-latin1');
  for (const [text, message] of [
    ['1 sha1 TOPSECRET', 'authkeys:1: there is no "auth NUMBER" line'],
    ['auth 2\n1 sha1 TOPSECRET', 'authkeys:1: there is no key 2'],
    ['auth 1\n1 TOPSECRET', 'authkeys:2: the method must be one of'],
    ['auth 1\nTOPSECRET', 'authkeys:2: expected'],
    ['auth 1\n1 md5', 'authkeys:2: md5 needs a key'],
    ['auth 1\n1 crc', 'authkeys:2: warning: crc has no key'],
    ['auth 1\n1 crc\n1 md5 TOPSECRET', 'authkeys:3: key 1 is defined twice'],
  ]) {
    t.match(said(authkeys(text)), message);
    t.notMatch(said(authkeys(text)), 'TOPSECRET');
  }
  const folder = writeHaFolder(t, { 'ha.cf': BASE });
  chmodSync(join(folder, 'authkeys'), 0o640);
  t.match(said(await loadHaFiles(folder, 'a')), 'authkeys:1: others can read or change the keys (mode 640)');
});

t.test('haresources', async (t) => {
  for (const [word, expected] of Object.entries({
    '192.0.2.1': {},
    '192.0.2.1/28/192.0.2.15': { cidr_netmask: '28', broadcast: '192.0.2.15' },
    'IPaddr::192.0.2.1/eth0': { nic: 'eth0' },
    'IPaddr2::192.0.2.1/24/eth0:web/192.0.2.255': {
      cidr_netmask: '24',
      nic: 'eth0:web',
      broadcast: '192.0.2.255',
    },
    'IPv6addr::2001:db8::1/64/eth0.7': { ip: '2001:db8::1', cidr_netmask: '64', nic: 'eth0.7' },
  })) {
    const [{ resources }] = haresources(`a ${word}`).value;
    t.strictSame(
      addressParameters(resources[0]),
      { ip: '192.0.2.1', lvs_support: 'true', ...expected },
      word,
    );
  }
  for (const [text, message] of [
    ['# empty', ':1: warning: the file names no resource'],
    ['c 192.0.2.1', ':1: "c" is not a node of ha.cf'],
    ['a 192.0.2.1\nb httpd IPaddr2::192.0.2.1/24', ':2: 192.0.2.1 is already on line 1'],
    ['a httpd\nb httpd', ':2: httpd starts the group on line 1 too'],
    ['a 192.0.2.300', ':1: ip must be an IP address'],
    ['a IPaddr::192.0.2.1/33', ':1: cidr_netmask must be a prefix length'],
    ['a IPaddr::192.0.2.1/24/eth0/eth1', ':1: expected "IPaddr::ADDRESS'],
    ['a ../../bin/sh', 'is not the name of a script'],
    ['a 192.0.2.1 LVSSyncDaemonSwap::master', ':1: note: LVSSyncDaemonSwap is not run'],
  ]) {
    t.match(said(haresources(text)), message);
  }

  const groups = haresources(
    'A 192.0.2.1 \\\n  Filesystem::/dev/sda1::/data::ext4 ldirectord # why\n\nb db2::1\n',
  ).value;
  const translated = (more) => translateHaresources({ config: haCf(BASE + more).value, groups });
  const { resources, locations } = translated('auto_failback off\nping 192.0.2.254');
  t.strictSame(
    resources.map(({ members }) => members.map(({ agent, parameters }) => [agent.type, parameters.values])),
    [
      [
        ['IPaddr2', { ip: '192.0.2.1', lvs_support: 'true' }],
        ['Filesystem', { 1: '/dev/sda1', 2: '/data', 3: 'ext4' }],
        ['ldirectord', {}],
      ],
      [['db2', { 1: '1' }]],
    ],
  );
  t.match(locations, [
    { node: 'a' },
    { rules: [{ scoreAttribute: 'ballast-connectivity' }] },
    { node: 'b' },
    {},
  ]);
  const stickiness = (config) => Number(config.resources[0].members[0].meta.values['resource-stickiness']);
  t.ok(stickiness(translated('auto_failback off')) > locations[0].score, 'without failback a group stays');
  t.ok(stickiness(translated('auto_failback on')) < locations[0].score, 'with failback it returns');
});

t.test('any text gives a value or an error with its line', async (t) => {
  const words = fc.oneof(
    fc.constantFrom(...[SETTINGS, LISTS, IDLE].flatMap(Object.keys)),
    fc.constantFrom(
      'a',
      'b',
      'eth0',
      '1',
      '500ms',
      'on',
      'auth',
      'sha1',
      'crc',
      '\\',
      '#',
      '__proto__',
      'constructor',
    ),
    fc.constantFrom(
      '192.0.2.1',
      '192.0.2.2/24/eth0',
      'IPaddr2::',
      'IPv6addr::::1',
      'x::y',
      '239.0.0.1',
      '/dev/x',
      'uid=a',
    ),
    fc.string({ unit: 'binary', maxLength: 6 }),
  );
  const texts = fc
    .array(fc.array(words, { maxLength: 5 }), { maxLength: 4 })
    .map((lines) => lines.map((line) => line.join(' ')).join('\n'));
  const config = haCf(BASE).value;
  let translatedCount = 0;
  const holds = (text) => {
    const groups = haresources(`a ${text}`);
    const sound = [haCf(BASE + text), authkeys(text), groups].every(
      ({ value, diagnostics }) =>
        (value === undefined) === diagnostics.some(({ severity }) => severity === 'error') &&
        diagnostics.every(({ line }) => line >= 1),
    );
    if (!groups.value) return sound;
    translatedCount++;
    const { resources } = translateHaresources({ config, groups: groups.value });
    const ids = resources.flatMap(({ id, members }) => [id, ...members.map((member) => member.id)]);
    return sound && new Set(ids).size === ids.length;
  };
  t.doesNotThrow(() => fc.assert(fc.property(texts, holds), { seed: 694, numRuns: 2000 }));
  t.ok(translatedCount > 100);
});

t.test('ballast ha check', async (t) => {
  const samples = join(PROJECT, 'conf/ha.d');
  const folder = writeHaFolder(t, { authkeys: readFileSync(join(samples, 'authkeys.example')) });
  cpSync(samples, folder, { recursive: true });
  const check = () => run([...BALLAST, 'ha', 'check', '--config-dir', folder, '--node', 'director1']);
  const sample = await check();
  t.equal(sample.status, 2, 'the key of the sample is refused');
  t.match(sample.stderr, /authkeys:\d+: this key is published/);
  writeHaFolder(t, {}, folder);
  t.hasStrict(await check(), {
    status: 0,
    output: 'ok: 2 nodes, 2 links, 1 ping node, 3 resources in 1 group\n',
  });
  writeHaFolder(
    t,
    { haresources: 'director1 no-such-script ldirectord\n', 'ldirectord.cf': 'virtual=nonsense\n' },
    folder,
  );
  const { status, stderr } = await check();
  t.equal(status, 2);
  t.match(stderr, /haresources:1: warning: no-such-script cannot start here.*\n.*ldirectord.cf:1: /);
});
