// How checks connect, in both dialects.
import t from 'tap';
import { parsePybal } from '#src/config/pybal/parse.js';
import { ENVIRONMENT, readCf, virtual } from '#support/ldirectord-cf.js';

const REAL = 'real=198.51.100.1:80 masq';
const FILES = { verify: true, caFile: '/ca.pem', certFile: '/c.pem', keyFile: '/k.pem' };
const LOGIN = `Basic ${Buffer.from('me:p@\xe4:x', 'latin1').toString('base64')}`;
const URL = 'http://me:p%40%E4:x@www.example.test/a@b';

async function ldirectord(...lines) {
  const { value, messages } = await readCf(
    virtual('192.0.2.1:80', lines[0].startsWith('real') ? [] : REAL, lines),
  );
  const service = value?.services[0];
  return { probe: (service?.servers[0].checks ?? service?.checks)?.[0].probe, messages };
}

async function pybal(...lines) {
  const head = [
    '[web]',
    'protocol = tcp',
    'ip = 192.0.2.1',
    'port = 80',
    'scheduler = wrr',
    'config = file:///pool',
  ];
  const monitors = [
    "monitors = ['ProxyFetch', 'IdleConnection']",
    `proxyfetch.url = ['${URL.replaceAll('%', '%%')}']`,
  ];
  const { value, diagnostics } = await parsePybal(
    [...head, ...monitors, ...lines, ''].join('\n'),
    '',
    ENVIRONMENT,
  );
  return {
    probes: value?.services[0].checks.map(({ probe }) => probe),
    messages: diagnostics.map(({ message }) => message),
  };
}

t.test('both dialects give the same options', async (t) => {
  const expected = { tls: FILES, proxyProtocol: 2, http2: true };
  const first = await ldirectord(
    'service=https',
    'tlsverify=/ca.pem',
    'tlscert=/c.pem',
    'tlskey=/k.pem',
    'checkproxyprotocol=v2',
    'httpversion=2',
  );
  const second = await pybal(
    'tls-ca = /ca.pem',
    'tls-cert = /c.pem',
    'tls-key = /k.pem',
    'check-proxy-protocol = v2',
    'proxyfetch.http_version = 2',
  );
  t.hasStrict(first.probe, expected);
  t.hasStrict(second.probes, [expected, { kind: 'idle', proxyProtocol: 2 }]);
  t.strictSame([...first.messages, ...second.messages], []);
});

t.test("a URL's login becomes a header, and is nowhere else", async (t) => {
  const probes = [
    (await ldirectord(`${REAL} "${URL}", "ok"`)).probe,
    (await ldirectord('service=http_proxy', `request="${URL}"`)).probe,
    (await pybal()).probes[0],
  ];
  for (const { requests } of probes) {
    const { authorization, ...rest } = requests[0];
    t.equal(authorization, LOGIN);
    t.match(rest.path, /^(?:http:\/\/www\.example\.test)?\/a@b$/);
    t.notMatch(JSON.stringify(rest), /me:/);
  }
});

t.test('checktls', async (t) => {
  const modeOf = async (...lines) => {
    const { tls, startTls } = (await ldirectord(...lines)).probe;
    return [tls, startTls];
  };
  const unverified = { verify: false };
  t.strictSame(await modeOf('service=smtp'), [undefined, undefined]);
  t.strictSame(await modeOf('service=smtp', 'checktls=yes'), [unverified, undefined]);
  t.strictSame(await modeOf('service=smtp', 'checktls=starttls'), [undefined, unverified]);
  t.strictSame(await modeOf('checktype=connect', 'checktls=yes'), [unverified, undefined]);
  t.strictSame(await modeOf('service=pgsql', 'checktls=yes'), [undefined, unverified], 'in its own way');
  t.strictSame(await modeOf('service=pgsql', 'checktls=no'), [undefined, false]);
});

t.test('what cannot work is refused, or draws a warning', async (t) => {
  const cases = [
    [['service=redis', 'checktls=starttls'], /^4: this service has no STARTTLS/],
    [['service=imaps', 'checktls=no'], /^4: checktls=no contradicts/],
    [['service=https', 'tlscert=/missing.pem'], /^4: the client certificate \/missing.pem does not exist/],
    [['service=grpc', 'grpcstatus=17'], /^4: grpcstatus must be a list of gRPC codes/],
    [['service=https', 'tlskey=/k.pem'], /^4: warning: tlskey has no effect/],
    [['service=smtp', 'tlscert=/c.pem'], /^4: warning: tlscert has no effect/],
    [['checktype=connect', 'checktls=starttls'], /^4: warning: checktls=starttls has no effect/],
    [
      ['service=sip', 'checkproxyprotocol=v1', 'protocol=udp'],
      /^4: warning: checkproxyprotocol has no effect/,
    ],
    [['service=http_proxy', 'httpversion=2', `request="${URL}"`], /^4: warning: httpversion has no effect/],
  ];
  for (const [lines, expected] of cases) t.match((await ldirectord(...lines)).messages.join(), expected);
  t.match((await pybal('tls-cert = /missing.pem')).messages, [/does not exist/]);
});
