// Debian's servers, each on its standard port in a Host of its own test, over IPv4 and IPv6.
// Each function sets one up in a folder, and returns the commands that run it.
import { chmodSync, mkdirSync, readdirSync, utimesSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { SITE, SITE_PEM } from '#support/checks.js';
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

/** Puts TLS in front of a server that has none. */
const tlsBefore = (port, plainPort) => [
  'socat',
  `OPENSSL-LISTEN:${port},pf=ip6,ipv6only=0,fork,reuseaddr,verify=0,cert=${SITE_PEM}`,
  `TCP:127.0.0.1:${plainPort}`,
];

export const SERVERS = {
  nginx(folder) {
    const listen = (port, options = '') => `listen ${port} ${options}; listen [::]:${port} ${options};`;
    const pages = [
      'location = /health { return 200 "alive for $host"; } location = /old { return 301 /health; }',
      'location = /about { return 200 "$server_protocol from $proxy_protocol_addr:$proxy_protocol_server_port"; }',
      `location /private { auth_basic x; auth_basic_user_file ${write(folder, 'users', `${LOGIN}:{PLAIN}${PASSWORD}`)}; }`,
      'location = /large { } location = /large-error { error_page 503 /large; return 503; }',
      'location / { return 404; }',
    ].join('\n');
    write(folder, 'private', 'alive');
    write(folder, 'large', 'alive'.repeat(2_000_000));
    const config = write(
      folder,
      'nginx.conf',
      `daemon off; master_process off; pid ${folder}/nginx.pid; error_log stderr info; events {}`,
      `http { access_log off; root ${folder}; ssl_certificate ${SITE_PEM}; ssl_certificate_key ${SITE_PEM};`,
      `server { ${listen(80)} ${listen(443, 'ssl')} ${listen(8002, 'http2')} ${listen(8442, 'ssl http2')}`,
      `${listen(8001, 'proxy_protocol')} ${listen(8441, 'ssl http2 proxy_protocol')} ${pages} }`,
      `server { ${listen(8443, 'ssl')} ssl_reject_handshake on; }`,
      `server { ${listen(8443, 'ssl')} server_name ${SITE}; ${pages} }`,
      `server { ${listen(8444, 'ssl')} ssl_verify_client on; ssl_client_certificate ${SITE_PEM}; ${pages} } }`,
    );
    return [['nginx', '-e', 'stderr', '-c', config]];
  },

  /** A port for each old or odd habit of TLS servers. */
  async gnutls(folder) {
    const [key, certificate] = ['weak.key', 'weak.crt'].map((name) => join(folder, name));
    await mustRun([
      'openssl',
      'req',
      '-x509',
      '-newkey',
      'rsa:1024',
      '-sha1',
      '-nodes',
      '-subj',
      '/CN=old',
      '-keyout',
      key,
      '-out',
      certificate,
    ]);
    const serve = (port, priority, ...more) => [
      'gnutls-serv',
      '--http',
      '--port',
      String(port),
      '--priority',
      priority,
      ...more,
    ];
    const site = ['--x509certfile', SITE_PEM, '--x509keyfile', SITE_PEM];
    const weak = ['--x509certfile', certificate, '--x509keyfile', key];
    const old = 'NORMAL:-VERS-TLS1.3';
    return [
      serve(4430, `${old}:%DISABLE_SAFE_RENEGOTIATION`, ...site),
      serve(4431, 'NORMAL:-VERS-ALL:+VERS-TLS1.0:-KX-ALL:+RSA:%NO_EXTENSIONS', ...weak),
      serve(4432, `${old}:-SIGN-ALL:+SIGN-RSA-SHA1:%NO_SESSION_HASH`, ...weak),
      serve(4433, `${old}:-CIPHER-ALL:+CAMELLIA-128-CBC`, ...weak),
      serve(4434, 'NORMAL', ...site, '--alpn', 'other', '--alpn-fatal'),
      serve(4435, 'NORMAL', ...site, '--sni-hostname', 'other.test', '--sni-hostname-fatal'),
      serve(4436, 'NORMAL', ...site, '--require-client-cert', '--x509cafile', SITE_PEM),
    ];
  },

  // Installing Postfix would make it this machine's mailer, so its package is only unpacked.
  async postfix(folder) {
    const download = 'apt-get -qq download postfix';
    await mustRun(
      ['sh', '-c', `{ ${download} || { apt-get -qq update && ${download}; }; } && dpkg -x postfix_*.deb .`],
      { cwd: folder },
    );
    const [programs, queue, data] = [
      join(folder, 'usr/lib/postfix'),
      join(folder, 'queue'),
      join(folder, 'data'),
    ];
    await mustRun([
      'install',
      '-d',
      '-o',
      'daemon',
      data,
      ...['pid', 'public', 'private'].map((name) => join(queue, name)),
    ]);
    const main = write(
      folder,
      'main.cf',
      `compatibility_level = 3.6\nmail_owner = daemon\nsetgid_group = mail\nmyhostname = mail.example.test`,
      `queue_directory = ${queue}\ndata_directory = ${data}\ndaemon_directory = ${programs}/sbin`,
      `meta_directory = ${folder}\nshlib_directory = ${programs}\nmaillog_file = /dev/stdout`,
      `import_environment = MAIL_CONFIG LD_LIBRARY_PATH\nalias_maps =\nlocal_recipient_maps =`,
      'smtpd_delay_reject = no\nsmtpd_helo_restrictions = reject_invalid_helo_hostname, reject_non_fqdn_helo_hostname',
      `smtpd_tls_security_level = may\nsmtpd_tls_chain_files = ${folder}/chain.pem`,
    );
    await mustRun(
      ['sh', '-c', `{ openssl pkey -in ${SITE_PEM} && openssl x509 -in ${SITE_PEM}; } > chain.pem`],
      { cwd: folder },
    );
    write(
      folder,
      'master.cf',
      '25 inet n - n - - smtpd',
      '465 inet n - n - - smtpd -o smtpd_tls_wrappermode=yes',
      '2525 inet n - n - - smtpd -o smtpd_upstream_proxy_protocol=haproxy',
      'postlog unix-dgram n - n - 1 postlogd',
      ...['proxymap', 'anvil', 'tlsmgr'].map((name) => `${name} unix - - n - 1 ${name}`),
    );
    // Postfix waits for a file that has only just changed.
    utimesSync(main, 0, 0);
    // It opens /dev/stdout, which cannot be done to a socket.
    return [['sh', '-c', `LD_LIBRARY_PATH=${programs} ${programs}/sbin/master -s -d -c ${folder} | cat`]];
  },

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
    tlsBefore(853, 53),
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
          'ssl_enable=YES',
          'allow_anon_ssl=YES',
          `rsa_cert_file=${SITE_PEM}`,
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
        'haproxy_trusted_networks = 127.0.0.1 ::1',
        'service imap-login {\ninet_listener proxied {\nport = 1143\nhaproxy = yes\n}\n}',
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

  redis: (folder) => [
    [
      'redis-server',
      '--dir',
      folder,
      '--save',
      '',
      '--requirepass',
      PASSWORD,
      ...['--user', 'watcher', 'on', 'nopass', '+ping'],
      ...[
        '--tls-port',
        '6380',
        '--tls-cert-file',
        SITE_PEM,
        '--tls-key-file',
        SITE_PEM,
        '--tls-ca-cert-file',
        SITE_PEM,
      ],
    ],
    [
      'redis-server',
      '--dir',
      folder,
      '--save',
      '',
      '--port',
      '6381',
      '--user',
      'watcher',
      'on',
      'nopass',
      '+ping',
    ],
  ],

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
    tlsBefore(5061, 5060),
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
        'http://127.0.0.1:2379,http://[::1]:2379,https://127.0.0.1:2479,https://[::1]:2479',
      ],
      ...['--cert-file', SITE_PEM, '--key-file', SITE_PEM],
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
