// The health log's lines, as a real director causes them, in simulated time.
import t from 'tap';
import { diagnose } from '#src/control/doctor/diagnose.js';
import { describeEvent } from '#src/report/describe.js';
import { readCf, virtual } from '#support/ldirectord-cf.js';
import { addressOf, checkSpec, serverEntry, service, serviceEntry } from '#support/model.js';
import { READ_BACK_MS, Rig } from '../director/rig.js';

async function logging(...services) {
  const rig = new Rig();
  const lines = [];
  rig.events.on(['check', 'server', 'outage', 'notice'], (event) => {
    for (const { level, message } of describeEvent(event))
      if (level !== 'debug') lines.push(`${level} ${message}`);
  });
  await rig.start(...services);
  lines.length = 0;
  return Object.assign(rig, {
    take: (pattern = /./) => lines.splice(0).filter((line) => pattern.test(line)),
  });
}

t.test('an outage has an end and a length, also across a reload, and so has the fallback', async (t) => {
  const web = service({ a: 1 }, { fallback: serverEntry(addressOf('z')) });
  const rig = await logging(web);
  await rig.check({ a: 'fail' });
  t.strictSame(rig.take(/real server|fallback/), [
    'error no real server is up',
    'warn the fallback 198.51.100.122:80 has taken over',
  ]);
  await rig.pass(60_000);
  await rig.reload(web);
  t.strictSame(rig.take(/fallback|again/), []);
  await rig.check({ a: 'pass' });
  t.strictSame(rig.take(/real server|fallback/), [
    'info a real server is up again; the outage lasted 1m1s',
    'info the fallback 198.51.100.122:80 has left, after 1m1s',
  ]);
});

t.test('the TCP and UDP services of one address and port have different lines', async (t) => {
  const block = (head, protocol) =>
    virtual(
      head,
      `real=${addressOf('a')}:53 masq`,
      `protocol=${protocol}`,
      'checktype=ping',
      'checkinterval=1',
    );
  const { value } = await readCf(
    block('192.0.2.1:53', 'tcp') + block('192.0.2.1:53', 'udp') + block('192.0.2.2:53', 'udp'),
  );
  const rig = await logging(...value.services);
  await rig.check({ a: 'fail' });
  const line = 'warn 198.51.100.97:53 (enabled/down/not pooled): ping check failed: it would fail';
  t.strictSame(rig.take(/check failed/), [`${line} (tcp:192.0.2.1:53)`, `${line} (udp:192.0.2.1:53)`, line]);
});

t.test('a check of another port names that port', async (t) => {
  const rig = await logging(service({ a: 1, b: 1 }, { checks: [checkSpec({ port: 8080 })] }));
  await rig.check({ a: 'fail' });
  t.strictSame(rig.take(), [
    'warn [connect] a:80 (enabled/up/pooled): it would fail, 0.001 s (check port 8080)',
    'warn a:80 (enabled/down/not pooled): connect check failed: it would fail (check port 8080)',
  ]);
});

t.test('a drain that cuts connections does not read like a clean one', async (t) => {
  const drained = 'a:80 (disabled/up/not pooled): drained by test';
  for (const [scheduler, open, line] of [
    ['wrr', 0, `info ${drained}`],
    ['wrr', 3, `warn ${drained}; deleted at the deadline, which cut 3 open connections`],
    ['dh', 1, `warn ${drained}; deleted before the deadline, which cut 1 open connection`],
  ]) {
    const rig = await logging(service({ a: 1, b: 1 }, { entry: serviceEntry({}, { scheduler }) }));
    rig.stored('a').active = open;
    await rig.command('drain', 'a', { drainTimeoutMs: 9000 });
    await rig.pass(9000 + READ_BACK_MS);
    t.strictSame(rig.take(/: drained/), [line]);
    t.ok(line.endsWith(rig.reasonOf('a').text), 'status says the same');
  }
});

t.test('an outage that the depool threshold covers is logged, and doctor names it', async (t) => {
  const rig = await logging(service({ a: 1, b: 1 }, { depoolThreshold: 0.5 }));
  const findings = () => {
    const daemon = { services: rig.director.status(), problems: [], reloadError: '' };
    return diagnose({ services: [], checks: 0, daemon }).filter(({ rule }) => rule === 'services');
  };
  await rig.check({ a: 'fail', b: 'fail' });
  await rig.pass(4000);
  t.match(findings(), [{ severity: 'error', message: /^no server of web is up/ }]);
  await rig.check({ a: 'pass' });
  t.strictSame(rig.take(/real server/), [
    'error no real server is up; the depool threshold keeps failed ones in',
    'info a real server is up again; the outage lasted 5s',
  ]);
  t.match(findings(), [{ severity: 'ok' }]);
});

t.test('a dead server that is given weight with ipvsadm does not end such an outage', async (t) => {
  const rig = await logging(service({ a: 1, b: 1 }, { depoolThreshold: 0.5 }));
  await rig.check({ a: 'fail', b: 'fail' });
  await rig.byHand('edit-server', 'a', 5);
  await rig.pass(READ_BACK_MS);
  t.equal(rig.reasonOf('a').code, 'hand-edit');
  t.strictSame(rig.take(/up again/), []);
  await rig.check({ b: 'pass' });
  t.equal(rig.take(/up again/).length, 1);
});
