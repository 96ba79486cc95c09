import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import fc from 'fast-check';
import t from 'tap';
import { dialectOf } from '#src/config/dialect.js';
import { parsePybal } from '#src/config/pybal/parse.js';
import { checksOf } from '#src/director/bind-check.js';
import { decodeText } from '#src/util/decode.js';

const SAMPLE = readFileSync(new URL('../../conf/pybal.conf', import.meta.url), 'utf8');
/** Six lines, so what a test adds starts on line 7. */
const WEB = '[web]\nprotocol = tcp\nip = 192.0.2.1\nport = 80\nscheduler = wrr\nconfig = file:///pool\n';
const IDLE = "monitors = ['IdleConnection']\n";

async function parse(text) {
  const { value, diagnostics } = await parsePybal(text, 'pybal.conf', { inspectPath: () => 'executable' });
  const lines = (wanted) =>
    diagnostics
      .filter(({ severity }) => severity === wanted)
      .map(({ line, message }) => `${line}: ${message}`);
  return { config: value, web: value?.services[0], errors: lines('error'), warnings: lines('warning') };
}

const monitor = async (name, keys = '') =>
  (await parse(`${WEB}monitors = ['${name}']\n${keys}`)).web.checks[0];

t.test('the sample is read without a remark', async (t) => {
  const { config, errors, warnings } = await parse(SAMPLE);
  t.equal(dialectOf(SAMPLE), 'pybal');
  t.strictSame([errors, warnings], [[], []]);
  t.equal(config.bgp, undefined);
  t.strictSame(config.listen, [
    { address: '127.0.0.1', port: 9090 },
    { address: '::1', port: 9090 },
  ]);
  t.hasStrict(config.services, [
    {
      name: 'web_80',
      entry: { id: { protocol: 'tcp', address: '192.0.2.80', port: 80 }, scheduler: 'wrr', onePacket: false },
      pool: { source: { url: 'file://conf/web.pool', family: 4 }, method: 'gate' },
      checks: [{ name: 'ProxyFetch' }, { name: 'IdleConnection' }],
      quiescent: false,
      cleanStop: false,
    },
    { name: 'dns_53_udp', entry: { id: { protocol: 'udp' }, onePacket: true }, depoolThreshold: 0.5 },
  ]);
});

t.test('the file means the same however it was saved or typed', async (t) => {
  const { config: expected } = await parse(SAMPLE);
  for (const [how, bytes] of Object.entries({
    'CRLF and a BOM': Buffer.from(`\ufeff${SAMPLE.replaceAll('\n', '\r\n')}`),
    'UTF-16': Buffer.from(`\ufeff${SAMPLE}`, 'utf16le'),
    colons: Buffer.from(SAMPLE.replaceAll(' = ', ': ')),
    'keys in capitals': Buffer.from(SAMPLE.replace(/^[\w.-]+ =/gm, (key) => key.toUpperCase())),
    'indented keys': Buffer.from(SAMPLE.replace(/^\w/gm, '\t$&')),
    'trailing comments': Buffer.from(
      SAMPLE.replace(/^(?:port|monitors) .*/gm, '$& # why').replace(/^ip .*/gm, '$& ; why'),
    ),
    'quoted values': Buffer.from(SAMPLE.replace(/^(\S+ = )(?!file|%)(.*)/gm, '$1"$2"')),
    'curly quotes': Buffer.from(SAMPLE.replace(/'([^'\n]+)'/g, '\u2018$1\u2019')),
  })) {
    t.strictSame((await parse(decodeText(bytes))).config, expected, how);
  }
});

