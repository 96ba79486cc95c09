import { readFileSync } from 'node:fs';
import t from 'tap';
import { dialectOf } from '#src/config/dialect.js';
import { whyUnfinished } from '#src/config/keepalived/truncation.js';
import { parsePybal } from '#src/config/pybal/parse.js';
import { readConf } from '#support/keepalived-conf.js';
import { readCf, virtual } from '#support/ldirectord-cf.js';

const SAMPLE = readFileSync(new URL('../../conf/keepalived.conf', import.meta.url), 'utf8');
const MD5 = 'a'.repeat(32);
/** Two lines come before `lines`. */
const web = (...lines) => ['virtual_server 192.0.2.1 80 {', 'protocol TCP', ...lines, '}', ''].join('\n');
const real = (host, ...lines) => [`real_server 198.51.100.${host} 80 {`, ...lines, '}'].join('\n');
const hostsOf = ({ config }) =>
  config.services[0].servers.map(({ address }) => Number(address.split('.')[3]));
const checksOf = async (lines, before = '') =>
  (await readConf(before + web(real(1, ...lines)))).config.services[0].servers[0].checks;

t.test('the sample', async (t) => {
  const { table, messages } = await readConf(SAMPLE);
  t.strictSame(messages, []);
  t.strictSame(table, [
    '-A -t 192.0.2.10:80 -s wrr',
    ...[11, 12, 13].map((host) => `-a -t 192.0.2.10:80 -r 198.51.100.${host}:80 -g -w 10`),
    ...[25, 587].flatMap((port) => [
      `-A -t 192.0.2.25:${port} -s wlc -p 300`,
      `-a -t 192.0.2.25:${port} -r 198.51.100.25:${port} -g -w 1`,
    ]),
    '-A -u 192.0.2.53:53 -s rr -o',
    '-a -u 192.0.2.53:53 -r 198.51.100.53:5353 -m -w 1',
  ]);
});

t.test('the dialect is told by content', async (t) => {
  for (const text of [
    SAMPLE,
    'include a/*\n',
    '! x\nglobal_defs{\n}',
    'vrrp_instance a\n{\n}',
    '@a virtual_server fwmark 1 {',
  ])
    t.equal(dialectOf(text), 'keepalived', text.slice(0, 20));
  for (const text of ['', '# virtual_server x {\nquiescent=no\n', 'virtual = 192.0.2.1:80\n include x\n'])
    t.equal(dialectOf(text), 'ldirectord');
  t.equal(dialectOf('[global]\ninclude = x\n'), 'pybal');
});

t.test('parameters, conditions and loops', async (t) => {
  const cases = [
    ['~SEQ(N, 3) real_server 198.51.100.${N} 80 {}', [1, 2, 3]],
    ['~SEQ(N, 9, -3, 2) real_server 198.51.100.${N} 80 {}', [9, 6, 3]],
    ['~SEQx(N, 0x10, 0x11) real_server 198.51.100.${N} 80 {}', [10, 11]],
    [
      '~LST({A, B}, {1, 2}, {2, 0}) ~LST(C, 0, 5) real_server 198.51.100.${A}${B}${C} 80 {}',
      [120, 125, 200, 205],
    ],
    ['$A=198.51.100.${B}\n$B=4\nreal_server $A 80 {}\n$B=5\nreal_server $A 80 {}', [4, 5]],
    ['@east $H=1\n@^east $H=2\nreal_server 198.51.100.$H 80 {}\n@west real_server 198.51.100.9 80 {}', [1]],
    ['real_server 198.51.100.1 80 { @east weight 2 } @west real_server 198.51.100.2 80 {}', [1]],
    [
      '$RS= \\\n real_server 198.51.100.${H} 80 { \\\n }\n$TWO= \\\n $H=7 \\\n $RS \\\n $H=8 \\\n $RS\n$TWO',
      [7, 8],
    ],
  ];
  for (const [text, hosts] of cases) t.strictSame(hostsOf(await readConf(web(text))), hosts, text);
});

