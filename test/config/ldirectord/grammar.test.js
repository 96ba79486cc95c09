import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import t from 'tap';
import { KEYS } from '#src/config/ldirectord/directives.js';
import { perlToRe2 } from '#src/config/ldirectord/perl-regex.js';
import { decodeText } from '#src/util/decode.js';
import { matcherOf, readCf, virtual } from '#support/ldirectord-cf.js';
import { PROJECT } from '#support/process.js';

const REAL = 'real=198.51.100.1:80 masq';
const web = (...lines) => virtual('192.0.2.1:80', REAL, lines);

async function serviceOf(text, environment) {
  const { value, messages } = await readCf(text, environment);
  if (!value) throw new Error(messages.join('\n'));
  return value.services[0];
}
const checkOf = async (text) => (await serviceOf(text)).checks[0];

t.test('every sample is read without a warning', async (t) => {
  const names = readdirSync(join(PROJECT, 'conf')).filter((name) => /^ldirectord.*\.cf$/.test(name));
  t.ok(names.length >= 3);
  for (const name of names) {
    const { value, messages } = await readCf(readFileSync(join(PROJECT, 'conf', name), 'utf8'));
    t.strictSame([messages, value.services.length > 0], [[], true], name);
  }
});

t.test('the reference names every directive', async (t) => {
  const reference = readFileSync(join(PROJECT, 'docs/configuration.md'), 'utf8');
  t.strictSame(
    [...KEYS].filter((key) => !new RegExp(`\`${key}[\`=]`).test(reference)),
    [],
  );
});

t.test('defaults', async (t) => {
  t.has(await serviceOf(web()), {
    entry: {
      id: { protocol: 'tcp', address: '192.0.2.1', port: 80 },
      scheduler: 'wrr',
      persistentSeconds: 0,
    },
    servers: [{ weight: 1, upperThreshold: 0 }],
    checks: [
      {
        name: 'http',
        intervalMs: 10_000,
        timeoutMs: 30_000,
        fall: 1,
        rise: 1,
        probe: { tls: { verify: false } },
      },
    ],
    ...{ quiescent: true, readdQuiescent: false, cleanStop: true, flapHoldMs: 0, route: { announce: true } },
  });
  t.equal((await serviceOf(virtual('vip.test:domain', REAL))).entry.id.protocol, 'udp');
  t.equal((await serviceOf(web('slowstart=30', 'checkinterval=2'))).flapHoldMs, 2000);
  t.equal((await serviceOf(`${web()}quiescent=no\n`)).quiescent, false, 'a global may come last');
});

t.test('each timeout stands in for the other, and those of a virtual come first', async (t) => {
  const timeouts = async (globals, ...own) =>
    Promise.all(
      ['connect', 'negotiate'].map(
        async (type) => (await checkOf(globals + web(`checktype=${type}`, ...own))).timeoutMs,
      ),
    );
  t.strictSame(await timeouts(''), [5000, 30_000]);
  t.strictSame(await timeouts('checktimeout=1\nnegotiatetimeout=2\n'), [1000, 2000]);
  t.strictSame(await timeouts('negotiatetimeout=2\n', 'checktimeout=0.5'), [500, 500]);
  t.strictSame(await timeouts('checktimeout=1\n', 'negotiatetimeout=250ms'), [250, 250]);
});

t.test('servers', async (t) => {
  const servers = async (head, ...lines) => (await serviceOf(virtual(head, lines))).servers;
  const addresses = async (line) => (await servers('192.0.2.1:80', line)).map(({ address }) => address);
  t.strictSame(await addresses('real=59.154.201.255->59.154.202.1:80 gate'), [
    '59.154.201.255',
    '59.154.202.0',
    '59.154.202.1',
  ]);
  t.strictSame(await addresses('real=a.test -> b.test:http gate'), [
    '198.51.100.1',
    '198.51.100.2',
    '198.51.100.3',
  ]);
  t.has(await servers('[2001:DB8:0::1]:80', 'real6=six.test:80 ipip 0'), [
    { address: '2001:db8::6', method: 'ipip', weight: 0 },
  ]);
  for (const limits of ['l:5 u:9', 'u:9 l:5', '"l:5" "u:9"', '"/x", "y" l:5 u:9']) {
    t.has(
      await servers('192.0.2.1:80', `${REAL} 3 ${limits}`),
      [{ weight: 3, lowerThreshold: 5, upperThreshold: 9 }],
      limits,
    );
  }
  const [own] = await servers('192.0.2.1:80', 'real=198.51.100.1 gate "x.html", "a#b"');
  t.has(own.checks, [
    { defaultPort: 80, probe: { requests: [{ path: '/x.html' }], receive: { text: 'a#b' } } },
  ]);
  t.has((await serviceOf(web('fallback=127.0.0.1'))).fallback, { port: 80, method: 'gate', weight: 1 });
  t.has((await serviceOf(`fallback=127.0.0.1\n${virtual('7', REAL)}`)).fallback, {
    address: '127.0.0.1',
    port: 0,
  });
  const proxied = await serviceOf(
    virtual('192.0.2.1:80', 'real=127.0.0.1:81 gate', 'real=127.0.0.1:82 gate', 'fallback=127.0.0.1:83'),
    { masqOnly: true },
  );
  t.has(proxied, {
    servers: [{ port: 81, method: 'masq' }, { port: 82 }],
    fallback: { port: 83, method: 'masq' },
  });
});

