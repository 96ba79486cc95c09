import { readFileSync } from 'node:fs';
import t from 'tap';
import { TOP_LEVEL } from '#src/config/keepalived/keywords.js';
import { decodeLossless } from '#src/util/decode.js';
import { readConf } from '#support/keepalived-conf.js';
import { block, EVERY_BLOCK, instance, password, readVrrp } from '#support/vrrp/conf.js';

const projectFile = (path) => readFileSync(new URL(`../../${path}`, import.meta.url), 'utf8');
const times = (count, make) => Array.from({ length: count }, (_, index) => make(index));
/** Seven lines come before `lines`. */
const one = (...lines) => instance('a', 1, '192.0.2.10', lines);
const six = (...lines) => instance('a', 1, '2001:db8::10', lines);
const listing = (...entries) => instance('a', 1, entries);
const globals = (...lines) => block('global_defs', lines);
const script = (...lines) => block('vrrp_script s', 'script /bin/x', lines);
const tracks = (kind, ...entries) => block(`track_${kind}`, entries);
const group = (...lines) => block('vrrp_sync_group g', block('group', 'a'), lines);
const peers = (...entries) => block('unicast_peer', entries);
const routes = (...entries) => one(block('virtual_routes', entries));
const rules = (...entries) => one(block('virtual_rules', entries));
const tracking = (...weights) => ({ tracked: [...weights.map((weight) => ({ weight })), { name: 'eth0' }] });
const label = (text) => text.replace(one().slice(0, -3), '').replaceAll('\n', ' ').slice(0, 150);

/** The parts of `found` that `expected` names. Lists keep their length, so a surplus entry shows. */
function partsOf(found, expected) {
  if (Array.isArray(found)) return found.map((each, index) => partsOf(each, expected?.[index]));
  if (!found || expected?.constructor !== Object) return found;
  return Object.fromEntries(Object.keys(expected).map((key) => [key, partsOf(found[key], expected[key])]));
}

/** Each case is a file, what its first instance or else its `vrrp` has, its warning if it has any, and how often that comes. */
async function expectAll(t, cases) {
  for (const [text, expected, warning, count = warning ? 1 : 0] of cases) {
    const { config, messages } = await readConf(text);
    const found = { ...config?.vrrp, ...config?.vrrp.instances[0] };
    const unexpected = messages.map((message) => warning?.test(message) || message);
    t.strictSame([partsOf(found, expected), unexpected], [expected, Array(count).fill(true)], label(text));
  }
}

t.test('the sample prefers the host that it names', async (t) => {
  for (const [hostId, priority] of Object.entries({ 'director-a': 150, 'director-b': 100 })) {
    const { config, messages } = await readConf(projectFile('conf/keepalived.conf'), { hostId });
    t.strictSame([config.vrrp.instances.map((each) => each.priority), messages], [[priority, priority], []]);
  }
});

t.test('the manual names every keyword that works or is refused', async (t) => {
  const named = new Set(projectFile('docs/from-keepalived.md').match(/\w+/g));
  const keywords = ['vrrp_instance', 'vrrp_script', 'vrrp_sync_group', 'vrrp_track_process'].flatMap((name) =>
    [...TOP_LEVEL.get(name).block].flatMap(([keyword, { support }]) => (support === 'idle' ? [] : keyword)),
  );
  t.strictSame(
    keywords.filter((keyword) => !named.has(keyword)),
    [],
  );
});

