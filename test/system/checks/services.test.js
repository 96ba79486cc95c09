// Every service check against a real server, through `ballast probe`: up, asked wrongly, and stopped.
import { chmodSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { SITE, SITE_PEM } from '#support/checks.js';
import { Host } from '#support/network.js';
import { BALLAST, temporaryFolder } from '#support/process.js';
import { waitFor } from '#support/wait.js';
import { LOGIN, PASSWORD, SECRET, SERVERS } from './servers.js';

const login = { login: LOGIN, passwd: PASSWORD };
const wrong = { login: LOGIN, passwd: 'wrong-password' };
const verified = { tlsverify: SITE_PEM, virtualhost: SITE };
const health = { request: '/health', receive: 'alive' };
const dns = { request: SITE, receive: '^192\\.0\\.2\\.7$' };
const radius = { ...login, secret: SECRET, protocol: 'udp' };
const mail = (service, port) => [
  [service, port, {}, /^up: greeted/],
  [service, port, login, /^up: logged in/],
  [service, port, wrong, /^down: login refused: .*Authentication failed/],
];
const sql = (service, port, database, denied) => [
  [service, port, { ...login, database, request: 'SELECT 1' }, /^up/],
  [service, port, { ...login, database, request: 'SELECT 1 WHERE 1 = 0' }, /^down: the query gave no row/],
  [service, port, { ...login, database, request: 'SELECT * FROM missing' }, /^down: .*missing/],
  [service, port, { ...wrong, database, request: 'SELECT 1' }, denied],
];

/** For the servers that are started together: a service, a port, directives, and the verdict. */
const CASES = {
  'nginx tinyproxy': [
    ['http', 80, { ...health, virtualhost: SITE, receive: `alive for ${SITE}` }, /^up: 200 OK/],
    ['http', 80, { ...health, request: '/old', httpkeepalive: 'yes' }, /^up: 200 OK/],
    ['http', 80, { request: '/health', httpmethod: 'HEAD' }, /^up/],
    ['http', 80, { request: '/none', httpstatus: '404' }, /^up: 404/],
    ['http', 80, { request: '/none' }, /^down: 404 Not Found/],
    ['http', 80, { ...health, receive: 'dead' }, /^down: .*does not match/],
    ['http', 80, { ...health, receive: '^(?!.*alive)' }, /^down: .*does not match/],
    ['https', 443, { ...health, request: '/old' }, /^up/],
    ['https', 443, { ...health, ...verified }, /^up/],
    ['https', 443, { ...health, ...verified, virtualhost: 'other.test' }, /^down: TLS handshake failed/],
    ['http_proxy', 3128, { ...health, request: 'http://127.0.0.1/old' }, /^up/],
    ['http_proxy', 3128, { request: 'http://127.0.0.1:81/' }, /^down: 5\d\d/],
  ],
  dnsmasq: [
    ['dns', 53, { ...dns, protocol: 'udp' }, /^up: A 192\.0\.2\.7/],
    ['dns', 53, { ...dns, protocol: 'tcp' }, /^up/],
    ['dns', 53, { request: '192.0.2.7', receive: SITE }, /^up: PTR/],
    ['dns', 53, { request: '2001:db8::7', receive: SITE }, /^up: PTR/],
    ['dns', 53, { ...dns, receive: '198' }, /^down: the answer 192\.0\.2\.7 does not match/],
    ['dns', 53, { ...dns, request: 'missing.test' }, /^down: NXDOMAIN/],
  ],
  vsftpd: [
    ['ftp', 21, {}, /^up: logged in/],
    ['ftp', 21, { request: 'state', receive: '^alive$' }, /^up: file downloaded/],
    ['ftp', 21, { request: 'state', receive: 'dead' }, /^down: the file does not match/],
    ['ftp', 21, { request: 'missing' }, /^down: download refused: 550/],
    ['ftp', 21, wrong, /^down: login refused: 530/],
  ],
  dovecot: [
    ...[...mail('imap', 143), ...mail('imaps', 993), ...mail('pop', 110), ...mail('pops', 995)],
    ['imaps', 993, verified, /^up/],
    ['smtp', 25, {}, /^up: hello accepted/],
    ['submission', 587, {}, /^up: hello accepted/],
    ['smtp', 143, {}, /^down: the greeting has no reply code/],
  ],
  slapd: [
    ['ldap', 389, { request: 'o=example', receive: 'example' }, /^up/],
    ['ldaps', 636, { request: 'o=example', login: 'o=example', passwd: PASSWORD, ...verified }, /^up/],
    [
      'ldap',
      389,
      { request: 'o=example', ...wrong, login: 'o=example' },
      /^down: bind failed: invalid credentials/,
    ],
    ['ldap', 389, { request: `cn=${'x'.repeat(200)},o=example` }, /^down: search failed: no such object/],
    ['ldap', 389, { request: 'o=example', receive: 'other' }, /^down: the DN o=example does not match/],
  ],
  redis: [
    ['redis', 6379, { passwd: PASSWORD }, /^up/],
    [
      'redis',
      6379,
      { login: 'default', passwd: PASSWORD, request: 'INFO replication', receive: 'role:master' },
      /^up/,
    ],
    ['redis', 6379, { passwd: PASSWORD, request: 'ROLE', receive: '^slave' }, /^down: .*does not match/],
    ['redis', 6379, { passwd: wrong.passwd }, /^down: AUTH refused: WRONGPASS/],
    ['redis', 6379, {}, /^down: PING refused: NOAUTH/],
    ['simpletcp', 6379, { request: 'PING\\n', receive: 'NOAUTH' }, /^up/],
    ['simpletcp', 6379, { request: 'PING\\n', receive: 'PONG' }, /^down: the reply does not match/],
  ],
  freeradius: [
    ['radius', 1812, radius, /^up: Access-Accept/],
    ['radius', 1812, { ...radius, ...wrong }, /^down: Access-Reject/],
    ['radius', 1812, { ...radius, secret: 'wrong', checktimeout: '1' }, /^down: timed out .* wrong secret/],
  ],
  kamailio: ['udp', 'tcp'].flatMap((protocol) => [
    ['sip', 5060, { protocol, login: `${LOGIN}@example.test` }, /^up: 200 OK/],
    ['sip', 5060, { protocol, login: 'other@example.test' }, /^down: 404 Not here/],
  ]),
  leafnode: [
    ['nntp', 119, {}, /^up/],
    ['nntp', 1119, {}, /^down: bad greeting: 5/],
  ],
  etcd: [
    ['grpc', 2379, {}, /^up: SERVING/],
    ['grpc', 2379, { request: 'other' }, /^down: NOT_FOUND/],
  ],
  mariadb: sql('mysql', 3306, 'shop', /^down: Access denied/),
  postgresql: [
    ...sql('pgsql', 5432, 'postgres', /^down: password authentication failed/),
    ['pgsql', 5432, { ...login, database: 'template1', request: 'SELECT 1' }, /^up/],
  ],
};

const UNQUOTED = ['protocol', 'httpmethod', 'httpkeepalive', 'httpstatus', 'checktimeout'];
const FAMILIES = [
  ['', '192.0.2.1', '127.0.0.1'],
  ['6', '[2001:db8::1]', '[::1]'],
];

function configOf(cases) {
  const blocks = cases.flatMap(([service, port, directives], index) =>
    FAMILIES.map(([six, vip, real]) =>
      [
        `virtual${six}=${vip}:${index + 1}`,
        ...[`real${six}=${real}:${port} masq`, `service=${service}`],
        ...Object.entries(directives).map(
          ([key, value]) => `${key}=${UNQUOTED.includes(key) ? value : `"${value}"`}`,
        ),
      ].join('\n    '),
    ),
  );
  return `checktimeout=30\n${blocks.join('\n')}\n`;
}

async function probe(host, path) {
  const { stdout, output } = await host.run([...BALLAST, 'probe', '--json', path]);
  if (!stdout) throw new Error(output);
  return JSON.parse(stdout).results.map(({ verdict, reason }) => `${verdict}: ${reason}`);
}

const only = process.argv.slice(2);
for (const [names, cases] of Object.entries(CASES)) {
  if (only.length > 0 && !only.some((name) => names.includes(name))) continue;
  t.test(names, async (t) => {
    const [host, folder] = [new Host(t, 'servers'), temporaryFolder(t)];
    chmodSync(folder, 0o755);
    const running = [];
    for (const name of names.split(' ')) {
      for (const argv of await SERVERS[name](folder)) running.push(host.start(argv, { cwd: folder }));
    }
    const listening = async () => (await host.mustRun(['ss', '-Hlntu'])).match(/:\d+(?= )/g) ?? [];
    await waitFor(
      'the ports',
      async () => {
        const open = await listening();
        return cases.every(([, port]) => open.includes(`:${port}`));
      },
      { everyMs: 200 },
    );

    const path = join(folder, 'ldirectord.cf');
    writeFileSync(path, configOf(cases));
    const caseOf = (index) => cases[Math.floor(index / FAMILIES.length)];
    // A port may open before its server is ready.
    let found;
    for (let tries = 0; tries < 5 && !found?.every((each, index) => caseOf(index)[3].test(each)); tries++) {
      found = await probe(host, path);
    }
    t.equal(found.length, cases.length * FAMILIES.length);
    found.forEach((each, index) =>
      t.match(each, caseOf(index)[3], `${caseOf(index)[0]}, IPv${index % 2 ? 6 : 4}: ${each}`),
    );
    t.notMatch(found.join(), /sésame|wrong-password/, 'no password is shown');
    if (names === 'mariadb')
      t.notMatch(running[0].output, /Aborted connection \d+ to db: 'shop'/, 'sessions end well');

    for (const server of running) process.kill(-server.pid, 'SIGTERM');
    await waitFor('the ports to close', async () => (await listening()).length === 0, { everyMs: 200 });
    t.strictSame([...new Set(await probe(host, path))], ['down: connection refused'], 'stopped');
    await Promise.all(running.map(({ exited }) => exited));
  });
}
