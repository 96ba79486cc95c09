// What is asked of each real server, and what the verdict must be.
import { SITE, SITE_PEM } from '#support/checks.js';
import { LOGIN, PASSWORD, SECRET } from './servers.js';

const login = { login: LOGIN, passwd: PASSWORD };
const wrong = { login: LOGIN, passwd: 'wrong-password' };
const verified = { tlsverify: SITE_PEM, virtualhost: SITE };
const health = { request: '/health', receive: 'alive' };
const dns = { request: SITE, receive: '^192\\.0\\.2\\.7$' };
const radius = { ...login, secret: SECRET, protocol: 'udp' };
const tls = { checktls: 'yes' };
const starttls = { checktls: 'starttls', ...verified };
const http2 = { httpversion: '2' };
const connect = { checktype: 'connect' };
const proxied = (version) => ({
  checkproxyprotocol: version,
  request: '/about',
  receive: 'from (127.0.0.1|::1):8',
});
const privatePage = (password) => `http://${LOGIN}:${encodeURIComponent(password)}@127.0.0.1/private`;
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

/** For the servers that are started together: a service, a port, directives, and the verdict. `url` goes on the `real` line. */
export const CASES = {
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
    ['http', 80, { url: privatePage(PASSWORD) }, /^up/],
    ['http', 80, { url: privatePage(wrong.passwd) }, /^down: 401/],
    ['http_proxy', 3128, { ...health, request: privatePage(PASSWORD) }, /^up/],
    ...[{}, tls].flatMap((more) => [
      ['http', more.checktls ? 443 : 80, { ...more, request: '/large' }, /^up/],
      ['http', more.checktls ? 443 : 80, { ...more, request: '/large-error' }, /^down: 503/],
    ]),
    ['http', 8002, { ...http2, request: '/large-error' }, /^down: 503/],
    ['http', 443, { ...health, ...tls }, /^up/],
    ['https', 80, health, /^down: .*the server answered without TLS/],
    ['http', 8001, proxied('v1'), /^up/],
    ['http', 8001, proxied('v2'), /^up/],
    ['http', 8001, { checkproxyprotocol: 'v2', ...health, request: '/old' }, /^up/],
    ['http', 8001, health, /^down/],
    ['https', 8441, proxied('v1'), /^up/],
    ['https', 8441, { ...proxied('v2'), ...http2 }, /^up/],
    ['none', 8441, { ...connect, ...tls, checkproxyprotocol: 'v2' }, /^up: TLS handshake completed/],
    ['none', 8001, { ...connect, checkproxyprotocol: 'v1' }, /^up: connected/],
    ['none', 80, { ...connect, ...tls }, /^down: TLS handshake failed/],
    ['http', 8002, { ...http2, request: '/about', receive: 'HTTP/2' }, /^up: 200 OK/],
    ['http', 8002, { ...http2, ...health, request: '/old', httpkeepalive: 'yes' }, /^up: 200 OK/],
    ['http', 8002, { ...http2, request: '/health', httpmethod: 'HEAD' }, /^up: 200 OK/],
    ['http', 8002, { ...http2, request: '/none' }, /^down: 404 Not Found/],
    ['http', 80, { ...http2, ...health }, /^down: .*does not speak HTTP\/2/],
    ['https', 8442, { ...http2, ...verified, request: '/about', receive: 'HTTP/2' }, /^up/],
    ['https', 443, { ...http2, ...health }, /^down: .*does not speak HTTP\/2/],
    ['https', 8443, health, /^down: TLS handshake failed: .*set virtualhost/],
    ['https', 8443, { ...health, virtualhost: SITE }, /^up/],
    ['https', 8444, health, /^down: 400/],
    ['https', 8444, { ...health, tlscert: SITE_PEM }, /^up/],
    ['http_proxy', 3128, { ...health, request: 'http://127.0.0.1/old' }, /^up/],
    ['http_proxy', 3128, { request: 'http://127.0.0.1:81/' }, /^down: 5\d\d/],
  ],
  gnutls: [
    ...[4430, 4431, 4432, 4433, 4434, 4435].map((port) => ['https', port, { virtualhost: SITE }, /^up: 200/]),
    ['https', 4430, verified, /^down: .*too old for tlsverify/],
    ['https', 4436, {}, /^down: TLS failed: .*set tlscert/],
    ['https', 4436, { tlscert: SITE_PEM, tlskey: SITE_PEM }, /^up/],
  ],
  postfix: [
    ['smtp', 25, {}, /^up: hello accepted/],
    ['smtp', 25, starttls, /^up/],
    ['smtp', 465, tls, /^up/],
    ['smtp', 2525, { checkproxyprotocol: 'v1' }, /^up/],
    ['smtp', 2525, { checkproxyprotocol: 'v2', ...starttls }, /^up/],
  ],
  dnsmasq: [
    ['dns', 853, { ...dns, ...tls, protocol: 'tcp' }, /^up/],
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
    ['ftp', 21, { ...starttls, request: 'state', receive: '^alive$' }, /^up: file downloaded/],
    ['ftp', 21, wrong, /^down: login refused: 530/],
  ],
  dovecot: [
    ...[...mail('imap', 143), ...mail('imaps', 993), ...mail('pop', 110), ...mail('pops', 995)],
    ['imaps', 993, verified, /^up/],
    ['imap', 143, { ...login, ...starttls }, /^up: logged in/],
    ['imap', 143, { ...starttls, virtualhost: 'other.test' }, /^down: TLS handshake failed/],
    ['imap', 1143, { checkproxyprotocol: 'v2' }, /^up/],
    ['pop', 110, { ...login, ...starttls }, /^up: logged in/],
    ['submission', 587, starttls, /^up/],
    ['smtp', 25, {}, /^up: hello accepted/],
    ['submission', 587, {}, /^up: hello accepted/],
    ['smtp', 143, {}, /^down: the greeting has no reply code/],
  ],
  slapd: [
    ['ldap', 389, { request: 'o=example', ...starttls }, /^up/],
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
    ['redis', 6379, { login: 'watcher' }, /^up: PING answered$/],
    ['redis', 6379, { login: 'nobody' }, /^down: AUTH refused: WRONGPASS/],
    ['redis', 6381, { login: 'nobody' }, /^up: PING answered, without the login/],
    [
      'redis',
      6381,
      { login: 'watcher', request: 'INFO replication', receive: 'role:master' },
      /^up: INFO answered, without the login/,
    ],
    ['redis', 6380, { login: 'watcher', ...tls, tlscert: SITE_PEM }, /^up/],
    ['redis', 6380, { passwd: PASSWORD, ...tls }, /^down: (?:TLS failed: .*set tlscert|connection reset)/],
    ['simpletcp', 6380, { ...tls, tlscert: SITE_PEM, request: 'PING\\n', receive: 'NOAUTH' }, /^up/],
    ['simpletcp', 6379, { request: 'PING\\n', receive: 'NOAUTH' }, /^up/],
    ['simpletcp', 6379, { request: 'PING\\n', receive: 'PONG' }, /^down: the reply does not match/],
  ],
  freeradius: [
    ['radius', 1812, radius, /^up: Access-Accept/],
    ['radius', 1812, { ...radius, ...wrong }, /^down: Access-Reject/],
    ['radius', 1812, { ...radius, secret: 'wrong', checktimeout: '1' }, /^down: timed out .* wrong secret/],
  ],
  kamailio: [
    ['sip', 5061, { ...tls, login: `${LOGIN}@example.test` }, /^up: 200 OK/],
    ...['udp', 'tcp'].flatMap((protocol) => [
      ['sip', 5060, { protocol, login: `${LOGIN}@example.test` }, /^up: 200 OK/],
      ['sip', 5060, { protocol, login: 'other@example.test' }, /^down: 404 Not here/],
    ]),
  ],
  leafnode: [
    ['nntp', 119, {}, /^up/],
    ['nntp', 119, starttls, /^down: STARTTLS refused: 5/],
    ['nntp', 1119, {}, /^down: bad greeting: 5/],
  ],
  etcd: [
    ['grpc', 2379, {}, /^up: SERVING/],
    ['grpc', 2379, { request: 'other' }, /^down: NOT_FOUND/],
    ['grpc', 2379, { request: 'other', grpcstatus: 'not_found,12' }, /^up: NOT_FOUND/],
    ['grpc', 2379, { request: 'other', grpcstatus: '12' }, /^down: NOT_FOUND/],
    ['grpcs', 2479, verified, /^up: SERVING/],
  ],
  mariadb: sql('mysql', 3306, 'shop', /^down: Access denied/),
  postgresql: [
    ...sql('pgsql', 5432, 'postgres', /^down: password authentication failed/),
    ['pgsql', 5432, { ...login, database: 'template1', request: 'SELECT 1' }, /^up/],
  ],
};

const UNQUOTED = ['protocol', 'httpmethod', 'httpkeepalive', 'httpstatus', 'checktimeout'];
export const FAMILIES = [
  ['', '192.0.2.1', '127.0.0.1'],
  ['6', '[2001:db8::1]', '[::1]'],
];

export function configOf(cases) {
  const blocks = cases.flatMap(([service, port, { url, ...directives }], index) =>
    FAMILIES.map(([six, vip, real]) =>
      [
        `virtual${six}=${vip}:${index + 1}`,
        ...[`real${six}=${real}:${port} masq${url ? ` "${url}", "alive"` : ''}`, `service=${service}`],
        ...Object.entries(directives).map(
          ([key, value]) => `${key}=${UNQUOTED.includes(key) ? value : `"${value}"`}`,
        ),
      ].join('\n    '),
    ),
  );
  return `checktimeout=30\n${blocks.join('\n')}\n`;
}