t.test('the election and its adverts', (t) =>
  expectAll(t, [
    [one(), { link: 'eth0', routerId: 1, family: 4, version: 2, priority: 100, intervalMs: 1000 }],
    [one(), { preempts: true, downAdverts: 3, password: undefined, accepts: true, startsAsMaster: false }],
    [one('state MASTER', 'priority 150'), { priority: 150, startsAsMaster: false }],
    [one('priority 255'), { startsAsMaster: true }],
    [one('nopreempt'), { preempts: false }],
    [one('nopreempt', 'preempt', 'preempt_delay 2.5'), { preempts: true, preemptDelayMs: 2500 }],
    [one('version 3', 'advert_int 0.05', 'down_timer_adverts 5'), { intervalMs: 50, downAdverts: 5 }],
    [globals('vrrp_version 3', 'v3_checksum_as_v2') + one(), { version: 3, sumsOnlyBody: true }],
    [globals('vrrp_version 3') + one('version 2'), { version: 2 }],
    [six('v3_checksum_as_v2'), { version: 3, sumsOnlyBody: false, delivery: { group: 'ff02::12' } }],
    [instance('a', 1, [], 'native_ipv6', 'no_virtual_ipaddress'), { family: 6, addresses: [] }],
    [one(password('abc')), { password: new Uint8Array([97, 98, 99, 0, 0, 0, 0, 0]) }],
    [one('mcast_src_ip 192.0.2.2'), { source: '192.0.2.2', delivery: { group: '224.0.0.18' } }],
    [globals('vrrp_mcast_group4 224.0.0.99') + one(), { delivery: { group: '224.0.0.99' } }],
    [one('mcast_dst_ip 239.1.1.1'), { delivery: { group: '239.1.1.1' } }],
    [
      one(peers('192.0.2.3', '192.0.2.3', '192.0.2.4'), 'unicast_ttl 9', 'check_unicast_src'),
      { delivery: { kind: 'unicast', peers: ['192.0.2.3', '192.0.2.4'], ttl: 9, checksSender: true } },
    ],
    [one('lower_prio_no_advert', 'higher_prio_send_advert'), { answersLower: false, answersHigher: true }],
    [one('no_accept', 'promote_secondaries'), { accepts: false, promotesSecondaries: true }],
    [one('no_accept', 'priority 255'), { accepts: true }],
    [one('strict_mode', 'version 3', 'accept'), { accepts: true, answersLower: false }],
    [globals('vrrp_strict', 'vrrp_iptables') + one(), { accepts: true }],
    [one('use_vmac'), { virtualMac: { sendsFromParent: false }, addresses: [{ link: 'vrrp.1' }] }],
    [one('use_vmac v', 'vmac_xmit_base'), { virtualMac: { link: 'v', sendsFromParent: true } }],
    [
      globals('vmac_prefix m') + one('use_vmac') + instance('b', 1, '2001:db8::1', 'use_vmac'),
      { instances: [{ virtualMac: { link: 'm.1' } }, { virtualMac: { link: 'm1.1' } }] },
    ],
    [one(), { announcements: { onTakeover: { count: 5, repeatAfterMs: 5000 }, refresh: { everyMs: 0 } } }],
    [globals('vrrp_min_garp') + one(), { announcements: { onTakeover: { count: 1, repeatAfterMs: 0 } } }],
    [
      globals('vrrp_garp_master_repeat 2', 'vrrp_garp_master_delay 9', 'vrrp_garp_lower_prio_repeat 3') +
        one('garp_master_delay 1', 'garp_lower_prio_delay 4') +
        globals('vrrp_garp_master_refresh 60', 'vrrp_garp_master_refresh_repeat 5000'),
      {
        announcements: {
          onTakeover: { count: 2, repeatAfterMs: 1000 },
          onLowerAdvert: { count: 3, repeatAfterMs: 4000 },
          refresh: { count: 1000, everyMs: 60_000 },
        },
      },
    ],
    [
      globals('vrrp_startup_delay 2', 'vrrp_gna_interval 0.5', 'dynamic_interfaces') + one(),
      { startupDelayMs: 2000, announceGapMs: { 4: 0, 6: 500 }, allowsMissingLinks: true },
    ],
    [globals('lvs_sync_daemon eth1 a') + one(), { connectionSync: { link: 'eth1', syncId: 1 } }],
    [globals('lvs_sync_daemon eth1 inst a id 7') + one(), { connectionSync: { syncId: 7 } }],
    [globals('lvs_sync_daemon eth1 a 8') + one(), { connectionSync: { syncId: 8 } }],
    [one('lvs_sync_daemon_interface eth2'), { connectionSync: { link: 'eth2', syncId: 1 } }],
  ]),
);

