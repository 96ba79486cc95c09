import t from 'tap';
import { parseTunnel } from '#src/config/tunnel.js';
import { readCf, virtual } from '#support/ldirectord-cf.js';

const read = (...lines) => readCf(virtual('192.0.2.1:5060', lines));
const REAL = 'real=198.51.100.1:5060 ipip';

t.test('tunnels', async (t) => {
  t.strictSame(parseTunnel('GUE:6080, remcsum'), { type: 'gue', port: 6080, checksum: 'remcsum' });
  t.strictSame(parseTunnel('gre csum'), { type: 'gre', port: 0, checksum: 'csum' });
  for (const text of [
    '',
    'gue',
    'gue 0',
    'gue 65536',
    'gue csum',
    'gre 6080',
    'gre remcsum',
    'ipip csum',
    'gre csum csum',
  ])
    t.equal(parseTunnel(text), undefined, `"${text}"`);
  t.match((await read(REAL, 'tunnel=gue')).messages, [/^3: .*gue PORT/]);
  t.match((await read('real=198.51.100.1 gate', 'tunnel=gre')).messages, [/^3: .*no effect without .*ipip/]);
});

t.test('a server of the other IP version needs a tunnel', async (t) => {
  t.match((await read('real6=six.test:5060 ipip')).value.services[0].servers, [{ address: '2001:db8::6' }]);
  t.match((await read('real6=[2001:db8::6]:5060 gate')).messages, [/^2: .*is IPv4; .*or the method ipip/]);
  t.match((await read('real6=six.test:5060 ipip', 'checkpath=vip')).messages, [
    /no effect with servers of the other/,
  ]);
});

t.test('SCTP is checked over SCTP, unless a service is named', async (t) => {
  const kinds = async (...lines) =>
    (await read(REAL, 'protocol=sctp', ...lines)).value.services[0].checks.map(({ probe }) => probe.kind);
  t.strictSame(await kinds(), ['sctp']);
  t.strictSame(await kinds('checktype=connect', 'idleconnection=yes'), ['sctp']);
  t.strictSame(await kinds('service=http', 'checkport=80'), ['http']);
});

t.test('the SIP engine needs persistence and UDP', async (t) => {
  t.strictSame((await read(REAL, 'protocol=udp', 'persistent=60', 'persistenceengine=sip')).messages, []);
  t.match((await read(REAL, 'protocol=udp', 'persistenceengine=sip')).messages, [/^4: .*no effect/]);
});