t.test('includes work at any depth, and diagnostics name their file', async (t) => {
  const files = {
    '/etc/d/1': `${real(1)}\ninclude ../weight`,
    '/etc/d/2': real(2, 'wieght 3'),
    '/etc/weight': 'weight 6\n',
  };
  const read = await readConf(web('include d/*', 'include none'), { files });
  t.strictSame(
    read.config.services[0].servers.map(({ weight }) => weight),
    [6, 6],
  );
  t.strictSame(read.messages, [
    '4: warning: no file matches none',
    '/etc/d/2:2: warning: keepalived does not know "wieght" here, so the line has no effect; did you mean "weight"?',
  ]);
  t.strictSame((await readConf('includem none\n')).messages, ['1: error: no file matches none']);
  t.match((await readConf('global_defs {\ninclude_check\n}\ninclude none\n')).messages, [/^4: error/]);
});

t.test('a NAT server without a port gets that of its service, but not that of a group', async (t) => {
  const servers = '{\nprotocol TCP\nreal_server 198.51.100.1 {}\n}\n';
  const { table } = await readConf(
    `virtual_server 192.0.2.1 80 ${servers}virtual_server_group g { 192.0.2.2 80 }\nvirtual_server group g ${servers}`,
  );
  t.strictSame(
    table.filter((line) => line.startsWith('-a')),
    ['-a -t 192.0.2.1:80 -r 198.51.100.1:80 -m -w 1', '-a -t 192.0.2.2:80 -r 198.51.100.1:0 -m -w 1'],
  );
});

t.test('a slip that loses or moves servers is refused', async (t) => {
  const cases = [
    [
      web(real(1, 'TCP_CHEK {', '}'), real(2)),
      /^7: error: real_server is outside any virtual_server.*see line 4$/,
    ],
    [
      web(real(1)).replace(/}\n$/, '') + web(real(2)),
      /^5: error: virtual_server is inside the virtual_server of line 1/,
    ],
    [
      web('real_server 198.51.100.1 80', real(2)),
      /^4: error: real_server is inside the real_server of line 3/,
    ],
    [web('realserver 198.51.100.1 80 {', '}'), /^3: error: .*lose the server/],
    [web('real_server 198.51.100.1:80 {}'), /^3: error: keepalived would lose this real_server/],
    [web('real_server web1 80 {}'), /^3: error: keepalived would lose/],
    [web('real_server 2001:db8::1 80 {}'), /^3: error: .*only TUN/],
    [`vrrp_script a {\n${web(real(1))}`, /^2: error: virtual_server is inside the vrrp_script/],
    [`virtual_server group g {\n${real(1)}\n}`, /^1: error: there is no virtual_server_group/],
    [web('~SEQ(N, a) real_server 198.51.100.${N} 80 {}'), /^3: error: cannot read this loop/],
  ];
  for (const [text, message] of cases) {
    const { config, messages } = await readConf(text);
    t.ok(!config && messages.some((each) => message.test(each)), String(message), { messages });
  }
});