t.test('addresses, routes and rules', (t) => {
  const main = { type: 'unicast', table: 254, protocol: 18 };
  return expectAll(t, [
    [one(), { addresses: [{ address: '192.0.2.10', prefixLength: 32, link: 'eth0' }] }],
    [six(), { addresses: [{ prefixLength: 128, preferredSeconds: 0 }] }],
    [listing('2001:DB8::1 preferred_lft forever'), { addresses: [{ preferredSeconds: undefined }] }],
    [
      listing('192.0.2.10/24 brd + dev eth1 label eth1:a scope link noprefixroute // a note'),
      {
        addresses: [{ broadcast: '192.0.2.255', label: 'eth1:a', scope: 253, noPrefixRoute: true }],
        tracked: [{ name: 'eth0' }, { name: 'eth1' }],
      },
    ],
    [listing('192.0.2.10 dev eth1 no_track'), tracking()],
    [one(block('virtual_ipaddress_excluded', '::2')), { excludedAddresses: [{ address: '::2' }] }],
    [
      routes('10.1.2.3/8 via 192.0.2.1 dev eth1 onlink src 192.0.2.10 metric 5 mtu 1400 append'),
      {
        routes: [{ ...main, destination: { address: '10.0.0.0' }, metric: 5, mtu: 1400, appends: true }],
        tracked: [{ name: 'eth0' }, { name: 'eth1' }],
      },
    ],
    [
      routes('default table uplink nexthop via 2001:db8::1 weight 2 nexthop dev eth1'),
      { routes: [{ table: 200, destination: { address: '::' }, hops: [{ weight: 2 }, { link: 'eth1' }] }] },
    ],
    [routes('blackhole 10.0.0.0/8 proto static'), { routes: [{ type: 'blackhole', protocol: 4, hops: [] }] }],
    [
      rules('not from 10.0.0.0/8 fwmark 1/0xff iif eth1 table 7', 'to ::1 oif eth1 prohibit', 'from all'),
      {
        rules: [
          { inverts: true, mark: 1, markMask: 255, inLink: 'eth1', table: 7, priority: 16_384 },
          { family: 6, outLink: 'eth1', action: 'prohibit', priority: 16_384 },
          { family: 4, from: undefined, priority: 16_383 },
        ],
      },
      /has no priority/,
      3,
    ],
    [rules('from all priority 9'), { rules: [{ priority: 9 }] }],
  ]);
});

t.test('trackers, groups and hooks', async (t) => {
  const process = (...lines) => block('vrrp_track_process p', lines) + one(tracks('process', 'p'));
  const mail = ['smtp_server 192.0.2.25', block('notification_email', 'a@example.org')];
  await expectAll(t, [
    [one('dont_track_primary'), { tracked: [] }],
    [one(tracks('interface', 'eth1 weight -5', 'eth2')), tracking(-5, 0)],
    [
      script('interval 2') + one(tracks('script', 's')),
      { trackers: [{ intervalMs: 2000, timeoutMs: 2000, rise: 1, fall: 1 }], ...tracking(0) },
    ],
    [
      script('timeout 5', 'rise 2', 'fall 3', 'init_fail', 'user nobody') + one(tracks('script', 's')),
      {
        trackers: [
          { timeoutMs: 5000, rise: 2, fall: 3, startsFailed: true, command: { account: { user: 'nobody' } } },
        ],
      },
    ],
    [
      script('weight 9 reverse') + one(tracks('script', 's weight -3')),
      { tracked: [{ weight: -3, reverse: true }, {}] },
    ],
    [
      block('vrrp_track_file f', 'file /f', 'init_file 3 overwrite') + one(tracks('file', 'f')),
      { trackers: [{ path: '/f', initial: { value: 3, overwrites: true } }], ...tracking(1) },
    ],
    [process('process nginx'), { trackers: [{ usesCommandLine: false, least: 1, most: Infinity }] }],
    [
      process('process /bin/x -f', 'param_match partial', 'quorum 2', 'quorum_max 4'),
      { trackers: [{ parameters: ['-f'], parameterMatch: 'partial', least: 2, most: 4 }] },
    ],
    [
      process('process x', 'full_command', 'delay 1', 'fork_delay 2'),
      { trackers: [{ usesCommandLine: true, riseMs: 2000, fallMs: 1000 }] },
    ],
    [process('process x', 'terminate_delay 3'), { trackers: [{ riseMs: 0, fallMs: 3000 }] }],
    [
      script('weight 5') + group(tracks('script', 's'), 'notify /bin/g') + one(),
      { groups: [{ members: ['a'], notify: { onAny: { program: '/bin/g' } } }], ...tracking(5) },
    ],
    [script('weight 5') + group('sync_group_tracking_weight') + one(tracks('script', 's')), tracking(5)],
    ...['master', 'backup', 'fault', 'stop', 'deleted'].map((state) => [
      one(`notify_${state} "/bin/x 'a b'" nobody`),
      { notify: { onState: { [state]: { arguments: ['a b'] } }, tellsDeletion: state === 'deleted' } },
    ]),
    [globals(mail) + one(), { notify: { mail: undefined } }],
    [globals(mail) + one('smtp_alert'), { notify: { mail: { routerName: 'east', tellsFaults: true } } }],
    [
      globals(mail, 'smtp_alert_vrrp', 'no_email_faults', 'router_id r') + one(),
      { notify: { mail: { to: ['a@example.org'], routerName: 'r', tellsFaults: false } } },
    ],
  ]);
  const { config } = await readConf(
    globals('notify_fifo /a nobody', 'lvs_notify_fifo /b', 'lvs_notify_fifo_script /bin/x') + one(),
  );
  t.has(config.hooks.fifos, [
    { path: '/a', about: ['vrrp', 'services'], owner: { user: 'nobody' } },
    { path: '/b', about: ['services'], reader: { program: '/bin/x' } },
  ]);
});

