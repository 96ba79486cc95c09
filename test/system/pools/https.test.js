// A pool behind a real nginx, with TLS and its own validators.
import { chmodSync, readFileSync, utimesSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { makeAuthority } from '#support/certificates.js';
import { followPool, poolLines } from '#support/pools.js';
import { BALLAST, freePort, run, start, temporaryFolder } from '#support/process.js';
import { waitFor } from '#support/wait.js';

const A = '192.0.2.1';
const folder = temporaryFolder(t);
const [pool, accessLog, nginxConf, pybalConf] = ['web', 'access.log', 'nginx.conf', 'pybal.conf'].map(
  (name) => join(folder, name),
);
const [plain, secure] = [await freePort(), await freePort()];
const { ca, cert, key } = await (await makeAuthority(t)).issue('config');
chmodSync(folder, 0o755);
writeFileSync(pool, poolLines({ [A]: 1 }));
utimesSync(pool, 1e9, 1e9);
writeFileSync(
  nginxConf,
  `daemon off; master_process off; pid ${folder}/pid; events {}
   http { access_log ${accessLog}; server { root ${folder}; listen 127.0.0.1:${plain}; listen 127.0.0.1:${secure} ssl;
     ssl_certificate ${cert}; ssl_certificate_key ${key}; } }`,
);
start(t, ['nginx', '-e', 'stderr', '-c', nginxConf]);

t.test('an unchanged pool is not sent again, and quick edits are not missed', async (t) => {
  const followed = followPool(t, `http://127.0.0.1:${plain}/web`);
  await followed.becomes('at the start', { [A]: 1 });
  t.ok(await waitFor('a 304', () => readFileSync(accessLog, 'utf8').includes('" 304 ')));
  for (const weight of [2, 3, 4]) {
    writeFileSync(pool, poolLines({ [A]: weight }));
    await followed.becomes('an edit of the same size', { [A]: weight });
  }
});

t.test('https:// needs a trusted certificate', async (t) => {
  writeFileSync(
    pybalConf,
    `[web]\nprotocol = tcp\nip = 192.0.2.80\nport = 80\nscheduler = rr\nconfig = https://127.0.0.1:${secure}/web\n`,
  );
  const plan = (env) => run([...BALLAST, 'plan', pybalConf], { env });
  t.match(await plan({}), {
    status: 2,
    stderr: /pybal.conf:1: cannot read the pool .*certificate.*NODE_EXTRA_CA_CERTS/,
  });
  t.match(await plan({ NODE_EXTRA_CA_CERTS: ca }), { status: 0, stdout: /-r 192.0.2.1:80 -g -w \d/ });
});
