// MySQL and MariaDB pass with their default settings, and no check leaves sessions behind or gets the director blocked.
import { createHash } from 'node:crypto';
import { join } from 'node:path';
import t from 'tap';
import { SITE, SITE_PEM } from '#support/checks.js';
import { PROJECT } from '#support/process.js';
import { eventually } from '#support/wait.js';
import { buildSite, logs, PASSWORD, PORT, SERVER, sqlCheck, startMysql } from './servers.js';

const UP = 'up: the query gave a row';
const check = (settings) => sqlCheck('mysql', settings);
const QUICK = ['checkinterval=50ms', 'checktimeout=200ms'];
const only = process.argv.slice(2);

for (const version of ['8.4', '9.6', 'mariadb'].filter((each) => only.length === 0 || only.includes(each))) {
  t.test(version, async (t) => {
    const site = buildSite(t);
    const isMariadb = version === 'mariadb';
    const settings = isMariadb ? ['--proxy-protocol-networks=*', '--plugin-load-add=auth_ed25519'] : [];
    const server = await startMysql(t, site, version, ...settings);
    const { sql } = server;
    const script = join(PROJECT, 'test/system/databases/held-up.js');
    const connectLate = () => site.director.mustRun([process.execPath, script, SERVER, String(PORT)]);
    /** No check of a subtest may count toward `max_connect_errors`, beyond `allowed`. */
    const harmless = (name, body, allowed = 0) =>
      t.test(name, async (t) => {
        const before = await server.connectErrors();
        await body(t);
        const errors = (await server.connectErrors()) - before;
        t.ok(errors <= allowed, `${errors} connect errors`);
      });

    t.beforeEach(server.clientsHaveGone);

    await t.test('the server does count a silent connection', async (t) => {
      await site.director.mustRun(['bash', '-c', `head -c 1 < /dev/tcp/${SERVER}/${PORT}`]);
      await eventually(t, 'one error', server.connectErrors, 1);
    });

    await harmless('logins and results', async (t) => {
      t.equal(await site.probe(check()), UP, 'as the first client of its user');
      t.equal(await site.probe(check()), UP, 'and when the server has cached the password');
      await sql('FLUSH PRIVILEGES');
      t.equal(await site.probe([...check(), 'checktls=no']), UP, 'as the first without TLS');
      t.match(await site.probe(check({ passwd: 'wrong' })), /^down: Access denied for user 'monitor'/);
      t.equal(await site.probe(check({ request: 'UPDATE health SET x = 1' })), UP, 'a changed row');
      t.equal(await site.probe(check({ request: "SELECT REPEAT('x', 10000000)" })), UP, 'a huge row');
      await sql('CREATE PROCEDURE shop.two() BEGIN SELECT 1 FROM DUAL WHERE 0; SELECT NULL; END');
      t.equal(await site.probe(check({ request: 'CALL two()' })), UP, 'a row in a second result');
      t.equal(await site.probe(check({ request: 'DO 1' })), 'down: the query gave no row');
    });

    await harmless('a password that is not UTF-8', async (t) => {
      const sha1 = (bytes) => createHash('sha1').update(bytes).digest();
      const hash = sha1(sha1(Buffer.from('päss', 'latin1'))).toString('hex');
      await sql(
        isMariadb
          ? `CREATE USER latin IDENTIFIED BY PASSWORD '*${hash}'`
          : "SET NAMES latin1; SET @q = CONCAT('CREATE USER latin IDENTIFIED BY \"p', _latin1 0xe4, 'ss\"'); PREPARE s FROM @q; EXECUTE s; SET NAMES utf8mb4",
      );
      await sql('GRANT ALL ON shop.* TO latin');
      const lines = check({ login: 'latin', passwd: 'päss' });
      t.equal(await site.probe(lines, 'latin1'), UP);
      t.match(await site.probe(lines, 'utf8'), /^down: Access denied/);
    });

    await harmless('a Latin-1 file for an account that the server has in UTF-8', async (t) => {
      await sql("CREATE USER 'zoë' IDENTIFIED BY 'päss'");
      await sql('CREATE DATABASE café');
      await sql("GRANT ALL ON café.* TO 'zoë'");
      const lines = check({ login: 'zoë', passwd: 'päss', request: 'SELECT 1' }).map((line) =>
        line.replace('shop', 'café'),
      );
      t.equal(await site.probe(lines, 'latin1'), UP);
    });

    await harmless('other plugins, and TLS', async (t) => {
      const plugin = isMariadb
        ? `VIA ed25519 USING PASSWORD('${PASSWORD}')`
        : `WITH sha256_password BY '${PASSWORD}'`;
      await sql(`CREATE USER other IDENTIFIED ${plugin}; GRANT ALL ON shop.* TO other`);
      t.equal(await site.probe(check({ login: 'other' })), UP);
      t.equal(await site.probe([...check({ login: 'other' }), 'checktls=no']), UP);
      if (isMariadb) {
        t.equal(await site.probe([...check(), 'checktls=yes']), 'down: the server does not offer TLS');
        return;
      }
      await sql('SET GLOBAL require_secure_transport = ON; FLUSH PRIVILEGES');
      t.equal(await site.probe(check()), UP, 'with require_secure_transport');
      t.match(await site.probe([...check(), 'checktls=no']), /^down: .*insecure transport/);
      const verified = [...check(), 'checktls=yes', `tlsverify="${SITE_PEM}"`, `virtualhost="${SITE}"`];
      t.match(await site.probe(verified), /^down: TLS handshake failed: .*certificate/);
      await site.host.mustRun(['cp', SITE_PEM, join(site.folder, 'data/site.pem')]);
      await sql(
        "SET GLOBAL ssl_ca = NULL, ssl_cert = 'site.pem', ssl_key = 'site.pem'; ALTER INSTANCE RELOAD TLS",
      );
      t.equal(await site.probe(verified), UP, 'with a certificate that is trusted');
      await connectLate();
      await sql('SET GLOBAL require_secure_transport = OFF');
    });

    if (!isMariadb) {
      await harmless(
        'a TLS handshake that fails is not tried each time',
        async (t) => {
          await sql(
            "SET GLOBAL tls_version = 'TLSv1.3', tls_ciphersuites = 'TLS_AES_128_CCM_SHA256'; ALTER INSTANCE RELOAD TLS",
          );
          const before = await server.connectErrors();
          await logs(await site.run(t, [...check(), 'checkinterval=50ms']), 'the query gave a row', 6);
          t.equal(await server.connectErrors(), before + 1);
          await sql('SET GLOBAL tls_ciphersuites = DEFAULT; ALTER INSTANCE RELOAD TLS');
        },
        1,
      );
    }

    // The rest is alike in both versions of MySQL.
    if (version === '9.6') return;

    await harmless('a query that times out is ended on the server', async (t) => {
      const holder = await server.connect();
      await holder('LOCK TABLES shop.health WRITE');
      const daemon = await site.run(
        t,
        [...check(), ...QUICK],
        [...check({ request: 'DO BENCHMARK(1e11, 1 + 1)' }), ...QUICK],
      );
      await logs(daemon, 'timed out after 200ms waiting for the result', 16);
      t.ok((await server.sessions()) <= 6, 'each check has at most two sessions, and one to end a query');
      await holder('UNLOCK TABLES');
      await logs(daemon, 'the query gave a row');
      await daemon.reload('');
      await eventually(t, 'none is left when the checks have been removed', server.sessions, 0);
    });

    await harmless('a server that stands still', async (t) => {
      const daemon = await site.run(
        t,
        [...check(), ...QUICK, 'idleconnection=yes'],
        ['checktype=connect', ...QUICK],
      );
      server.signal('SIGSTOP');
      await logs(daemon, 'timed out', 10);
      t.match(await site.probe([...check(), ...QUICK]), /^down: timed out/, 'a single probe gives up too');
      server.signal('SIGCONT');
      await logs(daemon, 'the query gave a row', 3);
    });

    await harmless('connect checks of a director that is held up', async (t) => {
      t.equal(await connectLate(), 'pass\n'.repeat(6));
    });

    await harmless(
      'simpletcp, also while the server stands still',
      async (t) => {
        const daemon = await site.run(t, [
          'service=simpletcp',
          'request="hello"',
          'receive="password"',
          ...QUICK,
        ]);
        await logs(daemon, 'the reply matches', 8);
        server.signal('SIGSTOP');
        await logs(daemon, 'timed out', 8);
        server.signal('SIGCONT');
        await logs(daemon, 'the reply matches', 8);
      },
      2,
    );

    if (isMariadb) {
      await harmless(
        'connect checks with a PROXY protocol header',
        async (t) => {
          t.equal(await site.probe([...check(), 'checkproxyprotocol=v2']), UP);
          await logs(
            await site.run(t, ['checktype=connect', 'checkproxyprotocol=v1', 'checkinterval=100ms']),
            'connected',
            12,
          );
        },
        2,
      );
    }

    await t.test('an idle connection without a login', async (t) => {
      const before = await server.connectErrors();
      const daemon = await site.run(t, ['checktype=on', 'idleconnection=yes', 'checkinterval=60']);
      await daemon.printed(/greets as MySQL/);
      t.equal(await site.probe(check()), UP);
      // A server that is slow to greet gets the two connections of the trial.
      t.ok((await server.connectErrors()) - before <= 2, 'it is not blocked');
      server.signal('SIGKILL');
      await t.resolves(
        daemon.printed(/idle check failed.*connection refused/, { timeoutMs: 20_000 }),
        'a kill is noticed',
      );
    });
  });
}