t.test('a slip means what it does to keepalived, and is named', (t) => {
  const master = ['state MASTER', 'priority 100'];
  const used = tracks('script', 's');
  const ten = { addresses: [{ address: '192.0.2.10', prefixLength: 32 }] };
  return expectAll(t, [
    [one('state MASTER'), { priority: 255, startsAsMaster: true }, /^8: warning: .*means priority 255/],
    [one('state SLAVE'), { priority: 100 }, /state must be one of/],
    [one('priority 300'), { priority: 100 }, /priority must be/],
    [one(master, 'nopreempt'), { preempts: true }, /^10: .*nopreempt has no effect with "state MASTER"/],
    [one(master, 'preempt_delay 5'), { preemptDelayMs: 0 }, /preempt_delay has no effect/],
    [one('nopreempt', 'preempt_delay 5'), { preemptDelayMs: 0 }, /no effect with nopreempt/],
    [one('advert_int 0.5'), { intervalMs: 1000 }, /"version 3" allows fractions/],
    [one('version 3', 'advert_int 60'), { intervalMs: 40_950 }, /cannot carry/],
    [six('version 2'), { version: 3 }, /IPv6 always uses version 3/],
    [one(password('abcdefghijk')), { password: new TextEncoder().encode('abcdefgh') }, /first 8 bytes/],
    [one(password('ab#cd')), { password: new Uint8Array([97, 98, 0, 0, 0, 0, 0, 0]) }, /starts a comment/],
    [one('version 3', password('abc')), { password: undefined }, /version 3 has no authentication/],
    [one(block('authentication', 'auth_pass abc')), { password: undefined }, /auth_type is not PASS/],
    [globals('vrrp_strict') + one(), { accepts: false }, /^2: .*strict mode drops all packets/],
    [one('unicast_src_ip 192.0.2.2'), { delivery: { kind: 'multicast' } }, /no unicast peer/],
    [one(peers('192.0.2.3 192.0.2.4')), { delivery: { peers: ['192.0.2.3'] } }, /a line holds one peer/],
    [one(peers('192.0.2.3', 'b.example')), { delivery: { peers: ['192.0.2.3'] } }, /gets no adverts/],
    [one('mcast_dst_ip 192.0.2.3'), { delivery: { group: '224.0.0.18' } }, /no IPv4 multicast address/],
    [one('debug 1'), ten, /debug has no effect in Ballast/],
    [listing('192.0.2.10 192.0.2.11'), ten, /a line holds one address/],
    [one(peers('192.0.2.9/24')), { delivery: { peers: ['192.0.2.9'] } }, /the one address 192.0.2.9$/],
    [listing('192.0.2.10/33'), ten, /read as \/32/],
    [listing('192.0.2.10', 'www'), ten, /^6: .*"www" is no IP address/],
    [listing('192.0.2.10', '192.0.2.11 dev'), ten, /dev lacks its value/],
    [listing('192.0.2.10', '2001:db8::1'), ten, /virtual_ipaddress_excluded/],
    [listing(), { addresses: [] }, /has no address/],
    [routes('via 192.0.2.1'), { routes: [] }, /no destination/],
    [routes('10.0.0.0/8 via ::1'), { routes: [] }, /mixed/],
    [routes(`default ${'nexthop dev e '.repeat(65)}`), { routes: [] }, /at most 64 next hops/],
    [rules('from all table nonesuch'), { rules: [] }, /is no number/],
    [one(used) + script(), tracking(), /defined further down, on line 13/],
    [script() + one(), { trackers: [] }, /no instance tracks/],
    [script() + one(tracks('script', 's', 'ss')), tracking(0), /did you mean "s"/],
    [script() + script('weight 5') + one(used), tracking(0), /has this name, and counts/],
    [script('script /missing') + one(used), tracking(), /does not exist, so .* not tracked/],
    [script('script /a.txt') + one(used), { trackers: [{ command: { program: 'true' } }] }, /always passes/],
    [script('weight -5') + one(used, 'nopreempt'), tracking(-5), /the addresses never move/],
    [script('weight -5') + one(used, 'priority 255'), tracking(), /s is not tracked at all/],
    [script('weight -5') + group() + one(used), tracking(), /in a sync group without/],
    [group() + one(tracks('interface', 'eth1 weight 5')), tracking(0), /causes a fault instead/],
    [group(block('group', 'b')) + one(), { groups: [{ members: ['a'] }] }, /no such instance/],
    [one() + one('priority 5'), { instances: [{ priority: 100 }] }, /line 1 has its name/],
    [one() + instance('b', 2, '192.0.2.10'), { instances: [{}, {}] }, /also an address of a/],
    [globals('lvs_sync_daemon eth1 b') + one(), { connectionSync: undefined }, /no connections are synced/],
    ...[
      [255, (index) => `10.0.${index}.1`],
      [90, (index) => `2001:db8::${index + 1}`],
    ].map(([most, address]) => [
      listing(times(most + 1, address)),
      { addresses: times(most, () => ({})), excludedAddresses: [{ address: address(most) }] },
      /no room for more addresses/,
    ]),
  ]);
});