t.test('checks', async (t) => {
  t.has(await checkOf(web('checktype=3')), {
    probe: { kind: 'combined', connects: 3, negotiate: { kind: 'http' } },
  });
  t.has(await checkOf(web('checktype=connect', 'protocol=udp', 'checkcount=3')), {
    probe: { kind: 'ping', tries: 3 },
  });
  t.has(await checkOf(web('service=simpletcp', 'request="QUIT"')), { probe: { request: 'QUIT' } });
  t.has(await checkOf(virtual('192.0.2.1:636', REAL)), {
    name: 'ldaps',
    timeoutMs: 5000,
    probe: { tls: { verify: false } },
  });
  t.has(await checkOf(virtual('192.0.2.1:21', REAL)), { probe: { login: 'anonymous' } });
  t.has(await checkOf(web('service=https', 'tlsverify=/etc/ca.pem', 'httpstatus=200, 3xx')), {
    probe: {
      tls: { verify: true, caFile: '/etc/ca.pem' },
      statuses: [
        [200, 200],
        [300, 399],
      ],
      followRedirects: false,
    },
  });
  t.has(await checkOf(virtual('7', REAL, 'checktype=external', 'checkcommand="/bin/my check.sh"')), {
    probe: {
      command: '/bin/my check.sh',
      arguments: [['7'], ['0'], [{ field: 'bracketed-address' }], [{ field: 'port' }]],
    },
  });
  t.has(await serviceOf(web('idleconnection=yes')), { checks: [{ name: 'http' }, { name: 'idle' }] });
  t.equal((await serviceOf(web('checktype=off'))).frozen, true);
});

t.test('pools and routes', async (t) => {
  const lines = [
    'pool="etcd3://e.test/web/" ipip',
    'poolguard=25%',
    'bgpmed=5',
    'bgpaspath=64600 1.2',
    'bgpcommunities=1:2,no-export',
  ];
  t.has(await serviceOf(virtual('192.0.2.1:80', lines)), {
    pool: { source: { url: 'etcd3://e.test/web/', guard: 0.25, family: 4 }, method: 'ipip' },
    route: { med: 5, asPath: [64600, 65538], communities: ['1:2', '65535:65281'] },
  });
});

t.test('a sloppy file means what the tidy one means', async (t) => {
  const tidy = `quiescent=no\n${web('request="/caf\u00e9"', 'receive="ok"')}${virtual('192.0.2.2:80', REAL)}`;
  const meaning = async (bytes) => {
    const { value, messages } = await readCf(decodeText(Buffer.from(bytes)));
    return value ? value.services.map((service) => ({ ...service, line: 0 })) : messages;
  };
  const expected = await meaning(tidy);
  for (const [how, bytes] of Object.entries({
    Windows: `\ufeff${tidy.replaceAll('\n', '\r\n')}\x1a`,
    'UTF-16': Buffer.from(`\ufeff${tidy}`, 'utf16le'),
    'Latin-1': Buffer.from(tidy, 'latin1'),
    'no indentation': tidy.replaceAll('\t', ''),
    'all indented': tidy.replace(/^/gm, '  '),
    'no-break spaces': tidy.replace(/\t| /g, '\u00a0'),
    'blank lines': tidy.replaceAll('\n', '\n \n'),
    'trailing comments': tidy.replaceAll('\n', ' # a "note"\n'),
    capitals: tidy.replace(/^\t?\w+=|masq|no$/gm, (word) => word.toUpperCase()),
    'blanks around =': tidy.replaceAll('=', ' = '),
    'curly quotes': tidy.replace(/"(.*)"/g, '\u201c$1\u201d'),
    'single quotes': tidy.replaceAll('"', "'"),
    'no quotes': tidy.replaceAll('"', '').trimEnd(),
  })) {
    t.strictSame(await meaning(bytes), expected, how);
  }
  t.match((await readCf(tidy.replaceAll('\t', ' '))).messages, [
    /^3: warning: read as meant, but ldirectord would refuse/,
  ]);
});