t.test("follows ConfigParser's rules", async (t) => {
  const { config, errors, warnings } = await parse(
    [
      '[global]\nport = 1',
      '[DEFAULT]\nprotocol = tcp\nscheduler = rr\nport = 80\nsite = east',
      'config = http://config.test/%(site)s/%(__name__)s;a?b=%%20',
      "monitors = [\n  'ProxyFetch',\n  # 'UDP',\n  ]",
      "proxyfetch.url = ['http://a.test/x;y#z']",
      'rem a remark',
      '[a.b] trailing text\nip = 192.0.2.1\nscheduler = lc\nscheduler = wlc',
      '[other]\nip = 2001:DB8:0::1\nsite = west',
      '[a.b]\nport = 81',
    ].join('\n'),
  );
  t.strictSame(errors, []);
  t.match(warnings, [/^2: unknown key "port" in \[global\]/, /^18: scheduler replaces the value on line 17/]);
  t.hasStrict(config.services, [
    {
      name: 'a.b',
      entry: { id: { port: 81 }, scheduler: 'wlc' },
      pool: { source: { url: 'http://config.test/east/a.b;a?b=%20' } },
      checks: [{ probe: { requests: [{ path: '/x;y' }] } }],
    },
    {
      name: 'other',
      entry: { id: { address: '2001:db8::1', port: 80, family: 6 }, scheduler: 'rr', prefixLength: 128 },
      pool: { source: { url: 'http://config.test/west/other;a?b=%20', family: 6 } },
    },
  ]);
  t.equal(config.services[0].checks.length, 1);
});

t.test("monitors have PyBal's defaults", async (t) => {
  t.hasStrict(
    await monitor('ProxyFetch', 'proxyfetch.url = ["https://a.test:8443/a b?c=d", "http://b.test"]'),
    {
      probe: {
        requests: [
          { secure: true, host: 'a.test:8443', path: '/a%20b?c=d' },
          { secure: false, host: 'b.test', path: '/' },
        ],
        statuses: [[200, 202]],
        followRedirects: false,
        tls: { verify: false },
      },
      port: undefined,
      intervalMs: 10_000,
      timeoutMs: 5000,
      fall: 1,
      rise: 1,
    },
  );
  t.strictSame((await monitor('IdleConnection')).probe, {
    kind: 'idle',
    reconnectTimeoutMs: 3000,
    longestRetryMs: 300_000,
    keepAlive: { idleMs: 10_000, intervalMs: 30_000, retries: 3 },
  });
  t.hasStrict(await monitor('RunCommand', 'runcommand.command = /bin/true'), {
    probe: { command: '/bin/true', inheritEnvironment: false, logOutput: true },
    intervalMs: 60_000,
    timeoutMs: 20_000,
  });
  t.hasStrict(await monitor('DNSQuery', "dnsquery.hostnames = ['a.test']"), {
    probe: { names: ['a.test'], failOnNxdomain: false },
    port: 53,
    intervalMs: 10_000,
    timeoutMs: 5000,
  });
  t.hasStrict(await monitor('UDP'), { probe: { quietMs: 20_000 }, intervalMs: 10_000 });
});

t.test('and take their keys', async (t) => {
  const fetch = await monitor(
    'ProxyFetch',
    "proxyfetch.url = ['http://a.test/', 'http://b.test/']\nproxyfetch.http_status = 302\n" +
      'proxyfetch.check_all = t\nproxyfetch.max_failures = 1\nproxyfetch.interval = 0.5\nproxyfetch.timeout = 2',
  );
  t.hasStrict(fetch, {
    probe: { statuses: [[301, 303]], mostFailures: 1 },
    intervalMs: 500,
    timeoutMs: 2000,
  });
  const idle = await monitor(
    'IdleConnection',
    'idleconnection.keepalive = off\nidleconnection.max-delay = 7',
  );
  t.hasStrict(idle.probe, { keepAlive: undefined, longestRetryMs: 7000 });
  t.equal((await monitor('RunCommand', 'runcommand.command = x\nruncommand.timeout = 0')).timeoutMs, 0);
});

