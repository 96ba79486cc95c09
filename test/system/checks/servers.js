// Debian's servers, each on its standard port in a Host of its own test, over IPv4 and IPv6.
// Each function sets one up in a folder, and returns the commands that run it.
import { chmodSync, mkdirSync, readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { SITE_PEM } from '#support/checks.js';
import { mustRun } from '#support/process.js';

export const LOGIN = 'monitor';
/** Needs quoting or encoding in most protocols. */
export const PASSWORD = 'sésame \\ 42 and more than a block';
export const SECRET = 'shared-secret';

function write(folder, name, ...lines) {
  const path = join(folder, name);
  writeFileSync(path, `${lines.join('\n')}\n`);
  return path;
}

function openFolder(parent, name) {
  const path = join(parent, name);
  mkdirSync(path);
  chmodSync(path, 0o777);
  return path;
}

const asUser = (user, ...argv) => [
  'setpriv',
  `--reuid=${user}`,
  `--regid=${user}`,
  '--clear-groups',
  ...argv,
];

export const SERVERS = {
  nginx: (folder) => [
    [
      ...['nginx', '-e', 'stderr', '-c'],
      write(
        folder,
        'nginx.conf',
        `daemon off; master_process off; pid ${folder}/nginx.pid; events {} http { access_log off; server {`,
        'listen 80; listen [::]:80; listen 443 ssl; listen [::]:443 ssl;',
        `ssl_certificate ${SITE_PEM}; ssl_certificate_key ${SITE_PEM};`,
        'location = /health { return 200 "alive for $host"; } location = /old { return 301 /health; }',
        'location / { return 404; } } }',
      ),
    ],
  ],

  tinyproxy: (folder) => [
    [
      'tinyproxy',
      '-d',
      '-c',
      write(folder, 'tinyproxy.conf', 'Port 3128', 'Listen 127.0.0.1', 'Listen ::1', 'LogLevel Error'),
    ],
  ],

  dnsmasq: () => [
    [
      ...['dnsmasq', '--no-daemon', '--conf-file=/dev/null', '--no-resolv', '--no-hosts', '--local=/test/'],
      '--host-record=www.example.test,192.0.2.7,2001:db8::7',
    ],
  ],

  vsftpd(folder) {
    const files = join(folder, 'files');
    mkdirSync(files);
    write(files, 'state', 'alive');
    return [
      [
        'vsftpd',
        write(
          folder,
          'vsftpd.conf',
          'listen_ipv6=YES',
          'anonymous_enable=YES',
          `anon_root=${files}`,
          `secure_chroot_dir=${files}`,
          'ftp_username=daemon',
          'seccomp_sandbox=NO',
          'delay_failed_login=0',
        ),
      ],
    ];
  },

  dovecot: (folder) => [
    [
      ...['dovecot', '-F', '-c'],
      write(
        folder,
        'dovecot.conf',
        ...[
          `base_dir = ${folder}/run`,
          `state_dir = ${folder}/state`,
          'log_path = /dev/stderr',
          'listen = 127.0.0.1, ::1',
        ],
        ...['protocols = imap pop3 submission', `ssl_cert = <${SITE_PEM}`, `ssl_key = <${SITE_PEM}`],
        ...['auth_failure_delay = 0', 'hostname = mail.example.test', 'submission_relay_host = 127.0.0.1'],
        `mail_location = maildir:${openFolder(folder, 'mail')}`,
        `passdb {\ndriver = passwd-file\nargs = ${write(folder, 'users', `${LOGIN}:{PLAIN}${PASSWORD}`)}\n}`,
        `userdb {\ndriver = static\nargs = uid=nobody gid=nogroup home=${folder}/mail\n}`,
        'service anvil {\nunix_listener anvil-auth-penalty {\nmode = 0\n}\n}',
        'service submission-login {\ninet_listener smtp {\nport = 25\n}\n}',
      ),
    ],
  ],

  async slapd(folder) {
    const config = write(
      folder,
      'slapd.conf',
      ...['include /etc/ldap/schema/core.schema', 'moduleload back_mdb', `TLSCertificateFile ${SITE_PEM}`],
      ...[`TLSCertificateKeyFile ${SITE_PEM}`, 'database mdb', 'suffix o=example', `directory ${folder}`],
    );
    const entry = [
      'dn: o=example',
      'objectClass: organization',
      'o: example',
      `userPassword:: ${Buffer.from(PASSWORD).toString('base64')}`,
    ];
    await mustRun(['slapadd', '-f', config], { input: `${entry.join('\n')}\n` });
    return [['slapd', '-d', '0', '-f', config, '-h', 'ldap:/// ldaps:///']];
  },

  redis: (folder) => [['redis-server', '--dir', folder, '--save', '', '--requirepass', PASSWORD]],

  freeradius(folder) {
    write(folder, 'dictionary', '');
    write(
      folder,
      'radiusd.conf',
      ...[
        `run_dir = ${folder}`,
        `logdir = ${folder}`,
        'libdir = /usr/lib/freeradius',
        'security {\nreject_delay = 0\n}',
      ],
      ...['127.0.0.1', '::1'].map(
        (address, index) =>
          `client c${index} {\nipaddr = ${address}\nsecret = ${SECRET}\nrequire_message_authenticator = yes\n}`,
      ),
      'modules {\npap {\n}\n}',
      'server default {',
      ...['127.0.0.1', '::1'].map((address) => `listen {\ntype = auth\nipaddr = ${address}\nport = 1812\n}`),
      `authorize {\nupdate control {\nCleartext-Password := '${PASSWORD.replace('\\', '\\\\')}'\n}\npap\n}`,
      'authenticate {\npap\n}\n}',
    );
    return [['freeradius', '-f', '-l', 'stdout', '-d', folder]];
  },

  kamailio: (folder) => [
    [
      ...['kamailio', '-DD', '-E', '-n', '1', '-N', '1', '-Y', folder, '-f'],
      write(
        folder,
        'kamailio.cfg',
        ...[
          'auto_aliases=no',
          'listen=127.0.0.1',
          'listen=[::1]',
          'loadmodule "sl.so"',
          'loadmodule "pv.so"',
        ],
        `request_route { if ($rU == "${LOGIN}") sl_send_reply("200", "OK"); else sl_send_reply("404", "Not here"); }`,
      ),
    ],
  ],

  // inetd's part is played by socat. Without its settings, leafnode turns its clients away.
  leafnode(folder) {
    const config = write(
      folder,
      'config',
      'expire = 20',
      'server = news.example.test',
      'hostname = news.ballast.arpa',
    );
    const serve = (port, path) => [
      'socat',
      `TCP6-LISTEN:${port},fork,reuseaddr,ipv6only=0`,
      `EXEC:${path},nofork`,
    ];
    const script = (name, file) => {
      const path = write(
        folder,
        name,
        '#!/bin/sh',
        `exec unshare -m sh -c 'mount --bind ${file} /etc/news/leafnode/config && exec leafnode'`,
      );
      chmodSync(path, 0o755);
      return path;
    };
    return [serve(119, script('good', config)), serve(1119, script('broken', '/dev/null'))];
  },

  etcd: (folder) => [
    [
      ...[
        'etcd',
        '--data-dir',
        join(folder, 'data'),
        '--listen-client-urls',
        'http://127.0.0.1:2379,http://[::1]:2379',
      ],
      ...['--advertise-client-urls', 'http://127.0.0.1:2379'],
    ],
  ],

  async mariadb(folder) {
    const data = [
      '--no-defaults',
      `--datadir=${folder}/data`,
      '--innodb-log-file-size=4M',
      '--innodb-buffer-pool-size=8M',
    ];
    await mustRun(['mariadb-install-db', ...data, '--skip-test-db', '--skip-name-resolve', '--user=root']);
    const setUp = write(
      folder,
      'set-up.sql',
      'SET NAMES utf8mb4;',
      'CREATE DATABASE shop;',
      `CREATE USER ${LOGIN} IDENTIFIED BY '${PASSWORD.replace('\\', '\\\\')}';`,
      `GRANT ALL ON shop.* TO ${LOGIN};`,
    );
    return [
      [
        'mariadbd',
        ...data,
        '--user=root',
        `--socket=${folder}/socket`,
        '--skip-name-resolve',
        '--log-warnings=2',
        `--init-file=${setUp}`,
      ],
    ];
  },

  async postgresql(folder) {
    const programs = join('/usr/lib/postgresql', readdirSync('/usr/lib/postgresql').sort().at(-1), 'bin');
    const data = join(openFolder(folder, 'home'), 'data');
    const passwordFile = write(folder, 'password', PASSWORD);
    const options = { cwd: folder };
    await mustRun(
      asUser(
        'postgres',
        `${programs}/initdb`,
        '-N',
        '-E',
        'UTF8',
        '--no-locale',
        '-U',
        LOGIN,
        `--pwfile=${passwordFile}`,
        data,
      ),
      options,
    );
    await mustRun(['install', '-o', 'postgres', '-m', '600', SITE_PEM, join(data, 'site.pem')]);
    write(
      data,
      'pg_hba.conf',
      'hostssl postgres all all scram-sha-256',
      'hostnossl template1 all all scram-sha-256',
    );
    const settings = [
      'listen_addresses=*',
      'unix_socket_directories=',
      'ssl=on',
      'ssl_cert_file=site.pem',
      'ssl_key_file=site.pem',
    ];
    return [
      asUser('postgres', `${programs}/postgres`, '-D', data, ...settings.flatMap((each) => ['-c', each])),
    ];
  },
};