t.test('refusals name the line, the cause and the remedy', async (t) => {
  for (const [text, message] of [
    [web('sheduler=rr'), /^3: unknown directive "sheduler"; did you mean "scheduler"/],
    [web('scheduler=wlcc'), /^3: .*did you mean "wlc"/],
    ['connecttimeout=3\n', /^1: .*use negotiatetimeout/],
    [`${REAL}\n`, /^1: real belongs to a virtual/],
    [`${web()}${REAL}\n`, /^3: .*indent it/],
    [virtual('192.0.2.1', REAL), /^1: virtual needs a port/],
    [virtual('192.0.2.1:65536', REAL), /^1: port 65536 is out of range/],
    [virtual('0', REAL), /^1: a firewall mark must be from 1/],
    [web() + web(), /^3: .*already defined on line 1/],
    [web('real=198.51.100.2:80'), /^3: the forwarding method is missing/],
    [web('real=198.51.100.2:80 nat'), /^3: .*did you mean "masq"/],
    [web('real=198.51.100.2:80 masq -1'), /^3: "-1" is not a weight/],
    [web('real=198.51.100.256:80 masq'), /^3: .*not a valid IP address/],
    [web('real=198.51.100.010:80 masq'), /^3: .*octal or decimal/],
    [web('real=nowhere.test:80 masq'), /^3: cannot resolve nowhere.test/],
    [web('real=10.0.0.9->10.0.0.1:80 masq'), /^3: the range runs backwards/],
    [web('real=10.0.0.1->10.255.0.1:80 masq'), /^3: .*the limit is 65536/],
    [web('real6=[2001:db8::2]:80 masq'), /^3: the virtual on line 1 is IPv4/],
    [`\x1b[32m${web()}`, /^1: .*colour codes/],
    [web('protocol=fwm'), /^3: protocol must be tcp, udp or sctp/],
    [web('persistent=60', 'netmask=255.0.255.0'), /^4: netmask must be a mask/],
    [web('schedflags=sh-port'), /^3: sh-port needs scheduler=sh/],
    [web('checkinterval=0'), /^3: checkinterval must be from 10ms/],
    [web('quiescent=maybe'), /^3: quiescent must be yes or no/],
    [web('receive="(ok"'), /^3: .*"\(" is not closed/],
    [web('receive="(a)\\1"'), /^3: .*a backreference/],
    [web('receive="(a{999}){999}"'), /^3: cannot use the regular expression/],
    [web('receive="ok'), /^3: the closing quote of receive is missing/],
    [web('pool="ftp://x/y"'), /^3: a pool cannot come from ftp/],
    [web('service=https', 'tlsverify=/missing/ca.pem'), /^4: the CA file/],
    [
      `${web()}\n#virtual=192.0.2.2:80\n\treal=198.51.100.2:80 masq\n`,
      /^5: the virtual on line 4 is commented out/,
    ],
    [`${web()}<<<<<<< HEAD\n`, /^3: .*merge conflict/],
    [web(`comment=${'x'.repeat(20_000)}`), /^3: the line is longer/],
  ]) {
    const { value, messages } = await readCf(text);
    t.ok(value === undefined && messages.some((each) => message.test(each)), String(message), { messages });
  }
  const { messages } = await readCf(web('pasword="hunter2"', 'hunter2', 'passwd="hunter2', 'checkport=0'));
  t.strictSame(
    messages.map((each) => parseInt(each)),
    [3, 4, 5, 6],
    'all come at once',
  );
  t.notMatch(messages.join(), /hunter2/);
});

t.test('what is accepted and would not work draws a warning', async (t) => {
  for (const [text, message] of [
    [virtual('192.0.2.1:8080', 'real=198.51.100.1:80 masq'), /no check is known for port 8080/],
    [virtual('192.0.2.1:110', REAL, 'receive="+OK"'), /receive has no effect with service=pop/],
    [virtual('192.0.2.1:1521', REAL), /npm install -g oracledb/],
    [web('netmask=255.255.255.0'), /netmask has no effect without persistent/],
    [web('real=198.51.100.2:8080 gate'), /gate cannot change the port/],
    [web('checktype=external', 'checkcommand=/missing/x'), /does not exist/],
    [web('poolguard=0.5'), /poolguard has no effect without pool=/],
  ]) {
    const { value, messages } = await readCf(text);
    t.ok(value && messages.length === 1 && message.test(messages[0]), String(message), { messages });
  }
});

