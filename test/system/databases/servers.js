// Database servers with their default settings, across a link from the director: MySQL exempts the loopback from its
// count of connect errors. The tests administer them through Unix sockets, which are not counted.
import { chmodSync, readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import mysql from 'mysql2/promise';
import pg from 'pg';
import { SITE_PEM } from '#support/checks.js';
import { runDaemon } from '#support/daemon.js';
import { virtual } from '#support/ldirectord-cf.js';
import { cable, Host } from '#support/network.js';
import { BALLAST, mustRun, temporaryFolder } from '#support/process.js';
import { waitFor } from '#support/wait.js';
import { condaPrefix } from '../../../scripts/packages.js';

export const SERVER = '198.18.0.2';
/** Not a standard port, so that nothing can be known from it. */
export const PORT = 7001;
export const PASSWORD = 'sésame, and longer than a nonce';

/** A director and a server, with ways to run the program on services that each have one check of that server. */
export function buildSite(t) {
  const [director, host, folder] = [new Host(t, 'director'), new Host(t, 'server'), temporaryFolder(t)];
  cable([director, 'eth0', ['198.18.0.1/24']], [host, 'eth0', [`${SERVER}/24`]]);
  chmodSync(folder, 0o777);
  const services = (checks) =>
    checks
      .map((lines, index) => virtual(`127.0.0.1:${8000 + index}`, `real=${SERVER}:${PORT} masq`, lines))
      .join('');
  return {
    director,
    host,
    folder,
    async probe(lines, encoding = 'utf8') {
      const path = join(folder, 'probe.cf');
      writeFileSync(path, services([lines]), encoding);
      const { stdout, output } = await director.run([...BALLAST, 'probe', '--json', path]);
      if (!stdout) throw new Error(output);
      const [{ verdict, reason }] = JSON.parse(stdout).results;
      return `${verdict}: ${reason}`;
    },
    run: (t, ...checks) =>
      runDaemon(t, services(checks), { host: director, args: ['--dataplane', 'proxy', '--verbose'] }),
  };
}

export function sqlCheck(
  service,
  { login = 'monitor', passwd = PASSWORD, request = 'SELECT x FROM health' } = {},
) {
  return [
    `service=${service}`,
    `login="${login}"`,
    `passwd="${passwd}"`,
    'database="shop"',
    `request="${request}"`,
  ];
}

/** Waits until the daemon has logged so many more lines that match. */
export function logs(daemon, pattern, count = 1) {
  const from = daemon.output.length;
  const found = () => daemon.output.slice(from).match(new RegExp(pattern, 'g'))?.length ?? 0;
  return waitFor(`${count} of ${pattern}`, () => found() >= count);
}

/** `version` is one of conda-packages.txt, or `mariadb`. */
export async function startMysql(t, { host, folder }, version, ...settings) {
  const program =
    version === 'mariadb' ? 'mariadbd' : join(condaPrefix(`mysql-server=${version}`), 'bin/mysqld');
  const common = [
    '--no-defaults',
    '--user=root',
    `--datadir=${folder}/data`,
    '--innodb-buffer-pool-size=16M',
  ];
  if (version === 'mariadb') {
    common.push('--innodb-log-file-size=4M');
    await mustRun(['mariadb-install-db', ...common, '--skip-test-db', '--skip-name-resolve']);
  } else {
    common.push('--innodb-redo-log-capacity=8M', '--innodb-flush-method=nosync', '--skip-log-bin');
    await mustRun([program, ...common, '--initialize-insecure']);
  }
  const socketPath = join(folder, 'socket');
  const own = version === 'mariadb' ? '--performance-schema=ON' : '--mysqlx=OFF';
  const server = host.start([
    program,
    ...common,
    own,
    `--socket=${socketPath}`,
    `--port=${PORT}`,
    '--max-connect-errors=5',
    ...settings,
  ]);
  const connect = async () => {
    const connection = await mysql.createConnection({ socketPath, user: 'root', multipleStatements: true });
    t.teardown(() => connection.destroy());
    connection.on('error', () => {});
    return async (text) => (await connection.query({ sql: text, rowsAsArray: true }))[0];
  };
  const sql = await waitFor('the server', connect, { everyMs: 200 });
  await sql(`CREATE DATABASE shop; CREATE TABLE shop.health (x INT); INSERT INTO shop.health VALUES (1);
    CREATE USER monitor IDENTIFIED BY '${PASSWORD}'; GRANT ALL ON shop.* TO monitor`);
  const number = async (text) => Number((await sql(text))[0][0]);
  return Object.assign(server, {
    sql,
    connect,
    sessions: () => number("SELECT COUNT(*) FROM information_schema.processlist WHERE user = 'monitor'"),
    /** All that have counted toward `max_connect_errors`, though a login since may have forgiven them. */
    connectErrors: () => number('SELECT SUM(count_handshake_errors) FROM performance_schema.host_cache'),
    /** A daemon that was killed in a handshake costs an error, which is counted only when the server notices. */
    async clientsHaveGone() {
      const clients =
        "SELECT COUNT(*) FROM information_schema.processlist WHERE user IN ('monitor', 'unauthenticated user')";
      await waitFor('earlier clients to go', async () => (await number(clients)) === 0);
    },
    status: async (name) => Number((await sql(`SHOW GLOBAL STATUS LIKE '${name}'`))[0][1]),
  });
}

/** `hba` are the lines of pg_hba.conf for TCP. */
export async function startPostgresql(t, { host, folder }, ...hba) {
  const programs = join('/usr/lib/postgresql', readdirSync('/usr/lib/postgresql').sort().at(-1), 'bin');
  const asPostgres = ['setpriv', '--reuid=postgres', '--regid=postgres', '--clear-groups'];
  const data = join(folder, 'data');
  await mustRun([...asPostgres, `${programs}/initdb`, '-N', '-E', 'UTF8', '--no-locale', data], {
    cwd: folder,
  });
  await mustRun(['install', '-o', 'postgres', '-m', '600', SITE_PEM, join(data, 'site.pem')]);
  writeFileSync(join(data, 'pg_hba.conf'), ['local all all trust', ...hba, ''].join('\n'));
  const settings = [
    'listen_addresses=*',
    `port=${PORT}`,
    `unix_socket_directories=${folder}`,
    'fsync=off',
    'ssl=on',
    'ssl_cert_file=site.pem',
    'ssl_key_file=site.pem',
  ];
  const server = host.start(
    [...asPostgres, `${programs}/postgres`, '-D', data, ...settings.flatMap((each) => ['-c', each])],
    { cwd: folder },
  );
  const connect = async (database = 'shop') => {
    const client = new pg.Client({ host: folder, port: PORT, user: 'postgres', database });
    await client.on('error', () => {}).connect();
    t.teardown(() => client.connection.stream.destroy());
    return async (text) => (await client.query({ text, rowMode: 'array' })).rows;
  };
  await (
    await waitFor('the server', () => connect('postgres'), { everyMs: 200 })
  )('CREATE DATABASE shop');
  const sql = await connect();
  await sql(`CREATE TABLE health (x INT); INSERT INTO health VALUES (1); GRANT ALL ON health TO PUBLIC;
    CREATE USER monitor PASSWORD '${PASSWORD}'`);
  return Object.assign(server, {
    sql,
    connect,
    sessions: async () =>
      Number((await sql("SELECT COUNT(*) FROM pg_stat_activity WHERE usename = 'monitor'"))[0][0]),
  });
}
