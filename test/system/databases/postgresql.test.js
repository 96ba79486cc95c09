// PostgreSQL's refusals are shown as they are, and no check leaves sessions behind.
import { createHash, createHmac, pbkdf2Sync } from 'node:crypto';
import t from 'tap';
import { eventually } from '#support/wait.js';
import { buildSite, logs, PASSWORD, sqlCheck, startPostgresql } from './servers.js';

const UP = 'up: the query gave a row';
const check = (settings) => sqlCheck('pgsql', settings);
const QUICK = ['checkinterval=50ms', 'checktimeout=200ms'];

const site = buildSite(t);
const server = await startPostgresql(
  t,
  site,
  'hostssl all monitor,barred,missing,scram all scram-sha-256',
  'hostnossl all plain,plainbarred all scram-sha-256',
  'host all md5 all md5',
  'host all clear all password',
);

t.test('the reason is the refusal that matters', async (t) => {
  for (const role of ['barred NOLOGIN', 'plain LOGIN', 'plainbarred NOLOGIN'])
    await server.sql(`CREATE ROLE ${role} PASSWORD '${PASSWORD}'`);
  t.equal(await site.probe(check()), UP);
  t.equal(await site.probe(check({ login: 'plain' })), UP);
  t.match(await site.probe(check({ login: 'barred' })), /^down: role "barred" is not permitted to log in/);
  t.match(await site.probe(check({ login: 'plainbarred' })), /^down: .* is not permitted to log in/);
  t.match(
    await site.probe(check({ login: 'plain', passwd: 'wrong' })),
    /^down: password authentication failed/,
  );
  t.match(await site.probe(check({ login: 'stranger' })), /^down: no pg_hba.conf entry .* SSL encryption/);
  t.match(await site.probe([...check({ login: 'plain' }), 'checktls=yes']), /^down: no pg_hba.conf entry/);
  t.match(await site.probe([...check(), 'checktls=no']), /^down: no pg_hba.conf entry .* no encryption/);
});

t.test('a server that wants no TLS is not offered it each time', async (t) => {
  const from = server.output.length;
  await logs(
    await site.run(t, [...check({ login: 'plain' }), 'checkinterval=50ms']),
    'the query gave a row',
    5,
  );
  t.equal(server.output.slice(from).match(/no pg_hba.conf entry/g).length, 1);
});

t.test('a password that is not UTF-8', async (t) => {
  const [bytes, salt] = [Buffer.from('päss', 'latin1'), Buffer.from('some salt')];
  const key = (name) =>
    createHmac('sha256', pbkdf2Sync(bytes, salt, 4096, 32, 'sha256'))
      .update(name)
      .digest();
  const storedKey = createHash('sha256').update(key('Client Key')).digest('base64');
  const scram = `SCRAM-SHA-256$4096:${salt.toString('base64')}$${storedKey}:${key('Server Key').toString('base64')}`;
  const md5 = `md5${createHash('md5').update(bytes).update('md5').digest('hex')}`;
  for (const [login, verifier] of Object.entries({ scram, md5, clear: scram })) {
    await server.sql(`CREATE USER ${login} PASSWORD '${verifier}'`);
    t.equal(await site.probe(check({ login, passwd: 'päss' }), 'latin1'), UP, login);
  }
  t.match(
    await site.probe(check({ login: 'scram', passwd: 'pöss' }), 'latin1'),
    /^down: password authentication/,
  );
});

t.test('a query that times out is ended on the server', async (t) => {
  const holder = await server.connect();
  await holder('BEGIN; LOCK TABLE health');
  t.match(await site.probe([...check(), 'checktimeout=2']), /^down: timed out .* the result of the query/);
  await eventually(t, 'by a single probe', server.sessions, 0);
  const daemon = await site.run(t, [...check(), ...QUICK]);
  await logs(daemon, 'timed out after 200ms waiting for the result', 10);
  t.ok((await server.sessions()) <= 2, 'by the daemon');
  await daemon.stop();
  await eventually(t, 'and when the daemon stops', server.sessions, 0);
  await holder('COMMIT');
});

t.test('a server that stands still finds nothing to complain of when it wakes', async (t) => {
  const daemon = await site.run(t, [...check(), ...QUICK, 'idleconnection=yes']);
  const from = server.output.length;
  server.signal('SIGSTOP');
  await logs(daemon, 'timed out', 10);
  server.signal('SIGCONT');
  await logs(daemon, 'the query gave a row', 3);
  t.notMatch(server.output.slice(from), /LOG|FATAL/);
});