t.test('receive means what it means in Perl', async (t) => {
  for (const [pattern, matching, other] of [
    ['(?i)\\Aok\\z', 'OK', 'OK\n'],
    ['^ok$', 'ok\n', 'x\nok'],
    ['(?m)^ok$', 'x\nok\ny', 'xok'],
    ['a.b', 'a\rb', 'a\nb'],
    ['[[:digit:]]{3} \\Qa+b\\E', '200 a+b', '200 aab'],
    ['caf\u00e9', 'caf\xc3\xa9', 'cafe'],
    ['(?s)^(?!.*ERROR).*up', 'db\nup', 'up\nERROR'],
    ['(?<!not )ready', 'ready', 'not ready'],
  ]) {
    const matches = matcherOf(perlToRe2(pattern));
    t.strictSame([matches(matching), matches(other)], [true, false], pattern);
  }
  t.equal(matcherOf(perlToRe2('^(a+)+$'))(`${'a'.repeat(50_000)}!`), false, 'what hangs Perl ends');
});

t.test('20,000 servers are read, and too many are refused', async (t) => {
  const reals = Array.from(
    { length: 20_000 },
    (_, index) => `real=10.0.${index >> 8}.${index & 255}:80 gate`,
  );
  t.equal((await serviceOf(virtual('192.0.2.1:80', reals))).servers.length, 20_000);
  const ranges = [1, 2, 3, 4].map((net) => `real=10.${net}.0.0->10.${net}.255.255:80 gate`);
  t.match((await readCf(virtual('192.0.2.1:80', ranges))).messages, [
    /^5: the file has more than 250000 servers/,
  ]);
});

t.test('any bytes give a model or an error', async (t) => {
  const word = fc.oneof(
    fc.constantFrom(
      ...'192.0.2.1 :80 [::1] -> a.test gate masq yes 0 7 1.5 " , # ( ) [ \\ * {9} (?= l:1 u:2 / http constructor __proto__'.split(
        ' ',
      ),
      ' ',
    ),
    fc.string({ unit: 'binary', maxLength: 3 }),
  );
  const line = fc
    .tuple(
      fc.constantFrom('', '\t', '\t'),
      fc.constantFrom(...KEYS, 'real', 'receive'),
      fc.array(word, { maxLength: 5 }),
    )
    .map(([indent, key, words]) => `${indent}${key}=${words.join('')}\n`);
  const nearlyValid = fc.array(line, { maxLength: 3 }).map((lines) => Buffer.from(web() + lines.join('')));
  let accepted = 0;
  const holds = async (bytes) => {
    const text = decodeText(bytes);
    const { value, diagnostics } = await readCf(text);
    if (value) accepted++;
    const inFile = diagnostics.every((found) => found.line >= 1 && found.line <= text.split('\n').length);
    return inFile && (value === undefined) === diagnostics.some(({ severity }) => severity === 'error');
  };
  const bytes = fc.oneof(fc.uint8Array({ maxLength: 200 }), { weight: 5, arbitrary: nearlyValid });
  await fc.assert(fc.asyncProperty(bytes, holds), { seed: 1, numRuns: 2500 });
  t.ok(accepted > 100 && accepted < 2400, 'both outcomes occur');
});

t.test(
  'a plain real line means the same as with a comment after it, which is read another way',
  async (t) => {
    const hosts = ['198.51.100.7', '198.51.100.07', '198.51.100.256', '7', 'a.b_c', '[2001:db8::7]', '[:]'];
    const lines = hosts.flatMap((host) =>
      ['', ':0', ':81', ':080', ':65536'].flatMap((port) =>
        ['gate', 'masq 0', 'ipip 0012', 'masq 9999'].map((rest) => `${host}${port} ${rest}`),
      ),
    );
    const read = (comment) =>
      Promise.all(
        lines.flatMap((line) => [
          readCf(virtual('192.0.2.1:80', `real=${line}${comment}`)),
          readCf(`virtual6=[2001:db8::1]:80\n    real6=${line}${comment}\n`),
        ]),
      );
    const plain = await read('');
    t.strictSame(plain, await read(' # a comment'));
    t.match(JSON.stringify(plain), /"weight":9999/);
  },
);