t.test("any other slip gives keepalived's table, and a warning for its line", async (t) => {
  const [service, server] = ['-A -t 192.0.2.1:80 -s wlc', '-a -t 192.0.2.1:80 -r 198.51.100.1:80 -m -w '];
  const cases = [
    [web('lb_kind dr', real(1)), 1, /^3: .*in capitals/],
    [web('lb_algo wrr;', real(1)), 1, /^3: .*not "wrr;"/],
    [web('sh-port', real(1)), 1, /^3: .*comes before it/],
    [web(real(1)).replace('.1 80', '.1/32 80'), 1, /^1: .*the one address 192.0.2.1$/],
    [web(real('1-4')), 1, /^3: .*the one address 198.51.100.1$/],
    [web(real(1, 'TCP_CHECK { bindto 192.0.2.9/24 }')), 1, /^4: .*the one address 192.0.2.9$/],
    [web('real_server 198.51.100.1 80; {}'), 1, /^3: .*"80;" is read as 80$/],
    [web(real(1, '\u00a0weight 2')), 1, /^4: .*U\+00A0 is part of the word/],
    [`static_routes {\n}\n${web('nat_mask 1', real(1))}`, 1, /^5: .*nat_mask/],
    [web(real(1, 'weight 5x')), 5, /^4: .*read as 5/],
    [web(real(1, 'weight 9 uthreshold 5')), 9, /^4: .*dropped/],
    [web(real(1, 'weight 2'), real(1, 'weight 3')), 2, /^6: .*already a server/],
    [web(real(1)).replace(/}\n$/, ''), 1, /^1: .*lacks its last/],
    [`${web(real(1))}}`, 1, /^6: .*closes nothing/],
    [web(real(1, 'MISC_CHECK { misc_path /missing/x }')), 1, /^4: .*always passes/],
    [web(real(1, 'MISC_CHECK { misc_path /bin/x.txt }')), 1, /^4: .*no "#!" line/],
    [web(real(1, 'MISC_CHECK { misc_path "/bin/x | /bin/y" }')), 1, /^4: .*no shell/],
    [web(real(1, 'notify_up /bin/x start')), 1, /^4: .*names no user/],
    [web(real(1, 'HTTP_GET {}')), 1, /^4: .*has no url/],
    [`global_defs { enable_dbus }\n${web(real(1))}`, 1, /^1: .*enable_dbus has no effect/],
  ];
  for (const [text, weight, message] of cases) {
    const { table, messages } = await readConf(text);
    t.strictSame([table, messages.length], [[service, server + weight], 1], String(message));
    t.match(messages[0], message);
  }
});

t.test('what would change traffic and is lacking is refused by name, except in a preview', async (t) => {
  for (const [keyword, block] of [
    ['bfd_instance', 'a { neighbor_ip 192.0.2.9 }'],
    ['static_routes', '{ default via 192.0.2.9 }'],
  ]) {
    const text = `${keyword} ${block}\n${web(real(1))}`;
    t.match((await readConf(text)).messages, [`1: error: ${keyword} is not supported`]);
    t.match(await readConf(text, { isPreview: true }), {
      table: { length: 2 },
      messages: [`1: warning: ${keyword} is not`],
    });
  }
});

t.test("checkers have keepalived's defaults, and inherit from the server and the service", async (t) => {
  const timing = ({ name, intervalMs, timeoutMs, fall, rise, retryMs }) => [
    name,
    intervalMs,
    timeoutMs,
    fall,
    rise,
    retryMs,
  ];
  const all = [
    'TCP_CHECK {}',
    'HTTP_GET { url { path / } }',
    'DNS_CHECK {}',
    'MISC_CHECK { misc_path /bin/x }',
  ];
  t.strictSame((await checksOf(all)).map(timing), [
    ['TCP_CHECK', 60_000, 5000, 2, 1, 1000],
    ['HTTP_GET', 60_000, 5000, 2, 2, 3000],
    ['DNS_CHECK', 60_000, 5000, 4, 1, undefined],
    ['MISC_CHECK', 60_000, 60_000, 1, 1, 1000],
  ]);
  const { config } = await readConf(
    web(real(1, 'retry 4', 'TCP_CHECK { connect_timeout 0.5 }'), 'delay_loop 2', 'retry 9'),
  );
  t.strictSame(config.services[0].servers[0].checks.map(timing), [['TCP_CHECK', 2000, 500, 5, 1, 1000]]);
  const [{ probe }] = await checksOf(
    [`MISC_CHECK { misc_path "/bin/x 'a b' c" }`],
    'global_defs { script_user nobody }\n',
  );
  t.match(probe, { command: '/bin/x', arguments: [['a b'], ['c']], account: { user: 'nobody' } });
  t.strictSame(
    await checksOf(['MISC_CHECK { misc_path /home/x }'], 'global_defs { enable_script_security }\n'),
    [],
  );
});