t.test("a command's arguments are filled in for each server", async (t) => {
  const { web } = await parse(
    `${WEB}monitors = ['RunCommand']\nruncommand.command = /bin/check\nruncommand.arguments = [ '-H', server.host,
      str(server.port), '', 'w=' + str(server.weight), '%%s:%%d' %% (server.ip, server.port),
      server.lvsservice.ip, server.lvsservice.name, '$(a) b' ]`,
  );
  const [check] = checksOf(web, { host: 'a.test', address: '192.0.2.9', port: 80, weight: 7 });
  t.strictSame(check.arguments, [
    '-H',
    'a.test',
    '80',
    '',
    'w=7',
    '192.0.2.9:80',
    '192.0.2.1',
    'web',
    '$(a) b',
  ]);
});

t.test('the bgp keys and the rest of a service go into the model', async (t) => {
  const global =
    "[global]\nbgp = yes\nbgp-local-asn = 64600\nbgp-peer-address = [ '192.0.2.253', '192.0.2.254' ]\n" +
    'bgp-as-path = 64600 64601\nbgp-med = 100\nbgp-nexthop-ipv4 = 192.0.2.9\nbgp-local-port = 1179\nlog-fetches = no\n';
  const keys =
    'bgp = no\nbgp-med = 5\ntunneling = yes\npool-guard = .3\nscheduler_flag = mh-port,mh-fallback\n';
  const { config, web, warnings } = await parse(global + WEB.replace('wrr', 'mh') + IDLE + keys);
  t.strictSame(warnings, []);
  t.hasStrict(config.bgp, {
    localAsn: 64600,
    peers: [{ address: '192.0.2.253' }, { address: '192.0.2.254' }],
    asPath: [64600, 64601],
    med: 100,
    nextHop4: '192.0.2.9',
    holdTimeSeconds: 180,
    listen: { port: 1179 },
    alwaysAnnounce: true,
  });
  t.hasStrict(web, {
    entry: { schedulerFlags: 3 },
    route: { announce: false, med: 5 },
    pool: { method: 'ipip', source: { guard: 0.3 } },
    pybalLog: { everyFetch: false },
  });
  t.strictSame((await parse(WEB)).web.route, { announce: true });
});

