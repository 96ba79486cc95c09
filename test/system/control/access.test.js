// Who may call: other users on the socket, and certificates on TCP.
import { chmodSync, readFileSync, writeFileSync } from 'node:fs';
import { connect as connectHttp2 } from 'node:http2';
import { join } from 'node:path';
import t from 'tap';
import { connect } from 'ballast';
import { BALLAST, freePort, mustRun, run, start, temporaryFolder } from '#support/process.js';
import { waitFor } from '#support/wait.js';
import { startDaemon, unchecked } from '../../control/site.js';

const CONFIG = unchecked('web', 1, 2);
const SERVER = '198.18.1.1';
const isPooled = ({ daemon }) => daemon.director.status()[0].servers[0].pooled;
const logged = (site, pattern) => waitFor(pattern, () => site.notices.some((line) => pattern.test(line)));

async function reconfigure(site, settings) {
  writeFileSync(site.settingsPath, `[control]\n${settings}\n`);
  return site.daemon.reload('test');
}

t.test('the socket is for its owner and the configured group', async (t) => {
  const site = await startDaemon(t, CONFIG);
  const socket = join(site.stateDir, 'control.sock');
  // The user may read the program wherever it is checked out. That gives no right to write to a socket.
  const argv = (groups, ...args) => [
    ...['setpriv', '--reuid=nobody', '--regid=nogroup', groups ? `--groups=${groups}` : '--clear-groups'],
    ...['--inh-caps=+dac_read_search', '--ambient-caps=+dac_read_search'],
    ...[...BALLAST, ...args, '--state-dir', site.stateDir],
  ];
  const as = (...args) => run(argv(...args));

  t.match(await as('', 'status'), {
    status: 1,
    stdout: /^$/,
    stderr: /permission denied.*group named in \[control\]/,
  });
  chmodSync(socket, 0o666);
  t.match(await as('', 'depool', SERVER), { status: 1 }, 'a loosened mode is not enough');
  await logged(site, /uid 65534 has no rights/);

  await reconfigure(site, 'group = staff\ngroup-role = read-only');
  t.match(await as('users', 'status'), { status: 1, stderr: /permission denied/ });
  t.match(await as('users,staff', 'status'), { status: 0, stdout: SERVER });
  for (const command of [['depool', SERVER], ['reload']]) {
    t.match(await as('staff', ...command), {
      status: 1,
      stderr: /nobody has the read-only role, and \w+ needs admin/,
    });
  }
  t.ok(isPooled(site));

  await reconfigure(site, 'group = staff');
  t.match(await as('staff', 'depool', SERVER), { status: 0 });
  t.notOk(isPooled(site));
  await logged(site, /^\[operator\] .*nobody: depool 198.18.1.1/);

  const follower = start(t, argv('staff', 'events'));
  await follower.printed(/nobody: depool/);
  await reconfigure(site, '');
  t.equal(await follower.exited, 1, 'a stream ends when its right does');

  t.equal(
    (await mustRun(['stat', '-c', '%A', site.stateDir])).trim().slice(-1),
    'x',
    'the folder lets the group through',
  );
});

t.test('a state folder that can hold no socket', async (t) => {
  const site = await startDaemon(t, CONFIG, { stateName: 'service.cf/state' });
  await logged(site, /the commands still work/);
  t.match(await site.ballast('status'), { status: 0, stdout: SERVER });
});