t.test('limits', async (t) => {
  const doubling = Array.from({ length: 40 }, (_, index) => `$P${index + 1}=\${P${index}}\${P${index}}`).join(
    '\n',
  );
  const cases = [
    ['$A=${A}x\n$A', /substitutions/],
    [`$P0=x\n${doubling}\n$P40`, /substitutions/],
    ['$A= \\\n x \\\n $A\n$A', /nest more than 32/],
    ['include k.conf', /includes itself/],
    [`include ${'{a,b}'.repeat(30)}`, /more than 1000 patterns/],
    [web('~SEQ(N, 10001) ops'), /virtual_server has more than 10000 settings/],
    ['x'.repeat(70_000), /more than 65536 characters/],
    [
      `virtual_server_group g { 2001:db8::/64 80 }\nvirtual_server group g { ${real(1)} }`,
      /at most 10000 services/,
    ],
  ];
  for (const [text, message] of cases) {
    const { config, messages } = await readConf(text, { files: { '/etc/k.conf': text } });
    t.ok(!config && messages.some((each) => message.test(each)), String(message), { messages });
  }
});

t.test('a long file is read in many turns of the event loop', async (t) => {
  // Each look at the clock finds that a second has passed.
  let [now, turns] = [0, 0];
  t.capture(performance, 'now', () => (now += 1000));
  let next = setImmediate(function count() {
    turns++;
    next = setImmediate(count);
  });
  t.teardown(() => clearImmediate(next));
  const { config } = await readConf(web('~SEQ(N, 20) real_server 10.0.0.${N} 80 {}'));
  t.equal(config.services[0].servers.length, 20);
  t.ok(turns >= 60, 'each server is expanded, read and entered in a turn of its own', { turns });
});

t.test('a version that ends within a block is unfinished only if it has lost text', async (t) => {
  const whole = web(real(1), real(2));
  t.match(whyUnfinished(whole, whole.slice(0, whole.lastIndexOf('real_server'))), /cut off/);
  t.match(
    whyUnfinished(web(real(1, 'weight 30')), web(real(1, 'weight 30')).replace(/0\n}\n}\n$/, '')),
    /cut off/,
  );
  t.strictSame(
    [whyUnfinished(whole, whole.replace(/}\n$/, '')), whyUnfinished(whole, web(real(1)))],
    [undefined, undefined],
  );
});

t.test('the other dialects can say the same', async (t) => {
  const account = { user: 'nobody', group: 'adm' };
  const shared = {
    quorum: { weight: 5, hysteresis: 1 },
    hooks: { quorumUp: { arguments: ['-c', 'up now'], account }, servers: { down: { account } } },
  };
  const expects = [
    {
      statuses: [
        [204, 204],
        [301, 301],
      ],
      followRedirects: false,
    },
    { digest: MD5 },
  ];
  const cf = await readCf(
    virtual(
      '192.0.2.1:80',
      'real=198.51.100.1:80 gate',
      'quorum=5',
      'hysteresis=1',
      'quorumupcommand="up now"',
      'serverdowncommand=down',
      'commanduser=nobody:adm',
      'failurecount=3',
      'retryinterval=0.5',
      `checkurls="/a status=204,301 /b digest=${MD5}"`,
    ) +
      virtual(
        '192.0.2.2:80',
        'real=198.51.100.1:80 gate',
        'checktype=external',
        'checkcommand=x',
        'checkweight=yes',
      ),
  );
  t.strictSame(cf.messages, []);
  const http = {
    fall: 3,
    retryMs: 500,
    probe: { mostFailures: 0, requests: expects.map((each) => ({ expects: each })) },
  };
  t.has(cf.value.services, [{ ...shared, checks: [http] }, { checks: [{ probe: { givesWeight: true } }] }]);

  const pybal = `[web]\nprotocol = tcp\nip = 192.0.2.1\nport = 80\nscheduler = wrr\nconfig = file:///pool
monitors = ['ProxyFetch', 'RunCommand']\nproxyfetch.url = ['http://x/a', 'http://x/b']\nproxyfetch.check_all = yes
proxyfetch.expect = ['status=204,301', 'digest=${MD5}']\nruncommand.command = x\nruncommand.weight = yes\nretries = 2
retry-interval = 0.5\nquorum = 5\nhysteresis = 1\nquorum-up-command = up now\nserver-down-command = down\ncommand-user = nobody:adm\n`;
  const { value, diagnostics } = await parsePybal(pybal, '', {});
  t.strictSame(diagnostics, []);
  t.has(value.services, [{ ...shared, checks: [http, { probe: { givesWeight: true, account } }] }]);
});