t.test('what cannot run, is lacking or is past a limit is refused', async (t) => {
  const bare = (index) => block(`vrrp_instance i${index}`, `interface e${index}`, 'virtual_router_id 1');
  const members = times(101, (index) => `i${index}`);
  const links = times(1000, (index) => `x${index}`);
  const lacking = [...TOP_LEVEL.get('vrrp_instance').block].filter(([, each]) => each.support === 'lacking');
  for (const [text, message] of [
    [block('vrrp_instance a', 'interface eth0'), /^1: error: .*needs a virtual_router_id/],
    [instance('a', 256, '192.0.2.10'), /^3: error: .*needs a virtual_router_id/],
    [block('vrrp_instance a', 'virtual_router_id 1'), /needs an interface/],
    [one('interface ../all'), /cannot be the name of an interface/],
    [instance('', 1, '192.0.2.10'), /needs a name/],
    [one() + instance('b', 1, '192.0.2.11'), /^9: error: a has the same virtual_router_id/],
    [one('use_vmac v') + instance('b', 2, '192.0.2.11', 'use_vmac v'), /"v" is taken/],
    [one(peers('::1')), /a peer is not of IPv4/],
    [one('unicast_src_ip ::1'), /source address is not of IPv4/],
    ...lacking.map(([keyword, each]) => [
      one(each.block ? `${keyword} { x }` : keyword),
      new RegExp(`^8: error: ${keyword} is not supported`),
    ]),
    [one(block('authentication', 'auth_type AH', 'auth_pass x')), /auth_type AH is not supported/],
    [one('use_vmac v 02:00:00:00:00:01'), /after use_vmac is not supported/],
    [listing('192.0.2.10 peer 192.0.2.11'), /peer of an address is not supported/],
    [routes('default encap mpls 1'), /encap of a route is not supported/],
    [rules('uidrange 1-2'), /uidrange of a rule is not supported/],
    [globals('lvs_sync_daemon eth0 a port 9') + one(), /port of lvs_sync_daemon is not supported/],
    [globals('lvs_sync_daemon eth0'), /without a vrrp_instance is not supported/],
    [one(peers(times(65, (index) => `10.0.0.${index}`))), /at most 64 unicast peers/],
    ['vrrp_script s {}\n'.repeat(1025), /^1025: error: .*more than 1024 blocks/],
    [one('nopreempt\n'.repeat(9000)).repeat(6), /more than 50000 lines/],
    [one(`priority ${'1 '.repeat(25_000)}\n`.repeat(10)), /more than 250000 words/],
    [globals('router_id a\n'.repeat(501)) + one(), /global_defs has more than 1000 words/],
    [
      block('vrrp_sync_group g', block('group', members), tracks('interface', links)) +
        times(101, bare).join(''),
      /track more than 100000/,
    ],
  ]) {
    const { config, messages } = await readConf(text);
    const isRefused = !config && messages.some((each) => each.includes(': error: ') && message.test(each));
    t.ok(isRefused, String(message), { messages });
  }
});