t.test('a fault is refused with its line and cause', async (t) => {
  const command = `${WEB}monitors = ['RunCommand']\nruncommand.command = x\nruncommand.arguments = `;
  const bgp = '[global]\nbgp = yes\nbgp-local-asn = 64600\nbgp-peer-address = 192.0.2.254\n';
  for (const [text, error] of [
    [`port = 80\n${WEB}`, /^1: a key must come after/],
    [`${WEB}nonsense`, /^7: expected "key = value"/],
    [WEB.replace('port = 80\n', ''), /^1: \[web\] needs "port = ..."/],
    [WEB.replace('80', '65536'), /^4: port must be a whole number from 1 to 65535/],
    [WEB.replace('192.0.2.1', 'web.test'), /^3: ip must be an IP address/],
    [WEB.replace('scheduler', ' scheduler') + 'scheduler = rr', /^4: the line after port is indented/],
    [WEB.replace('file:///pool', 'k8s://token@host'), /^6: config: a pool cannot come from k8s:/],
    [`${WEB}ops = yes`, /^7: .*udp only/],
    [`${WEB}depool-threshold = 50`, /^7: .*a share from 0 to 1/],
    [`${WEB}monitors = ['ProxyFecth']`, /^7: .*did you mean "ProxyFetch"/],
    [`${WEB}monitors = ['ProxyFetch']`, /^1: .*needs "proxyfetch.url/],
    [`${WEB}monitors = ['ProxyFetch']\nproxyfetch.url = []`, /^8: proxyfetch.url is empty/],
    [`${WEB}monitors = list(('UDP',))`, /^7: .*nothing is evaluated/],
    [`${command}[server.hots]`, /^9: .*did you mean "server.host"/],
    [`${command}[repr(server.host)]`, /^9: .*nothing is evaluated/],
    [`${command}[server.port + 1]`, /^9: .*only joins strings/],
    [`${WEB}bgp = %(bgp)s`, /^7: .*refers to itself/],
    [`${WEB}bgp = %(nothing)s`, /^7: .*names no key/],
    [`${WEB}a = ${'%(b)s'.repeat(99)}\nb = ${'%(ip)s'.repeat(99)}\nbgp = %(a)s`, /^9: .*more than 1000 subs/],
    [`${WEB}bgp = ${'y'.repeat(70_000)}`, /^7: .*longer than the limit/],
    [WEB + WEB.replace('web', 'twin'), /^7: tcp:192.0.2.1:80 is already the service of \[web\] on line 1/],
    ['[global]\nbgp = yes\nbgp-local-asn = 1', /^1: .*needs "bgp-peer-address/],
    [
      `${bgp}${WEB}${WEB.replace('web', 'tls').replace('80', '443')}bgp-med = 9`,
      /^11: .*a route has only one/,
    ],
  ]) {
    const { config, errors } = await parse(text);
    t.match([config, errors.length, errors[0]], [undefined, 1, error], `${error}`);
  }
});

t.test('what has no effect, or would fail in PyBal, draws a warning', async (t) => {
  const fetch = `${WEB}monitors = ['ProxyFetch']\nproxyfetch.url = ['http://a.test/']\n`;
  for (const [text, warning] of [
    [WEB, /^1: \[web\] has no monitors/],
    [`${WEB}${IDLE}depool-treshold = .2`, /^8: .*did you mean "depool-threshold"/],
    [`${WEB}${IDLE}scheduler_flag = mh-port`, /^8: .*no effect unless/],
    [`${WEB}monitors = ['udp']`, /^7: .*the spelling "UDP"/],
    [`${fetch}proxyfetch.http_status = 404`, /^9: .*has no effect/],
    [`${fetch}proxyfetch.max_failures = 1`, /^9: .*without proxyfetch.check_all/],
    [fetch.replace('test/', 'test/%20'), /^8: .*written as %%/],
    [`[global]\ndry-run = yes\n${WEB}${IDLE}`, /^2: .*run pybal --dryrun/],
  ]) {
    const { errors, warnings } = await parse(text);
    t.match([errors.length, warnings.length, warnings[0]], [0, 1, warning], `${warning}`);
  }
});

t.test('no message quotes a password', async (t) => {
  for (const url of [
    'http://u:hunter2@[/x',
    'etcd3://u:hunter2@h:x/p',
    'etcd://u:hunter2%zz@h/p',
    'ftp://u:hunter2@h/',
  ]) {
    const { errors, warnings } = await parse(WEB.replace('file:///pool', url));
    t.equal(errors.length, 1);
    t.notMatch([...errors, ...warnings].join(), /hunter2/);
  }
});

t.test('any bytes, and any damage to the sample, give a config or an error with a line', async (t) => {
  const insertion = fc.oneof(
    fc.string({ maxLength: 4 }),
    fc.constantFrom('\n', '\n ', '%(', '%(ip)s', '[', '\0', "'"),
  );
  const damaged = fc
    .array(fc.tuple(fc.nat(SAMPLE.length), fc.nat(12), insertion), { maxLength: 4 })
    .map((edits) =>
      edits.reduce((text, [at, cut, add]) => text.slice(0, at) + add + text.slice(at + cut), SAMPLE),
    );
  const property = fc.asyncProperty(fc.oneof(damaged, fc.uint8Array().map(decodeText)), async (text) => {
    const { config, errors } = await parse(text);
    assert.equal(config === undefined, errors.length > 0);
    for (const error of errors) assert.ok(parseInt(error) >= 1 && parseInt(error) <= text.split('\n').length);
  });
  await t.resolves(fc.assert(property, { seed: 1, numRuns: 600 }));
});
