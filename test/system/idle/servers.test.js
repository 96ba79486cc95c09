// An idle connection does real servers no harm, and still notices their end at once. The checks' own interval is a
// minute, so whatever is noticed sooner is noticed by it.
import { chmodSync, mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { SITE_PEM } from '#support/checks.js';
import { runDaemon } from '#support/daemon.js';
import { virtual } from '#support/ldirectord-cf.js';
import { Host } from '#support/network.js';
import { BALLAST, mustRun, temporaryFolder } from '#support/process.js';
import { ask } from '#support/traffic.js';
import { eventually, waitFor } from '#support/wait.js';

/** Not a standard port, so that nothing can be known from it. */
const PORT = 7001;
const SOON = { timeoutMs: 20_000 };

function buildSite(t) {
  const [host, folder] = [new Host(t, 'site'), temporaryFolder(t)];
  chmodSync(folder, 0o755);
  const write = (name, ...lines) => {
    writeFileSync(join(folder, name), `${lines.join('\n')}\n`);
    return join(folder, name);
  };
  const run = (text) => runDaemon(t, text, { host, args: ['--dataplane', 'proxy'] });
  const sockets = async (state) =>
    (await host.mustRun(['ss', '-Htn', 'state', state, `sport = :${PORT}`])).split('\n').filter(Boolean);
  return {
    host,
    folder,
    write,
    async serve(...argv) {
      const server = host.start(argv, { cwd: folder });
      await waitFor('the port', async () => (await sockets('listening')).length > 0);
      return server;
    },
    /** The director's end of each connection to the server. */
    connections: async () => (await sockets('established')).map((line) => line.trim().split(/\s+/)[3]),
    ldirectord: (...lines) =>
      run(
        virtual(
          '127.0.0.1:8000',
          `real=127.0.0.1:${PORT} masq`,
          'checkinterval=60',
          'idleconnection=yes',
          lines,
        ),
      ),
    pybal() {
      const pool = write('pool', "{'host': '127.0.0.2', 'weight': 1, 'enabled': True}");
      const settings = [
        `port = ${PORT}`,
        'scheduler = rr',
        `config = file://${pool}`,
        "monitors = ['IdleConnection']",
      ];
      return run(['[web]', 'protocol = tcp', 'ip = 127.0.0.3', ...settings, ''].join('\n'));
    },
  };
}

async function noticesKill(t, daemon, server) {
  t.notMatch(daemon.output, /enabled\/(down|partially up)/, 'the server was up throughout');
  process.kill(-server.pid, 'SIGKILL');
  await t.resolves(
    daemon.printed(/idle check failed: connection (refused|reset)/, SOON),
    'a kill is noticed',
  );
}

async function startGunicorn(site, workers, ...options) {
  site.write(
    'app.py',
    'def app(environ, start):',
    "    start('200 OK', [('Content-Length', '2')])",
    "    return [b'ok']",
  );
  const server = await site.serve(
    'gunicorn',
    '-b',
    `127.0.0.1:${PORT}`,
    '-w',
    String(workers),
    ...options,
    'app:app',
  );
  await server.printed(new RegExp(`(Booting worker[^]*){${workers}}`));
  await ask(site.host, { address: '127.0.0.1', port: PORT });
  return server;
}

function startNginx(site, listen = '') {
  const config = site.write(
    'nginx.conf',
    `daemon off; pid ${site.folder}/nginx.pid; error_log stderr notice; events {} http { access_log /dev/null;`,
    `ssl_certificate ${SITE_PEM}; ssl_certificate_key ${SITE_PEM};`,
    `server { listen 127.0.0.1:${PORT} ${listen}; listen 127.0.0.2:${PORT}; return 200; } }`,
  );
  return site.serve('nginx', '-e', 'stderr', '-c', config);
}

t.jobs = 3;

for (const workers of [1, 2]) {
  t.test(`gunicorn with ${workers} sync workers`, async (t) => {
    const site = buildSite(t);
    const server = await startGunicorn(site, workers, '--timeout', '5');
    const daemon = await site.ldirectord('service=http');
    await daemon.printed(/stands down/);
    await eventually(t, 'no worker is kept busy', site.connections, []);
    const status = await site.host.run([...BALLAST, 'status', '--problems', '--state-dir', daemon.stateDir]);
    t.match(status.output, /idle check of 127.0.0.1:7001 stands down/);
    for (let count = 0; count < 10; count++) await ask(site.host, { address: '127.0.0.1', port: 8000 });
    t.notMatch(server.output, /TIMEOUT|ERROR/);
    await noticesKill(t, daemon, server);
  });
}

t.test('nginx has a connection held, which is renewed', async (t) => {
  const site = buildSite(t);
  const server = await startNginx(site, 'ssl proxy_protocol');
  const daemon = await site.ldirectord('service=https', 'checkproxyprotocol=v1');
  const seen = new Set();
  const heldFor = async (looks) => {
    const [held] = await site.connections();
    for (let look = 0; look < looks; look++) if ((await site.connections()).join() !== held) return false;
    return seen.add(held);
  };
  await waitFor('a second connection that lasts', async () => (await heldFor(20)) && seen.size > 1);
  t.notMatch(daemon.output, /idle check of/, 'it does not stand down');
  t.notMatch(server.output, /\[(warn|error|crit)\]/);
  await noticesKill(t, daemon, server);
});

for (const dialect of ['ldirectord', 'pybal']) {
  t.test(`nginx quits gracefully under ${dialect}'s idle connection`, async (t) => {
    const site = buildSite(t);
    const server = await startNginx(site);
    const daemon = await site[dialect](...(dialect === 'ldirectord' ? ['service=http'] : []));
    await waitFor('the connection', async () => (await site.connections()).length === 1);
    server.signal('SIGQUIT');
    await t.resolves(daemon.printed(/enabled\/(down|partially up)/, SOON), 'it is down');
    await t.resolves(
      waitFor('its exit', () => !server.running, SOON),
      'and does not wait a minute for us',
    );
  });
}

const dovecot = (protocol) => (site) =>
  site.serve(
    'dovecot',
    '-F',
    '-c',
    site.write(
      'dovecot.conf',
      `base_dir = ${site.folder}/run\nstate_dir = ${site.folder}/state\nlog_path = ${site.folder}/log`,
      `listen = 127.0.0.1\nprotocols = ${protocol}\nssl = no\nhostname = mail.example.test`,
      'submission_relay_host = 127.0.0.1\npassdb {\ndriver = static\nargs = password=x\n}',
      `service ${protocol}-login {\ninet_listener ${protocol} {\nport = ${PORT}\n}\n}`,
    ),
  );

/** How to start each, the name of its protocol, and what it logs of a client that has left in good order. */
const GREETERS = {
  OpenSSH: [
    async (site) => {
      mkdirSync('/run/sshd', { recursive: true });
      await mustRun(['ssh-keygen', '-q', '-t', 'ed25519', '-N', '', '-f', join(site.folder, 'key')]);
      const config = site.write(
        'sshd_config',
        `ListenAddress 127.0.0.1:${PORT}`,
        `HostKey ${site.folder}/key`,
        'PidFile none',
      );
      return site.serve('/usr/sbin/sshd', '-D', '-E', join(site.folder, 'log'), '-f', config);
    },
    'SSH',
    /Received disconnect from .*:11:/,
  ],
  vsftpd: [
    (site) =>
      site.serve(
        'vsftpd',
        site.write(
          'vsftpd.conf',
          `listen=YES\nlisten_port=${PORT}\nftp_username=daemon\nseccomp_sandbox=NO\nsecure_chroot_dir=${site.folder}`,
          `xferlog_enable=YES\nlog_ftp_protocol=YES\nvsftpd_log_file=${site.folder}/log`,
        ),
      ),
    'SMTP, FTP or NNTP',
    /221 Goodbye/,
  ],
  "Dovecot's IMAP": [dovecot('imap'), 'IMAP', /logging out/],
  "Dovecot's POP3": [dovecot('pop3'), 'POP3', /logging out/],
  "Dovecot's SMTP": [dovecot('submission'), 'SMTP, FTP or NNTP', /QUIT|logg(ing|ed) out/i],
};

for (const [name, [start, protocol, goodbye]] of Object.entries(GREETERS)) {
  t.test(name, async (t) => {
    const site = buildSite(t);
    const server = await start(site);
    const daemon = await site.ldirectord('checktype=on');
    await daemon.printed(new RegExp(`it greets as ${protocol} does`));
    const log = () => mustRun(['cat', join(site.folder, 'log')]);
    await waitFor('the goodbye', async () => goodbye.test(await log()), SOON).catch(() => {});
    t.match(await log(), goodbye);
    await eventually(t, 'no connection is held', site.connections, []);
    await noticesKill(t, daemon, server);
  });
}
