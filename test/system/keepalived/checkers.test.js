// keepalived's checkers against nginx, dnsmasq and socat, in a namespace of their own.
import { createHash } from 'node:crypto';
import { chmodSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { SITE_PEM } from '#support/checks.js';
import { Host } from '#support/network.js';
import { BALLAST, temporaryFolder } from '#support/process.js';
import { waitFor } from '#support/wait.js';

const [host, folder] = [new Host(t, 'checkers'), temporaryFolder(t)];
const write = (name, text) => (writeFileSync(join(folder, name), text, { mode: 0o755 }), join(folder, name));
chmodSync(folder, 0o755);
const digest = createHash('md5').update('all ready').digest('hex');
const nginxConf = write(
  'nginx.conf',
  `daemon off; master_process off; pid ${folder}/pid; events {}
  http {
    log_format seen '$remote_addr $request $http_host $http_user_agent $ssl_server_name';
    access_log ${folder}/access seen;
    server {
      listen 80; listen 443 ssl; ssl_certificate ${SITE_PEM}; ssl_certificate_key ${SITE_PEM};
      location / { return 200 'all ready'; }
      location /moved { return 302 /; }
    }
  }`,
);
const smtp = write(
  'smtp',
  `#!/bin/sh\nprintf '220 hi\\r\\n'; read line\ncase $line in "HELO good"*) printf '250 ok\\r\\n';; *) printf '550 no\\r\\n';; esac; read line\n`,
);
host.start(['nginx', '-e', 'stderr', '-c', nginxConf]);
host.start([
  'dnsmasq',
  '-d',
  '-C',
  '/dev/null',
  '--no-resolv',
  '--no-hosts',
  '--local=/test/',
  '--host-record=a.test,192.0.2.1',
]);
host.start(['socat', 'TCP-LISTEN:25,fork,reuseaddr', `EXEC:${smtp}`]);
// Without -t, socat would give cat only half a second to start and answer.
host.start(['socat', '-t', '30', 'UDP-RECVFROM:7,fork', 'EXEC:cat']);
host.start(['socat', '-u', 'UDP-RECV:9', '/dev/null']);
await waitFor('the servers', async () => {
  const listening = await host.mustRun(['ss', '-Hlntu']);
  return [80, 443, 53, 25, 7, 9].every((port) => listening.includes(`:${port} `));
});

const url = (...lines) => `url {\n${lines.join('\n')}\n}`;
const isNobody = write('is-nobody', '#!/bin/sh\ntest "$(id -un)" = nobody\n');
const CASES = [
  ['TCP_CHECK', [], 'up: connected'],
  ['TCP_CHECK', ['connect_port 81'], 'down: connection refused'],
  ['TCP_CHECK', ['bindto 192.0.2.99'], 'unknown: cannot send the check from 192.0.2.99'],
  ['HTTP_GET', [url('path /plain'), 'connect_ip 127.0.0.3', 'bindto 127.0.0.2'], 'up: 200 OK'],
  ['HTTP_GET', [url('path /moved')], 'down: 302'],
  ['HTTP_GET', [url('path /moved', 'status_code 200 301-302'), url('path /', `digest ${digest}`)], 'up: '],
  [
    'HTTP_GET',
    [url('path /'), url('path /b', `digest ${'0'.repeat(32)}`)],
    `down: 200 OK, but the body's MD5 is ${digest} for /b`,
  ],
  ['HTTP_GET', [url('path /', 'regex "ALL\\\\sr.+y"', 'regex_options caseless')], 'up: '],
  ['HTTP_GET', [url('path /', 'regex ready', 'regex_no_match')], 'down: 200 OK, but the body matches'],
  ['SSL_GET', [url('path /nameless'), 'connect_port 443', 'virtualhost a.test'], 'up: '],
  [
    'SSL_GET',
    [url('path /named'), 'connect_port 443', 'virtualhost a.test', 'enable_sni', 'http_protocol 1.1'],
    'up: ',
  ],
  ['DNS_CHECK', ['connect_port 53', 'name a.test', 'type MX'], 'up: NOERROR'],
  ['DNS_CHECK', ['connect_port 53', 'name b.test', 'type A'], 'down: NXDOMAIN'],
  ['SMTP_CHECK', ['connect_port 25', 'helo_name good'], 'up: hello accepted'],
  ['SMTP_CHECK', ['connect_port 25', 'helo_name bad'], 'down: hello refused'],
  ['UDP_CHECK', ['connect_port 9', 'connect_timeout 1'], 'up: no ICMP error'],
  ['UDP_CHECK', ['connect_port 10'], 'down: connection refused'],
  ['UDP_CHECK', ['connect_port 9', 'connect_timeout 1', 'require_reply'], 'down: timed out'],
  ['UDP_CHECK', ['connect_port 7', 'payload ab1 2f', 'require_reply AB x1 2x'], 'up: answered'],
  ['UDP_CHECK', ['connect_port 7', 'payload ab', 'require_reply ac'], 'down: the reply is not'],
  ['PING_CHECK', [], 'up: echo reply'],
  ['PING_CHECK', ['connect_ip 192.0.2.99'], 'down: network is unreachable'],
  ['MISC_CHECK', [`misc_path ${isNobody}`], 'down: exit status 1'],
  ['MISC_CHECK', [`misc_path ${isNobody}`, 'user nobody'], 'up: exit status 0'],
  ['MISC_CHECK', [`misc_path "/bin/sh -c 'exit 7'"`], 'down: exit status 7'],
  ['MISC_CHECK', [`misc_path "/bin/sh -c 'exit 7'"`, 'misc_dynamic'], 'up: exit status 7'],
  ['FILE_CHECK', ['track_file one', 'weight 0'], 'down: the file holds 1'],
  ['FILE_CHECK', ['track_file one', 'weight 0 reverse'], 'up: the file holds 1'],
];

t.test('each gives its verdict', async (t) => {
  const checkers = CASES.map(([kind, lines]) => `${kind} {\n${lines.join('\n')}\n}`);
  const conf = write(
    'keepalived.conf',
    `track_file one { file ${write('one', '1\n')} }
    bfd_instance ignored { passive }
    virtual_server 192.0.2.1 80 {\nprotocol TCP\nconnect_timeout 30\ndelay_loop 30\nreal_server 127.0.0.1 {\n${checkers.join('\n')}\n}\n}\n`,
  );
  const { stdout, stderr } = await host.run([...BALLAST, 'probe', '--json', conf]);
  t.match(stderr, /^\S+:2: warning: bfd_instance is not supported[^\n]*\n$/);
  const { results } = JSON.parse(stdout);
  CASES.forEach(([kind, lines, expected], index) =>
    t.match(`${results[index].verdict}: ${results[index].reason}`, expected, `${kind} ${lines.join(' ')}`),
  );
  const seen = readFileSync(join(folder, 'access'), 'utf8');
  t.match(seen, '127.0.0.2 GET /plain HTTP/1.0 127.0.0.3:80 KeepAliveClient -');
  t.match(seen, 'GET /nameless HTTP/1.0 a.test KeepAliveClient -');
  t.match(seen, 'GET /named HTTP/1.1 a.test KeepAliveClient a.test');
});