t.test('no message holds the password, wherever a slip has put it', async (t) => {
  const lines = [
    ...['auth_pass hunter2', 'auth_pass hunter2hunter2', 'auth_pass a hunter2', 'auth_pass\nhunter2'],
    ...['auth_pass=hunter2', 'auth_pass:hunter2', 'auth_passhunter2', 'auth_pas hunter2'],
    ...['auth_pass a{hunter2', 'auth_pass a}hunter2', 'auth_pass\u00a0hunter2', 'auth_pass "hunter2'],
    'auth_type PASS auth_pass hunter2',
  ];
  const lists = ['unicast_peer', 'track_script', 'track_interface', 'virtual_ipaddress', 'virtual_rules'];
  const leaks = [];
  for (const line of lines) {
    const authentication = block('authentication', 'auth_type PASS', line);
    const unclosed = lists.map((list) => one(`${list} {`, authentication));
    const inGroup = `vrrp_sync_group g {\ngroup {\n${one(authentication)}`;
    for (const text of [one(authentication), one(line), ...unclosed, inGroup])
      leaks.push(...(await readConf(text)).messages.filter((message) => message.includes('hunter2')));
  }
  t.strictSame(leaks, []);
});

t.test('a file as people save it gives the same instances and table', async (t) => {
  const service = projectFile('conf/keepalived.conf').replace(/^[^]*?(?=\$WEB_SERVER=)/, '');
  const text = `! Grüße\n${EVERY_BLOCK}${service}`;
  const read = async (bytes) => {
    const { config, table, messages } = await readConf(decodeLossless(bytes));
    const instances = config.vrrp.instances.map((each) => ({ ...each, line: 0 }));
    return { ...config.vrrp, instances, table, messages };
  };
  const expected = await read(Buffer.from(text));
  t.strictSame([expected.instances.length, expected.table.length, expected.messages], [3, 10, []]);
  const windows = `\ufeff${text.replaceAll('\n', '\r\n')}`;
  for (const [name, bytes] of Object.entries({
    'CR LF and a byte-order mark': Buffer.from(windows),
    'a byte-order mark before a keyword': Buffer.from(`\ufeff${EVERY_BLOCK}${service}`),
    'UTF-16': Buffer.from(windows, 'utf16le'),
    'big-endian UTF-16': Buffer.from(windows, 'utf16le').swap16(),
    'Latin-1': Buffer.from(text, 'latin1'),
    'tabs and trailing blanks': Buffer.from(text.replaceAll(' ', '\t').replace(/(?<!\\)\n/g, ' \t\n\t')),
    'braces on their own lines': Buffer.from(EVERY_BLOCK.replaceAll(' {', '\n{') + service.trimEnd()),
  }))
    t.strictSame(await read(bytes), expected, name);

  const latin1 = await readVrrp(decodeLossless(Buffer.from(one(password('é')), 'latin1')));
  t.strictSame([...latin1.instances[0].password.subarray(0, 2)], [0xe9, 0], 'a password keeps its bytes');
});