t.test('TCP is for certificates of the configured authority that have a role', async (t) => {
  const folder = temporaryFolder(t);
  const file = (name) => join(folder, name);
  const openssl = (line) => mustRun(['openssl', ...line.split(' ')], { cwd: folder });
  const issue = (name, authority, more = '') =>
    openssl(
      `req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -noenc -days 2 -subj /CN=${name.replace('forged-', '')} ` +
        `-keyout ${name}.key -out ${name}.pem${more}` +
        (authority ? ` -CA ${authority}.pem -CAkey ${authority}.key -addext basicConstraints=CA:FALSE` : ''),
    );
  await Promise.all(['ca', 'other'].map((name) => issue(name)));
  await Promise.all([
    issue('director', 'ca', ' -addext subjectAltName=IP:127.0.0.1'),
    ...['deploy', 'stranger'].map((name) => issue(name, 'ca')),
    issue('monitor', 'ca', ' -addext subjectAltName=DNS:monitor.example'),
    issue('forged-deploy', 'other'),
  ]);

  const address = `127.0.0.1:${await freePort()}`;
  const settings = `listen = ${address}\ncert-file = ${file('director.pem')}\nkey-file = ${file('director.key')}
ca-file = ${file('ca.pem')}\nadmin = deploy\nread-only = monitor.example`;
  const site = await startDaemon(t, CONFIG, { settings: `[control]\n${settings}\n` });
  const as = (name, ...args) =>
    run([
      ...BALLAST,
      ...args,
      '--connect',
      address,
      '--cert',
      file(`${name}.pem`),
      '--key',
      file(`${name}.key`),
      '--ca',
      file('ca.pem'),
    ]);

  t.match(await as('stranger', 'status'), {
    status: 1,
    stdout: /^$/,
    stderr: /stranger from 127.0.0.1 has no role/,
  });
  t.match(await as('forged-deploy', 'depool', SERVER), {
    status: 1,
    stderr: /closed the connection.*certificate/,
  });
  await logged(site, /refused a connection from 127.0.0.1: bad certificate/);
  for (const scheme of ['https', 'http']) {
    const session = connectHttp2(`${scheme}://${address}`, { ca: readFileSync(file('ca.pem')) }).on(
      'error',
      () => {},
    );
    const call = session.request({
      ':method': 'POST',
      ':path': '/ballast.v1.Control/Reload',
      'content-type': 'application/grpc',
    });
    const answered = await new Promise((resolve) => {
      call
        .on('response', () => resolve(true))
        .on('error', () => {})
        .on('close', () => resolve(false))
        .end(Buffer.alloc(5));
    });
    session.destroy();
    t.notOk(answered, `${scheme} without a certificate`);
  }
  t.match(await as('monitor', 'status'), { status: 0, stdout: SERVER });
  t.match(await as('monitor', 'depool', SERVER), { status: 1, stderr: /read-only role/ });
  t.ok(isPooled(site));

  const [cert, key, ca] = ['deploy.pem', 'deploy.key', 'ca.pem'].map((name) => readFileSync(file(name)));
  const client = connect({ address, cert, key, ca });
  t.teardown(() => client.close());
  await client.depool(SERVER);
  t.notOk(isPooled(site));
  await logged(site, /^\[operator\] deploy from 127.0.0.1: depool/);

  writeFileSync(file('index'), '');
  writeFileSync(file('ca.cnf'), '[ca]\ndefault_ca=ours\n[ours]\ndatabase=index\ndefault_md=sha256\n');
  for (const step of ['-revoke deploy.pem', '-gencrl -crldays 2 -out crl.pem']) {
    await openssl(`ca -config ca.cnf -cert ca.pem -keyfile ca.key ${step}`);
  }
  await reconfigure(site, `${settings}\ncrl-file = ${file('crl.pem')}`);
  await t.rejects(
    client.pool(SERVER),
    { code: 'UNAVAILABLE' },
    'a revoked certificate, on a connection that was open',
  );
  t.match(await as('deploy', 'pool', SERVER), { status: 1 });
  await logged(site, /CERT_REVOKED/);
  t.notOk(isPooled(site));

  await reconfigure(site, settings.replace('director.key', 'gone.key'));
  await logged(site, /cannot read .*gone.key/);
  t.match(await as('monitor', 'status'), { status: 0 }, 'the old certificates stay in use');
  t.match(await reconfigure(site, `listen = ${address}`), { applied: false }, 'there is no TCP without TLS');
});
